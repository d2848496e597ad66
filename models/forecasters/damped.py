"""Smoothers whose forecasts settle: a trend fades, or the level returns to that of the last two years."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.protocol import Forecaster, Traits

_DAMPING = 0.9
"""The share of a trend that is left after a day."""
_RETURN, _LONG_RUN = 0.93, 730
"""The share of a departure from the long-run level that is left after a day, and that level's actuals."""
_NEW_LEVEL = 8.0
"""A departure of many more usual errors than this is a new level, which lasts."""
_TREND_LEADS, _NOISY = (90, 270), 0.12
"""Over these leads the departure of a quiet series comes back, as a trend. At this error, half of it does."""
_NOISE_RATE, _SLOPE_RATE, _LEAST_BOUND = 0.08, 0.02, 0.003


@stored("damped_smoother")
@dataclass
class Damped(Forecaster):
    """Forecasts level + damped trend + weekday, and learns from errors clipped at `clip` usual ones.

    The weekday terms count only as far as they have foretold the days, so noise is not taken for a week.
    """

    rate: float
    pattern_rate: float
    trend_rate: float = 0.0
    clip: float = 2.5
    reverts: bool = False
    """Return to the long-run level. Only then does it go by the calendar's week and year."""

    @cached_property
    def traits(self) -> Traits:
        if self.reverts:
            return Traits(prior=0.7)
        return Traits(sees="no named days", prior=4.5 if self.trend_rate else 1.5)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        rates = np.array([self.rate, self.pattern_rate, self.trend_rate, self.clip])
        states = _smooth(panel.log, origins - panel.start, panel.season, rates)
        level, trend, departure, noise = np.moveaxis(states[..., :4, None], 2, 0)
        forecast = level + states[..., 4:][..., leads % panel.season]
        if self.reverts:
            passing = departure / (1 + (departure / (_NEW_LEVEL * noise + 1e-6)) ** 4)
            lasting = np.interp(leads, _TREND_LEADS, (0, 1)) / (1 + (noise / _NOISY) ** 2)
            forecast -= passing * (1 - _RETURN**leads - lasting)
        return np.asarray(forecast + trend * (1 - _DAMPING**leads) / (1 - _DAMPING))


PLAIN = Damped(0.1, 0.15)
REVERTING = Damped(0.1, 0.05, reverts=True)
MOMENTUM = Damped(1.0, 0.05, trend_rate=0.25, clip=50.0)


@compiled
def _smooth(log: Floats, origins: Ints, season: int, rates: Floats) -> Floats:
    """Return [series, origin, state] at the columns `origins`, NaN before a series' first actual.

    The states are the level, the trend, the level's departure from the long run, the usual error, and the
    seasonal terms from the origin's own on.
    """
    rate, pattern_rate, trend_rate, clip = rates
    out, sums = np.full((len(log), len(origins), 4 + season), np.nan), np.zeros(log.shape[1] + 1)
    for row in range(len(log)):
        level, trend, noise, count, run, widening, day = 0.0, 0.0, 0.0, 0, 0, 1, 0
        pattern, visits, left_over = np.zeros((3, season))
        centre, product, square, slope, place = 0.0, 0.0, 0.0, 1.0, season - 1
        for at, origin in enumerate(origins):
            while day <= origin:
                y, day, place = log[row, day], day + 1, place + 1 if place + 1 < season else 0
                if np.isnan(y):
                    continue
                level, trend, count = level + trend if count else y, _DAMPING * trend, count + 1
                term, started = pattern[place] - centre, count > 2 * season
                error = y - level - slope * term
                bound = clip * noise + _LEAST_BOUND if started else np.inf
                outlier, side = abs(error) > bound, 1 if error > 0 else -1
                # Outliers on one side for days on end are a new level, so the bound gives way.
                run = (run + side if run * side > 0 else side) if outlier else 0
                widening = min(2 * widening, 1024) if abs(run) > 2 else 1
                learned = min(abs(error), bound * widening) * side
                noise += max(_NOISE_RATE, 1 / count) * (min(abs(error), bound) - noise)
                level += max(rate, 1 / count) * learned
                trend += trend_rate * learned * started
                sums[count] = sums[count - 1] + level

                visits[place] += 1
                beyond_level = learned + slope * term
                step = max(pattern_rate, 1 / visits[place]) * (1 - 0.8 * rate) * (beyond_level - term)
                # A lone outlier on the same weekday twice running is a new pattern.
                rest = error - learned if abs(run) <= 2 else 0.0
                if rest * left_over[place] > 0:
                    step += 0.5 * min(abs(rest), abs(left_over[place])) * side
                pattern[place], centre, left_over[place] = pattern[place] + step, centre + step / season, rest

                # The running regression of the days on their terms, which starts from a half.
                product += _SLOPE_RATE * (beyond_level * term - product)
                square += _SLOPE_RATE * (term * term - square)
                prior = _SLOPE_RATE * noise * noise + 1e-12
                slope = min(max((product + prior / 2) / (square + prior), 0.0), 1.0)
            if count:
                length = min(count, _LONG_RUN)
                long_run = (sums[count] - sums[count - length]) / length
                for state, value in enumerate((level, trend, level - long_run, noise)):
                    out[row, at, state] = value
                for ahead in range(season):
                    out[row, at, 4 + ahead] = slope * (pattern[(place + ahead) % season] - centre)
    return out
