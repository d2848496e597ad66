"""Comparing each day with the same weekday two to six months earlier, so that a slow slide shows.

    residual = log(1 + y) − median(the same weekday 8 to 25 weeks earlier) − the season's movement

The season's movement is what that difference was around the same date in up to three earlier years. It is
subtracted as in `reference.less_season`, since earlier years may have been odd themselves. Where an earlier
year's baseline lies before the series began, the same days a year later stand in for it.

>>> y = np.where(np.arange(200) < 190, 99.0, 49.0)[None]
>>> baseline = Baseline.of(Panel(np.array(["Dover"], dtype=object), 0, y), np.zeros(1))
>>> np.expm1(baseline.path(np.array([0]), np.array([0]), day=190, days=2)).round(2).tolist()
[[-0.5, 0.0]]
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.calendar.named_days import YEAR_END, days_of_rule
from paxcast.data.panel import Panel
from paxcast.monitoring.drift.reference import YEAR, YEARS, less_season, typical_movement

_WEEKS = 25
"""Weeks in the baseline, whose newest third is left out. More would take growth for a slide."""
_MIN_VALUES = 3
"""Values needed for a median. With fewer, one odd day could be the baseline."""
_NEARBY_DAYS = 7
"""Days on either side of an earlier year's date. More are steadier, and blur the start of school holidays."""
_MIN_FLEET, _SAMPLE_SIZE = 5, 200
"""Series needed for the fleet's median to ignore one's own fall, and the most that are sampled for it."""
_LONGEST_HOLIDAY = 14
"""Days of a holiday or event that are skipped. After that it is watched, in case it lasts a season."""


