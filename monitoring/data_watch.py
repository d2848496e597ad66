"""Alarms about the data: missing actuals, changed units, mistyped values and series that have stopped."""

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import to_date
from paxcast.data.faults import many, overdue, unit_jumps
from paxcast.data.panel import Panel
from paxcast.monitoring.alarm import Alarm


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
            f"No actuals have arrived for {so_many(len(rows), active, panel)} since {to_date(first)}. "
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
        return [alarm(None, so_many(count, len(panel.ids), panel), typical)]
    return [alarm(name, name, at) for at, name in enumerate(panel.ids[jumps.rows])]


def so_many(count: int, among: int, panel: Panel) -> str:
    """Write a count of series for a message. A shard knows only their share of the fleet, so gives that."""
    return (
        f"{count:,} of {among:,} series" if panel.shards == 1 else f"about {count / among:.0%} of the series"
    )


def rounded(value: float) -> str:
    """Write a number for a message: whole from 100 on, and with three digits below that."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
