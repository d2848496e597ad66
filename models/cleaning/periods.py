"""What weeks, months and quarters have in place of a timetable: closed seasons, stops and disruptions."""

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.cleaning.running import BUSY_LEVEL, Running
from paxcast.models.statistics import mean_known, other_years

_DEEP, _LOW = 0.5, 0.85
"""A disruption is below the first share of the usual for a quarter, and lasts while below the second."""
_DISCONTINUED_DAYS = 90


def running_steps(panel: Panel, accounted: Flags | None, horizon: int) -> Running:
    """Expect a series to stand still when it did in the last two years, and for a while after a stop."""
    ran, year, width = panel.y > 0, panel.frequency.year, panel.y.shape[1]
    busy = mean_known(np.where(ran, panel.y, np.nan)) >= BUSY_LEVEL * (
        1 if panel.unit is None else panel.unit
    )
    rows = np.flatnonzero(busy & (ran.sum(axis=1) < panel.span) & (panel.kind != "price"))
    y, ran = panel.y[rows], ran[rows]
    # After the fleet's last actual it is the file that is missing, and not the service.
    heard = np.logical_or.accumulate(~np.isnan(panel.y[:, ::-1]).all(axis=0))[::-1]
    known = np.logical_or.accumulate(ran, axis=1) & heard & (True if accounted is None else ~accounted[rows])
    still = np.pad(np.where(known, ~ran, np.nan), ((0, 0), (0, horizon)), constant_values=np.nan)
    steps = np.arange(width + horizon)
    latest = steps - year * np.maximum(-((width - 1 - steps) // year), 1)
    last, before = (
        np.where(then >= 0, still[:, np.maximum(then, 0)], np.nan) for then in (latest, latest - year)
    )
    # Standing still once is a season only in a series that has known no other year.
    closed = (last == 1) & (before != 0)
    stop = known & ~ran & ~closed[:, :width] & ~np.logical_or.accumulate(ran[:, ::-1], axis=1)[:, ::-1]
    count, since = stop.sum(axis=1), np.where(stop.any(axis=1), stop.argmax(axis=1), width)
    zeros = (stop & (y == 0)).any(axis=1)
    gone = ~zeros & (count > panel.frequency.steps(_DISCONTINUED_DAYS))
    # Of the stops that have lasted so long, half last as long again.
    goes_on = np.where(zeros, count, 0)[:, None] / (count[:, None] + np.arange(1, horizon + 1) / 2)
    chance = (1 - goes_on) * ~(closed[:, width:] | gone[:, None])
    idle = (y == 0) | (closed[:, :width] & ~ran)
    return Running(rows, idle, chance, np.where(zeros, count, 0), panel.start + since, gone)


def disrupted(y: Floats, year: int) -> tuple[Ints, Ints]:
    """Return the rows and columns of the collapses that are over, such as a pandemic or a long strike.

    Such steps lie far below the same step of both an earlier year and a later one. So the last year never
    counts, nor does a fall that lasts.
    """
    width, usual = y.shape[1], np.minimum(*map(np.fmax.reduce, np.split(other_years(y, year), 2)))
    low, deep = y < _LOW * usual, y < _DEEP * usual
    # Steps with no value, or of a closed season, neither end a spell nor count in it.
    spell = np.cumsum(~low & ~np.isnan(y) & (usual != 0), axis=1) + (width + 1) * np.arange(len(y))[:, None]
    depth = np.bincount(spell.ravel(), deep.ravel())[spell]
    rows, columns = np.nonzero(low & (depth >= max(year // 4, 2)))
    return rows, columns
