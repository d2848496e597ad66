"""Joint sample paths over series and days. The copula gives the ranks, and the forecasts give the values."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from scipy.special import chdtri, ndtri

from paxcast.data import draws
from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.state.axes import realign
from paxcast.models.issuing.issued import Issued
from paxcast.models.shards import shard_rows
from paxcast.models.totals.dependence import Dependence

_FEWEST, _MOST = 200, 1000
_VALUES = 50_000_000
"""A fleet gets as many paths as make this many values: more would steady the bands, and take longer."""
_COARSE_LEVELS = 40
"""Beyond that, paths share this many quantiles of a day, since working out quantiles costs the most."""
_VALUES_AT_ONCE = 2_000_000
_DEGREES_OF_FREEDOM = 8
"""The factors have Student's tails, since a storm or a strike hits all series at once."""
_SHOCK_SHARE, _SHOCK_DAYS = 0.5, 14
"""Large shared errors last longer than the usual ones, from which the copula is estimated, and they decide a
total's band. More widens the bands of weeks: too little misses shocks, too much overstates calm times."""


class SamplePaths:
    """The paths of one night. They depend on nothing but what it stored, and on their `count`.

    On each day, the paths of a series are its published quantiles at evenly spaced levels, shuffled. The
    second half mirrors the first (antithetic sampling), which halves the work and steadies the median.
    """

    def __init__(self, issued: Issued, count: int | None = None) -> None:
        self.issued, cells = issued, max(issued.distribution.point.size, 1)
        self.count = count or int(np.clip(_VALUES // cells // _FEWEST * _FEWEST, _FEWEST, _MOST))
        levels = self.count if count or cells * self.count <= _VALUES else _COARSE_LEVELS
        self._levels = (np.arange(levels) + 0.5) / levels
        dependence = issued.dependence or Dependence.prior(len(issued.ids))
        self._seed, self._loadings = dependence.seed, dependence.loadings.astype(np.float32)

        factors, pairs, leads = self._loadings.shape[1], self.count // 2, issued.distribution.leads
        common = self._normal(_with_shocks(dependence.common.covariance(leads)), factors * pairs, "factors")
        chi_square = chdtri(_DEGREES_OF_FREEDOM, self._uniform(pairs, "tails"))
        tails = np.sqrt((_DEGREES_OF_FREEDOM - 2) / chi_square).astype(np.float32)
        self._common = common.reshape(-1, factors, pairs) * tails
        # Each series reads its own errors from one row of draws, starting at its own place. A random sign
        # keeps the overlap between neighbours from carrying over into their sum.
        self._own = self._normal(dependence.own.covariance(leads), len(issued.ids) + pairs, "own")
        sign = np.sign(self._uniform(len(issued.ids), "signs") - 0.5)
        left = np.maximum(1 - np.square(self._loadings).sum(axis=1), 0)
        self._own_share = (sign * np.sqrt(left)).astype(np.float32)

    def batches(self, rows: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield some of `rows` at a time, with their paths [series, lead, path]."""
        spread = self.issued.distribution
        for part in shard_rows(len(rows), max(_VALUES_AT_ONCE // (len(spread.leads) * self.count), 1)):
            some = rows[part]
            values = realign(spread, "series", some).quantiles(self._levels, np.float32)
            paths = np.empty((len(some), len(spread.leads), self.count), np.float32)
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
                    "cutoff": np.full(len(row), issued.cutoff).astype("datetime64[D]"),
                    "path": (path + 1).astype(np.int32),
                    "ds": (issued.cutoff + issued.distribution.leads[lead]).astype("datetime64[D]"),
                    "y": paths[row, lead, path],
                }
            )

    def _uniform(self, count: int, purpose: str) -> Floats:
        return draws.uniform(np.arange(count, dtype=np.uint64), self.issued.cutoff, self._seed, purpose)

    def _normal(self, covariance: Floats, count: int, purpose: str) -> Floats:
        """Draw [lead, count]."""
        independent = ndtri(self._uniform(len(covariance) * count, purpose)).reshape(-1, count)
        return np.asarray(np.linalg.cholesky(covariance) @ independent, dtype=np.float32)


def _with_shocks(covariance: Floats) -> Floats:
    """Blend in errors that fade slowly, in proportion to how much one day's error says of the next day's."""
    deviation, leads = np.sqrt(np.diag(covariance)), np.arange(len(covariance))
    scales = np.outer(deviation, deviation)
    share = _SHOCK_SHARE * np.diag(covariance / scales, 1).sum() / max(len(leads) - 1, 1)
    shocks = scales * np.exp(-np.abs(leads[:, None] - leads) / _SHOCK_DAYS)
    return np.asarray((1 - share) * covariance + share * shocks)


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

    A pair's scores differ only in sign, so their sizes are ranked. That is done by a counting sort over
    narrow bins, which is several times quicker than an exact sort. An odd path out is the median.
    """
    series, leads, levels = values.shape
    count, pairs = paths.shape[2], common.shape[2]
    level_of = (np.arange(count - pairs, count) * levels // count).astype(np.uint32)
    score, bins, rank = np.empty(pairs, np.float32), np.empty(pairs, np.uint32), np.empty(pairs, np.uint32)
    below = np.empty(pairs + 1, np.uint32)
    one, top, last = np.float32(1), np.float32(pairs), np.uint32(levels - 1)
    for at in range(series):
        row = rows[at]
        for lead in range(leads):
            drawn, share = own[lead, row : row + pairs], own_share[row]
            for pair in range(pairs):
                score[pair] = share * drawn[pair]
            for factor in range(loadings.shape[1]):
                share = loadings[row, factor]
                for pair in range(pairs):
                    score[pair] += share * common[lead, factor, pair]
            for pair in range(pairs):
                bins[pair] = np.int32(top * abs(score[pair]) / (one + abs(score[pair])))
            below[:] = 0
            for pair in range(pairs):
                rank[pair] = below[bins[pair]]
                below[bins[pair]] = rank[pair] + 1
            passed = np.uint32(0)
            for place in range(len(below)):
                below[place], passed = passed, np.uint32(passed + below[place])
            for pair in range(pairs):
                rank[pair] = level_of[np.uint32(rank[pair] + below[bins[pair]])]
            for pair in range(pairs):
                rank[pair] = np.uint32(last - rank[pair]) if score[pair] < 0 else rank[pair]
            ordered, out, mirrored = values[at, lead], paths[at, lead], paths[at, lead, pairs:]
            out[count - 1] = ordered[levels // 2]
            for pair in range(pairs):
                out[pair], mirrored[pair] = ordered[rank[pair]], ordered[np.uint32(last - rank[pair])]
