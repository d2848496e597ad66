"""The watch for modest falls and slow slides: a CUSUM on how many days lie far from the baseline."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.monitoring.drift.baseline import Baseline
from paxcast.monitoring.drift.change import Changes, step_or_slide
from paxcast.monitoring.drift.p_values import RankedScores
from paxcast.monitoring.drift.reference import excused
from paxcast.monitoring.settings import AlarmSettings

_TAIL = 1 / 3
"""The largest p-value that counts as far. A smaller one could pay more, but noisy series seldom reach it."""
_WIN = 1.85
"""The payoff of a far day. A higher one alarms sooner, on real changes and on passing spells alike."""
_WINDOW = 273
"""Residuals ranked against. Fewer would let a slide become its own yardstick; more only add to the state."""
_FEWEST_SCORES = 14
_MARGIN = 1.3
"""The least tolerance, in smallest changes. Nearer to 1, a mild spell of weather would pass for a change."""
_WANDER = 6.0
"""Scales the tolerance. Higher keeps series that roam by nature quiet, and hides their real changes."""
_SMOOTHING, _MEMORY = 0.1, 365
"""Wandering is measured on means of about three weeks, and over a year so that one slide hardly widens it."""
_CARRIED = 90
"""What the first year counts for later, in days. Its wandering is better than none, but includes seasons."""
_FLOOR = 0.05
"""Of the clip on wandering, so that a series that has been calm can still learn to roam."""
_FIRST_YEAR = 1.5
"""With no earlier year, any season would look like a change. So this many times the fleet's movement is
excused, and the tolerance is as much wider. More is quieter, and hides more of a young series' falls."""


@stored("slow_watch")
@dataclass
class SlowWatch:
    """S ← max(S, 1) · (1.85 if the day is far, else 0.575), averaged over a bet on falls and one on rises.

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
    seasoned: Ints = axes("series", fill=0)
    """Days judged with an earlier year to go by."""
    movement: Floats = axes("series")
    """The season's movement in `week`, which is costly and so found once a week."""
    week: Ints = axes("series", fill=NEVER)
    anchor: Ints = axes("series", fill=NEVER)
    """The day of the last drift alarm of any detector, from which the level counts as the new normal."""

    @classmethod
    def create(cls, series: int) -> Self:
        return cls(
            RankedScores.create(series, _WINDOW),
            np.zeros((series, 2)),
            smoothed=np.zeros(series),
            wander=np.zeros(series),
            seasoned=np.zeros(series, dtype=np.int64),
            movement=np.full(series, np.nan),
            week=np.full(series, NEVER),
            anchor=np.full(series, NEVER),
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
        self.movement[stale], self.week[stale] = baseline.movements(stale, self.anchor[stale], day), day // 7
        residuals = np.full(len(self.anchor), np.nan)
        residuals[rows] = baseline.residuals(rows, self.anchor[rows], day, self.movement[rows])
        young = rows[np.isnan(self.movement[rows]) & ~np.isnan(residuals[rows])]
        if len(young):
            season = _FIRST_YEAR * baseline.fleet_movements(self.anchor[young], day)
            residuals[young] = excused(residuals[young], season, np.zeros(len(young)))
        p = self.ranked.rank(residuals, tie_break, keep=~np.isnan(residuals))
        rows = np.flatnonzero(~np.isnan(residuals))
        residuals, p = residuals[rows], p[rows]

        roaming = _WANDER * self.wander[rows] ** 2 / (1 - persistence[rows]) ** 1.5
        tolerance = _MARGIN * np.log1p(settings.smallest_change) + roaming
        tolerance *= np.where(np.isnan(self.movement[rows]), _FIRST_YEAR, 1)
        far = np.column_stack(
            [(p >= 1 - _TAIL) & (residuals < -tolerance), (p <= _TAIL) & (residuals > tolerance)]
        )
        far &= self.ranked.seen[rows, None] > _FEWEST_SCORES
        payoff = np.where(far, _WIN, (1 - _TAIL * _WIN) / (1 - _TAIL))
        self.log_sides[rows] = np.maximum(self.log_sides[rows], 0) + np.log(payoff)
        self._learn(rows, residuals)
        return np.asarray(rows[self.log_capital[rows] >= settings.log_threshold])

    def change(self, baseline: Baseline, rows: Ints, day: int) -> Changes:
        fitted = step_or_slide(baseline, rows, self.anchor[rows], day)
        return Changes(rows, *fitted, self.log_capital[rows], "baseline-cusum")

    def restart(self, rows: Ints, day: int) -> None:
        self.log_sides[rows] = self.smoothed[rows] = 0.0
        self.anchor[rows], self.week[rows] = day, NEVER

    def _learn(self, rows: Ints, residuals: Floats) -> None:
        self.smoothed[rows] += _SMOOTHING * (residuals - self.smoothed[rows])
        # Clipped, or one collapse would widen the tolerance for years.
        strayed = np.minimum(np.abs(self.smoothed[rows]), 3 * self.wander[rows] + _FLOOR)
        self.seasoned[rows] += ~np.isnan(self.movement[rows])
        days = np.where(self.seasoned[rows] > 0, self.seasoned[rows] + _CARRIED, self.ranked.seen[rows])
        self.wander[rows] += (strayed - self.wander[rows]) / np.minimum(days, _MEMORY)
