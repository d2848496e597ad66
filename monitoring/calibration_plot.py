"""The calibration plot and its L² norm (Werner et al., "Evaluation of updating strategies", 2021)."""

import numpy as np
from numpy.typing import ArrayLike

from paxcast.data.arrays import Floats

_LEVELS = np.arange(101) / 100


def calibration_curve(pit: ArrayLike) -> tuple[Floats, Floats]:
    """Return the levels 0, 0.01 … 1, and the share of `pit` at or below each. The two agree when calibrated.

    Missing values are left out. With nothing left the shares are NaN.
    """
    values = np.asarray(pit, dtype=float)
    values = np.sort(values[~np.isnan(values)])
    return _LEVELS.copy(), np.searchsorted(values, _LEVELS, side="right") / (len(values) or np.nan)


def l2_norm(pit: ArrayLike) -> float:
    """Return the calibration curve's distance from the diagonal (Werner et al., 2021).

    It is about 4/√n for n independent, calibrated values.

    >>> round(l2_norm(np.zeros(10)), 2)
    5.82
    """
    levels, shares = calibration_curve(pit)
    return float(np.linalg.norm(shares - levels))
