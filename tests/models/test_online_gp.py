import copy
import io

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, WhiteKernel

from paxcast.data.state import archive
from paxcast.models.online_gp import ConformalGP, OnlineGP, score


def sine(noise):
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, (len(noise), 1))
    return x, np.sin(x[:, 0]) + random.normal(0, noise)


def test_features_approximate_the_papers_kernel():
    x = np.linspace(0, 5, 20)[:, None]
    features = OnlineGP.prior(1, magnitude=1, length=2, noise=0.01, features=1000).features(x)
    np.testing.assert_allclose(features @ features.T, np.exp(-((x - x.T) ** 2) / 2**2), atol=0.05)


def test_the_posterior_is_the_exact_gps_on_those_features():
    (x, y), at = sine(np.full(12, 0.1)), np.linspace(-2, 12, 30)[:, None]
    gp = OnlineGP.prior(1, magnitude=3, length=2, noise=0.01, features=20)
    gp.update(x, y)
    exact = GaussianProcessRegressor(3 * DotProduct(1e-9) + WhiteKernel(0.01), optimizer=None)
    mean, sd = exact.fit(gp.features(x), y).predict(gp.features(at), return_std=True)
    np.testing.assert_allclose(gp.predict(at), [mean, sd**2], atol=1e-6)


@pytest.mark.parametrize("count", [10, 80])
def test_a_batch_equals_one_at_a_time(count):
    x, y = sine(np.full(count, 0.1))
    single, batch = (OnlineGP.prior(1, 1, 2, 0.01, features=15) for _ in range(2))
    for at in range(count):
        single.update(x[at : at + 1], y[at : at + 1])
    batch.update(x, y)
    np.testing.assert_allclose(batch.weights, single.weights, atol=1e-8)
    np.testing.assert_allclose(batch.covariance, single.covariance, atol=1e-8)


@pytest.mark.parametrize("steps", ["constant", "decaying"])
def test_sets_regain_their_coverage_after_the_noise_doubles(steps):
    x, y = sine(np.repeat([0.1, 0.2], [500, 3000]))
    gp = OnlineGP.fit(x[:100], y[:100], features=20)
    assert np.sqrt(gp.noise) == pytest.approx(0.1, abs=0.03)
    sets, covered = ConformalGP.create(gp, steps=steps), []
    for point, label in zip(x[100:], y[100:], strict=True):
        low, high = sets.predict(point)
        covered.append(sets.update(point, label))
        assert covered[-1] == (low <= label <= high)
    assert np.mean(covered[400:500]) < 0.8
    assert np.mean(covered[-1000:]) == pytest.approx(0.9, abs=0.025)


def test_a_set_can_be_empty_and_then_misses_even_the_mean():
    sets = ConformalGP.create(OnlineGP.prior(1, 1, 2, 0.01, features=5))
    sets.threshold = before = score(0, 1.01) - 0.1
    assert sets.predict(np.zeros(1)) is None
    assert not sets.update(np.zeros(1), 0.0)
    assert sets.threshold == pytest.approx(before + 0.05 * 0.9)


def test_a_missing_label_is_refused_and_a_saved_gp_resumes():
    sets = ConformalGP.create(OnlineGP.prior(1, 0.1, 2, 0.1, features=5), steps="decaying")
    untouched, file = copy.deepcopy(sets), io.BytesIO()
    with pytest.raises(ValueError, match="finite"):
        sets.update(np.ones(1), np.nan)
    archive.save(sets, file)
    resumed = archive.load(io.BytesIO(file.getvalue()))
    assert resumed.update(np.ones(1), 0.3) == untouched.update(np.ones(1), 0.3)
    assert resumed.predict(np.ones(1)) == untouched.predict(np.ones(1))
