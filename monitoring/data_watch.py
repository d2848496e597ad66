"""Alarms about the data: missing actuals, changed units, mistyped values and series that have stopped."""

from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import to_date
from paxcast.data.faults import many, overdue, unit_jumps
from paxcast.data.panel import Panel
from paxcast.data.plans import Planned
from paxcast.models.cleaning.cleaned import Cleaned
from paxcast.monitoring.alarm import Alarm

_OUTLIER_DAYS, _STOP_DAYS = 3, 7
"""Days for which an outlier and a stop are reported. An outlier's are few, as its alarm delays repairs."""


def data_alarms(panel: Panel, excused: Flags | None = None, per_series: bool = False) -> list[Alarm]:
    """Raise alarms for missing actuals and changed units.

    A fault that many series share is one alarm for the fleet, unless `per_series`. No actual is due on the
    [series, day] that are `excused`.
    """
    if not panel.y.size:
        return []
    return _missing_alarms(panel, excused, per_series) + _unit_alarms(panel, per_series)


def suspect_from(panel: Panel) -> Ints:
    """Return [series] the first day of a suspected change of units, or else the day after the cutoff."""
    jumps, first = unit_jumps(panel).exact_only(), np.full(len(panel.ids), panel.cutoff + 1)
    first[jumps.rows] = jumps.since
    return first


def incomplete(panel: Panel) -> bool:
    """Tell whether so many series are overdue that the cutoff's file is missing or partial."""
    rows, _, active = overdue(panel)
    return many(len(rows), active)


def _missing_alarms(panel: Panel, excused: Flags | None, per_series: bool) -> list[Alarm]:
    rows, since, active = overdue(panel, excused)
    if many(len(rows), active) and not per_series:
        first = int(np.quantile(since, 0.5, method="higher"))
        message = (
            f"No actuals have arrived for {describe_count(len(rows), active, panel)} since {to_date(first)}. "
            "A file is probably missing or incomplete."
        )
        count = len(rows) * panel.shards
        return [Alarm(panel.cutoff, None, "data", "missing", count, message, first, -len(rows) / active)]
    alarms = []
    for name, first in zip(panel.ids[rows], since.tolist(), strict=True):
        message = f"No actuals have arrived for {name} since {to_date(first)}, when it would normally report."
        alarms.append(
            Alarm(panel.cutoff, name, "data", "missing", panel.cutoff - first + 1, message, first, -1.0)
        )
    return alarms


def _unit_alarms(panel: Panel, per_series: bool) -> list[Alarm]:
    jumps = unit_jumps(panel).exact_only()

    def alarm(name: str | None, where: str, at: int) -> Alarm:
        factor, first = float(jumps.factors[at]), int(jumps.since[at])
        times = f"{max(factor, 1 / factor):,.0f} times {'larger' if factor > 1 else 'smaller'}"
        message = (
            f"Values for {where} have been about {times} than usual since {to_date(first)}. "
            "If the export's units have changed, send those days again; after a week they count as real."
        )
        return Alarm(panel.cutoff, name, "data", "units", float(np.log10(factor)), message, first, factor - 1)

    count = len(jumps.rows)
    if count > 1 and many(count, len(panel.ids)) and not per_series:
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
    panel, alarms = cleaned.observed, []
    for row, column, usual in zip(*cleaned.outliers, strict=True):
        name, day, value = panel.ids[row], panel.start + int(column), float(panel.y[row, column])
        ratio = value / float(usual)
        # A storm can take nearly all travellers, so a low value is suspect only if it seems to lack a digit.
        suspect = ratio > 1 or abs(np.log10(ratio) + 1) < 0.1
        if suspect and day > panel.cutoff - _OUTLIER_DAYS:
            message = (
                f"The value for {name} on {to_date(day)} is {value:,.10g}, where about {rounded(usual)} "
                "is usual. The models leave it out unless the next day bears it out. "
                "If it is mistyped, send that day again."
            )
            alarms.append(Alarm(panel.cutoff, name, "data", "outlier", ratio, message, day, ratio - 1))
    return alarms


def _stop_alarms(cleaned: Cleaned, per_series: bool) -> list[Alarm]:
    """Report series that have fallen to zero. The drift watch skips idle days, so it would miss them."""
    panel, running = cleaned.observed, cleaned.running
    stopped = np.flatnonzero((running.missed > 0) & (running.missed <= _STOP_DAYS))

    def alarm(name: str | None, where: str, since: int, evidence: int) -> Alarm:
        message = (
            f"Demand for {where} has been 0 since {to_date(since)}, on days that usually run. "
            "If that is a closure, a plan can say when it ends."
        )
        return Alarm(panel.cutoff, name, "drift", "stopped", float(evidence), message, since, -1.0)

    names = panel.ids[running.rows[stopped]]
    if len(stopped) > 1 and many(len(stopped), len(panel.ids)) and not per_series:
        where = describe_count(len(stopped), len(panel.ids), panel)
        return [alarm(None, where, int(np.median(running.since[stopped])), len(stopped) * panel.shards)]
    return [
        alarm(name, name, int(running.since[at]), int(running.missed[at]))
        for name, at in zip(names, stopped, strict=True)
    ]
