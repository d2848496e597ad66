"""Detecting modest falls and slow slides, by a CUSUM on the days that lie far from the baseline."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import renamed, stored
from paxcast.monitoring.drift.baseline import Baseline
from paxcast.monitoring.drift.change import Changes, step_or_slide
from paxcast.monitoring.drift.p_values import RankedScores
from paxcast.monitoring.drift.reference import less_season
from paxcast.monitoring.settings import AlarmSettings

_TAIL = 1 / 3
"""The largest p-value that counts as far. A smaller one could pay more, but noisy series seldom reach it."""
_FAR_PAYOFF = 1.85
"""The payoff of a far day. A higher one alarms sooner, on real changes and on passing spells alike."""
_WINDOW = 273
"""Past residuals that a new one is ranked among. With fewer, a slide would be compared with itself."""
_MIN_SCORES = 14
_MARGIN = 1.3
"""The least tolerance, as a multiple of `smallest_change`. Nearer to 1, mild weather would alarm."""
_WANDER_WEIGHT = 6.0
"""Weight of `wander` in the tolerance. Higher quiets series that wander, but hides their real changes."""
_SMOOTHING, _MEMORY = 0.1, 365
"""Wandering is measured on means of about three weeks, and over a year so that one slide hardly widens it."""
_FIRST_YEAR_DAYS = 90
"""Weight, in days, of the first year's `wander` once there is an earlier year. It includes the seasons."""
_WANDER_FLOOR = 0.05
"""Added to the clip on `wander`, so that it can grow again after a calm spell."""
_FIRST_YEAR_FACTOR = 1.5
"""Allowance for seasons in a series' first year, which would otherwise look like changes.

This multiple of the fleet's movement counts as seasonal, and the tolerance is as much wider.
"""


@stored("slow_watch", renamed(anchor="alarmed", seasoned="seasonal_days"))
@dataclass
class SlowWatch:
    """Bets that each series will lie far from its baseline, with one bet on falls and one on rises.

        S ← max(S, 1) · (1.85 if the day is far, else 0.575),    averaged over the two bets

    A day is far when its residual is in the outer third of the series' own, and beyond a tolerance. If a
    series' residuals are exchangeable, that has a chance of at most ⅓, so the payoff has a mean of at most 1
    and the capital takes at least h days on average to reach h. Residuals are in truth correlated, which the
    tolerance allows for: the bound holds whenever, given the past, a far day has a chance of at most ⅓.
    """

    ranked: RankedScores
    log_sides: Floats = axes("series", "side", fill=0.0)
    smoothed: Floats = axes("series", fill=0.0)
    wander: Floats = axes("series", fill=0.0)
    """The mean absolute value of `smoothed`: how far the series usually strays, apart from daily noise."""
    seasonal_days: Ints = axes("series", fill=0)
    """The number of days that had an earlier year to compare with."""
    movement: Floats = axes("series")
    """The season's movement in `week`, which is costly and so found once a week."""
    week: Ints = axes("series", fill=NEVER)
    alarmed: Ints = axes("series", fill=NEVER)
    """The day of the last drift alarm of any detector, from which the level counts as the new normal."""

    @classmethod
    def create(cls, series: int) -> Self:
        return cls(
            RankedScores.create(series, _WINDOW),
            np.zeros((series, 2)),
            smoothed=np.zeros(series),
            wander=np.zeros(series),
            seasonal_days=np.zeros(series, dtype=np.int64),
            movement=np.full(series, np.nan),
            week=np.full(series, NEVER),
            alarmed=np.full(series, NEVER),
        )

    @property
    def log_capital(self) -> Floats:
        return np.asarray(np.logaddexp(*self.log_sides.T) - np.log(2))

    def bet(
        self,
        baseline: Baseline,
        day: int,
        rows: Ints,
        persistence: Floats,
        tie_break: Floats,
        settings: AlarmSettings,
    ) -> Ints:
        """Bet on `day` for `rows`, and return those that raise an alarm.

        `persistence` is [series] the share of a day's error that the days before foretell. As in a likelihood
        ratio test, the tolerance grows with the variance of the noise that does not average out.
        """
        stale = rows[self.week[rows] != day // 7]
        self.movement[stale], self.week[stale] = baseline.movements(stale, self.alarmed[stale], day), day // 7
        residuals = np.full(len(self.alarmed), np.nan)
        residuals[rows] = baseline.residuals(rows, self.alarmed[rows], day, self.movement[rows])
        young = rows[np.isnan(self.movement[rows]) & ~np.isnan(residuals[rows])]
        if len(young):
            season = _FIRST_YEAR_FACTOR * baseline.fleet_movements(self.alarmed[young], day)
            residuals[young] = less_season(residuals[young], season, np.zeros(len(young)))
        p = self.ranked.rank(residuals, tie_break, keep=~np.isnan(residuals))
        rows = np.flatnonzero(~np.isnan(residuals))
        residuals, p = residuals[rows], p[rows]

        wandering = _WANDER_WEIGHT * self.wander[rows] ** 2 / (1 - persistence[rows]) ** 1.5
        tolerance = _MARGIN * np.log1p(settings.smallest_change) + wandering
        tolerance *= np.where(np.isnan(self.movement[rows]), _FIRST_YEAR_FACTOR, 1)
        far = np.column_stack(
            [(p >= 1 - _TAIL) & (residuals < -tolerance), (p <= _TAIL) & (residuals > tolerance)]
        )
        far &= self.ranked.seen[rows, None] > _MIN_SCORES
        payoff = np.where(far, _FAR_PAYOFF, (1 - _TAIL * _FAR_PAYOFF) / (1 - _TAIL))
        self.log_sides[rows] = np.maximum(self.log_sides[rows], 0) + np.log(payoff)
        self._learn(rows, residuals)
        return np.asarray(rows[self.log_capital[rows] >= settings.log_threshold])

    def change(self, baseline: Baseline, rows: Ints, day: int) -> Changes:
        fitted = step_or_slide(baseline, rows, self.alarmed[rows], day)
        return Changes(rows, *fitted, self.log_capital[rows], "baseline-cusum")

    def restart(self, rows: Ints, day: int) -> None:
        self.log_sides[rows] = self.smoothed[rows] = 0.0
        self.alarmed[rows], self.week[rows] = day, NEVER

    def _learn(self, rows: Ints, residuals: Floats) -> None:
        self.smoothed[rows] += _SMOOTHING * (residuals - self.smoothed[rows])
        # Clipped, or one collapse would widen the tolerance for years.
        strayed = np.minimum(np.abs(self.smoothed[rows]), 3 * self.wander[rows] + _WANDER_FLOOR)
        self.seasonal_days[rows] += ~np.isnan(self.movement[rows])
        seasonal = self.seasonal_days[rows]
        days = np.where(seasonal > 0, seasonal + _FIRST_YEAR_DAYS, self.ranked.seen[rows])
        self.wander[rows] += (strayed - self.wander[rows]) / np.minimum(days, _MEMORY)
