"""The structural member: the calendar's effects on a slow level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.seasonality.fitting import fit_seasonality
from paxcast.models.seasonality.model import Seasonality
from paxcast.models.statistics import median

_WINDOWS = np.array([7, 42, YEAR])
_LEAST_LASTING, _MORE_LASTING, _FADING_DAYS = 0.1, 0.35, 90
"""The share of six weeks' departure from the year's level that lasts, the further share in a quiet series,
and how soon the rest fades. More suits a trend, and less a spell of weather."""
_NOISY = 0.12
"""The usual change from day to day at which a series is half quiet. Weather moves its months too."""
_WEEK_SHARE, _WEEK_DAYS = 0.8, 18
"""The same for the last week's departure from those six, none of which lasts."""
_LEVEL_AGE = 10
"""About how many days back the recent level lies."""
_GROWTH_SHARE, _MOST_GROWTH, _GROWTH_DAYS = 0.45, 0.15, 120
"""A part of a quiet series' growth on a year ago goes on. The cap keeps a collapse from doing so."""
_WEEKDAY_SHARE, _WEEKDAY_WEEKS, _WEEKDAY_DAYS = 0.45, 8, 200
_LAST_YEAR_SHARE, _MOST_LAST_YEAR, _LAST_YEAR_DAYS = 0.13, 0.5, 45
"""What the same weekday last year had beyond the calendar is mostly chance, but partly an unnamed event."""


@stored("structural")
@dataclass
class Structural(Forecaster):
    """Adds the calendar's effects to a level that returns from recent medians to a long one.

    With mₙ the median of the last n actuals net of the calendar, the level h days ahead is

        m₃₆₄ + (m₄₂ − m₃₆₄)(λ + (1 − λ) e^(−h/90)) + 0.8 (m₇ − m₄₂) e^(−h/18)

    with λ from 0.1 for a noisy series to 0.45 for a quiet one. To that it adds a part each of the yearly
    growth, of how the weekday has lately differed, and of that day last year.
    """

    traits = Traits(shared=True, sees="observed", prior=0.0, fits_calendar=True)

    seasonality: Seasonality | None = None

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        return type(self)(replace(fit_seasonality(panel), horizon=max(horizon, Seasonality.horizon)))

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        assert self.seasonality is not None
        cases, adjusted = Cases.every(panel, origins, leads), self.seasonality.adjust(panel, year=True)
        week, weeks, year, noise = _medians(adjusted.panel.log, origins - panel.start, _WINDOWS)[..., None]
        quiet, faded = 1 / (1 + (noise / _NOISY) ** 2), -np.expm1(-leads / _FADING_DAYS)
        level = weeks + (year - weeks) * faded * (1 - _LEAST_LASTING - _MORE_LASTING * quiet)
        level += _WEEK_SHARE * (week - weeks) * np.exp(-leads / _WEEK_DAYS)
        level -= _already_come(level - year, self.seasonality, panel, cases)
        log = Grid.of_logs(adjusted.panel)
        # The level lies about a month back, and further as it returns to the year's.
        level += quiet * _growth(log, cases) * (leads + 30 + 100 * faded) / YEAR
        level += _weekday(log, cases) + _last_year(log, cases)
        return adjusted.restore(level, cases.days)


def _already_come(departure: Floats, seasonality: Seasonality, panel: Panel, cases: Cases) -> Floats:
    """Return how much of the level's `departure` is the season's coming rise or fall, and not on top of it.

    With one year of history, a rise may only be the end of that year's slump, which this year did not have.
    """
    days = np.arange(cases.origins.min() - _LEVEL_AGE, cases.days.max() + 1)
    year = Grid(seasonality.year(panel, days), int(days[0]))
    coming = year.at(cases.rows, cases.days) - year.at(cases.rows, cases.origins - _LEVEL_AGE)
    years = (panel.span[:, None, None] - (panel.cutoff - cases.origins)) / YEAR
    doubt = np.clip(2 - years, 0, 1)
    return np.asarray(doubt * np.clip(departure, np.minimum(coming, 0), np.maximum(coming, 0)))


def _growth(log: Grid, cases: Cases) -> Floats:
    ends = (cases.origins, cases.origins - YEAR)
    now, then = (log.mean(cases.rows, end - _GROWTH_DAYS + 1, end, least=14) for end in ends)
    return np.asarray(_GROWTH_SHARE * np.clip(np.nan_to_num(now - then), -_MOST_GROWTH, _MOST_GROWTH))


def _weekday(log: Grid, cases: Cases) -> Floats:
    latest = [cases.origins - 7 * back - np.arange(7) for back in range(_WEEKDAY_WEEKS)]
    weeks = [log.at(cases.rows, days) for days in latest]
    departures: list[Floats] = [week - median(list(np.moveaxis(week, -1, 0)))[..., None] for week in weeks]
    own = np.nan_to_num(median(departures))[..., -cases.leads[0] % 7]
    return np.asarray(_WEEKDAY_SHARE * own * np.exp(-cases.leads / _WEEKDAY_DAYS))


def _last_year(log: Grid, cases: Cases) -> Floats:
    day = cases.days - YEAR * -(-cases.leads // YEAR)
    around = log.mean(cases.rows, day - _LAST_YEAR_DAYS, np.minimum(day + _LAST_YEAR_DAYS, cases.origins))
    beyond = np.nan_to_num(log.at(cases.rows, day) - around)
    return np.asarray(_LAST_YEAR_SHARE * np.clip(beyond, -_MOST_LAST_YEAR, _MOST_LAST_YEAR))


@compiled
def _medians(values: Floats, origins: Ints, windows: Ints) -> Floats:
    """Return [window, series, origin] the median of the last so many values, however old.

    One more row has the median change from one value to the next.
    """
    out = np.full((len(windows) + 1, len(values), len(origins)), np.nan)
    latest = np.empty(windows.max())
    for row in range(len(values)):
        for at, origin in enumerate(origins):
            count, column = 0, origin
            while column >= 0 and count < len(latest):
                latest[count] = values[row, column]
                count, column = count + (not np.isnan(values[row, column])), column - 1
            if count:
                for window, size in enumerate(windows):
                    out[window, row, at] = np.median(latest[: min(size, count)])
                out[-1, row, at] = (
                    np.median(np.abs(latest[1:count] - latest[: count - 1])) if count > 1 else 0
                )
    return out
