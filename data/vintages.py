"""Values about a day of travel that change before it comes: bookings on hand, or someone's forecasts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints

_DAY_BITS = 20
_DAY_OFFSET = 1 << (_DAY_BITS - 1)


@dataclass(frozen=True, eq=False)
class Vintages:
    """What was known of (series, day) as of each date. A value holds until a later one replaces it."""

    keys: Ints
    """[entry], sorted: series, day and as-of day packed into one number."""
    values: Floats
    """[entry, column]"""
    series: Ints
    """[series] the number under which each row of the panel is packed."""
    absent: float
    """The value before the first entry: 0 for booking records, NaN for snapshots and forecasts."""
    cutoff: int = _DAY_OFFSET - 1

    @classmethod
    def of(cls, fleet: int, rows: Ints, days: Ints, as_of: Ints, values: Floats, absent: float) -> Self:
        """Index entries given in any order; `rows` are positions among the panel's `fleet` series."""
        keys = _pack(rows, days, as_of)
        order = np.argsort(keys, kind="stable")
        return cls(keys[order], values[order], np.arange(fleet), absent)

    def until(self, cutoff: int) -> Self:
        """Hide everything learned after `cutoff`."""
        return replace(self, cutoff=min(cutoff, self.cutoff))

    def take(self, rows: Ints) -> Self:
        """Keep only the entries of the series at `rows`, so that a shard does not carry the whole fleet."""
        series = self.series[rows]
        firsts, ends = (self.keys.searchsorted((np.unique(series) + at) << 2 * _DAY_BITS) for at in (0, 1))
        kept = np.concatenate([np.arange(0), *map(np.arange, firsts, ends)])
        return replace(self, keys=self.keys[kept], values=self.values[kept], series=series)

    def lookup(self, days: Ints, as_of: Ints, rows: Ints | None = None) -> Floats:
        """Return [series, *shape, column] for `days` as known on `as_of`, which broadcast to `shape`.

        With `rows`, which broadcasts with them, there is no separate series axis.
        """
        when = _pack(np.zeros((), np.int64), days, np.minimum(as_of, self.cutoff))
        series = self.series.reshape(-1, *[1] * when.ndim) if rows is None else self.series[rows]
        wanted = (series.astype(np.int64) << 2 * _DAY_BITS) | when
        if not len(self.keys):
            return np.full((*wanted.shape, self.values.shape[1]), self.absent)
        at = np.searchsorted(self.keys, wanted, side="right") - 1
        values = self.values.take(at, axis=0)
        values[(at < 0) | (self.keys.take(at) >> _DAY_BITS != wanted >> _DAY_BITS)] = self.absent
        return values


def _pack(series: Ints, days: Ints, as_of: Ints) -> Ints:
    series, days, as_of = (np.asarray(part, dtype=np.int64) for part in (series, days, as_of))
    return (series << 2 * _DAY_BITS) | ((days + _DAY_OFFSET) << _DAY_BITS) | (as_of + _DAY_OFFSET)
