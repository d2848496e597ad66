"""A deliberately slow model of each series, whose errors keep showing a change that the pool soon hides."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

SETTLING_DAYS = 7
"""After its start or an alarm, a series' level is learned anew for this many days before it is trusted."""

YEARS = 3
"""Earlier years that are compared with. Three are the fewest whose median ignores an odd one."""
YEAR = 364
"""A year in days, rounded to whole weeks so that weekdays match."""
_LEVEL_RATE = 0.03
"""Learning rate of the level. A lower one shows a change for longer, but lags growth and seasons."""
_WEEKDAY_RATE = 0.1
"""Learning rate of the weekday effects. A higher one follows the seasons, and is noisier."""
_SPREAD_RATE = 0.02
"""Learning rate of the spread. A higher one would let a change widen its own clipping."""
_TRUST_RATE = 1 / 365
_TRUST_PRIOR = 28
"""Prior days of unexplained error, so that one good day does not give an earlier year full trust."""
_CLIP = 2.5
"""Residuals are clipped to this many spreads. A tighter clip keeps a change out of the level for longer."""
_MIN_SPREAD = 0.01
_ONE = float(np.log1p(1))


@stored("reference")
@dataclass
class Reference:
    """Models log(1 + y) as a slow level, a weekday effect, and the same weeks' movement in earlier years.

    An earlier year may have been odd itself. So its movement is expected only as far as such movements have
    come true for the series, and beyond that an error in its direction merely goes uncounted.
    """

    levels: Floats = axes("series", "year")
    """The level itself, then its distance from each earlier year."""
    spreads: Floats = axes("series", "year", fill=0.0)
    """The mean absolute error of each of `levels`."""
    weekdays: Floats = axes("series", "weekday")
    moments: Floats = axes("series", "moment", fill=0.0)
    """Running means of movement², movement × error and error²."""
    age: Ints = axes("series", fill=0)
    """Days learned from since the start or the last alarm."""

    @classmethod
    def create(cls, series: int) -> Self:
        return cls(
            levels=np.full((series, 1 + YEARS), np.nan),
            spreads=np.zeros((series, 1 + YEARS)),
            weekdays=np.full((series, 7), np.nan),
            moments=np.zeros((series, 3)),
            age=np.zeros(series, dtype=np.int64),
        )

    def learn(self, panel: Panel, day: int, rows: Ints) -> Floats:
        """Learn from the actuals of `rows` on `day`. Return [series] their log errors, and NaN elsewhere."""
        state = (self.levels, self.spreads, self.weekdays, self.moments, self.age)
        return _learn(panel.log, panel.start, day, rows, self.trust(), state)

    def trust(self) -> Floats:
        """Return [series] the share of the errors' variance that earlier years' movements explained."""
        movement, product, error = self.moments.T
        variance = error + _TRUST_PRIOR * _TRUST_RATE * self.spreads[:, 0] ** 2
        share: Floats = np.zeros(len(product))
        np.divide(product**2, movement * variance, out=share, where=product > 0)
        return share

    def restart(self, rows: Ints) -> None:
        """Learn the level anew from the coming days."""
        self.age[rows] = 0


@compiled
def _learn(log: Floats, start: int, day: int, rows: Ints, trust: Floats, state: tuple[Any, ...]) -> Floats:
    levels, spreads, weekdays, moments, age = state
    errors = np.full(len(log), np.nan)
    residuals = np.empty(1 + YEARS)
    for row in rows:
        actual, level, effects = log[row, day - start], levels[row], weekdays[row]
        if np.isnan(level[0]):
            level[0] = actual
        if np.isnan(effects[day % 7]):
            effects[day % 7] = actual - level[0]
            continue
        adjusted = actual - effects[day % 7]
        # Zero is as low as a day can go, so it is never a sign that the level has risen.
        if actual == 0:
            adjusted = min(adjusted, level[0])
        residuals[0] = adjusted - level[0]
        for year in range(1, 1 + YEARS):
            distance = adjusted - _week_around(log[row], start, day - year * YEAR, effects)
            if np.isnan(level[year]):
                level[year] = distance - residuals[0]
            residuals[year] = distance - level[year]

        movement = typical_movement(residuals[0] - residuals[1:])
        errors[row] = less_season(residuals[0], movement, trust[row])
        # A count of 0 or 1 is as close as can be to an expectation between the two.
        if (actual == 0 or abs(actual - _ONE) < 1e-6) and level[0] + effects[day % 7] < _ONE:
            errors[row] = 0.0

        age[row] += 1
        _learn_levels(level, spreads[row], residuals, age[row])
        residual = _clipped(residuals[0], spreads[row, 0])
        if age[row] > 1:
            _learn_weekday(effects, day % 7, max(1 / (2 + age[row] / 7), _WEEKDAY_RATE) * residual)
        if movement != 0:
            for at, product in enumerate((movement * movement, movement * residual, residual * residual)):
                moments[row, at] += _TRUST_RATE * (product - moments[row, at])
    return errors


@compiled
def _week_around(log: Floats, start: int, day: int, effects: Floats) -> float:
    """Average the seven days around `day`, less their weekday effects; NaN with fewer than two."""
    total, count = 0.0, 0
    for near in range(max(day - 3, start), day + 4):
        value = log[near - start] - effects[near % 7]
        if not np.isnan(value):
            total, count = total + value, count + 1
    return total / count if count >= 2 else np.nan


@compiled
def typical_movement(years: Floats) -> float:
    """Return the median of three earlier years' movements. With two, the third is 0; with one, it is used."""
    total, low, high, count = 0.0, np.inf, -np.inf, 0
    for moved in years:
        if not np.isnan(moved):
            total, low, high, count = total + moved, min(low, moved), max(high, moved), count + 1
    if count == 2:
        return min(max(0.0, low), high)
    return total - low - high if count == 3 else total


@compiled
def less_season(residual: Any, movement: Any, trust: Any) -> Any:
    """Take the season's movement out of a residual. It works on scalars and arrays.

    Anything from `trust` · `movement` to `movement` counts as seasonal, so the result is the residual's
    distance from that range.
    """
    low, high = np.minimum(trust * movement, movement), np.maximum(trust * movement, movement)
    return residual - np.minimum(np.maximum(residual, low), high)


@compiled
def _clipped(residual: float, spread: float) -> float:
    limit = _CLIP * max(spread, _MIN_SPREAD)
    return min(max(residual, -limit), limit)


@compiled
def _learn_levels(levels: Floats, spreads: Floats, residuals: Floats, age: int) -> None:
    """Average the first days, and later move slowly and by no more than an ordinary error."""
    for year, residual in enumerate(residuals):
        if np.isnan(residual):
            continue
        if spreads[year] == 0:
            spreads[year] = max(spreads[0], abs(residual), _MIN_SPREAD)
        if age > SETTLING_DAYS:
            residual = _clipped(residual, spreads[year])
        levels[year] += max(1 / age, _LEVEL_RATE) * residual
        spreads[year] += max(1 / (age + SETTLING_DAYS), _SPREAD_RATE) * (abs(residual) - spreads[year])


@compiled
def _learn_weekday(effects: Floats, weekday: int, step: float) -> None:
    """Move one weekday's effect but keep the sum of all, so that they cannot absorb a change of level."""
    effects -= step / 7
    effects[weekday] += step
