"""Finding faults of the data and not of the world: actuals that did not come, and a jump in units.

Ingestion runs these checks on what a file has just brought, and each night runs them on its panel.
"""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel

HABIT_DAYS = 91
_MOST_GAPS = 2
"""A series with more gaps in its last `HABIT_DAYS` is unsteady."""
_RETIRED_DAYS = 28
_HOLIDAY = 7
_UNITS_DAYS = 7
_UNITS_TOLERANCE = 0.15
"""In powers of ten: a factor of 1.4."""
_RANGE_DAYS = 56
_JUMP, _LONE_JUMP = 7.0, 50.0
"""Any other factor counts from this size on: in most of a fleet at once, and in one series alone."""
_COLLAPSE = 50.0
"""Demand really can fall by nine tenths overnight, and that is for the drift alarms to say."""
_MANY_SHARE = 0.2
_MANY_COUNT = 3


def many(count: int, among: int) -> bool:
    """Tell whether so many series share a fault that it is the fleet's."""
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
    # An unsteady series alone proves nothing by its silence, but several at once with no other data do,
    # and so do many that came each day last week.
    if reporting or late.sum() < _MANY_COUNT:
        days_seen = seen[np.arange(len(seen))[:, None], np.maximum(last[:, None] - np.arange(28), 0)]
        lately = late & days_seen[:, :7].all(axis=1)
        together = lately.sum() > 1 and many(int(lately.sum()), len(panel.ids))
        late &= (gaps <= _MOST_GAPS) | days_seen.all(axis=1) | (lately & together)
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
        first = max(last[row] - HABIT_DAYS, seen[row].argmax())
        came, passed = np.zeros(8), np.zeros(8)
        for column in range(first, last[row] + 1):
            sort = _HOLIDAY if holiday[column] else weekdays[column]
            came[sort] += seen[row, column]
            passed[sort] += seen[row, column] or not excused[row, column]
        due = came >= 0.6 * passed
        # A weekday must have come twice, unless a young series has come every day for a week.
        due[:_HOLIDAY] &= came[:_HOLIDAY] >= (1 if came.sum() == passed.sum() >= 7 else 2)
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


@dataclass(frozen=True)
class UnitJumps:
    """The series whose values have jumped within the last week, as if their units had changed."""

    rows: Ints
    since: Ints
    factors: Floats
    exact: Flags
    """Whether the factor is a power of ten, which the world hardly ever brings about."""

    def exact_only(self) -> "UnitJumps":
        """Keep the jumps that are sure enough to hold up repairs. The others may be a reopening."""
        kept = self.exact
        return UnitJumps(self.rows[kept], self.since[kept], self.factors[kept], kept[kept])


def unit_jumps(panel: Panel) -> UnitJumps:
    """Find jumps by a power of ten, and others that are far outside the series' range."""
    sizes, exact, columns = _jumps(panel.y)
    rows = np.flatnonzero(sizes)
    sizes, exact, columns = sizes[rows], exact[rows], columns[rows]
    latest, reporting = panel.y[rows, columns], (panel.y[:, -1] > 0).sum()
    if panel.kind != "price":
        # A festival can bring ten times the passengers and a strike a hundredth, but not everywhere alike,
        # and not in fractions.
        fractions = (panel.y[rows, np.maximum(columns - 7, 0)] % 1 == 0) & (latest % 1 != 0)
        for power in (-2, -1, 1):
            alike = exact & (sizes.round() == power)
            if alike.sum() < max(0.7 * reporting, _MANY_COUNT):
                exact &= ~alike | fractions
    before = panel.y[rows[:, None], np.maximum(columns[:, None] - np.arange(1, _RANGE_DAYS + 1), 0)]
    outside = (latest > 2 * np.fmax.reduce(before, axis=1)) | (latest < np.fmin.reduce(before, axis=1) / 2)
    factors = 10 ** np.where(exact, sizes.round(), sizes)
    far = outside & ((factors >= _JUMP) | (factors <= 1 / (_JUMP if panel.kind == "price" else _COLLAPSE)))
    if far.sum() <= reporting / 2:
        far &= (factors >= _LONE_JUMP) | (factors <= 0.1 / _LONE_JUMP)
    found = exact | far
    return UnitJumps(rows[found], panel.start + columns[found], factors[found], exact[found])


@compiled
def _jumps(y: Floats) -> tuple[Floats, Flags, Ints]:
    """Find rows whose latest values, of the last week only, all lie about equally far from the usual.

    Return that distance in powers of ten, or 0; whether it is mostly a whole number; and the first column.
    """
    sizes, exact, since = np.zeros(len(y)), np.zeros(len(y), np.bool_), np.zeros(len(y), np.int64)
    oldest = y.shape[1] - 1 - _UNITS_DAYS
    for row in range(len(y)):
        total, hits, days = 0.0, 0, 0
        for column in range(y.shape[1] - 1, max(oldest - _UNITS_DAYS, -1), -1):
            ratio = _log_ratio(y[row], column)
            if np.isnan(ratio):
                continue
            if abs(ratio) < 0.5:
                sizes[row], exact[row] = total / max(days, 1), 2 * hits > days
                break
            if column <= oldest or (days and abs(ratio - total / days) > 0.5):
                break
            total, days, since[row] = total + ratio, days + 1, column
            hits += abs(ratio - round(total / days)) < _UNITS_TOLERANCE
    return sizes, exact, since


@compiled
def _log_ratio(y: Floats, column: int) -> float:
    """log₁₀ of a value over the median of its weekday in the four weeks before; NaN without one of them."""
    total, low, high, count = 0.0, np.inf, 0.0, 0
    for before in range(column - 7, max(column - 29, -1), -7):
        if y[before] > 0:
            total, low, high, count = total + y[before], min(low, y[before]), max(high, y[before]), count + 1
    # One week alone will do only in a series that has no more.
    if not y[column] > 0 or count < (1 if column < 14 else 2):
        return np.nan
    return float(np.log10(y[column] / ((total - low - high) / (count - 2) if count > 2 else total / count)))
