"""Gradient boosting on series features and past errors."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Floats
from paxcast.models.error_predictors.cases import FLOOR, Cases

_MOST_ROWS = 60_000


@stored("boosted_error")
@dataclass(frozen=True)
class Boosted:
    """Three LightGBM models, as text.

    How hard the coming days are is common to all candidates and dwarfs the differences between them, so
    one model would spend its trees on it and rank badly. Each question has its own model.
    """

    level: str
    """The combination's error, in anchors."""
    ratio: str
    """A candidate's error over the combination's."""
    doubt: str
    """How far the level misses, as a share of it."""

    @classmethod
    def fit(cls, cases: Cases, actual: Floats, seed: int) -> Self:
        combined = actual[:, -1] + FLOOR
        level = _grow(cases.series, combined / cases.anchor, cases.anchor, seed, trees=120, leaves=12)
        expected = cases.anchor * _apply(level, cases.series)
        miss = np.abs(combined / expected - 1) + FLOOR
        doubt = _grow(cases.series, miss, np.ones_like(miss), seed, trees=25, leaves=6)
        members = slice(max(actual.shape[1] - 1, 1))
        ratios = (actual[:, members] + FLOOR) / combined[:, None]
        weights = np.broadcast_to(combined[:, None], ratios.shape)
        ratio = _grow(cases.candidate[:, members], ratios, weights, seed, trees=30, leaves=10)
        return cls(level, ratio, doubt)

    def predict(self, cases: Cases) -> tuple[Floats, Floats]:
        ratio = np.ones(cases.recent.shape)
        ratio[:, :-1] = _apply(self.ratio, cases.candidate[:, :-1])
        mean = (cases.anchor * _apply(self.level, cases.series))[:, None] * ratio
        return np.maximum(mean - FLOOR, 0), mean * _apply(self.doubt, cases.series)[:, None]


def _grow(features: Floats, ratio: Floats, weight: Floats, seed: int, trees: int, leaves: int) -> str:
    """Fit the weighted mean of `ratio`. The Poisson loss aims at the mean and keeps it positive."""
    import lightgbm

    rows = np.flatnonzero(~np.isnan(ratio))
    if len(rows) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(seed).choice(rows, _MOST_ROWS, replace=False))
    table = features.reshape(-1, features.shape[-1])[rows].astype(np.float32)
    label, weight = ratio.ravel()[rows], weight.ravel()[rows]
    if not len(rows):
        table, label, weight = np.zeros((1, table.shape[1]), dtype=np.float32), np.ones(1), np.ones(1)
    parameters = {
        "objective": "poisson",
        "poisson_max_delta_step": 0.3,
        "learning_rate": min(6 / trees, 0.25),
        "num_leaves": leaves,
        "min_data_in_leaf": max(20, len(rows) // 200),
        "feature_fraction": 0.6,
        "lambda_l2": 10.0,
        "max_bin": 63,
        "seed": seed,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbose": -1,
    }
    examples = lightgbm.Dataset(table, label, weight=weight / weight.mean())
    return lightgbm.train(parameters, examples, trees).model_to_string()


def _apply(model: str, features: Floats) -> Floats:
    if not features.size:
        return np.ones(features.shape[:-1])
    table = features.astype(np.float32).reshape(-1, features.shape[-1])
    return np.asarray(_booster(model).predict(table, num_threads=1)).reshape(features.shape[:-1])


@lru_cache(maxsize=12)
def _booster(model: str) -> Any:
    import lightgbm

    return lightgbm.Booster(model_str=model)
