"""Describing a change for its alarm: since when, how large, and whether similar series moved too."""

import math
from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.statistics import mean_known
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.drift.baseline import Baseline
from paxcast.monitoring.settings import AlarmSettings

_SEARCH_DAYS = 140
"""The days searched for the start of a change. The baseline follows any slide that is slower."""
_SHORTEST_SLIDE = 28
"""Days that a slide must last. A shorter one cannot be told from a step in daily noise."""
_NEIGHBOURS = 3
"""Similar series that a message names."""
_SIMILARITY_DAYS = 182
"""The days before a change on which series are compared. More are surer, and shut out younger series."""
_CANDIDATES = 2000
"""Series among which neighbours are sought. Comparing every pair of a large fleet would be too slow."""
_LATEST_DAYS = 14
"""Days over which the neighbours' residuals are averaged. More would understate a slide."""
_LARGE_MOVE = 0.2
"""A neighbour has moved too if it went half as far as the series, or this far in logs after a collapse."""
_CHUNK = 2000
"""Changes whose neighbours are sought together. It bounds the memory when a whole fleet alarms."""


@dataclass(frozen=True)
class Changes:
    """The changes behind one day's alarms. Each array follows `rows`."""

    rows: Ints
    since: Ints
    log_size: Floats
    """The size of the change on the log scale. For a slide, its size by now."""
    gradual: Flags
    log_capital: Floats
    detector: str | None = None
    """The detector's name, or None for the one that the settings choose."""

    def take(self, kept: Flags | slice) -> "Changes":
        arrays = self.rows[kept], self.since[kept], self.log_size[kept], self.gradual[kept]
        return Changes(*arrays, self.log_capital[kept], self.detector)


def step_or_slide(baseline: Baseline, rows: Ints, alarmed: Ints, day: int) -> tuple[Ints, Floats, Flags]:
    """Fit a step and a straight slide from each possible first day by least squares.

    Return the best fit's first day, its size by now, and whether it is a slide.
    """
    path = baseline.path(rows, alarmed, day, _SEARCH_DAYS)
    known, back = ~np.isnan(path), np.arange(_SEARCH_DAYS)
    slides = np.maximum(1 - back / (back[_SHORTEST_SLIDE:, None] + 1), 0)
    shapes = np.vstack([back <= back[:, None], slides])
    products, squares = np.nan_to_num(path) @ shapes.T, np.maximum(known @ (shapes**2).T, 1e-9)
    best = (products**2 / squares).argmax(axis=1)
    size = (products / squares)[np.arange(len(rows)), best]
    return day - np.r_[back, back[_SHORTEST_SLIDE:]][best], size, best >= _SEARCH_DAYS


def neighbours(baseline: Baseline, changes: Changes, alarmed: Ints, day: int) -> list[dict[str, float]]:
    """For each change, name the series that used to move most like it, with their own mean log residual."""
    panel, candidates = baseline.panel, np.sort(np.argsort(baseline.panel.keys)[:_CANDIDATES])
    # One window serves all of these alarms. It ends before the changes, which would make any two alike.
    last = int(changes.since.min()) - 1
    similarity = _weekly_changes(panel, changes.rows, last) @ _weekly_changes(panel, candidates, last).T
    similarity[(changes.rows[:, None] == candidates) | np.isnan(panel.y[candidates, day - panel.start])] = 0
    nearest = np.argsort(-similarity, axis=1, kind="stable")[:, :_NEIGHBOURS]
    # Neighbours are measured from this series' last alarm, or one that alarmed lately would seem unmoved.
    paths = baseline.path(candidates[nearest].ravel(), alarmed.repeat(nearest.shape[1]), day, _LATEST_DAYS)
    during = day - np.arange(_LATEST_DAYS) >= changes.since[:, None, None]
    moved = mean_known(np.where(during, paths.reshape(*nearest.shape, -1), np.nan))
    usable = (np.take_along_axis(similarity, nearest, axis=1) > 0) & ~np.isnan(moved)
    return [
        dict(zip(panel.ids[candidates[near[kept]]], sizes[kept].tolist(), strict=True))
        for near, sizes, kept in zip(nearest, moved, usable, strict=True)
    ]


def _weekly_changes(panel: Panel, rows: Ints, last: int) -> Floats:
    """Return [row, day] damped week-on-week changes, scaled so that dot products are correlations."""
    end = max(last - panel.start + 1, 0)
    log = panel.log[rows, max(end - _SIMILARITY_DAYS, 0) : end]
    moves = np.nan_to_num(log[:, 7:] - log[:, :-7])
    moves = np.sign(moves) * np.sqrt(np.abs(moves))
    return np.asarray(moves / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-12), dtype=np.float32)


def series_alarms(
    baseline: Baseline, found: Changes, alarmed: Ints, day: int, settings: AlarmSettings
) -> list[Alarm]:
    """Make an alarm of each change. `alarmed` is [series] the day of the alarm before."""
    panel, detector, alarms = baseline.panel, found.detector or settings.detector, []
    for first in range(0, len(found.rows), _CHUNK):
        changes = found.take(slice(first, first + _CHUNK))
        for at, near in enumerate(neighbours(baseline, changes, alarmed[changes.rows], day)):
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
    day = panel.frequency.label(since)
    if abs(size) < max(smallest_change, 0.01):
        return f"{subject} changed in spread or pattern since about {day}, but hardly in level."
    if gradual:
        verb = "climbed" if size > 0 else "slid"
        return f"{subject} {verb} since about {day}, to {_departure(size)}."
    return f"{subject} been {_departure(size)} since {day}."


def _neighbours_message(log_size: float, near: dict[str, float]) -> str:
    """Say whether the series' neighbours, given with their mean log residuals, moved as it did."""
    if not near:
        return "It has no neighbours to compare with."
    least = min(abs(log_size) / 2, _LARGE_MOVE)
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
        f"The latest have typically been {_departure(size)} since {panel.frequency.label(since)}."
    )


def _departure(size: float) -> str:
    if size >= 1:
        return f"{1 + size:,.1f} times the expected level"
    return f"{abs(size):.0%} {'above' if size > 0 else 'below'} the expected level"
