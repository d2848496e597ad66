"""How one night's errors go together, across series and across leads: a copula with a few factors.

A series' normal score at a lead is what it takes from the fleet's factors, plus an error of its own. Each of
the two is partly noise of a single day, and partly lasts from lead to lead. `PastErrors` estimates all this.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes, positions
from paxcast.data.state.storable import stored
from paxcast.models.settled import Settled

_DECAY_DAYS = (2.0, 8.0, 32.0, 128.0)
"""The days in which a disturbance fades."""
_PRIOR_SHARED, _PRIOR_LASTING = 0.4, np.array([0.15, 0.15, 0.15, 0.0, 0.3, 0.0, 0.05])
"""With no past errors: the share of variance that series have in common, and the weights of `_kernels`."""
_PRIOR_CUTOFFS = 4.0
"""How many cutoffs the prior counts as."""
_MOST_LASTING = 0.98
"""Some noise is always left, which keeps the covariance positive definite."""

_SCORES, _CUTOFFS = 3_000_000, (48, 365)
"""As many cutoffs are kept, within these bounds, as make this many scores. More would enlarge the state."""
_LEAST_GAP, _LEAST_DAYS, _LEAST_HORIZONS = 2, 180, 3
"""They lie some days apart, since neighbours say much the same, and span at least this long."""
_FACTORS = 8
"""More factors catch more groups that move together, and make every night's file and paths cost more."""
_LARGEST_SCORE = 3.0
_LEAST_CUTOFFS = 8
_PRIOR_SCORES = 10
"""A series with this many scores takes half of its loadings from the fleet's."""
_REFIT_DAYS = 7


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
    """One night's copula. With the night's distributions, it determines the sample paths."""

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
    fading = [np.exp(-gap / days) * -np.expm1(-2 * first / days) for days in _DECAY_DAYS]
    kernels = np.stack([*fading, np.ones(gap.shape), first / 28, gap % 7 == 0])
    return np.asarray(kernels / np.outer(size, size))


@stored("factors")
@dataclass(frozen=True)
class Factors:
    """What a fleet's errors had in common, on which further series can be given loadings."""

    fitted_on: int
    average: tuple[Dependence]
    """The copula of one average series. In a tuple, which `realign` does not enter."""
    cutoffs: Ints = axes("cutoff")
    values: Floats | None = axes("factor", "cutoff", "tracked", default=None)
    """None where there were too few errors."""


