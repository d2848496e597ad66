"""Reading [series, day] arrays for many (series, origin, day) cases at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel


@dataclass(frozen=True)
class Cases:
    """Forecasts to make or to learn from. The three arrays broadcast together."""

    rows: Ints
    origins: Ints
    days: Ints

    @classmethod
    def every(cls, panel: Panel, origins: Ints, leads: Ints) -> Self:
        """Return [series, origin, lead]."""
        return cls(np.arange(len(panel.ids))[:, None, None], origins[:, None], origins[:, None] + leads)

    @classmethod
    def sample(cls, panel: Panel, horizon: int, count: int, rng: np.random.Generator) -> Self:
        """Draw up to `count` cases whose actuals are in the panel, recent days somewhat more often."""
        series, width = panel.y.shape
        count = min(count, series * width * min(horizon, 7))
        rows = rng.integers(series, size=count)
        columns = (width * rng.random(count) ** 0.8).astype(np.int64)
        leads = rng.integers(1, horizon + 1, size=count)
        usable = ~np.isnan(panel.y[rows, columns]) & (columns - leads >= panel.season)
        days = panel.start + columns[usable]
        return cls(rows[usable], days - leads[usable], days)

    @property
    def leads(self) -> Ints:
        return self.days - self.origins

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.rows.shape, self.origins.shape, self.days.shape)

    def last_like(self, season: int) -> Ints:
        """Return the latest day up to the origin with the same place in the season as the day forecast."""
        return self.origins - (self.origins - self.days) % season


@dataclass(frozen=True)
class Grid:
    """A [series, day] array that starts on day `start`."""

    values: Floats
    start: int

    @classmethod
    def of_logs(cls, panel: Panel) -> "Grid":
        """Return the panel's log(1 + y), whose running sums all members then share."""
        grid: Grid = panel.memo.setdefault("log", cls(panel.log, panel.start))
        return grid

    def at(self, rows: Ints, days: Ints) -> Floats:
        """Return the values on `days`, NaN outside the array."""
        shape, rows, (columns,) = _by_row(rows, days - self.start)
        return _values_at(self.values, rows, columns).reshape(shape)

    def mean(self, rows: Ints, first: Ints, last: Ints, least: int = 1) -> Floats:
        """Return the mean from day `first` to day `last`, NaN with fewer than `least` values."""
        edges = (
            np.minimum(np.maximum(day - self.start, 0), self.values.shape[1]) for day in (first, last + 1)
        )
        shape, rows, (begin, end) = _by_row(rows, *edges)
        return _means(*self._running, rows, begin, end, least).reshape(shape)

    @cached_property
    def _running(self) -> tuple[Floats, Ints]:
        return _running_totals(self.values)


def _by_row(rows: Ints, *columns: Ints) -> tuple[tuple[int, ...], Ints, list[Ints]]:
    """Return the shape to which all broadcast, `rows` as [row], and each of `columns` as [row, case].

    Where every row has the same cases, as in a night's forecasts, they are given once, as [1, case].
    """
    shape = np.broadcast(rows, *columns).shape

    def spread(values: Ints, to: tuple[int, ...]) -> Ints:
        out = np.empty(to, dtype=np.int64)
        out[...] = values
        return out

    if np.shape(rows) == (*shape[:1], *[1] * (len(shape) - 1)) and all(
        np.ndim(c) < len(shape) for c in columns
    ):
        return shape, rows.astype(np.int64).ravel(), [spread(c, shape[1:]).reshape(1, -1) for c in columns]
    return shape, spread(rows, shape).ravel(), [spread(c, shape).reshape(-1, 1) for c in columns]


@compiled
def _values_at(values: Floats, rows: Ints, columns: Ints) -> Floats:
    out = np.empty((len(rows), columns.shape[1]), dtype=values.dtype)
    for at, row in enumerate(rows):
        own = min(at, len(columns) - 1)
        for case in range(columns.shape[1]):
            column = columns[own, case]
            out[at, case] = values[row, column] if 0 <= column < values.shape[1] else np.nan
    return out


@compiled
def _means(sums: Floats, counts: Ints, rows: Ints, begins: Ints, ends: Ints, least: int) -> Floats:
    out = np.empty((len(rows), begins.shape[1]))
    for at, row in enumerate(rows):
        own = min(at, len(begins) - 1)
        for case in range(begins.shape[1]):
            begin, end = np.uint64(begins[own, case]), np.uint64(ends[own, case])
            count = counts[row, end] - counts[row, begin]
            out[at, case] = (sums[row, end] - sums[row, begin]) / count if count >= least else np.nan
    return out


@compiled
def _running_totals(values: Floats) -> tuple[Floats, Ints]:
    """Return the sum and the number of the values before each column."""
    sums = np.empty((values.shape[0], values.shape[1] + 1))
    counts = np.empty(sums.shape, dtype=np.int32)
    for row in range(values.shape[0]):
        total, count = 0.0, 0
        sums[row, 0], counts[row, 0] = total, count
        for column in range(values.shape[1]):
            if not np.isnan(values[row, column]):
                total += values[row, column]
                count += 1
            sums[row, column + 1], counts[row, column + 1] = total, count
    return sums, counts


def median(values: list[Floats]) -> Floats:
    """Take the median of a few arrays, element by element, leaving out NaN."""
    stack = np.stack(np.broadcast_arrays(*values))
    return _medians(stack.reshape(len(stack), -1)).reshape(stack.shape[1:])


@compiled
def _medians(stack: Floats) -> Floats:
    """Sort the columns of `stack` in place, all together and without a branch, and take their middles."""
    counts = np.zeros(stack.shape[1], dtype=np.int32)
    for row in range(len(stack)):
        for at in range(len(counts)):
            counts[at] += not np.isnan(stack[row, at])
            stack[row, at] = np.inf if np.isnan(stack[row, at]) else stack[row, at]
        for above in range(row, 0, -1):
            low, high = stack[above - 1], stack[above]
            for at in range(len(counts)):
                one, other = low[at], high[at]
                low[at], high[at] = one if one < other else other, other if one < other else one
    middles = np.full(len(counts), np.nan, dtype=stack.dtype)
    for at, count in enumerate(counts):
        if count:
            middles[at] = (stack[(count - 1) // 2, at] + stack[count // 2, at]) / 2
    return middles
