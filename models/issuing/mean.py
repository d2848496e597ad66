"""The mean of a predictive distribution. Means add up over series and days, as medians do not."""

import numpy as np
from scipy.special import ndtr

from paxcast.data.arrays import Floats
from paxcast.data.state.axes import realign
from paxcast.models.distribution import Distribution
from paxcast.models.shards import shard_rows

_EDGE = 2.6
"""The normal score beyond which quantiles count as no larger. That is the outer half per cent on each side:
few errors stand behind it, and on a log scale it could outweigh all the rest."""
_SMOOTH_NODES, _STEPPED_NODES = 15, 105
"""Whole numbers, ceilings and idle days put steps in the quantiles, which take many more nodes."""


def mean_of(distribution: Distribution) -> Floats:
    """Return [series, lead]: the integral of the quantiles, which are held for few series at a time."""
    mean = np.empty(distribution.point.shape, np.float32)
    for rows in shard_rows(len(mean)):
        mean[rows] = _mean(realign(distribution, "series", rows))
    return mean


def _mean(distribution: Distribution) -> Floats:
    mean, made = _integral(distribution, _SMOOTH_NODES), distribution.adjustments
    if made is not None and len(rows := np.flatnonzero(made.cells.any(axis=1))):
        stepped = realign(distribution, "series", rows)
        mean[rows] = np.where(made.cells[rows], _integral(stepped, _STEPPED_NODES), mean[rows])
    if made is not None and made.rate is not None:
        # Much of a rare count's mean can lie beyond the edge.
        exact = made.rate * (1 if made.running is None else np.nan_to_num(made.running, nan=1))
        capped = made.ceiling is not None and distribution.quantiles(ndtr(_EDGE))[..., 0] >= made.ceiling
        mean = np.where(np.isnan(exact) | capped, mean, exact)
    return mean


def _integral(distribution: Distribution, nodes: int) -> Floats:
    """Apply the trapezoid rule over the normal score."""
    scores, step = np.linspace(-_EDGE, _EDGE, nodes, retstep=True)
    weights = step * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    weights[[0, -1]] = (1 - weights[1:-1].sum()) / 2
    return np.asarray(np.einsum("slq,q->sl", distribution.quantiles(ndtr(scores)), weights))
