"""Detecting modest falls and slow slides, by a CUSUM on the days that lie far from the baseline."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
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
_NEAR_PAYOFF = (1 - _TAIL * _FAR_PAYOFF) / (1 - _TAIL)
_WINDOW = 273
"""Past residuals that a new one is ranked among. With fewer, a slide would be compared with itself."""
_MIN_SCORES = 14
_MARGIN = 1.3
"""The least tolerance, as a multiple of `smallest_change`. Nearer to 1, mild weather would alarm."""
_WANDER_WEIGHT = 6.0
"""Weight of `wander` in the tolerance. Higher quiets series that wander, but hides their real changes."""
_PERSISTENCE_POWER = 1.25
"""How steeply the tolerance grows with persistence. Lower would take a random walk for drift."""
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
_FIRST_TRUST, _TRUST_PRIOR = 0.6, 0.0005
"""The share of the season's movement that is expected at first, and its weight as a mean square."""
_MAX_SHARE = 1.5
"""Cap on the share of a movement that a day bears out, or one collapse would decide the trust for years."""
_TRUST_DAYS = 180
"""Days that the trust remembers. More are steadier, and slower to get over an odd year."""


def _upgrade(fields: dict[str, Any]) -> None:
    renamed(anchor="alarmed", seasoned="seasonal_days")(fields)
    fields.setdefault("moments", np.zeros((len(fields["wander"]), 2)))


@stored("slow_watch", _upgrade)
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
    moments: Floats = axes("series", "moment", fill=0.0)
    """Running means of movement², and of the movement × the day's distance from its baseline."""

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
            moments=np.zeros((series, 2)),
        )

    @property
    def log_capital(self) -> Floats:
        return np.asarray(np.logaddexp(*self.log_sides.T) - np.log(2))

    def trust(self) -> Floats:
        """Return [series] the share of the season's movements that has lately come true."""
        slope = (self.moments[:, 1] + _TRUST_PRIOR * _FIRST_TRUST) / (self.moments[:, 0] + _TRUST_PRIOR)
        return np.clip(slope, 0, 1)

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
        if len(stale):
            self.movement[stale] = baseline.movements(stale, self.alarmed[stale], day)
            self.week[stale] = day // 7
        differences, fleet = np.full(len(self.alarmed), np.nan), np.zeros(len(self.alarmed))
        differences[rows] = baseline.differences(rows, self.alarmed[rows], day)
        young = rows[np.isnan(self.movement[rows])]
        if len(young):
            fleet[young] = baseline.fleet_movements(self.alarmed[young], day)
        residuals = _less_seasons(differences, self.movement, fleet, baseline.trust, self.moments)
        p = self.ranked.rank(residuals, tie_break, keep=~np.isnan(residuals))
        state = (self.log_sides, self.smoothed, self.wander, self.seasonal_days)
        least = _MARGIN * np.log1p(settings.smallest_change)
        _bet(residuals, p, self.ranked.seen, self.movement, persistence, least, state)
        return np.flatnonzero(~np.isnan(residuals) & (self.log_capital >= settings.log_threshold))

    def change(self, baseline: Baseline, rows: Ints, day: int) -> Changes:
        fitted = step_or_slide(baseline, rows, self.alarmed[rows], day)
        return Changes(rows, *fitted, self.log_capital[rows], "baseline-cusum")

    def reset(self, rows: Ints) -> None:
        """Start the bets afresh, against the same baseline."""
        self.log_sides[rows] = 0.0

    def restart(self, rows: Ints, day: int) -> None:
        self.log_sides[rows] = self.smoothed[rows] = 0.0
        self.alarmed[rows], self.week[rows] = day, NEVER


@compiled
def _less_seasons(
    differences: Floats, movements: Floats, fleet: Floats, trust: Floats, moments: Floats
) -> Floats:
    """Return the residuals, and learn how far the movements came true."""
    residuals = differences.copy()
    for row, difference in enumerate(differences):
        movement = movements[row]
        if np.isnan(difference) or movement == 0:
            continue
        if np.isnan(movement):
            residuals[row] = less_season(difference, _FIRST_YEAR_FACTOR * fleet[row], 0.0)
            continue
        residuals[row] = less_season(difference, movement, trust[row])
        share = min(max(difference / movement, -_MAX_SHARE), _MAX_SHARE)
        moments[row, 0] += (movement**2 - moments[row, 0]) / _TRUST_DAYS
        moments[row, 1] += (share * movement**2 - moments[row, 1]) / _TRUST_DAYS
    return residuals


@compiled
def _bet(
    residuals: Floats,
    p: Floats,
    seen: Ints,
    movements: Floats,
    persistence: Floats,
    least: float,
    state: tuple[Any, ...],
) -> None:
    log_sides, smoothed, wander, seasonal_days = state
    for row, residual in enumerate(residuals):
        if np.isnan(residual):
            continue
        young = np.isnan(movements[row])
        tolerance = least + _WANDER_WEIGHT * wander[row] ** 2 / (1 - persistence[row]) ** _PERSISTENCE_POWER
        tolerance *= _FIRST_YEAR_FACTOR if young else 1
        fell, rose = p[row] >= 1 - _TAIL and residual < -tolerance, p[row] <= _TAIL and residual > tolerance
        for side, far in enumerate((fell, rose)):
            payoff = _FAR_PAYOFF if far and seen[row] > _MIN_SCORES else _NEAR_PAYOFF
            log_sides[row, side] = max(log_sides[row, side], 0) + np.log(payoff)

        smoothed[row] += _SMOOTHING * (residual - smoothed[row])
        # Clipped, or one collapse would widen the tolerance for years.
        strayed = min(abs(smoothed[row]), 3 * wander[row] + _WANDER_FLOOR)
        seasonal_days[row] += not young
        days = seasonal_days[row] + _FIRST_YEAR_DAYS if seasonal_days[row] else seen[row]
        wander[row] += (strayed - wander[row]) / min(days, _MEMORY)
