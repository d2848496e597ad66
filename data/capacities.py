"""Capacities that differ by day."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Texts, compiled
from paxcast.data.state.axes import positions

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

    def between(self, ids: Texts, first: int, last: int) -> Floats:
        """Return [series, day] for `ids`, all of which must be here. Other days follow the latest given."""
        rows = positions(self.ids, ids)
        return _filled(self.values[rows], self.usual[rows], first - self.start, last - self.start)


@compiled
def _filled(values: Floats, usual: Floats, first: int, last: int) -> Floats:
    out = np.full((len(values), last - first + 1), np.nan)
    for row in range(len(values)):
        latest, given = -1, 0
        for column in range(min(first, 0), last + 1):
            if 0 <= column < values.shape[1] and not np.isnan(values[row, column]):
                capacity, latest, given = values[row, column], column, given + 1
            elif np.isnan(usual[row]) and given >= LEAST_DAYS and column >= first:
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
