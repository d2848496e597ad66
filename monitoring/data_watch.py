"""Alarms about the data: missing actuals, changed units, mistyped values and series that have stopped."""

from dataclasses import dataclass, replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.plans import Planned
from paxcast.models.cleaning.cleaned import Cleaned
from paxcast.monitoring.alarm import Alarm

_OUTLIER_DAYS, _STOP_DAYS = 3, 7
"""Days for which an outlier and a stop are reported. An outlier's are few, as its alarm delays repairs."""
_HABIT_DAYS = 91
"""The days from which a series' usual weekdays of reporting are learned."""
_MOST_GAPS = 2
"""A series with more gaps in its last `_HABIT_DAYS` is unsteady."""
_RETIRED_DAYS = 28
"""After this many days without an actual, a series is no longer expected to report."""
_HOLIDAY = 7
"""Holidays are counted as an eighth weekday."""
_UNITS_DAYS = 7
"""After this many days, values in new units count as real."""
_UNITS_TOLERANCE = 0.15
"""How near a jump must be to a power of ten, in powers of ten: a factor of 1.4."""
_MANY_SHARE, _MANY_COUNT = 0.2, 3
"""The share and the count of series from which a fault is the fleet's."""


def data_alarms(panel: Panel, excused: Flags | None = None, per_series: bool = False) -> list[Alarm]:
    """Raise alarms for missing actuals and changed units.

    A fault that many series share is one alarm for the fleet, unless `per_series`. No actual is due on the
    [series, day] that are `excused`.
    """
    if not panel.y.size:
        return []
    # Longer steps have no weekday to compare with, and ingestion holds back their changes of units.
    units = _unit_alarms(panel, per_series) if panel.frequency.daily else []
    return _missing_alarms(panel, excused, per_series) + units


def suspect_from(panel: Panel) -> Ints:
    """Return [series] the first day of a suspected change of units, or else the day after the cutoff."""
    jumps, first = unit_jumps(panel), np.full(len(panel.ids), panel.cutoff + 1)
    first[jumps.rows] = jumps.since
    return first


def incomplete(panel: Panel) -> bool:
    """Tell whether so many series are overdue that the cutoff's file is missing or partial."""
    rows, _, active = _overdue(panel)
    return _is_widespread(len(rows), active)


def _missing_alarms(panel: Panel, excused: Flags | None, per_series: bool) -> list[Alarm]:
    rows, since, active = _overdue(panel, excused)
    if _is_widespread(len(rows), active) and not per_series:
        first = int(np.quantile(since, 0.5, method="higher"))
        message = (
            f"No actuals have arrived for {describe_count(len(rows), active, panel)} since "
            f"{panel.frequency.label(first)}. A file is probably missing or incomplete."
        )
        count = len(rows) * panel.shards
        return [Alarm(panel.cutoff, None, "data", "missing", count, message, first, -len(rows) / active)]
    alarms = []
    for name, first in zip(panel.ids[rows], since.tolist(), strict=True):
        day = panel.frequency.label(first)
        message = f"No actuals have arrived for {name} since {day}, when it would normally report."
        alarms.append(
            Alarm(panel.cutoff, name, "data", "missing", panel.cutoff - first + 1, message, first, -1.0)
        )
    return alarms


