"""Reading [series, day] arrays for many (series, origin, day) cases at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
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
    def sample(cls, panel: Panel, horizon: int, count: int, rng: np.random.Generator, a_day: int = 7) -> Self:
        """Draw up to `count` cases whose actuals are in the panel, recent days somewhat more often."""
        series, width = panel.y.shape
        count = min(count, series * width * min(horizon, a_day))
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
        columns = days - self.start
        inside = (columns >= 0) & (columns < self.values.shape[1])
        return np.where(inside, self.values[rows, np.where(inside, columns, 0)], np.nan)

    def mean(self, rows: Ints, first: Ints, last: Ints, least: int = 1) -> Floats:
        """Return the mean from day `first` to day `last`, NaN with fewer than `least` values."""
        begin, end = (np.clip(day - self.start, 0, self.values.shape[1]) for day in (first, last + 1))
        total, count = (each[rows, end] - each[rows, begin] for each in self._running)
        return total / np.where(count >= least, count, np.nan)

    @cached_property
    def _running(self) -> tuple[Floats, Floats]:
        """The sum and the number of the values before each column."""
        values = np.pad(self.values, ((0, 0), (1, 0)), constant_values=np.nan)
        seen = ~np.isnan(values)
        return np.where(seen, values, 0).cumsum(axis=1, dtype=float), seen.cumsum(axis=1, dtype=np.int32)
