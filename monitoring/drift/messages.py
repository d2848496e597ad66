"""What drift alarms say."""

import math

from paxcast.data.arrays import Ints
from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.drift.baseline import Baseline
from paxcast.monitoring.drift.change import Changes, neighbours
from paxcast.monitoring.settings import AlarmSettings

_MOVED = 0.2
"""A neighbour has moved too if it went half as far as the series, or this far in logs after a collapse."""
_AT_ONCE = 2000
"""Bounds the memory of the search for neighbours when a whole fleet alarms."""


def series_alarms(
    baseline: Baseline, found: Changes, anchors: Ints, day: int, settings: AlarmSettings
) -> list[Alarm]:
    """Make an alarm of each change. `anchors` is [series] the day of the alarm before."""
    panel, detector, alarms = baseline.panel, found.detector or settings.detector, []
    for first in range(0, len(found.rows), _AT_ONCE):
        changes = found.take(slice(first, first + _AT_ONCE))
        for at, near in enumerate(neighbours(baseline, changes, anchors[changes.rows], day)):
            name, since, log_size = panel.ids[changes.rows[at]], int(changes.since[at]), changes.log_size[at]
            size, evidence = math.expm1(log_size), float(changes.log_capital[at])
            message = drift_message(panel, name, since, size, settings.smallest_change, changes.gradual[at])
            if len(panel.ids) > 1:
                message += " " + _neighbours_message(log_size, near)
            alarms.append(Alarm(panel.cutoff, name, "drift", detector, evidence, message, since, size))
    return alarms


def drift_message(
    panel: Panel, name: str | None, since: int, size: float, smallest_change: float, gradual: bool = False
) -> str:
    """Describe a change in one series, or in the typical series where `name` is None."""
    where = "across the fleet" if name is None else f"for {name}"
    subject = f"{panel.subject} {where} {'have' if panel.kind == 'price' else 'has'}"
    if abs(size) < max(smallest_change, 0.01):
        return f"{subject} changed in spread or pattern since about {to_date(since)}, but hardly in level."
    if gradual:
        verb = "climbed" if size > 0 else "slid"
        return f"{subject} {verb} since about {to_date(since)}, to {_departure(size)}."
    return f"{subject} been {_departure(size)} since {to_date(since)}."


def _neighbours_message(log_size: float, near: dict[str, float]) -> str:
    """Say whether the series' neighbours, given with their mean log residuals, moved as it did."""
    if not near:
        return "It has no neighbours to compare with."
    least = min(abs(log_size) / 2, _MOVED)
    count = sum(math.copysign(1, log_size) * moved >= least for moved in near.values())
    sizes = ", ".join(f"{name} {math.expm1(moved):+z.0%}" for name, moved in near.items())
    if 0 < count < len(near):
        return f"{count} of its {len(near)} neighbours moved too ({sizes})."
    subject = "Its neighbours" if len(near) > 1 else "Its neighbour"
    return f"{subject} {'moved too' if count else 'did not move with it'} ({sizes})."


def breadth_message(panel: Panel, series: str, since: int, size: float) -> str:
    subject = f"{panel.subject} {'have' if panel.kind == 'price' else 'has'}"
    return (
        f"{subject} changed in {series} within a week. "
        f"The latest have typically been {_departure(size)} since {to_date(since)}."
    )


def _departure(size: float) -> str:
    if size >= 1:
        return f"{1 + size:,.1f} times the expected level"
    return f"{abs(size):.0%} {'above' if size > 0 else 'below'} the expected level"
