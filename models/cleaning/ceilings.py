"""The most that a series can sell or show on a day, and the demand behind the days that reached it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from paxcast.data import draws
from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel

_SELL_OUTS = 3
"""A capacity that was once passed counts as hard again after it has been reached this often."""
_LEAST_AT_MAXIMUM = 5
"""The fewest days at a series' maximum that suggest a ceiling."""
_HALF_WINDOW = 21
"""Days on each side that give the level of demand. More would miss a short peak season."""
_ROUNDS = 15
"""Rounds of expectation-maximisation. Where every day sells out, the estimate would never converge."""
_SQRT_2_OVER_PI = math.sqrt(2 / math.pi)


@dataclass(frozen=True)
class Ceilings:
    """The limits of the series at `rows`: [row, day] from the panel's start to the horizon, NaN for none."""

    rows: Ints
    capacity: Floats
    """As given, hard or not."""
    ceiling: Floats
    """What no value can pass: a hard capacity, or the top of a share's range."""

    def on(self, panel: Panel, days: Ints) -> Floats | None:
        """Return [series, day] the capacities of some past days, or None if none came with dates."""
        if panel.daily_capacities is None:
            return None
        capacity = np.full((len(panel.ids), len(days)), np.nan, np.float32)
        capacity[self.rows] = panel.at(self.capacity, days)
        return capacity


def ceilings(panel: Panel, horizon: int, given: Mapping[str, float], hard: bool | None) -> Ceilings:
    """Find the ceilings. `given` capacities overrule the panel's, and `hard` overrules what sales suggest."""
    width, standing = panel.y.shape[1], panel.capacities | dict(given)
    names = panel.ids.tolist()
    dated = set() if panel.daily_capacities is None else set(panel.daily_capacities.ids) - given.keys()
    limited = np.array([name in standing or name in dated for name in names], dtype=bool)
    bounds = (
        _inferred_ceilings(panel.y, ~limited & (hard is not False))
        if panel.kind != "price"
        else np.nan * limited
    )
    rows = np.flatnonzero(limited | ~np.isnan(bounds))
    usual = np.array([standing.get(names[row], np.nan) for row in rows], dtype=float)[:, None]
    by_day = np.flatnonzero([names[row] in dated for row in rows])
    # Unless some differ by day, one column stands for all.
    capacity = np.repeat(usual, width + horizon if len(by_day) else 1, axis=1)
    if panel.daily_capacities is not None and len(by_day):
        ids = panel.ids[rows[by_day]]
        capacity[by_day] = panel.daily_capacities.between(ids, panel.start, panel.cutoff + horizon)
    binding = _binding(panel.y[rows], capacity[:, :width]) if hard is None else np.full(len(rows), hard)
    ceiling = np.fmin(np.where(binding[:, None], capacity, np.nan), bounds[rows, None])
    capacity, shape = np.where(np.isnan(capacity), usual, capacity), (len(rows), width + horizon)
    return Ceilings(rows, np.broadcast_to(capacity, shape), np.broadcast_to(ceiling, shape))


def _binding(y: Floats, capacity: Floats) -> Flags:
    """Flag the rows whose sales never passed their capacity, or have since stopped at it time and again."""
    since_passed = ~np.logical_or.accumulate((y > capacity)[:, ::-1], axis=1)[:, ::-1]
    reached = (since_passed & (y == capacity) & (y > 0)).sum(axis=1)
    return np.asarray(since_passed.all(axis=1) | (reached >= _SELL_OUTS))


@compiled
def _inferred_ceilings(y: Floats, may_pile_up: Flags) -> Floats:
    """Return 1 for a share, 100 for a percentage, the value at which a series keeps stopping, or NaN."""
    bounds = np.full(len(y), np.nan)
    for row in range(len(y)):
        top, second, tops, seconds, count, whole = 0.0, 0.0, 0, 0, 0, True
        for value in y[row, -365:]:
            if value > 0:
                count, whole = count + 1, whole and value == np.floor(value)
                if value > top:
                    top, second, tops, seconds = value, top, 0, tops
                elif second < value < top:
                    second, seconds = value, 0
                tops, seconds = tops + (value == top), seconds + (value == second)
        piled = (
            tops >= max(_LEAST_AT_MAXIMUM, 0.02 * count, 3 * seconds)
            and count - tops - seconds >= _LEAST_AT_MAXIMUM
        )
        if piled and may_pile_up[row] and (top >= 20 or not whole):
            bounds[row] = top
        elif not whole and top <= 1:
            bounds[row] = 1
        elif not whole and 90 < top <= 100 and count >= 182:
            bounds[row] = 100
    return bounds


def unconstrain(panel: Panel, y: Floats, rows: Ints, sold_out: Flags) -> Floats:
    """Return `y[rows]` with the `sold_out` days raised to a demand that could have been behind them.

    Log demand is taken as normal about a moving level and a weekday effect, which are fitted to the censored
    sales by expectation-maximisation (a Tobit model). Each sold-out day then gets a draw from the tail above
    its sales. The tail's mean would make demand look steadier than it is, and the bands too narrow.
    """
    demand = y[rows]
    log = np.log(np.where(demand > 0, demand, np.nan))
    centre, spread = _tobit(log, sold_out)
    at, columns = np.nonzero(sold_out)
    draw = draws.uniform(panel.keys[rows[at]], panel.start + columns, 0, "demand")
    beyond = ndtr(np.maximum((centre[at, columns] - log[at, columns]) / spread[at], -8))
    drawn = np.exp(centre[at, columns] - spread[at] * ndtri(draw * beyond))
    demand[at, columns] = np.fmax(drawn, demand[at, columns])
    return demand


@compiled
def _tobit(log: Floats, censored: Flags) -> tuple[Floats, Floats]:
    """Fit the censored model, and return the mean [row, day] and the sd [row] of log demand."""
    centres, spreads = np.zeros(log.shape), np.zeros(len(log))
    for row in range(len(log)):
        days = [day for day in range(log.shape[1]) if not np.isnan(log[row, day])]
        sales, demand, centre, effects = log[row], log[row].copy(), centres[row], np.zeros(7)
        sums, unseen, spread = np.zeros(len(days) + 1), 0.0, 0.0
        for _ in range(_ROUNDS):
            for at, day in enumerate(days):
                sums[at + 1] = sums[at] + demand[day] - effects[day % 7]
            effects, counts, squares = np.zeros(7), np.zeros(7), unseen
            for at, day in enumerate(days):
                begin, end = max(at - _HALF_WINDOW, 0), min(at + _HALF_WINDOW + 1, len(days))
                centre[day] = (sums[end] - sums[begin]) / (end - begin)
                counts[day % 7] += 1
                effects[day % 7] += (demand[day] - centre[day] - effects[day % 7]) / counts[day % 7]
            for day in days:
                centre[day] += effects[day % 7]
                squares += (demand[day] - centre[day]) ** 2
            spread, unseen = max(math.sqrt(squares / len(days)), 1e-6), 0.0
            for day in days:
                if censored[row, day]:
                    edge = min((sales[day] - centre[day]) / spread, 8.0)
                    hazard = _SQRT_2_OVER_PI * math.exp(-(edge**2) / 2) / math.erfc(edge / math.sqrt(2))
                    demand[day] = max(centre[day] + spread * hazard, sales[day])
                    unseen += spread**2 * (1 + edge * hazard - hazard**2)
        spreads[row] = spread
    return centres, spreads
