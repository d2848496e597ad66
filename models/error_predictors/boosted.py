"""Predicting errors by gradient boosting on series features and past errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.state.storable import renamed, stored
from paxcast.models.boosting import import_lightgbm, predict_trees
from paxcast.models.error_predictors.baselines import consensus, lasting_error
from paxcast.models.error_predictors.cases import FLOOR, GUESSES, ErrorFeatures

_MAX_ROWS = 40_000
"""Bounds the time of a least-squares fit; a blend of under twenty weights gains nothing from more."""
_LEARNING_RATE = 0.05
"""A lower learning rate overfits less and needs more trees, each of which costs time every night."""
_MAX_LOG_RATIO = 2.0
"""Cap on the log ratio of a member's error to the combination's, so that one odd audit counts little."""
_ERROR_CAP = 2.0
"""Cap on a training error, as a multiple of the blend. A higher cap lets shocks distort the fit."""
_CONSENSUS_SHARE = 0.6
"""Share of the blend that goes to the consensus. A night's cases are alike, so fitted weights overfit."""
_OF_EARLIER_YEARS = np.isin(
    GUESSES, ("naive_usually", "yearly", "year_ago", "two_years_ago", "from_last_year")
)
_EARLIER_YEARS_CAP = 2.0
"""Cap on those guesses, as a multiple of the consensus, or last year's shock would be expected again."""


@stored("boosted_error", renamed(doubt="spread"))
@dataclass(frozen=True)
class BoostedErrors:
    """Trees that correct a blend of guesses at the combination's error; the members' errors follow from it.

    Trees alone cannot predict an error larger than any they have seen, which is when it matters most, so
    they start from a linear blend. How hard the coming days are is common to all candidates and dwarfs the
    differences between them, so those have a blend of their own.
    """

    blend: Floats
    """[guess]"""
    level: str
    """LightGBM text: the combination's error over the blend."""
    spread: str
    """LightGBM text: the level's absolute residual, as a share of it."""
    member_blend: Floats
    """[guess], with sum 1, so that a member that forecasts as the combination does gets the same error."""
    from_consensus: bool = False
    """False in predictors that were stored with a blend of the anchor and the uncapped guesses."""

    @classmethod
    def fit(cls, cases: ErrorFeatures, actual: Floats, seed: int) -> Self:
        guesses = _guesses(cases, from_consensus=True)
        blend, combined = _robust_blend(guesses, actual[:, -1] + FLOOR, seed)
        base, features = _base(cases, guesses @ blend)
        level = _fit_trees(features, combined / base, base, seed, trees=20, leaves=12)
        expected = base * _predict_trees(level, features)
        residual = np.abs(combined / expected - 1) + FLOOR
        spread = _fit_trees(features, residual, np.ones_like(residual), seed, trees=30, leaves=6)
        guesses = _member_guesses(cases, expected)
        member_blend = _blend(guesses, actual + FLOOR, guesses.mean(axis=-1), seed, convex=True)
        return cls(blend, level, spread, member_blend, from_consensus=True)

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        base, features = _base(cases, _guesses(cases, self.from_consensus) @ self.blend)
        mean = _member_guesses(cases, base * _predict_trees(self.level, features)) @ self.member_blend
        return np.maximum(mean - FLOOR, 0), mean * _predict_trees(self.spread, features)[:, None]


def _guesses(cases: ErrorFeatures, from_consensus: bool) -> Floats:
    """Return [case, period, guess] the consensus, then the other guesses with their gaps filled by it."""
    agreed = (consensus(cases) if from_consensus else cases.anchor)[..., None]
    guesses = np.exp(cases.named(*GUESSES)) * cases.anchor[..., None]
    guesses = np.where(np.isfinite(guesses), guesses, agreed)
    guesses = np.minimum(
        guesses, np.where(_OF_EARLIER_YEARS & from_consensus, _EARLIER_YEARS_CAP * agreed, np.inf)
    )
    return np.concatenate([agreed, guesses], axis=-1)


