"""Values about a day of travel that change before it comes: bookings on hand, or someone's forecasts."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from paxcast.data.arrays import Flags, Floats, Ints, compiled

_DAY_BITS = 20
_DAY_OFFSET = 1 << (_DAY_BITS - 1)
_ANY_LEAD = np.iinfo(np.int16).max
_GAP_DAYS = 57
"""An update is overdue once the wait is longer than any in this many days before it."""
_LEADS_LOST_A_DAY = 7
"""Each day overdue makes this many more leads unknown. Further ahead, a day's bookings matter little."""
_SHORT_REACH = 0.1
"""Records are cut off when they reach less far ahead than on all but this share of the last year's days."""
_CATCH_UP_DAYS = 7
"""How long a day's bookings take to catch up once it is on sale."""
_CLOSED_DAYS, _SURELY_ON_SALE = 3, 14
"""Sales may reach this much less far than usual by chance. Up to the second lead, no bookings means none."""


@dataclass(frozen=True, eq=False)
class Vintages:
    """What was known of (series, day) as of each date. A value holds until a later one replaces it."""

    start: int
    """The day of column 0."""
    spans: Ints
    """[series, day, 2] where the entries about that day begin and end. They are in order of `as_of`."""
    as_of: Ints
    """[entry]"""
    values: NDArray[Any]
    """[entry, column] in the narrowest type that holds them exactly, as a fleet has tens of millions."""
    absent: float
    """The value before the first entry: 0 for booking records, NaN for snapshots and forecasts."""
    cutoff: int = _DAY_OFFSET - 1
    known: Ints = field(default_factory=lambda: np.empty((1, 0, 2), np.int16))
    """[series or 1, date from `start`, 2] the nearest and furthest lead known then. Others read as NaN."""

    @classmethod
    def of(cls, fleet: int, rows: Ints, days: Ints, as_of: Ints, values: Floats, absent: float) -> Self:
        """Index entries given in any order; `rows` are positions among the panel's `fleet` series."""
        start, width = (int(days.min()), int(np.ptp(days)) + 1) if len(days) else (0, 0)
        cells = rows.astype(np.int64) * width + (days - start)
        order = np.argsort(sort_keys(cells, as_of), kind="stable")
        sizes = np.bincount(cells, minlength=fleet * width).reshape(fleet, width)
        return cls(start, spans_of(sizes), as_of[order].astype(np.int32), narrowed(values[order]), absent)

    def limited(self, first: int, updated: Flags, furthest: Floats | None = None) -> Self:
        """Make unknown what the input does not hold, so that it is not taken for zero or for up to date.

        The arrays run by date from day `first`. `updated` [series or 1, date] flags those with new input.
        `furthest`, of the same shape, is the last day of travel of the bookings made on each, or NaN.
        """
        dates = np.arange(updated.shape[1], dtype=np.int32)
        latest = np.maximum.accumulate(np.where(updated, dates, -1), axis=1)
        wait = np.where(latest < 0, 0, dates - latest)
        ended = np.where(updated, np.roll(wait, 1, axis=1), 0)
        ended[:, 0] = 0
        usual = maximum_filter1d(ended, _GAP_DAYS, axis=1, mode="constant", origin=_GAP_DAYS // 2)
        overdue = wait - np.take_along_axis(usual, latest, axis=1)
        known = np.full((*updated.shape, 2), _ANY_LEAD, np.int16)
        known[..., 0] = np.where(
            overdue > 0, np.minimum(_LEADS_LOST_A_DAY * overdue + 1, _ANY_LEAD), -_ANY_LEAD
        )
        if furthest is not None:
            made = pd.DataFrame(furthest.T)
            reach = (made.cummax().ffill() - first - dates[:, None]).clip(0, _ANY_LEAD)
            # A week with no bookings, as before the first or out of season, says nothing of the usual reach.
            selling = made.ffill(limit=7).notna()
            short = reach < reach.where(selling).rolling(364, min_periods=28).quantile(_SHORT_REACH)
            known[..., 1] = np.where(short, reach, _ANY_LEAD).T
        return replace(self, known=known.take(np.arange(self.start - first, len(dates)), axis=1, mode="clip"))

    def on_sale(self) -> Self:
        """Make unknown the days whose sales have yet to open, or have only just, as with next season's.

        Sales reach to the last day with anything on hand. Where they always open the same number of days
        ahead, that reach never falls short, and the zeros beyond it are an ordinary part of the curve.
        """
        dates = np.arange(max(self.known.shape[1], self.spans.shape[1]), dtype=np.int32)
        furthest = _last_days_sold(
            self.spans, self.as_of, self.values, self.start - _CATCH_UP_DAYS, len(dates)
        )
        reach = np.maximum.accumulate(furthest, axis=1) - dates
        usual = maximum_filter1d(reach, 365, axis=1, mode="nearest", origin=182)
        known = np.tile(np.array([-_ANY_LEAD, _ANY_LEAD], np.int16), (*reach.shape, 1))
        if self.known.size:
            known[:] = self.known.take(dates, axis=1, mode="clip")
        short = reach < usual - _CLOSED_DAYS
        known[short, 1] = np.minimum(known[short, 1], reach[short].clip(_SURELY_ON_SALE))
        return replace(self, known=known)

    def until(self, cutoff: int) -> Self:
        """Hide everything learned after `cutoff`."""
        return replace(self, cutoff=min(cutoff, self.cutoff))

    def take(self, rows: Ints) -> Self:
        """Keep the series at `rows`. The entries are shared, not copied."""
        return replace(
            self, spans=self.spans[rows], known=self.known[rows] if len(self.known) > 1 else self.known
        )

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        """Send a shard to another process with its own entries, and not the whole fleet's."""
        begins, sizes = self.spans[..., 0], self.spans[..., 1] - self.spans[..., 0]
        spans = spans_of(sizes)
        kept = np.repeat(begins - spans[..., 0], sizes.ravel()) + np.arange(sizes.sum())
        entries = self.as_of[kept], self.values[kept]
        return type(self), (self.start, spans, *entries, self.absent, self.cutoff, self.known)

    def lookup(self, days: Ints, as_of: Ints, rows: Ints | None = None) -> Floats:
        """Return [series, *shape, column] for `days` as known on `as_of`, which broadcast to `shape`.

        With `rows`, which broadcasts with them, there is no separate series axis.
        """
        if rows is None:
            rows = np.arange(len(self.spans)).reshape(-1, *[1] * np.broadcast(days, as_of).ndim)
        wanted = np.empty((3, *np.broadcast(rows, days, as_of).shape), dtype=np.int32)
        wanted[0], wanted[1], wanted[2] = rows, days - self.start, np.minimum(as_of, self.cutoff)
        entries = self.spans, self.as_of, self.values, self.known
        found = _look_up(*entries, self.start, float(self.absent), wanted.reshape(3, -1))
        return found.reshape(*wanted.shape[1:], self.values.shape[1])

    def curves(self, row: int, days: range, leads: range) -> Floats:
        """Return [column, lead, day] what was known of one series' days, `lead` days before each."""
        out = np.empty((self.values.shape[1], len(leads), len(days)))
        out[:, -1] = self.absent
        entries = self.spans[row], self.as_of, self.values, self.known[min(row, len(self.known) - 1)]
        _fill_curves(*entries, self.start, self.cutoff, days.start, leads.start, out)
        return out

    def checksums(self, days: range) -> NDArray[np.uint64]:
        """Return [series] a number that changes with anything that is known of these days."""
        first, stop = (min(max(day - self.start, 0), self.spans.shape[1]) for day in (days.start, days.stop))
        spans = np.ascontiguousarray(self.spans[:, first:stop])
        known = self.known[:, first : max(min(days.stop, self.cutoff + 1) - self.start, 0)]
        limits = np.where(np.abs(known) < _ANY_LEAD, known.astype(np.int64) + 1, 0).sum(axis=(1, 2))
        entries = _checksums(spans, self.as_of, self.values, self.start + first, self.cutoff)
        return np.asarray(entries ^ limits.astype(np.uint64))


def sort_keys(cells: Ints, as_of: Ints) -> Ints:
    """Return numbers that sort by cell, and within a cell by date."""
    return cells.astype(np.int64) << _DAY_BITS | (as_of + _DAY_OFFSET)


def spans_of(sizes: Ints) -> Ints:
    """Return [..., 2] the begins and ends of runs of these sizes, laid end to end."""
    ends = np.cumsum(sizes, dtype=np.int64).reshape(sizes.shape)
    return np.stack([ends - sizes, ends], axis=-1)


def narrowed(values: Floats) -> NDArray[Any]:
    """Return the same numbers in the narrowest type that changes none."""
    with np.errstate(invalid="ignore", over="ignore"):
        for dtype in (np.uint16, np.float32):
            if np.array_equal(narrow := values.astype(dtype, order="C"), values, equal_nan=True):
                return narrow
    return values.astype(np.float64, order="C")


@compiled
def _look_up(
    spans: Ints, as_of: Ints, values: NDArray[Any], known: Ints, start: int, absent: float, wanted: Ints
) -> Floats:
    """Return [case, column] the values in force for each (row, day's column, date) in `wanted`."""
    out = np.empty((wanted.shape[1], values.shape[1]))
    for case in range(len(out)):
        row, day, date, entry = wanted[0, case], wanted[1, case], wanted[2, case], -1
        if 0 <= day < spans.shape[1]:
            low, high = spans[row, day, 0], spans[row, day, 1]
            while low < high:
                middle = (low + high) >> 1
                if as_of[middle] <= date:
                    entry, low = middle, middle + 1
                else:
                    high = middle
        series, at = min(row, len(known) - 1), min(date - start, known.shape[1] - 1)
        unknown = at >= 0 and not known[series, at, 0] <= day + start - date <= known[series, at, 1]
        for column in range(values.shape[1]):
            out[case, column] = np.nan if unknown else absent if entry < 0 else values[entry, column]
    return out


@compiled
def _last_days_sold(spans: Ints, as_of: Ints, values: NDArray[Any], first: int, dates: int) -> Ints:
    """Return [series, date from `first`] the column of the last day whose first booking came on that date."""
    out = np.zeros((len(spans), dates), np.int32)
    for row, day in np.ndindex(spans.shape[:2]):
        for entry in range(spans[row, day, 0], spans[row, day, 1]):
            if values[entry, 0] > 0:
                if as_of[entry] - first < dates:
                    out[row, max(as_of[entry] - first, 0)] = day
                break
    return out


@compiled
def _checksums(spans: Ints, as_of: Ints, values: NDArray[Any], first: int, cutoff: int) -> NDArray[np.uint64]:
    sums = np.zeros(len(spans), np.uint64)
    for row, day in np.ndindex(spans.shape[:2]):
        for entry in range(spans[row, day, 0], spans[row, day, 1]):
            if as_of[entry] <= cutoff:
                bits = np.uint64((first + day) << _DAY_BITS | (int(as_of[entry]) + _DAY_OFFSET))
                for column in range(values.shape[1]):
                    bits = _stirred(bits) ^ np.float64(values[entry, column]).view(np.uint64)
                sums[row] += _stirred(_stirred(bits))
    return sums


@compiled
def _stirred(bits: np.uint64) -> np.uint64:
    return (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)


@compiled
def _fill_curves(
    spans: Ints,
    as_of: Ints,
    values: NDArray[Any],
    known: Ints,
    start: int,
    cutoff: int,
    first: int,
    nearest: int,
    out: Floats,
) -> None:
    """Put each entry in out[column, lead, day], from lead `nearest` and day `first`, and carry it forward."""
    columns, leads, days = out.shape
    changed = np.zeros((leads, days), dtype=np.bool_)
    for day in range(max(first, start), min(first + days, start + len(spans))):
        for entry in range(spans[day - start, 0], spans[day - start, 1]):
            if as_of[entry] <= min(cutoff, day - nearest):
                lead = min(day - as_of[entry] - nearest, leads - 1)
                changed[lead, day - first] = True
                for column in range(columns):
                    out[column, lead, day - first] = values[entry, column]
    for column in range(columns):
        for lead in range(leads - 2, -1, -1):
            nearer, further, fresh = out[column, lead], out[column, lead + 1], changed[lead]
            for day in range(days):
                own, carried = nearer[day], further[day]
                nearer[day] = own if fresh[day] else carried
    for date in range(max(first - nearest - leads, start), min(cutoff + 1, start + len(known))):
        low, high = known[date - start]
        for lead in range(leads if low > nearest or high < nearest + leads else 0):
            day = date + nearest + lead - first
            if 0 <= day < days and not low <= nearest + lead <= high:
                out[:, lead, day] = np.nan
