"""What the Gaussian process and the networks share: one row per (case, candidate), and a target near 1."""

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.models.error_predictors.cases import FLOOR, ErrorFeatures
from paxcast.models.error_predictors.measure import mean_known

_MAX_RATIO = 8.0
"""Cap on an error in units. Without it a few shocks would dominate the squared error."""


def unit(cases: ErrorFeatures) -> Floats:
    """Return [case, candidate, period] the unit of the networks' and the Gaussian process's targets."""
    return np.asarray((cases.anchor[:, None] + cases.recent + FLOOR) / 2)


def sample(cases: ErrorFeatures, actual: Floats, most: int, seed: int) -> tuple[Ints, Ints, Floats]:
    """Sample scored (case, candidate) pairs, and return them with their [row, period] errors in units.

    A period that was not scored takes the row's mean.
    """
    ratio = np.minimum(actual / unit(cases), _MAX_RATIO)
    mean = mean_known(ratio)
    scored = np.flatnonzero(~np.isnan(mean))
    drawn = np.random.default_rng(seed).choice(scored, min(most, len(scored)), replace=False)
    case, candidate = np.unravel_index(drawn, mean.shape)
    return case, candidate, np.where(np.isnan(ratio), mean[..., None], ratio)[case, candidate]
