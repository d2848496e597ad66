"""Describing a change for its alarm: since when, how large, and whether similar series moved too."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.error_predictors.measure import mean_known
from paxcast.monitoring.drift.baseline import Baseline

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