@dataclass(frozen=True)
class Baseline:
    """Computes residuals from a panel, and has no state.

    `alarmed` is the day of each series' last alarm, before which no day is used.
    """

    panel: Panel
    holiday: Flags
    """[series, day] holidays, events, their neighbours and the year's end, which are left out."""
    trust: Floats
    """[series] how far earlier years' movements have come true."""
    sample: Ints
    """The rows that stand for the fleet."""

    @classmethod
    def of(cls, panel: Panel, trust: Floats) -> Self:
        holiday = np.empty(panel.y.shape, dtype=bool)
        days = np.arange(panel.start - _LONGEST_HOLIDAY, panel.cutoff + 1)
        year_end = [day for rule in YEAR_END for day in days_of_rule(rule, int(days[0]), panel.cutoff)]
        for rows, part in panel.by_country():
            special = part.calendar.special(days, within=1) | np.isin(days, year_end)
            runs = np.lib.stride_tricks.sliding_window_view(special, _LONGEST_HOLIDAY + 1)
            holiday[rows] = runs[:, -1] & ~runs.all(axis=1)
        return cls(panel, holiday, trust, np.argsort(panel.keys)[:_SAMPLE_SIZE])

    def movements(self, rows: Ints, alarmed: Ints, day: int) -> Floats:
        """Return [row] the season's movement in the week of `day`; NaN without an earlier year."""
        start = self.panel.start
        return _movements(
            self.panel.log, self.holiday, rows, alarmed - start, _midweek(day) - start, day - start
        )

    def fleet_movements(self, alarmed: Ints, day: int) -> Floats:
        """Return [row] the median series' distance from its baseline, or 0 in a small fleet."""
        column, weeks = day - self.panel.start, np.minimum((day - alarmed) // 7, _WEEKS)
        return _fleet_movements(self.panel.log, self.holiday, self.sample, weeks, column)

    def differences(self, rows: Ints, alarmed: Ints, day: int, needed: int = _MIN_VALUES) -> Floats:
        """Return [row] how far `day` lies from its baseline, season and all. NaN where there is none."""
        start = self.panel.start
        return _differences(self.panel.log, self.holiday, rows, alarmed - start, day - start, needed)

    def path(self, rows: Ints, alarmed: Ints, day: int, days: int) -> Floats:
        """Return [row, days back] the residuals up to `day`, however few values the baseline rests on."""
        path, movements = np.full((2, len(rows), days), np.nan)
        for back, then in enumerate(range(day, max(day - days, self.panel.start - 1), -1)):
            if not back or _midweek(then) != _midweek(then + 1):
                movement = self.movements(rows, alarmed, then)
            path[:, back], movements[:, back] = self.differences(rows, alarmed, then, needed=1), movement
        return np.asarray(less_season(path, np.nan_to_num(movements), self.trust[rows, None]))


def _midweek(day: int) -> int:
    return day - day % 7 + 3


@compiled
def _differences(log: Floats, holiday: Flags, rows: Ints, alarmed: Ints, column: int, needed: int) -> Floats:
    found, buffer = np.empty(len(rows)), np.empty(_WEEKS)
    for at, row in enumerate(rows):
        weeks = min((column - alarmed[at]) // 7, column // 7, _WEEKS)
        found[at] = _difference(log[row], holiday[row], column, weeks, needed, (0, column), buffer)
    return found


@compiled
def _fleet_movements(log: Floats, holiday: Flags, sample: Ints, weeks: Ints, column: int) -> Floats:
    by_weeks, ordered = np.full(_WEEKS + 1, np.nan), np.empty(len(sample))
    for span in weeks:
        if np.isnan(by_weeks[span]):
            count, since = 0, np.full(len(sample), column - 7 * span)
            for moved in _differences(log, holiday, sample, since, column, _MIN_VALUES):
                count = _insert(ordered, count, moved)
            by_weeks[span] = _median(ordered, count, _MIN_FLEET) if count >= _MIN_FLEET else 0.0
    return by_weeks[weeks]


@compiled
def _movements(log: Floats, holiday: Flags, rows: Ints, alarmed: Ints, midweek: int, column: int) -> Floats:
    found, years = np.empty(len(rows)), np.empty(YEARS)
    buffer, near = np.empty(_WEEKS), np.empty(2 * _NEARBY_DAYS + 1)
    for at, row in enumerate(rows):
        weeks, first = min((column - alarmed[at]) // 7, _WEEKS), 0
        while first < column and np.isnan(log[row, first]):
            first += 1
        for year in range(YEARS):
            count, then = 0, midweek - (year + 1) * YEAR
            for other in range(max(then - _NEARBY_DAYS, first), then + _NEARBY_DAYS + 1):
                moved = _difference(
                    log[row], holiday[row], other, weeks, _MIN_VALUES, (first, column), buffer
                )
                count = _insert(near, count, moved)
            years[year] = _median(near, count, _MIN_VALUES)
        found[at] = np.nan if np.isnan(years).all() else typical_movement(years)
    return found


@compiled
def _difference(
    log: Floats, holiday: Flags, column: int, weeks: int, needed: int, known: tuple[int, int], buffer: Floats
) -> float:
    """Return a day's value less its weekday's median in the older two thirds of the last `weeks` weeks.

    Only the columns from the first to the last of `known` are read.
    """
    if holiday[column]:
        return np.nan
    count = 0
    for week in range(max(weeks // 3, 1), weeks + 1):
        then = column - 7 * week
        if then < known[0]:
            then += YEAR
        if then <= known[1] and not holiday[then]:
            count = _insert(buffer, count, log[then])
    return float(log[column] - _median(buffer, count, needed))


@compiled
def _insert(ordered: Floats, count: int, value: float) -> int:
    """Insert `value`, unless NaN, among the first `count` sorted values. This is faster than sorting."""
    if np.isnan(value):
        return count
    at = count
    while at and ordered[at - 1] > value:
        ordered[at] = ordered[at - 1]
        at -= 1
    ordered[at] = value
    return count + 1


@compiled
def _median(ordered: Floats, count: int, needed: int) -> float:
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count >= needed else np.nan