def _unit_alarms(panel: Panel, per_series: bool) -> list[Alarm]:
    jumps = unit_jumps(panel)

    def alarm(name: str | None, where: str, at: int) -> Alarm:
        factor, first = float(jumps.factors[at]), int(jumps.since[at])
        times = f"{max(factor, 1 / factor):,.0f} times {'larger' if factor > 1 else 'smaller'}"
        message = (
            f"Values for {where} have been about {times} than usual since {panel.frequency.label(first)}. "
            "If the export's units have changed, send those days again; after a week they count as real."
        )
        return Alarm(panel.cutoff, name, "data", "units", float(np.log10(factor)), message, first, factor - 1)

    count = len(jumps.rows)
    if count > 1 and _is_widespread(count, len(panel.ids)) and not per_series:
        typical = np.argsort(jumps.factors, kind="stable")[count // 2]
        return [alarm(None, describe_count(count, len(panel.ids), panel), typical)]
    return [alarm(name, name, at) for at, name in enumerate(panel.ids[jumps.rows])]


def describe_count(count: int, among: int, panel: Panel) -> str:
    """Write a count of series for a message. A shard knows only their share of the fleet, so gives that."""
    return (
        f"{count:,} of {among:,} series" if panel.shards == 1 else f"about {count / among:.0%} of the series"
    )


def rounded(value: float) -> str:
    """Write a number for a message: whole from 100 on, and with three digits below that."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def observed_alarms(cleaned: Cleaned, fleet: list[Alarm] | None = None) -> list[Alarm]:
    """Raise all alarms about the raw actuals, leaving out the days that plans and timetables explain.

    Given the alarms that another shard raised for the `fleet`, report only what those do not cover.
    """
    per_series, covered = fleet is not None, {alarm.detector for alarm in fleet or ()}
    observed, excused = cleaned.observed, np.zeros(cleaned.observed.y.shape, dtype=bool)
    excused[cleaned.running.rows] = cleaned.running.idle
    if cleaned.accounted is not None:
        excused |= cleaned.accounted
    past = Planned(cleaned.plans, observed.ids, observed.start, observed.cutoff)
    if past.has(["scale", "set", "ignore", "closed"]):
        planned = excused | past.flags("scale") | past.flags("set")
        observed = replace(observed, y=np.where(planned, observed.y * 0, observed.y))
    faults = data_alarms(observed, excused, per_series)
    units = {alarm.unique_id for alarm in faults if alarm.detector == "units"}
    # One value proves no change of units, unless the fleet's other values share it.
    outliers = [] if None in units or "units" in covered else _outlier_alarms(cleaned)
    named = {alarm.unique_id for alarm in outliers}
    faults = [alarm for alarm in faults if not (alarm.detector == "units" and alarm.unique_id in named)]
    alarms = faults + outliers + _stop_alarms(cleaned, per_series)
    return [alarm for alarm in alarms if alarm.detector not in covered]


def _outlier_alarms(cleaned: Cleaned) -> list[Alarm]:
    panel, alarms, step = cleaned.observed, [], cleaned.observed.frequency.name
    for row, column, usual in zip(*cleaned.outliers, strict=True):
        name, day, value = panel.ids[row], panel.start + int(column), float(panel.y[row, column])
        ratio = value / float(usual)
        # A storm can take nearly all travellers, so a low value is suspect only if it seems to lack a digit.
        suspect = ratio > 1 or abs(np.log10(ratio) + 1) < 0.1
        if suspect and day > panel.cutoff - _OUTLIER_DAYS:
            message = (
                f"The value for {name} {'on' if step == 'day' else 'in'} {panel.frequency.label(day)} "
                f"is {value:,.10g}, where about {rounded(usual)} is usual. "
                f"The models leave it out unless the next {step} bears it out. "
                f"If it is mistyped, send that {step} again."
            )
            alarms.append(Alarm(panel.cutoff, name, "data", "outlier", ratio, message, day, ratio - 1))
    return alarms


def _stop_alarms(cleaned: Cleaned, per_series: bool) -> list[Alarm]:
    """Report series that have fallen to zero. The drift watch skips idle days, so it would miss them."""
    panel, running = cleaned.observed, cleaned.running
    stopped = np.flatnonzero((running.missed > 0) & (running.missed <= _STOP_DAYS))

    def alarm(name: str | None, where: str, since: int, evidence: int) -> Alarm:
        message = (
            f"Demand for {where} has been 0 since {panel.frequency.label(since)}, "
            f"{'on' if panel.frequency.daily else 'in'} {panel.frequency.name}s that usually run. "
            "If that is a closure, a plan can say when it ends."
        )
        return Alarm(panel.cutoff, name, "drift", "stopped", float(evidence), message, since, -1.0)

    names = panel.ids[running.rows[stopped]]
    if len(stopped) > 1 and _is_widespread(len(stopped), len(panel.ids)) and not per_series:
        where = describe_count(len(stopped), len(panel.ids), panel)
        return [alarm(None, where, int(np.median(running.since[stopped])), len(stopped) * panel.shards)]
    return [
        alarm(name, name, int(running.since[at]), int(running.missed[at]))
        for name, at in zip(names, stopped, strict=True)
    ]


def _is_widespread(count: int, among: int) -> bool:
    """Tell whether so many series share a fault that it is the fleet's."""
    return count > 0 and count >= min(max(_MANY_SHARE * among, _MANY_COUNT), among)


def _overdue(panel: Panel, excused: Flags | None = None) -> tuple[Ints, Ints, int]:
    """Return the overdue rows, the first day that each missed, and how many series are active.

    No row is due on the days [series, day] that are `excused`.
    """
    silent = np.flatnonzero(np.isnan(panel.y[:, -1]))
    reporting = len(panel.ids) - len(silent)
    if not len(silent):
        return silent, silent, reporting
    seen = ~np.isnan(panel.y[silent])
    last = seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)
    retired = panel.frequency.steps(_RETIRED_DAYS, least=3)
    # Retirement is counted from the fleet's latest data, so a feed that stops altogether stays an alarm.
    active = seen.any(axis=1) & (last >= (seen.shape[1] - 1 if reporting else last.max()) - retired)
    days = np.arange(panel.start, panel.cutoff + 1)
    free = np.zeros_like(seen) if excused is None else excused[silent]
    missed, gaps = _first_missed(seen, free, last, days % 7 * panel.frequency.daily, panel.special(days))
    late = active & (missed >= 0)
    # An unsteady series alone proves nothing by its silence, but several at once with no other data do,
    # and so do many that came each day last week.
    if reporting or late.sum() < _MANY_COUNT:
        days_seen = seen[np.arange(len(seen))[:, None], np.maximum(last[:, None] - np.arange(28), 0)]
        lately = late & days_seen[:, :7].all(axis=1)
        together = lately.sum() > 1 and _is_widespread(int(lately.sum()), len(panel.ids))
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
        first = max(last[row] - _HABIT_DAYS, seen[row].argmax())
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


def unit_jumps(panel: Panel) -> UnitJumps:
    """Find jumps by a power of ten. A jump by any other factor may be real, such as a reopening."""
    sizes, exact, columns = _jumps(panel.y)
    rows = np.flatnonzero(sizes)
    powers, exact, columns = sizes[rows].round(), exact[rows], columns[rows]
    latest, reporting = panel.y[rows, columns], (panel.y[:, -1] > 0).sum()
    if panel.kind != "price":
        # A festival can bring ten times the passengers and a strike a hundredth, but not everywhere alike,
        # and not in fractions.
        fractions = (panel.y[rows, np.maximum(columns - 7, 0)] % 1 == 0) & (latest % 1 != 0)
        for power in (-2, -1, 1):
            alike = exact & (powers == power)
            if alike.sum() < max(0.7 * reporting, _MANY_COUNT):
                exact &= ~alike | fractions
    return UnitJumps(rows[exact], panel.start + columns[exact], 10 ** powers[exact])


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
