"""The mean of a predictive distribution. Means add up over series and days, as medians do not."""

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.models.distribution import Distribution

_LEVELS = np.concatenate([[0.005, 0.0125], np.arange(1, 40) / 40, [0.9875, 0.995]])
_WEIGHTS = np.diff([0, *(_LEVELS[1:] + _LEVELS[:-1]) / 2, 1])


def mean_of(distribution: Distribution) -> Floats:
    """Return [series, lead]: the integral of the quantiles, by the trapezoid rule.

    The outer half per cent on each side counts at its inner edge. Few errors stand behind those quantiles,
    and on a log scale they could outweigh all the rest.
    """
    return np.einsum("slq,q->sl", distribution.quantiles(_LEVELS), _WEIGHTS).astype(np.float32)
