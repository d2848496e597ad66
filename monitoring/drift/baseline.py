"""Each day against the same weekdays of two to six months ago, which a slide has not yet reached.

    residual = log(1 + y) − median(the same weekday 8 to 25 weeks earlier) − the season's movement

The season's movement is what that difference was around the same date in up to three earlier years. As in
`Reference`, it is expected only as far as the series trusts earlier years, and otherwise excuses a residual.

>>> y = np.where(np.arange(200) < 190, 99.0, 49.0)[None]
>>> baseline = Baseline.of(Panel(np.array(["Dover"], dtype=object), 0, y), np.zeros(1))
>>> np.expm1(baseline.path(np.array([0]), np.array([0]), day=190, days=2)).round(2).tolist()
[[-0.5, 0.0]]
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.monitoring.drift.reference import YEAR, YEARS, excused, typical_movement

_WEEKS = 25
"""The newest third is left out. More weeks see slower slides, and take ordinary growth for one sooner."""
_FEWEST = 3
"""Values for a median. Fewer would watch a new level sooner, and let one odd day be the baseline."""
_AROUND = 7
"""Days on either side of an earlier year's date. More are steadier, and blur the start of school holidays."""
_SMALLEST_FLEET, _SAMPLE = 5, 200
"""The median of fewer series would follow one's own fall; that of more only costs time."""
_LONGEST_HOLIDAY = 14
"""A longer holiday or event is watched from then on, lest the watch sleep through a whole season."""


@dataclass(frozen=True)
class Baseline:
    """Reads a panel and keeps nothing. An `anchor` is a series' last alarm, before which no day is used."""

    panel: Panel
    holiday: Flags
    """[series, day] holidays, events and their neighbours, which are neither judged nor compared with."""
    trust: Floats
    """[series] how far earlier years' movements have come true."""
    sample: Ints
    """The rows that stand for the fleet."""

    @classmethod
    def of(cls, panel: Panel, trust: Floats) -> Self:
        holiday = np.empty(panel.y.shape, dtype=bool)
        days = np.arange(panel.start - _LONGEST_HOLIDAY, panel.cutoff + 1)
        for rows, part in panel.by_country():
            special = part.calendar.special(days, within=1)
            runs = np.lib.stride_tricks.sliding_window_view(special, _LONGEST_HOLIDAY + 1)
            holiday[rows] = runs[:, -1] & ~runs.all(axis=1)
        return cls(panel, holiday, trust, np.argsort(panel.keys)[:_SAMPLE])

    def movements(self, rows: Ints, anchors: Ints, day: int) -> Floats:
        """Return [row] the season's movement in the week of `day`; NaN without an earlier year."""
        start = self.panel.start
        return _movements(
            self.panel.log, self.holiday, rows, anchors - start, _midweek(day) - start, day - start
        )

    def fleet_movements(self, anchors: Ints, day: int) -> Floats:
        """Return [anchor] how far the median series stands from its baseline; 0 in too small a fleet."""
        column, sample = day - self.panel.start, self.sample
        weeks, which = np.unique(np.minimum((day - anchors) // 7, _WEEKS), return_inverse=True)
        medians = np.zeros(len(weeks))
        for at, span in enumerate(weeks):
            since = np.full(len(sample), column - 7 * span)
            moved = _differences(self.panel.log, self.holiday, sample, since, column, _FEWEST)
            if (~np.isnan(moved)).sum() >= _SMALLEST_FLEET:
                medians[at] = np.median(moved[~np.isnan(moved)])
        return np.asarray(medians[which])

    def residuals(
        self, rows: Ints, anchors: Ints, day: int, movements: Floats, fewest: int = _FEWEST
    ) -> Floats:
        """Return [row] the residuals of `day`, NaN where there is none."""
        start = self.panel.start
        raw = _differences(self.panel.log, self.holiday, rows, anchors - start, day - start, fewest)
        return np.asarray(excused(raw, np.nan_to_num(movements), self.trust[rows]))

    def path(self, rows: Ints, anchors: Ints, day: int, days: int) -> Floats:
        """Return [row, days back] the residuals up to `day`, however few values the baseline rests on."""
        path = np.full((len(rows), days), np.nan)
        for back, then in enumerate(range(day, max(day - days, self.panel.start - 1), -1)):
            if not back or _midweek(then) != _midweek(then + 1):
                movements = self.movements(rows, anchors, then)
            path[:, back] = self.residuals(rows, anchors, then, movements, fewest=1)
        return path


def _midweek(day: int) -> int:
    return day - day % 7 + 3


@compiled
def _differences(log: Floats, holiday: Flags, rows: Ints, anchors: Ints, column: int, fewest: int) -> Floats:
    found, held = np.empty(len(rows)), np.empty(_WEEKS)
    for at, row in enumerate(rows):
        weeks = min((column - anchors[at]) // 7, _WEEKS)
        found[at] = _difference(log[row], holiday[row], column, weeks, fewest, held)
    return found


@compiled
def _movements(log: Floats, holiday: Flags, rows: Ints, anchors: Ints, midweek: int, column: int) -> Floats:
    found, years = np.empty(len(rows)), np.empty(YEARS)
    held, near = np.empty(_WEEKS), np.empty(2 * _AROUND + 1)
    for at, row in enumerate(rows):
        weeks = min((column - anchors[at]) // 7, _WEEKS)
        for year in range(YEARS):
            count, then = 0, midweek - (year + 1) * YEAR
            for other in range(max(then - _AROUND, 0), then + _AROUND + 1):
                count = _insert(near, count, _difference(log[row], holiday[row], other, weeks, _FEWEST, held))
            years[year] = _middle(near, count, _FEWEST)
        found[at] = np.nan if np.isnan(years).all() else typical_movement(years)
    return found


@compiled
def _difference(log: Floats, holiday: Flags, column: int, weeks: int, fewest: int, held: Floats) -> float:
    """One day less the median of its weekday in the older two thirds of the last `weeks` weeks."""
    if holiday[column]:
        return np.nan
    weeks, count = min(weeks, column // 7), 0
    for week in range(max(weeks // 3, 1), weeks + 1):
        if not holiday[column - 7 * week]:
            count = _insert(held, count, log[column - 7 * week])
    return float(log[column] - _middle(held, count, fewest))


@compiled
def _insert(ordered: Floats, count: int, value: float) -> int:
    """Put `value` among the first `count`, unless it is NaN. On so few this beats sorting several times."""
    if np.isnan(value):
        return count
    at = count
    while at and ordered[at - 1] > value:
        ordered[at] = ordered[at - 1]
        at -= 1
    ordered[at] = value
    return count + 1


@compiled
def _middle(ordered: Floats, count: int, fewest: int) -> float:
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count >= fewest else np.nan
