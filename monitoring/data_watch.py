"""Faults of the data and not of the world: actuals that did not come, and a jump in units."""

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.monitoring.alarm import Alarm

_HABIT_DAYS = 91
_MOST_GAPS = 2
_RETIRED_DAYS = 28
_HOLIDAY = 7
_UNITS_DAYS = 7
_UNITS_TOLERANCE = 0.15
"""In powers of ten: a factor of 1.4."""
_MANY_SHARE = 0.2
_MANY_COUNT = 3


def data_alarms(panel: Panel) -> list[Alarm]:
    """Report the faults that stand at the cutoff; where many series share one, a single fleet alarm."""
    if not panel.y.size:
        return []
    return _missing_alarms(panel) + _unit_alarms(panel)


def suspect_from(panel: Panel) -> Ints:
    """Return [series] the first day not to take as evidence of drift yet; tomorrow if all is well."""
    powers, since = _unit_jumps(panel)
    return np.where(powers != 0, since, panel.cutoff + 1)


def incomplete(panel: Panel) -> bool:
    """Tell whether so many series are overdue that the cutoff's file is missing or partial."""
    rows, _, active = _overdue(panel)
    return _many(len(rows), active)


def _missing_alarms(panel: Panel) -> list[Alarm]:
    rows, since, active = _overdue(panel)
    if _many(len(rows), active):
        first = int(np.quantile(since, 0.5, method="higher"))
        message = (
            f"No actuals have arrived for {len(rows):,} of {active:,} series since {to_date(first)}. "
            "A file is probably missing or incomplete."
        )
        return [Alarm(panel.cutoff, None, "data", "missing", len(rows), message, first, -len(rows) / active)]
    alarms = []
    for name, first in zip(panel.ids[rows], since.tolist(), strict=True):
        message = f"No actuals have arrived for {name} since {to_date(first)}, when it would normally report."
        alarms.append(
            Alarm(panel.cutoff, name, "data", "missing", panel.cutoff - first + 1, message, first, -1.0)
        )
    return alarms


def _unit_alarms(panel: Panel) -> list[Alarm]:
    powers, since = _unit_jumps(panel)
    rows = np.flatnonzero(powers)

    def alarm(name: str | None, where: str, row: int) -> Alarm:
        power, first = int(powers[row]), int(since[row])
        factor = f"{10 ** abs(power):,} times {'larger' if power > 0 else 'smaller'}"
        message = (
            f"Values for {where} have been about {factor} than usual since {to_date(first)}. "
            "If the export's units have changed, send those days again; after a week they count as real."
        )
        return Alarm(panel.cutoff, name, "data", "units", float(power), message, first, 10.0**power - 1)

    if _many(len(rows), len(powers)):
        typical = rows[np.argsort(powers[rows], kind="stable")[len(rows) // 2]]
        return [alarm(None, f"{len(rows):,} of {len(powers):,} series", typical)]
    return [alarm(panel.ids[row], panel.ids[row], row) for row in rows.tolist()]


def _many(count: int, among: int) -> bool:
    return count > 0 and count >= min(max(_MANY_SHARE * among, _MANY_COUNT), among)


def _overdue(panel: Panel) -> tuple[Ints, Ints, int]:
    """Return the overdue rows, the first day that each missed, and how many series are active."""
    silent = np.flatnonzero(np.isnan(panel.y[:, -1]))
    reporting = len(panel.ids) - len(silent)
    if not len(silent):
        return silent, silent, reporting
    seen = ~np.isnan(panel.y[silent])
    last = seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)
    # Retirement is counted from the fleet's latest data, so a feed that stops altogether stays an alarm.
    active = seen.any(axis=1) & (last >= (seen.shape[1] - 1 if reporting else last.max()) - _RETIRED_DAYS)
    days = np.arange(panel.start, panel.cutoff + 1)
    missed, gaps = _first_missed(seen, last, days % 7, panel.calendar.special(days))
    overdue = active & (missed >= 0)
    # An unsteady series alone proves nothing by its silence, but several at once with no other data do.
    if reporting or overdue.sum() < _MANY_COUNT:
        overdue &= gaps <= _MOST_GAPS
    due = int(overdue.sum())
    return silent[overdue], panel.start + missed[overdue], reporting + int(active.sum()) if reporting else due


@compiled
def _first_missed(seen: Flags, last: Ints, weekdays: Ints, holiday: Flags) -> tuple[Ints, Ints]:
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
            passed[sort] += 1
        due = came >= 0.6 * passed
        due[:_HOLIDAY] &= came[:_HOLIDAY] >= 2
        absent = False
        for column in range(first, seen.shape[1]):
            if not due[weekdays[column]] or (holiday[column] and not due[_HOLIDAY]):
                continue
            if column > last[row]:
                missed[row] = column
                break
            gaps[row] += not seen[row, column] and not absent
            absent = not seen[row, column]
    return missed, gaps


def _unit_jumps(panel: Panel) -> tuple[Ints, Ints]:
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
