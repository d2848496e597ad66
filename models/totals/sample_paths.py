"""Joint sample paths over series and days. The copula gives the ranks, and the forecasts give the values."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy.special import chdtri, ndtri

from paxcast.data import draws
from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.state.axes import realign
from paxcast.models.chunks import chunk_rows
from paxcast.models.distribution import Distribution
from paxcast.models.issuing.issued import Issued
from paxcast.models.leads import MONTH, damping, trend_error
from paxcast.models.totals.dependence import Dependence

ROUNDING = 1e-6
_FEWEST_PATHS, _MOST_PATHS = 200, 1000
_MOST_VALUES = 50_000_000
"""A fleet gets as many paths as make this many values: more would steady the bands, and take longer."""
_COARSE_LEVELS = 40
"""Beyond that, paths share this many quantiles of a day, since working out quantiles costs the most."""
_VALUES_AT_ONCE = 2_000_000
_DEGREES_OF_FREEDOM = 8
"""The factors have Student's tails, since a storm or a strike hits all series at once."""
_SHOCK_SHARE, _SHOCK_DAYS = 0.5, 14
"""Large shared errors last longer than the usual ones, from which the copula is estimated, and they decide a
total's band. More widens the bands of weeks: too little misses shocks, too much overstates calm times."""
_PASSING_SHARE, _LEAST_NOISE = 0.4, 0.2
"""Far ahead, a day's heavy tails are those of storms and strikes, which pass. So this much less of its error
lasts than the normal scores say, unless the days have little noise of their own, like a wandering price."""