@stored("past_errors")
@dataclass
class PastErrors:
    """Past normal scores in a ring buffer of cutoffs. Nights may be far apart, and leads may be missing."""

    gap: int = 0
    tracked: Ints | None = None
    cutoffs: Ints | None = None
    scores: Floats | None = axes("series", "cutoff", "tracked", default=None)
    """Where each actual fell in its published distribution, as a normal score."""
    sizes: Floats | None = axes("cutoff", "tracked", default=None)
    """The fleet's mean absolute log error."""
    fitted: Dependence | None = None
    fitted_on: int = NEVER
    factors: Factors | None = None
    """The factors of the last estimate."""

    def update(self, settled: Settled, sharded: bool = False) -> None:
        """Record a day's scores. The shards of a fleet all keep the same cutoffs, whatever their sizes."""
        if self.scores is None or self.cutoffs is None or self.sizes is None:
            kept = _CUTOFFS[0] if sharded else int(np.clip(_SCORES // settled.pit.size, *_CUTOFFS))
            self.gap = max(
                _LEAST_GAP, math.ceil(max(_LEAST_DAYS, _LEAST_HORIZONS * settled.leads[-1]) / kept)
            )
            self.tracked, self.cutoffs = settled.leads, np.full(kept, NEVER)
            self.sizes = np.full((kept, len(settled.leads)), np.nan, np.float32)
            self.scores = np.full((len(settled.y), *self.sizes.shape), np.nan, np.float16)
        known = ~np.isnan(settled.pit)
        for column in np.flatnonzero(known.any(axis=0)):
            cutoff, rows = settled.day - settled.leads[column], known[:, column]
            at = cutoff // self.gap % len(self.cutoffs)
            if cutoff // self.gap > self.cutoffs[at] // self.gap:
                self.cutoffs[at], self.scores[:, at], self.sizes[at] = cutoff, np.nan, np.nan
            if cutoff == self.cutoffs[at]:
                score = ndtri(settled.pit[rows, column])
                self.scores[rows, at, column] = np.clip(score, -_LARGEST_SCORE, _LARGEST_SCORE)
                if np.isnan(self.sizes[at, column]):
                    self.sizes[at, column] = np.minimum(np.abs(settled.error[rows, column]), 1).mean()

    def dependence(self, series: int, cutoff: int, seed: int) -> Dependence:
        """Return the dependence for tonight, which is estimated again each week and for new series."""
        if (
            self.fitted is None
            or cutoff >= self.fitted_on + _REFIT_DAYS
            or np.isnan(self.fitted.loadings).any()
        ):
            self.fitted, self.factors = self._estimate(cutoff, seed) or (
                Dependence.prior(series, seed),
                Factors(cutoff, (Dependence.prior(1, seed),), np.arange(0)),
            )
            self.fitted_on = cutoff
        return self.fitted

    def dependence_on(self, factors: Factors, series: int) -> Dependence:
        """Return the dependence for tonight, with loadings on the factors that another shard found."""
        if self.fitted is None or self.fitted_on != factors.fitted_on or np.isnan(self.fitted.loadings).any():
            (average,) = factors.average
            loadings = np.repeat(average.loadings, series, axis=0)
            if factors.values is not None and self.cutoffs is not None:
                at = positions(self.cutoffs, factors.cutoffs)
                scores, seen = self._standardised(at[at >= 0])
                flat = factors.values[:, at >= 0].reshape(len(factors.values), -1)
                loadings = _loadings(scores, seen, flat, average.loadings)[0].astype(loadings.dtype)
            self.fitted, self.fitted_on = replace(average, loadings=loadings), factors.fitted_on
        return self.fitted

    def _standardised(self, places: Ints) -> tuple[Floats, Flags]:
        """Return the scores at some places of the ring, 0 where there is none, and where there is one."""
        assert self.scores is not None
        scores = self.scores[:, places].astype(np.float32)
        seen = ~np.isnan(scores)
        scores[~seen] = 0
        # Scores are not centred: to a total, a bias is an error that lasts.
        for others in ((0, 1), (1, 2)):
            squares = np.square(scores).sum(axis=others, keepdims=True)
            scores /= np.sqrt(_safe_divide(squares, seen.sum(axis=others, keepdims=True))) + 1e-9
        return scores, seen

    def _estimate(self, cutoff: int, seed: int) -> tuple[Dependence, Factors] | None:
        """Take the principal components as the factors, and what they leave as each series' own."""
        from sklearn.utils.extmath import randomized_svd

        if self.cutoffs is None or self.sizes is None or self.tracked is None:
            return None
        used = np.flatnonzero(~np.isnan(self.sizes).all(axis=1))
        scores, seen = self._standardised(used)
        if scores.any(axis=(0, 2)).sum() < _LEAST_CUTOFFS:
            return None
        flat = scores.reshape(len(scores), -1)
        factors = randomized_svd(flat, min(_FACTORS, *flat.shape), random_state=0)[2]
        loadings, usual = _loadings(scores, seen, factors)

        common = (flat @ factors.T @ factors).reshape(scores.shape) * seen
        pairs, size = _products(seen.astype(np.float32)), self._size()
        cutoffs = _products(np.asarray(seen.any(axis=0), np.float32))
        # Where there are no more series than factors, the factors leave nothing.
        own = scores - common if np.square(scores - common).mean() > 1e-4 else common
        together, alone = (
            Persistence.fit(self.tracked, size, _safe_divide(_products(part), pairs), cutoffs)
            for part in (common, own)
        )
        fitted = Dependence(seed, together, alone, loadings.astype(np.float16), mirrored=True)
        average = replace(fitted, loadings=usual.astype(np.float16))
        return fitted, Factors(cutoff, (average,), self.cutoffs[used], factors.reshape(-1, *scores.shape[1:]))

    def _size(self) -> Floats:
        """Return the usual error at each lead over that of the first, never falling."""
        assert self.sizes is not None
        mean = _safe_divide(np.nansum(self.sizes, axis=0), (~np.isnan(self.sizes)).sum(axis=0))
        rising = np.maximum.accumulate(np.maximum(mean, 0.1 * mean.max() + 1e-9))
        return np.asarray(rising / rising[0])


def _loadings(
    scores: Floats, seen: Flags, factors: Floats, usual: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the series' loadings, and the `usual` ones that they are drawn to: by default, their mean."""
    flat, counted = scores.reshape(len(scores), -1), seen.reshape(len(scores), -1).astype(np.float32)
    counts = counted.sum(axis=1, keepdims=True)
    loadings = _safe_divide(flat @ factors.T, np.sqrt(counts * (counted @ np.square(factors).T)))
    loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1)
    usual = np.average(loadings, axis=0, weights=counts[:, 0], keepdims=True) if usual is None else usual
    trust = counts / (counts + _PRIOR_SCORES)
    return trust * loadings + (1 - trust) * usual, usual


def _products(scores: Floats) -> Floats:
    """Sum the products of [series, cutoff, lead] for each two leads."""
    rows = scores.reshape(-1, scores.shape[-1])
    return np.asarray(rows.T @ rows, dtype=float)


def _safe_divide(total: Floats, count: Floats | Ints) -> Floats:
    return np.asarray(total / np.where(count > 0, count, 1), dtype=total.dtype)
