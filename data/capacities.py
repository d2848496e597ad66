"""Capacities that differ by day, and those that several series share."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Floats, Ints, Texts, compiled
from paxcast.data.state.axes import axes, positions, realign
from paxcast.data.state.storable import stored

LEAST_DAYS = 14
"""Fewer capacities than this are exceptions, such as a smaller boat, and say nothing of other days."""
_MOST_CHANGES = 3
"""A capacity that changed more often in four weeks follows a timetable."""


@dataclass(frozen=True, eq=False)
class DailyCapacities:
    """The series for which capacities came with dates. Like known columns, they may reach past the cutoff."""

    ids: Texts
    start: int
    values: Floats
    """[series, day], NaN where none was given."""
    usual: Floats
    """[series] the capacity from a file without dates, which holds on the other days; or NaN."""
    carried: bool = True
    """Whether the last weeks show other days' capacities. The last months say little of another season's."""

    def between(self, ids: Texts, first: int, last: int) -> Floats:
        """Return [series, day] for `ids`, all of which must be here. Other days follow the latest given."""
        rows = positions(self.ids, ids)
        return _filled(
            self.values[rows], self.usual[rows], first - self.start, last - self.start, self.carried
        )


@stored("shared_capacities")
@dataclass(frozen=True, eq=False)
class SharedCapacities:
    """The capacities of groups, as one night sees them."""

    names: Texts
    start: int
    capacity: Floats = axes("group", "day")
    """Up to the horizon, NaN for none."""
    filled: Floats = axes("group", "level")
    """Quantiles of the share of the capacity that sold-out days used in the end."""
    ids: Texts = axes("series", fill="")
    under: Ints = axes("series", "layer", fill=-1)
    """Each series' groups, or -1. The groups of a layer share no series, and the smaller come first."""
    demand: Floats | None = axes("group", "day", default=None)
    """Demand over sales up to the cutoff, which is above 1 on sold-out days."""
    chance: Floats | None = axes("group", "lead", default=None)
    """The chance of selling out, once the forecasts are made."""

    def among(self, ids: Texts) -> Self:
        """Give it these series, in this order."""
        return replace(realign(self, "series", positions(self.ids, ids)), ids=ids)

    def members(self, layer: int) -> sparse.csr_array:
        """Return [group, series] 1 where the series is in the group, for the groups of one layer."""
        rows = np.flatnonzero(self.under[:, layer] >= 0)
        ones, shape = np.ones(len(rows), np.float32), (len(self.names), len(self.ids))
        return sparse.csr_array((ones, (self.under[rows, layer], rows)), shape)

    def of_series(self, values: Floats) -> Floats:
        """Turn [group, day] into [series, layer, day], with NaN where a series is in no group."""
        return np.asarray(np.pad(values, ((0, 1), (0, 0)), constant_values=np.nan)[self.under])

    def on(self, days: Ints) -> Self:
        """Keep the capacities of a run of days. Those before the first have its capacity."""
        columns = np.maximum(days - self.start, 0)
        return replace(self, start=int(days[0]), capacity=self.capacity[:, columns], demand=None)


@compiled
def _filled(values: Floats, usual: Floats, first: int, last: int, carried: bool) -> Floats:
    out = np.full((len(values), last - first + 1), np.nan)
    for row in range(len(values)):
        latest, given = -1, 0
        for column in range(min(first, 0), last + 1):
            if 0 <= column < values.shape[1] and not np.isnan(values[row, column]):
                capacity, latest, given = values[row, column], column, given + 1
            elif carried and np.isnan(usual[row]) and given >= LEAST_DAYS and column >= first:
                capacity = _carried(values[row], latest, column)
            else:
                capacity = usual[row]
            if column >= first:
                out[row, column - first] = capacity
    return out


@compiled
def _carried(values: Floats, latest: int, column: int) -> float:
    """Guess a capacity from the four weeks up to `latest`. Too low a guess cuts forecasts, so err high."""
    changes, previous, on_weekday, in_last_week = 0, np.nan, -1.0, -1.0
    for day in range(max(latest - 27, 0), latest + 1):
        if not np.isnan(values[day]):
            changes += abs(values[day] - previous) > 0
            previous = values[day]
            if (column - day) % 7 == 0:
                on_weekday = max(on_weekday, values[day])
            if day > latest - 7:
                in_last_week = max(in_last_week, values[day])
    capacity = on_weekday if changes > _MOST_CHANGES and on_weekday >= 0 else in_last_week
    return capacity if capacity > 0 else np.nan
