"""What the Gaussian process and the networks share: one row per (case, candidate), and a target near 1."""

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.models.error_predictors.cases import FLOOR, ErrorFeatures
from paxcast.models.error_predictors.measure import mean_known

_LARGEST_RATIO = 8.0
"""A higher cap teaches the size of shocks, and lets a few of them rule the squared error."""


def unit(cases: ErrorFeatures) -> Floats:
    """[case, candidate, period] the mean of anchor and recent error. These predictors learn multiples."""
    return np.asarray((cases.anchor[:, None] + cases.recent + FLOOR) / 2)


def sample(cases: ErrorFeatures, actual: Floats, most: int, seed: int) -> tuple[Ints, Ints, Floats]:
    """Draw scored rows; return their cases, their candidates and their [row, period] errors in units.

    A period that was not scored takes the row's mean. Ratios are capped, or one shock would be the whole fit.
    """
    ratio = np.minimum(actual / unit(cases), _LARGEST_RATIO)
    mean = mean_known(ratio)
    scored = np.flatnonzero(~np.isnan(mean))
    drawn = np.random.default_rng(seed).choice(scored, min(most, len(scored)), replace=False)
    case, candidate = np.unravel_index(drawn, mean.shape)
    return case, candidate, np.where(np.isnan(ratio), mean[..., None], ratio)[case, candidate]
