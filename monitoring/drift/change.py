"""What an alarm reports of a change: since when, by how much, and whether similar series moved too."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.error_predictors.measure import mean_known
from paxcast.monitoring.drift.baseline import Baseline

_LONGEST = 140
"""The days searched for the start of a change. The baseline follows any slide that is slower."""
_SHORTEST_SLIDE = 28
"""A change that took fewer days cannot be told from a step in daily noise."""
_NEIGHBOURS = 3
"""More would be a surer sample, and too many to name in a message."""
_LIKENESS_DAYS = 182
"""The days before a change on which series are compared. More are surer, and shut out younger series."""
_CANDIDATES = 2000
"""In a larger fleet a collapse would compare every pair, so neighbours come from a fixed sample."""
_LATEST_DAYS = 14
"""Of the neighbours' residuals. More are steadier, and understate a slide."""


@dataclass(frozen=True)
class Changes:
    """The changes behind one day's alarms. Each array follows `rows`."""

    rows: Ints
    since: Ints
    log_size: Floats
    """For a slide, where it has got to."""
    gradual: Flags
    log_capital: Floats
    detector: str | None = None
    """None for the one that the settings choose."""

    def take(self, kept: Flags | slice) -> "Changes":
        arrays = self.rows[kept], self.since[kept], self.log_size[kept], self.gradual[kept]
        return Changes(*arrays, self.log_capital[kept], self.detector)


def step_or_slide(baseline: Baseline, rows: Ints, anchors: Ints, day: int) -> tuple[Ints, Floats, Flags]:
    """Fit a step and a straight slide from each possible first day by least squares.

    Return the best fit's first day, its size by now, and whether it is a slide.
    """
    path = baseline.path(rows, anchors, day, _LONGEST)
    known, back = ~np.isnan(path), np.arange(_LONGEST)
    slides = np.maximum(1 - back / (back[_SHORTEST_SLIDE:, None] + 1), 0)
    shapes = np.vstack([back <= back[:, None], slides])
    products, squares = np.nan_to_num(path) @ shapes.T, np.maximum(known @ (shapes**2).T, 1e-9)
    best = (products**2 / squares).argmax(axis=1)
    size = (products / squares)[np.arange(len(rows)), best]
    return day - np.r_[back, back[_SHORTEST_SLIDE:]][best], size, best >= _LONGEST


def neighbours(baseline: Baseline, changes: Changes, anchors: Ints, day: int) -> list[dict[str, float]]:
    """For each change, name the series that used to move most like it, with their own mean log residual."""
    panel, candidates = baseline.panel, np.sort(np.argsort(baseline.panel.keys)[:_CANDIDATES])
    # One window serves all of these alarms. It ends before the changes, which would make any two alike.
    last = int(changes.since.min()) - 1
    likeness = _moves(panel, changes.rows, last) @ _moves(panel, candidates, last).T
    likeness[(changes.rows[:, None] == candidates) | np.isnan(panel.y[candidates, day - panel.start])] = 0
    nearest = np.argsort(-likeness, axis=1, kind="stable")[:, :_NEIGHBOURS]
    # The series' anchor serves its neighbours too: one that alarmed last week has still moved.
    paths = baseline.path(candidates[nearest].ravel(), anchors.repeat(nearest.shape[1]), day, _LATEST_DAYS)
    during = day - np.arange(_LATEST_DAYS) >= changes.since[:, None, None]
    moved = mean_known(np.where(during, paths.reshape(*nearest.shape, -1), np.nan))
    usable = (np.take_along_axis(likeness, nearest, axis=1) > 0) & ~np.isnan(moved)
    return [
        dict(zip(panel.ids[candidates[near[kept]]], sizes[kept].tolist(), strict=True))
        for near, sizes, kept in zip(nearest, moved, usable, strict=True)
    ]


def _moves(panel: Panel, rows: Ints, last: int) -> Floats:
    """[row, day] week-on-week changes, at length 1 so that products are correlations, and tamed of spikes."""
    end = max(last - panel.start + 1, 0)
    log = panel.log[rows, max(end - _LIKENESS_DAYS, 0) : end]
    moves = np.nan_to_num(log[:, 7:] - log[:, :-7])
    moves = np.sign(moves) * np.sqrt(np.abs(moves))
    return np.asarray(moves / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-12), dtype=np.float32)
