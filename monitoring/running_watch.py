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
"""How long each is reported, so that a first night also tells of recent ones. A data incident holds up
its series' repairs, so an outlier's is short."""


def observed_alarms(cleaned: Cleaned, fleet: list[Alarm] | None = None) -> list[Alarm]:
    """Watch the actuals as they were observed, allowing for the days that plans and timetables explain.

    Given the alarms that another shard raised for the `fleet`, report only what those do not cover.
    """
    singly, covered = fleet is not None, {alarm.detector for alarm in fleet or ()}
    observed, excused = cleaned.observed, np.zeros(cleaned.observed.y.shape, dtype=bool)
    excused[cleaned.running.rows] = cleaned.running.idle
    if cleaned.accounted is not None:
        excused |= cleaned.accounted
    past = Planned(cleaned.plans, observed.ids, observed.start, observed.cutoff)
    if past.has(["scale", "set", "ignore", "closed"]):
        planned = excused | past.flags("scale") | past.flags("set")
        observed = replace(observed, y=np.where(planned, observed.y * 0, observed.y))
    faults = data_alarms(observed, excused, singly)
    units = {alarm.unique_id for alarm in faults if alarm.detector == "units"}
    # One value proves no change of units, unless the fleet's other values share it.
    lone = [] if None in units or "units" in covered else _outliers(cleaned)
    named = {alarm.unique_id for alarm in lone}
    faults = [alarm for alarm in faults if not (alarm.detector == "units" and alarm.unique_id in named)]
    return [alarm for alarm in faults + lone + _stops(cleaned, singly) if alarm.detector not in covered]


def _outliers(cleaned: Cleaned) -> list[Alarm]:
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


def _stops(cleaned: Cleaned, singly: bool) -> list[Alarm]:
    """The drift watch does not see idle days, and a collapse to nothing must not pass for a closure."""
    panel, running = cleaned.observed, cleaned.running
    stopped = np.flatnonzero((running.missed > 0) & (running.missed <= _STOP_DAYS))

    def alarm(name: str | None, where: str, since: int, evidence: int) -> Alarm:
        message = (
            f"Demand for {where} has been 0 since {to_date(since)}, on days that usually run. "
            "If that is a closure, a plan can say when it ends."
        )
        return Alarm(panel.cutoff, name, "drift", "stopped", float(evidence), message, since, -1.0)

    names = panel.ids[running.rows[stopped]]
    if len(stopped) > 1 and many(len(stopped), len(panel.ids)) and not singly:
        where = so_many(len(stopped), len(panel.ids), panel)
        return [alarm(None, where, int(np.median(running.since[stopped])), len(stopped) * panel.shards)]
    return [
        alarm(name, name, int(running.since[at]), int(running.missed[at]))
        for name, at in zip(names, stopped, strict=True)
    ]
