"""Seasonal exponential smoothers that know holidays and shrug off outliers. Their rates are fixed."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.calendar.day_types import YEAR, DayType, DayTypes, day_types
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid, median
from paxcast.models.forecasters.protocol import Forecaster, Traits

_TYPES = len(DayType)
_AHEAD = 2 * YEAR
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
    """level + weekday + holiday effect, learning from errors clipped at `clip` times the usual."""

    rate: float
    pattern_rate: float = 0.25
    clip: float = 2.0
    yearly: bool = False
    """Add the change that earlier years showed between the same dates."""

    @property
    def traits(self) -> Traits:
        prior = 2.0 if self.yearly else float(np.interp(self.rate, [0.06, 0.25, 0.6], [1.5, 3.0, 5.0]))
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
            log, states = np.ascontiguousarray(panel.log.T), np.empty((4, *panel.y.T.shape), np.float32)
            _smooth(log, panel.start, types.type[days], types.acts_as[days], panel.season, rates, states)
            level, pattern, effect, noise = (Grid(values.T, panel.start) for values in states)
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
    log: Floats,
    start: int,
    kind: Ints,
    acts_as: Ints,
    season: int,
    rates: tuple[float, float, float],
    out: Floats,
) -> None:
    """Fill out[state, day, series] from log[day, series].

    The loops over the series choose between values and never branch, so the processor takes several at once.
    """
    (rate, pattern_rate, clip), series = rates, log.shape[1]
    level, noise, count = np.full(series, np.nan), np.zeros(series), np.zeros(series)
    errors, bounds, runs, widening = np.empty(series), np.empty(series), np.zeros(series), np.ones(series)
    pattern, visits, left_over = np.zeros((3, season, series))
    effect, effect_visits = np.zeros((2, _TYPES, series))
    for day in range(len(log)):
        place, special, own = acts_as[day], kind[day], (start + day) % season
        for at in range(series):
            y, bound = log[day, at], clip * noise[at] + _LEAST_BOUND
            level[at] = y if count[at] == 0 else level[at]
            count[at] += not np.isnan(y)
            errors[at] = y - level[at] - pattern[place, at] - effect[special, at]
            bounds[at] = bound if count[at] > 2 * season else np.inf
        for at in range(series if special else 0):
            if not np.isnan(errors[at]):
                effect_visits[special, at] += 1
                share = max(0.1, 1 / (effect_visits[special, at] + 1))
                effect[special, at] += share * _within(errors[at], 0.3 + bounds[at])
                level[at] += rate * _within(errors[at], bounds[at])
        for at in range(0 if special else series):
            error, bound, run, width = errors[at], bounds[at], runs[at], widening[at]
            term, earlier, left = pattern[place, at], visits[place, at], left_over[place, at]
            seen, outlier, side = not np.isnan(error), abs(error) > bound, 1.0 if error > 0 else -1.0
            # Outliers on one side for days on end are a new level, so the bound gives way.
            longer = (run + side if run * side > 0 else side) if outlier else 0.0
            wider = (2 * width if width < 1024 else width) if abs(longer) > 3 else 1.0
            learned = _within(error, bound * wider)
            rest = error - rate * learned if outlier & (abs(longer) <= 2) else 0.0
            moved = term + _at_least(1 / (earlier + 1), pattern_rate) * (1 - rate) * learned
            # A lone outlier on the same weekday twice running is a new pattern.
            moved = moved + 0.5 * _within(rest, abs(left)) if rest * left > 0 else moved
            louder = _at_least(1 / _at_least(count[at], 1), 0.1) * (
                (bound if outlier else abs(error)) - noise[at]
            )
            # The first error at a place in the season becomes its term, and teaches nothing else.
            learns = seen & (earlier > 0)
            pattern[place, at] = moved if learns else error if seen else term
            level[at] += rate * learned if learns else 0.0
            noise[at] += louder if learns else 0.0
            runs[at], widening[at] = longer if learns else run, wider if learns else width
            left_over[place, at], visits[place, at] = rest if learns else left, earlier + seen
        for at in range(series):
            out[0, day, at], out[1, day, at] = level[at], pattern[own, at]
            out[2, day, at], out[3, day, at] = effect[special, at], noise[at]


@compiled
def _at_least(value: float, least: float) -> float:
    return least if value < least else value


@compiled
def _within(value: float, bound: float) -> float:
    return bound if value > bound else _at_least(value, -bound)
