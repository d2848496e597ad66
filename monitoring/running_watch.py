"""Alarms about what the models are not shown: a mistyped value, and a series that has stopped."""

from dataclasses import replace

import numpy as np

from paxcast.data.days import to_date
from paxcast.data.faults import many
from paxcast.data.plans import Planned
from paxcast.models.cleaning.cleaned import Cleaned
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.data_watch import data_alarms, rounded, so_many

_OUTLIER_DAYS, _STOP_DAYS = 3, 7
"""Days for which an outlier and a stop are reported. An outlier's are few, as its alarm delays repairs."""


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
        where = so_many(len(stopped), len(panel.ids), panel)
        return [alarm(None, where, int(np.median(running.since[stopped])), len(stopped) * panel.shards)]
    return [
        alarm(name, name, int(running.since[at]), int(running.missed[at]))
        for name, at in zip(names, stopped, strict=True)
    ]
