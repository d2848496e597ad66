"""How one night's errors go together, across series and across leads: a copula with a few factors.

A series' normal score at a lead is what it takes from the fleet's factors, plus an error of its own. Each of
the two is partly noise of a single day, and partly lasts from lead to lead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

_MEMORIES = (2.0, 8.0, 32.0, 128.0)
"""The days in which a disturbance fades."""
_PRIOR_SHARED, _PRIOR_LASTING = 0.4, np.array([0.15, 0.15, 0.15, 0.0, 0.3, 0.0, 0.05])
"""With no past errors: the share of variance that series have in common, and the weights of `_kernels`."""
_PRIOR_CUTOFFS = 4.0
"""How many cutoffs the prior counts as."""
_MOST_LASTING = 0.98
"""Some noise is always left, which keeps the covariance positive definite."""


@stored("persistence")
@dataclass(frozen=True)
class Persistence:
    """The covariance of normal scores between the leads of one night."""

    tracked: Ints
    size: Floats = axes("tracked")
    """The usual error, over that of the first lead."""
    variance: Floats = axes("tracked")
    """1 on average."""
    weights: Floats = axes("kernel")

    @classmethod
    def fit(cls, tracked: Ints, size: Floats, products: Floats, pairs: Floats) -> Self:
        """Fit to the mean `products` [tracked, tracked] of scores, each over so many `pairs` of them."""
        # This is weekly work, and a slow import.
        from scipy.optimize import nnls

        kernels, seen = _kernels(tracked, size), np.diag(pairs) > 0
        products = products / np.diag(products)[seen].mean()
        variance = np.maximum(np.interp(tracked, tracked[seen], np.diag(products)[seen]), 0.01)
        above = np.triu_indices(len(tracked), 1)
        root = np.sqrt(pairs[above])
        design = (kernels * np.sqrt(np.outer(variance, variance)))[:, *above].T * root[:, None]
        # The prior settles what the pairs seen leave open, such as the leads that have not come due yet.
        prior = np.sqrt(_PRIOR_CUTOFFS) * np.eye(len(kernels))
        wanted = np.concatenate([products[above] * root, prior @ _PRIOR_LASTING])
        return cls(tracked, size, variance, nnls(np.vstack([design, prior]), wanted)[0])

    def covariance(self, leads: Ints) -> Floats:
        """Return [lead, lead], for any leads."""
        size, variance = (np.interp(leads, self.tracked, values) for values in (self.size, self.variance))
        lasting = np.tensordot(self.weights, _kernels(leads, size), 1)
        cut = np.sqrt(np.maximum(np.diag(lasting) / _MOST_LASTING, 1))
        correlation = lasting / np.outer(cut, cut)
        np.fill_diagonal(correlation, 1)
        return np.asarray(correlation * np.sqrt(np.outer(variance, variance)))


@stored("dependence")
@dataclass(frozen=True)
class Dependence:
    """What a night stores of it. With the night's distributions, it fixes the sample paths."""

    seed: int
    common: Persistence
    own: Persistence
    loadings: Floats = axes("series", "factor")
    """The correlation of a series' scores with each factor."""
    mirrored: bool = False
    """Whether the paths come in antithetic pairs. Nights stored without it keep the paths that they had."""

    @classmethod
    def prior(cls, series: int, seed: int = 0) -> Self:
        """Assume what is usual in travel data, for want of past errors."""
        usual = Persistence(np.array([1]), np.ones(1), np.ones(1), _PRIOR_LASTING)
        return cls(
            seed, usual, usual, np.full((series, 1), np.sqrt(_PRIOR_SHARED), np.float32), mirrored=True
        )


def _kernels(leads: Ints, size: Floats) -> Floats:
    """Return [kernel, lead, lead]: the covariances of ways to go wrong, in units of each lead's `size`.

    They are disturbances after the cutoff that fade, a level that was misjudged at the cutoff, a level that
    wanders, and a weekday that was misjudged.
    """
    gap, first = np.abs(leads[:, None] - leads), np.minimum(leads[:, None], leads)
    fading = [np.exp(-gap / days) * -np.expm1(-2 * first / days) for days in _MEMORIES]
    kernels = np.stack([*fading, np.ones(gap.shape), first / 28, gap % 7 == 0])
    return np.asarray(kernels / np.outer(size, size))
