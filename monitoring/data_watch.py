"""Data alarms, for the faults that `data.faults` finds in a night's panel."""

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import to_date
from paxcast.data.faults import many, overdue, unit_jumps
from paxcast.data.panel import Panel
from paxcast.monitoring.alarm import Alarm


def data_alarms(panel: Panel, excused: Flags | None = None) -> list[Alarm]:
    """Report the faults that stand at the cutoff; where many series share one, a single fleet alarm."""
    if not panel.y.size:
        return []
    return _missing_alarms(panel, excused) + _unit_alarms(panel)


def suspect_from(panel: Panel) -> Ints:
    """Return [series] the first day not to take as evidence of drift yet; tomorrow if all is well."""
    powers, since = unit_jumps(panel)
    return np.where(powers != 0, since, panel.cutoff + 1)


def incomplete(panel: Panel) -> bool:
    """Tell whether so many series are overdue that the cutoff's file is missing or partial."""
    rows, _, active = overdue(panel)
    return many(len(rows), active)


def _missing_alarms(panel: Panel, excused: Flags | None) -> list[Alarm]:
    rows, since, active = overdue(panel, excused)
    if many(len(rows), active):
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
    powers, since = unit_jumps(panel)
    rows = np.flatnonzero(powers)

    def alarm(name: str | None, where: str, row: int) -> Alarm:
        power, first = int(powers[row]), int(since[row])
        factor = f"{10 ** abs(power):,} times {'larger' if power > 0 else 'smaller'}"
        message = (
            f"Values for {where} have been about {factor} than usual since {to_date(first)}. "
            "If the export's units have changed, send those days again; after a week they count as real."
        )
        return Alarm(panel.cutoff, name, "data", "units", float(power), message, first, 10.0**power - 1)

    if many(len(rows), len(powers)):
        typical = rows[np.argsort(powers[rows], kind="stable")[len(rows) // 2]]
        return [alarm(None, f"{len(rows):,} of {len(powers):,} series", typical)]
    return [alarm(panel.ids[row], panel.ids[row], row) for row in rows.tolist()]
