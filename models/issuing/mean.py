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
    mean, made = np.einsum("slq,q->sl", distribution.quantiles(_LEVELS), _WEIGHTS), distribution.adjustments
    if made is not None and made.rate is not None:
        # A rare count's quantiles move in whole steps, between which the rule would miss much of its mean.
        exact = made.rate * (1 if made.running is None else np.nan_to_num(made.running, nan=1))
        capped = made.ceiling is not None and distribution.quantiles(_LEVELS[-1])[..., 0] >= made.ceiling
        mean = np.where(np.isnan(exact) | capped, mean, exact)
    return np.asarray(mean, dtype=np.float32)
