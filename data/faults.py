"""Finding faults of the data and not of the world: actuals that did not come, and a jump in units.

Ingestion runs these checks on what a file has just brought, and each night runs them on its panel.
"""

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel

_HABIT_DAYS = 91
_MOST_GAPS = 2
_RETIRED_DAYS = 28
_HOLIDAY = 7
_UNITS_DAYS = 7
_UNITS_TOLERANCE = 0.15
"""In powers of ten: a factor of 1.4."""
_MANY_SHARE = 0.2
_MANY_COUNT = 3


def many(count: int, among: int) -> bool:
    return count > 0 and count >= min(max(_MANY_SHARE * among, _MANY_COUNT), among)


def overdue(panel: Panel, excused: Flags | None = None) -> tuple[Ints, Ints, int]:
    """Return the overdue rows, the first day that each missed, and how many series are active.

    No row is due on the days [series, day] that are `excused`.
    """
    silent = np.flatnonzero(np.isnan(panel.y[:, -1]))
    reporting = len(panel.ids) - len(silent)
    if not len(silent):
        return silent, silent, reporting
    seen = ~np.isnan(panel.y[silent])
    last = seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)
    # Retirement is counted from the fleet's latest data, so a feed that stops altogether stays an alarm.
    active = seen.any(axis=1) & (last >= (seen.shape[1] - 1 if reporting else last.max()) - _RETIRED_DAYS)
    days = np.arange(panel.start, panel.cutoff + 1)
    free = np.zeros_like(seen) if excused is None else excused[silent]
    missed, gaps = _first_missed(seen, free, last, days % 7, panel.calendar.special(days))
    late = active & (missed >= 0)
    # An unsteady series alone proves nothing by its silence, but several at once with no other data do.
    if reporting or late.sum() < _MANY_COUNT:
        late &= gaps <= _MOST_GAPS
    due = int(late.sum())
    return silent[late], panel.start + missed[late], reporting + int(active.sum()) if reporting else due


@compiled
def _first_missed(
    seen: Flags, excused: Flags, last: Ints, weekdays: Ints, holiday: Flags
) -> tuple[Ints, Ints]:
    """Return the first column after `last` on which each row was due, or -1, and its earlier gaps.

    A row is due on the weekdays on which it mostly reported, and on holidays unless it mostly skipped them.
    """
    missed, gaps = np.full(len(seen), -1), np.zeros(len(seen), dtype=np.int64)
    for row in range(len(seen)):
        first = max(last[row] - _HABIT_DAYS, seen[row].argmax())
        came, passed = np.zeros(8), np.zeros(8)
        for column in range(first, last[row] + 1):
            sort = _HOLIDAY if holiday[column] else weekdays[column]
            came[sort] += seen[row, column]
            passed[sort] += seen[row, column] or not excused[row, column]
        due = came >= 0.6 * passed
        due[:_HOLIDAY] &= came[:_HOLIDAY] >= 2
        absent = False
        for column in range(first, seen.shape[1]):
            if not due[weekdays[column]] or (holiday[column] and not due[_HOLIDAY]):
                continue
            if excused[row, column] and not seen[row, column]:
                continue
            if column > last[row]:
                missed[row] = column
                break
            gaps[row] += not seen[row, column] and not absent
            absent = not seen[row, column]
    return missed, gaps


def unit_jumps(panel: Panel) -> tuple[Ints, Ints]:
    """Return [series] the power of ten by which each has lately jumped, or 0, and the day it did."""
    powers, columns = _powers(panel.y)
    if panel.kind != "price":
        # A festival can bring ten times the passengers and a strike a hundredth, but not everywhere alike,
        # and not in fractions.
        latest = panel.y[np.arange(len(powers)), columns]
        for power in (-2, -1, 1):
            if (powers == power).sum() < max(0.7 * (panel.y[:, -1] > 0).sum(), _MANY_COUNT):
                before = panel.y[np.arange(len(powers)), np.maximum(columns - 7, 0)]
                powers[(powers == power) & ~((before % 1 == 0) & (latest % 1 != 0))] = 0
    return powers, panel.start + columns


@compiled
def _powers(y: Floats) -> tuple[Ints, Ints]:
    """Find rows whose latest values, of the last week only, all lie one same power of ten from the usual."""
    powers, since = np.zeros(len(y), dtype=np.int64), np.zeros(len(y), dtype=np.int64)
    oldest = y.shape[1] - 1 - _UNITS_DAYS
    for row in range(len(y)):
        power, hits, days = 0, 0, 0
        for column in range(y.shape[1] - 1, max(oldest - _UNITS_DAYS, -1), -1):
            ratio = _log_ratio(y[row], column)
            if np.isnan(ratio):
                continue
            if abs(ratio) < 0.5:
                if 2 * hits > days:
                    powers[row] = power
                break
            power = power or round(ratio)
            if column <= oldest or abs(ratio - power) > 0.5:
                break
            hits, days, since[row] = hits + (abs(ratio - power) < _UNITS_TOLERANCE), days + 1, column
    return powers, since


@compiled
def _log_ratio(y: Floats, column: int) -> float:
    """log₁₀ of a value over the median of its weekday in the four weeks before; NaN without two of them."""
    before = y[column % 7 : column : 7][-4:]
    before = before[before > 0]
    return np.log10(y[column] / np.median(before)) if y[column] > 0 and len(before) >= 2 else np.nan
