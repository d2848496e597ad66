import io

import lightgbm
import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from paxcast.data.state import archive
from paxcast.models.boosting import MOST_LEAVES, SmallTrees
from paxcast.models.forecasters.regressor import Forest


def cases(seed, missing):
    """Whole numbers put cases on the thresholds' edges. The first column is missing only in new cases."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3001, 5)).astype(np.float32)
    x[:, 1] = rng.integers(-3, 4, len(x))
    y = x[:, 0] * x[:, 1] + np.sin(3 * x[:, 2]) + rng.normal(size=len(x))
    holes = rng.random(x.shape) < missing
    holes[:, 0] &= seed > 0
    return np.where(holes, np.nan, x), y + 3 * holes[:, 3]


def near(thresholds):
    """[case, 5] the single-precision numbers on either side of each threshold."""
    on = thresholds[np.abs(thresholds) < 100].astype(np.float32)
    edges = np.concatenate([on, np.nextafter(on, np.float32(9e9)), np.nextafter(on, np.float32(-9e9))])
    return np.repeat(edges[(edges == 0) | (np.abs(edges) > 1e-30), None], 5, axis=1)


@pytest.mark.parametrize(("leaves", "signal"), [(2, 1), (MOST_LEAVES, 1), (8, 0)])
def test_small_trees_give_what_lightgbm_gives(leaves, signal):
    x, y = cases(0, 0.1)
    parameters = {"objective": "huber", "num_leaves": leaves, "verbosity": -1}
    booster = lightgbm.train(parameters, lightgbm.Dataset(x, 1 + signal * y), 20)
    trees = SmallTrees.parse(booster.model_to_string())
    new = np.vstack([cases(1, 0.1)[0], near(trees.threshold), np.full((1, 5), np.inf, dtype=np.float32)])
    np.testing.assert_array_equal(trees.predict(new), booster.predict(new))


def test_a_saved_forest_gives_what_scikit_learn_gives():
    forest = RandomForestRegressor(5, min_samples_leaf=3, random_state=0).fit(*cases(0, 0))
    archive.save(Forest.of(forest), file := io.BytesIO())
    file.seek(0)
    kept = archive.load(file)
    new = np.vstack([cases(1, 0)[0], near(kept.threshold)])
    np.testing.assert_array_equal(kept.predict(new), forest.predict(new))