def _base(cases: ErrorFeatures, blended: Floats) -> tuple[Floats, Floats]:
    """Return the error that the trees start from, and the features from which they correct it."""
    base = np.maximum(blended, lasting_error(cases)) + FLOOR
    return base, np.concatenate([cases.series, np.log(base / cases.anchor)[..., None]], axis=-1)


def _member_guesses(cases: ErrorFeatures, expected: Floats) -> Floats:
    """Return [case, candidate, period, guess] estimates of each candidate's error from the combination's.

    If a member's departure from the combination is independent of the combination's error, the two add as
    squares.
    """
    level = expected.astype(np.float32)[:, None, :, None]
    logs = cases.relative.astype(np.float32)
    scaled = level * np.exp(np.clip(np.where(np.isnan(logs), 0, logs), -_MAX_LOG_RATIO, _MAX_LOG_RATIO))
    added = np.sqrt(level**2 + (cases.apart[..., None] * np.array([0, 0.5, 1], dtype=np.float32)) ** 2)
    return np.concatenate([added, scaled], axis=-1)


def _robust_blend(guesses: Floats, actual: Floats, seed: int) -> tuple[Floats, Floats]:
    """Fit the blend with unusually large errors capped, and return it with the capped errors.

    Without the cap, a shock would give weight to whichever guess happened to be high before it.
    """
    size, capped = guesses.mean(axis=-1), actual
    blend = _blend(guesses, capped, size, seed)
    for _ in range(2):
        capped = np.minimum(actual, _ERROR_CAP * (guesses @ blend + FLOOR))
        blend = _blend(guesses, capped, size, seed)
    known = ~np.isnan(capped)
    blend *= 1 - _CONSENSUS_SHARE
    blend[0] += _CONSENSUS_SHARE * capped[known].sum() / guesses[known][:, 0].sum()
    return blend, capped


def _blend(guesses: Floats, actual: Floats, size: Floats, seed: int, convex: bool = False) -> Floats:
    """Fit non-negative weights by least squares, taking an error's variance to grow with its `size`."""
    from scipy.optimize import nnls

    rows = np.flatnonzero(~np.isnan(actual + size))
    rows = np.random.default_rng(seed).permutation(rows)[:_MAX_ROWS]
    table = np.column_stack([guesses.reshape(-1, guesses.shape[-1])[rows], actual.ravel()[rows]])
    table = table.astype(float) / np.sqrt(size.ravel()[rows, None])
    if convex:
        table = np.vstack([table, np.full(table.shape[1], 10 * np.linalg.norm(table))])
    weights = nnls(table[:, :-1], table[:, -1], maxiter=1000)[0]
    return np.asarray(weights / weights.sum() if convex else weights, dtype=np.float32)


def _fit_trees(features: Floats, ratio: Floats, weight: Floats, seed: int, trees: int, leaves: int) -> str:
    """Fit the weighted mean of `ratio`. The Poisson loss aims at the mean and keeps it positive."""
    lightgbm = import_lightgbm()
    known = ~np.isnan(ratio)
    parameters = {
        "objective": "poisson",
        "poisson_max_delta_step": 0.3,
        "learning_rate": _LEARNING_RATE,
        "num_leaves": leaves,
        "min_data_in_leaf": max(20, int(known.sum()) // 200),
        "feature_fraction": 0.6,
        "lambda_l2": 10.0,
        "max_bin": 63,
        "seed": seed,
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbose": -1,
    }
    examples = lightgbm.Dataset(features[known], ratio[known], weight=weight[known] / weight[known].mean())
    return str(lightgbm.train(parameters, examples, trees).model_to_string())


def _predict_trees(model: str, features: Floats) -> Floats:
    """The trees of a Poisson regression add up to the log of its mean."""
    table = features.reshape(-1, features.shape[-1])
    return np.exp(predict_trees(model, table)).reshape(features.shape[:-1])
