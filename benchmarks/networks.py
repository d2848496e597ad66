"""Simulated European networks from 2021 to 2024, whose demand changes a great deal but only by season.

Both recover from a collapse during 2021 and early 2022, so the earlier years are not alike.
"""

from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter
from scipy.ndimage import gaussian_filter1d

from benchmarks.drift_free import autoregressive
from paxcast.data.calendar.named_days import Calendar, days_of_rule
from paxcast.data.days import to_day
from paxcast.data.panel import Panel

YEARS = range(2021, 2025)
DAYS = np.arange(to_day("2021-01-01"), to_day("2025-01-01"))


def airports(series: int = 40, seed: int = 0) -> Panel:
    """Flights a day. The summer timetable adds a tenth at a hub, and doubles a resort's flights."""
    rng = np.random.default_rng(seed)
    changes = [days_of_rule(f"last Sunday of {month}", DAYS[0], DAYS[-1]) for month in ("March", "October")]
    summer = np.searchsorted(np.sort(np.ravel(changes)), DAYS, side="right") % 2
    leisure = rng.lognormal(-0.1, 0.7, (series, 1))
    peak = np.cos(2 * np.pi * (DAYS - to_day("2021-07-28") + rng.normal(0, 10, (series, 1))) / 365.25)
    holidays = sum(_spell(date(year, 12, 20), 18) + _spell(easter(year) - timedelta(8), 17) for year in YEARS)
    season = leisure * (0.17 * summer + 0.13 * peak) + 0.1 * (leisure - 0.7) * holidays
    return _network(rng, season, noise=0.04, collapse=1.2, calendar=Calendar())


def city(series: int = 40, seed: int = 0) -> Panel:
    """Boardings a day on lines that empty in the school holidays, two of which move from year to year."""
    rng = np.random.default_rng(seed)
    short = long = np.zeros(len(DAYS))
    for year, weeks in zip(YEARS, (1, 2, 2, 0), strict=True):
        firsts = [date(year, month, 8) + timedelta(7 * weeks) for month in (2, 4)]
        short = short + sum(_spell(first, 16) for first in (*firsts, date(year, 10, 20), date(year, 12, 20)))
        long = long + 0.6 * _spell(date(year, 7, 5), 58) + 0.9 * _spell(date(year, 7, 28), 26)
    pupils = rng.lognormal(-0.1, 0.45, (series, 1))
    season = -pupils * (0.22 * short + rng.normal(0.35, 0.06, (series, 1)) * gaussian_filter1d(long, 3))
    return _network(rng, season, noise=0.06, collapse=0.5, calendar=Calendar("FR"))


def _spell(first: date, days: int) -> np.ndarray:
    since = DAYS - to_day(first)
    return ((since >= 0) & (since < days)).astype(float)


def _network(rng, season: np.ndarray, noise: float, collapse: float, calendar: Calendar) -> Panel:
    series = len(season)
    waves = ["2021-04-15", "2021-08-01", "2021-11-15", "2022-01-25", "2022-06-01", "2024-12-31"]
    lost = np.interp(DAYS, [to_day(day) for day in waves], [1, 0.35, 0.25, 0.5, 0.12, 0])
    own = 0.8 * autoregressive(rng, season.shape, 0.3) + 0.7 * autoregressive(rng, season.shape, 0.98)
    log = (
        rng.normal(6.5, 0.6, (series, 1))
        + rng.normal(0, 0.1, (series, 7))[:, DAYS % 7]
        + season
        - collapse * rng.lognormal(0, 0.25, (series, 1)) * lost
        + noise * (rng.lognormal(0, 0.3, (series, 1)) * own + 0.6 * autoregressive(rng, (1, len(DAYS)), 0.7))
    )
    ids = np.array([f"s{row:05}" for row in range(series)], dtype=object)
    return Panel(ids, int(DAYS[0]), np.exp(log).round(), calendar=calendar)