class SamplePaths:
    """The paths of one night. They depend on nothing but what it stored, and on their `count`.

    On each day, the paths of a series are its published quantiles at evenly spaced levels, shuffled. The
    second half mirrors the first (antithetic sampling), which halves the work and steadies the median.
    Under a shared capacity, the quantiles are those of demand, and each path is then cut to what fits.
    """

    def __init__(self, issued: Issued, count: int | None = None) -> None:
        self.issued, cells = issued, max(issued.distribution.point.size, 1)
        self.count = count or int(
            np.clip(_MOST_VALUES // cells // _FEWEST_PATHS * _FEWEST_PATHS, _FEWEST_PATHS, _MOST_PATHS)
        )
        levels = self.count if count or cells * self.count <= _MOST_VALUES else _COARSE_LEVELS
        self._levels = (np.arange(levels) + 0.5) / levels
        dependence = issued.dependence or Dependence.prior(len(issued.ids))
        self._seed, self._loadings = dependence.seed, dependence.loadings.astype(np.float32)

        factors, leads = self._loadings.shape[1], issued.distribution.leads
        drawn = self.count // 2 if dependence.mirrored else self.count
        common = self._normal(_with_shocks(dependence.common.covariance(leads)), factors * drawn, "factors")
        chi_square = chdtri(_DEGREES_OF_FREEDOM, self._uniform(drawn, "tails"))
        tails = np.sqrt((_DEGREES_OF_FREEDOM - 2) / chi_square).astype(np.float32)
        self._common = common.reshape(-1, factors, drawn) * tails
        # Each series reads its own errors from one row of draws, starting at its own place. A random sign
        # keeps the overlap between neighbours from carrying over into their sum.
        self._own = self._normal(dependence.own.covariance(leads), len(issued.ids) + drawn, "own")
        sign = np.sign(self._uniform(len(issued.ids), "signs") - 0.5)
        left = np.maximum(1 - np.square(self._loadings).sum(axis=1), 0)
        self._own_share = (sign * np.sqrt(left)).astype(np.float32)

    def batches(self, rows: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield some of `rows` at a time, with their paths [series, lead, path]."""
        for some, paths in self.demand(rows):
            yield some, paths * self.fitting(some) if self.issued.shared else paths

    def paid(self, rows: Ints) -> Floats:
        """Return [series, lead, path] the rates. Their errors last, and the fleet shares half of them."""
        assert self.issued.rates is not None
        keys = (self.count * np.append(0, rows + 1)[:, None] + np.arange(self.count)).astype(np.uint64)
        scores = ndtri(draws.uniform(keys, self.issued.cutoff, self._seed, "rates")).astype(np.float32)
        expected, spread = self.issued.rates.expected[rows, :, None], self.issued.rates.spread[rows, :, None]
        return np.asarray(
            expected * np.exp(spread * (scores[0] + scores[1:, None]) * 0.5**0.5 - spread**2 / 2)
        )

    def fitting(self, rows: Ints) -> Floats:
        """Return [series, lead, path] the share of `demand` that the shared capacities have room for."""
        assert self.issued.shared is not None
        return np.asarray(self._fitting[0][self.issued.shared.under[rows]].prod(axis=1))

    @property
    def chance(self) -> Floats:
        """[group, lead] the chance that demand reaches each shared capacity."""
        return self._fitting[1]

    @cached_property
    def _fitting(self) -> tuple[Floats, Floats]:
        """Return [group, lead, path] the share of demand that fits, with a last row of ones, and `chance`."""
        shared, leads = self.issued.shared, self.issued.distribution.leads
        assert shared is not None
        capacity, filled = shared.capacity[:, -len(leads) :, None], shared.filled
        level = (leads[:, None] + np.arange(self.count)) % filled.shape[1]
        fits, chance = np.ones((len(filled) + 1, *level.shape), np.float32), np.zeros(capacity.shape[:2])
        for layer, under in enumerate(shared.under.T):
            groups = np.unique(under[under >= 0])
            members, sums = shared.members(layer)[groups].tocsc(), np.zeros(fits[groups].shape, np.float32)
            for rows, paths in self.demand(np.flatnonzero(under >= 0)):
                paths *= fits[shared.under[rows]].prod(axis=1)
                touched = np.searchsorted(groups, np.unique(under[rows]))
                sums[touched] += (members[:, rows][touched] @ paths.reshape(len(rows), -1)).reshape(
                    -1, *level.shape
                )
            room = capacity[groups] * filled[groups][:, level]
            # Rounding must not carry a sum past the capacity.
            fits[groups] = np.where(sums > room, (1 - ROUNDING) * room / np.maximum(sums, 1e-9), 1)
            chance[groups] = ((sums >= capacity[groups]) & (sums > 0)).mean(axis=-1)
        return fits, np.where(np.isnan(capacity[..., 0]), np.nan, chance)

    def demand(self, rows: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Like `batches`, but before any shared capacity has cut them."""
        distribution = self.issued.distribution.uncut if self.issued.shared else self.issued.distribution
        for chunk in chunk_rows(len(rows), max(_VALUES_AT_ONCE // (len(distribution.leads) * self.count), 1)):
            some = rows[chunk]
            values = realign(distribution, "series", some).quantiles(self._levels, np.float32)
            paths = np.empty((len(some), len(distribution.leads), self.count), np.float32)
            _shuffle(values, some, self._loadings, self._common, self._own_share, self._own, paths)
            yield some, paths

    def tables(self, rows: Ints) -> Iterator[pa.Table]:
        """Yield the `paths` table of these series in parts."""
        issued = self.issued
        for some, paths in self.batches(rows) if len(rows) else [(rows, np.empty((0, 0, 0), np.float32))]:
            row, path, lead = (axis.ravel() for axis in np.indices(paths.swapaxes(1, 2).shape))
            yield pa.table(
                {
                    "unique_id": pa.array(issued.ids[some], pa.string()).take(row),
                    "cutoff": np.full(len(row), issued.last_day).astype("datetime64[D]"),
                    "path": (path + 1).astype(np.int32),
                    "ds": issued.frequency.dates(issued.cutoff + issued.distribution.leads[lead]),
                    "y": paths[row, lead, path],
                }
            )

    def _uniform(self, count: int, purpose: str) -> Floats:
        return draws.uniform(np.arange(count, dtype=np.uint64), self.issued.cutoff, self._seed, purpose)

    def _normal(self, covariance: Floats, count: int, purpose: str) -> Floats:
        """Draw [lead, count]."""
        root = np.linalg.cholesky(_far_ahead(covariance, self.issued.distribution))
        out = np.empty((len(root), count), np.float32)
        for columns in chunk_rows(count, _VALUES_AT_ONCE // len(root)):
            keys = (count * np.arange(len(root))[:, None] + columns).astype(np.uint64)
            out[:, columns] = root @ ndtri(draws.uniform(keys, self.issued.cutoff, self._seed, purpose))
        return out


def _with_shocks(covariance: Floats) -> Floats:
    """Blend in errors that fade slowly, in proportion to how much one day's error says of the next day's."""
    deviation, leads = np.sqrt(np.diag(covariance)), np.arange(len(covariance))
    scales = np.outer(deviation, deviation)
    share = _SHOCK_SHARE * np.diag(covariance / scales, 1).sum() / max(len(leads) - 1, 1)
    shocks = scales * np.exp(-np.abs(leads[:, None] - leads) / _SHOCK_DAYS)
    return np.asarray((1 - share) * covariance + share * shocks)


def _far_ahead(covariance: Floats, distribution: Distribution) -> Floats:
    """Beyond a month, let less of the learned error last, and all of the error of the trend."""
    leads, deviation = distribution.leads, np.sqrt(np.diag(covariance))
    if not distribution.damped or leads[-1] <= MONTH:
        return covariance
    noise = 1 - np.diag(covariance, 1) / deviation[1:] / deviation[:-1]
    lasting = 1 - _PASSING_SHARE * damping(leads) * np.minimum(np.append(1, noise) / _LEAST_NOISE, 1)
    trend = np.minimum(trend_error(leads) / (np.median(distribution.scale, axis=0) + 1e-9), 0.99)
    kept = np.sqrt(lasting * (1 - trend**2))
    far = covariance * np.outer(kept, kept) + np.outer(deviation * trend, deviation * trend)
    np.fill_diagonal(far, np.diag(covariance))
    return np.asarray(far)


@compiled
def _shuffle(
    values: Floats,
    rows: Ints,
    loadings: Floats,
    common: Floats,
    own_share: Floats,
    own: Floats,
    paths: Floats,
) -> None:
    """Give each of `paths` the one of `values` [series, lead, level] that has the rank of its score.

    The ranks come from a counting sort over narrow bins, which is several times quicker than an exact sort.
    A mirrored pair's scores differ only in sign, so their sizes are ranked. An odd path out is the median.
    """
    series, leads, levels = values.shape
    count, drawn = paths.shape[2], common.shape[2]
    mirrored, level_of = drawn < count, (np.arange(count - drawn, count) * levels // count).astype(np.uint32)
    score, bins, rank = np.empty(drawn, np.float32), np.empty(drawn, np.uint32), np.empty(drawn, np.uint32)
    below = np.empty(drawn + 1 if mirrored else 2 * drawn + 1, np.uint32)
    one, top, last = np.float32(1), np.float32(drawn), np.uint32(levels - 1)
    for at in range(series):
        row = rows[at]
        for lead in range(leads):
            errors, share = own[lead, row : row + drawn], own_share[row]
            for path in range(drawn):
                score[path] = share * errors[path]
            for factor in range(loadings.shape[1]):
                share = loadings[row, factor]
                for path in range(drawn):
                    score[path] += share * common[lead, factor, path]
            for path in range(drawn):
                bounded = score[path] / (one + abs(score[path]))
                bins[path] = np.int32(top * (abs(bounded) if mirrored else one + bounded))
            below[:] = 0
            for path in range(drawn):
                rank[path] = below[bins[path]]
                below[bins[path]] = rank[path] + 1
            passed = np.uint32(0)
            for place in range(len(below)):
                below[place], passed = passed, np.uint32(passed + below[place])
            for path in range(drawn):
                rank[path] = level_of[np.uint32(rank[path] + below[bins[path]])]
            ordered, out = values[at, lead], paths[at, lead]
            if mirrored:
                for path in range(drawn):
                    rank[path] = np.uint32(last - rank[path]) if score[path] < 0 else rank[path]
                out[count - 1] = ordered[levels // 2]
                for path in range(drawn):
                    out[np.uint32(drawn + path)] = ordered[np.uint32(last - rank[path])]
            for path in range(drawn):
                out[path] = ordered[rank[path]]
