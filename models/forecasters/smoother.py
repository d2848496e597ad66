"""Seasonal exponential smoothers with holiday effects, robust to outliers. Their rates are fixed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.calendar.day_types import YEAR, DayType, DayTypes, day_types
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.statistics import median

_TYPES = len(DayType)
_AHEAD = 731
_LEAST_BOUND = 0.003


@dataclass(frozen=True)
class Trace:
    """A smoother's state at the end of each day."""

    level: Grid
    pattern: Grid
    """The seasonal term of that day's own place in the season."""
    effect: Grid
    """The extra term of that day's type."""
    noise: Grid
    """The running mean absolute error, one day ahead."""
    types: DayTypes
    season: int

    def seasonal(self, rows: Ints, origins: Ints, place: Ints) -> Floats:
        """Return the seasonal term of `place` as it stood at `origins`."""
        return np.nan_to_num(self.pattern.at(rows, origins - (origins - place) % self.season))

    def special(self, cases: Cases) -> Floats:
        """Return the extra term of each day's type as it stood at the origin."""
        kind = self.types.type
        seen = np.where(kind == np.arange(_TYPES)[:, None], np.arange(len(kind)), -1)
        latest = np.maximum.accumulate(seen, axis=1)
        first = self.types.start
        day = first + latest[kind[cases.days - first], np.maximum(cases.origins - first, 0)]
        return np.nan_to_num(self.effect.at(cases.rows, day))

    def forecast(self, cases: Cases) -> Floats:
        place = self.types.acts_as[cases.days - self.types.start]
        level = self.level.at(cases.rows, cases.origins)
        return level + self.seasonal(cases.rows, cases.origins, place) + self.special(cases)


@stored("smoother")
@dataclass
class Smoother(Forecaster):
    """Forecasts level + weekday + holiday effect, and learns from errors clipped at `clip` usual ones."""

    rate: float
    pattern_rate: float = 0.25
    clip: float = 2.0
    yearly: bool = False
    """Add the change that earlier years showed between the same dates."""

    @cached_property
    def traits(self) -> Traits:
        prior = 2.5 if self.yearly else float(np.interp(self.rate, [0.06, 0.25, 0.6], [1.0, 2.5, 4.5]))
        return Traits(sees="no named days" if self.yearly or self.rate > 0.5 else "no calendar", prior=prior)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        cases = Cases.every(panel, origins, leads)
        forecast = self.trace(panel).forecast(cases)
        if self.yearly:
            change = yearly_change(Grid.of_logs(panel), cases, panel.season, round(1 / self.rate) - 1)
            forecast = forecast + np.nan_to_num(median(change))
        return forecast

    def trace(self, panel: Panel) -> Trace:
        rates = (self.rate, self.pattern_rate, self.clip)
        if rates not in panel.memo:
            types = day_types(panel.calendar, panel.start - 2 * YEAR, panel.cutoff + _AHEAD, panel.season)
            days = slice(panel.start - types.start, panel.cutoff + 1 - types.start)
            states = _smooth(
                panel.log, panel.start, types.type[days], types.acts_as[days], panel.season, rates
            )
            level, pattern, effect, noise = (Grid(values, panel.start) for values in states)
            panel.memo[rates] = Trace(level, pattern, effect, noise, types, panel.season)
        trace: Trace = panel.memo[rates]
        return trace


SLOW, MEDIUM, FAST = Smoother(0.06, 0.08), Smoother(0.25), Smoother(0.6, 0.5, clip=3.0)
YEARLY = Smoother(0.15, 0.12, yearly=True)


def yearly_change(log: Grid, cases: Cases, season: int, lag: int) -> list[Floats]:
    """Return the smoothed change from `lag` days before the origin to the day, in each of four years."""
    year, half = (YEAR, 10) if season == 7 else (season, 1)

    def around(days: Ints) -> Floats:
        return log.mean(cases.rows, days - half, np.minimum(days + half, cases.origins), least=half + 1)

    return [around(cases.days - back) - around(cases.origins - lag - back) for back in year * np.arange(1, 5)]


@compiled
def _smooth(
    log: Floats, start: int, kind: Ints, acts_as: Ints, season: int, rates: tuple[float, float, float]
) -> Floats:
    """Run the smoother over [series, day], and return [state, series, day] the four grids of a `Trace`."""
    (rate, pattern_rate, clip), out = rates, np.empty((4, *log.shape), np.float32)
    for row in range(len(log)):
        level, noise, count, run, widening = np.nan, 0.0, 0, 0, 1
        pattern, visits, left_over = np.zeros((3, season))
        effect, effect_visits = np.zeros((2, _TYPES))
        for day, y in enumerate(log[row]):
            place, special = acts_as[day], kind[day]
            if not np.isnan(y):
                level, count = level if count else y, count + 1
                error = y - level - pattern[place] - effect[special]
                bound = clip * noise + _LEAST_BOUND if count > 2 * season else np.inf
                if special:
                    effect_visits[special] += 1
                    effect[special] += max(0.1, 1 / (effect_visits[special] + 1)) * _clip(error, 0.3 + bound)
                    level += rate * _clip(error, bound)
                elif not visits[place]:
                    # The first error at a place in the season becomes its term, and teaches nothing else.
                    pattern[place], visits[place] = error, 1
                else:
                    outlier, side = abs(error) > bound, 1 if error > 0 else -1
                    # Outliers on one side for days on end are a new level, so the bound gives way.
                    run = (run + side if run * side > 0 else side) if outlier else 0
                    widening = min(2 * widening, 1024) if abs(run) > 3 else 1
                    learned = _clip(error, bound * widening)
                    visits[place] += 1
                    level += rate * learned
                    pattern[place] += max(1 / visits[place], pattern_rate) * (1 - rate) * learned
                    noise += max(1 / count, 0.1) * (min(abs(error), bound) - noise)
                    # A lone outlier on the same weekday twice running is a new pattern.
                    rest = error - rate * learned if outlier and abs(run) <= 2 else 0.0
                    if rest * left_over[place] > 0:
                        pattern[place] += 0.5 * _clip(rest, abs(left_over[place]))
                    left_over[place] = rest
            out[0, row, day], out[1, row, day] = level, pattern[(start + day) % season]
            out[2, row, day], out[3, row, day] = effect[special], noise
    return out


@compiled
def _clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
