"""Detecting sudden changes: daily errors are whitened, ranked into p-values and given to a detector."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.monitoring.detectors.registry import Detector
from paxcast.monitoring.drift.change import Changes
from paxcast.monitoring.drift.p_values import RankedScores
from paxcast.monitoring.drift.reference import SETTLING_DAYS
from paxcast.monitoring.settings import AlarmSettings

_REGRESSION_DAYS = 365
"""Days that the regression remembers. More are steadier, and slower to follow new habits."""
_SPREAD_DAYS = 240
"""Days that the running size of an ordinary error remembers."""
_SMOOTHING = 0.25
"""Smoothing rate of the second regressor, about a week. A slower one would explain a real change away."""
_CLIP = 3.0
"""Past errors are clipped to this many spreads. A wider clip would let a collapse predict itself."""
_RIDGE = 5.0
"""Ridge penalty, in days. More steadies a young series' regression, but whitens it less."""
_MAX_PERSISTENCE = 0.9
"""Keeps a division by 1 − persistence finite."""
_MIN_SPREAD = 0.005
_WINDOW = 365
"""Past errors that a new one is ranked among. A year holds every season's noise."""
_MIN_SCORES = 14
"""Errors needed before the first bet. With fewer, no p-value is small enough to win much."""
_HISTORY_DAYS = 56
"""The days searched for the start of a change, each of which takes room in the state."""
_AFTERMATH_DAYS = 28
"""Days after an alarm whose errors are not kept for ranking, since they are not ordinary."""
_GAP_DAYS = 10
"""The latest errors, left out of the ranking. It must outlast a detection, or a change would hide itself."""


@stored("whitener")
@dataclass
class Whitener:
    """Removes autocorrelation from errors, since the detectors assume that days are independent.

    It regresses each error on the last one and on a smoothed mean of those before. Past errors are clipped,
    or the first day of a collapse would explain away the second. An error of exactly 0 was put down to the
    season, so it stays 0 and does not count towards the spread.
    """

    lagged: Floats = axes("series", "regressor", fill=0.0)
    moments: Floats = axes("series", "moment", fill=0.0)
    """Running means of a², ab, b², a × error and b × error, for the regressors a and b.

    They are taken in units of the spread at the time, so that one wild spell does not rule for years.
    """
    spread: Floats = axes("series", fill=0.0)
    seen: Ints = axes("series", fill=0)

    @classmethod
    def create(cls, series: int) -> Self:
        return cls(np.zeros((series, 2)), np.zeros((series, 5)), np.zeros(series), np.zeros(series, np.int64))

    def whiten(self, errors: Floats, learn: Flags) -> Floats:
        """Return [series] each error less its prediction, NaN for NaN, and `learn` from those flagged."""
        return _whiten(errors, learn, self.lagged, self.moments, self.spread, self.seen)

    def persistence(self) -> Floats:
        """Return [series] the covariance of an error with the mean of those before, over its variance."""
        return np.clip(self.moments[:, 4] / (self.moments[:, 0] + 1e-12), 0, _MAX_PERSISTENCE)

    def forget_last(self, rows: Ints) -> None:
        self.lagged[rows] = 0.0


@compiled
def _whiten(
    errors: Floats, learn: Flags, lagged: Floats, moments: Floats, spread: Floats, seen: Ints
) -> Floats:
    whitened = errors.copy()
    for series, error in enumerate(errors):
        if np.isnan(error):
            continue
        rate = 1 / min(seen[series] + 1, _REGRESSION_DAYS)
        a, b = lagged[series]
        aa, ab, bb, ae, be = moments[series]
        ridge = _RIDGE * rate * aa
        determinant = (aa + ridge) * (bb + ridge) - ab * ab
        explained = 0.0
        if determinant > 0:
            on_a = (ae * (bb + ridge) - be * ab) / determinant
            on_b = (be * (aa + ridge) - ae * ab) / determinant
            if error != 0:
                whitened[series] -= on_a * a + on_b * b
            explained = min((on_a * ae + on_b * be) / aa, 1.0)
        # A series that wanders by nature strays further from its level, and is given more room.
        limit = (_CLIP + explained) * max(spread[series], _MIN_SPREAD) if seen[series] > 7 else np.inf
        clipped = min(max(error, -limit), limit)
        if learn[series]:
            seen[series] += 1
            if error != 0:
                spread[series] += (abs(clipped) - spread[series]) / min(1 + seen[series] / 2, _SPREAD_DAYS)
            weight = max(spread[series], _MIN_SPREAD) ** -2
            for at, product in enumerate((a * a, a * b, b * b, a * clipped, b * clipped)):
                moments[series, at] += rate * (weight * product - moments[series, at])
        lagged[series, 0], lagged[series, 1] = clipped, b + _SMOOTHING * (clipped - b)
    return whitened


@stored("error_streams")
@dataclass
class ErrorStreams:
    """One stream of log errors per row, each with its own detector."""

    detector: Detector
    whitener: Whitener
    ranked: RankedScores
    errors: Floats = axes("series", "slot")
    """The latest errors, that of day d in slot d % 56."""
    days: Ints = axes("series", "slot", fill=NEVER)
    """The day that each slot holds."""
    alarmed: Ints = axes("series", fill=NEVER)
    """The day of the last alarm."""

    @classmethod
    def create(cls, streams: int, detector: Detector) -> Self:
        return cls(
            detector,
            Whitener.create(streams),
            RankedScores.create(streams, _WINDOW),
            errors=np.full((streams, _HISTORY_DAYS), np.nan, dtype=np.float32),
            days=np.full((streams, _HISTORY_DAYS), NEVER, dtype=np.int32),
            alarmed=np.full(streams, NEVER),
        )

    def bet(self, day: int, errors: Floats, tie_break: Floats, settings: AlarmSettings) -> Ints:
        """Bet on the `errors` of `day`, NaN where there is none, and return the rows that raise an alarm."""
        given = ~np.isnan(errors)
        self.errors[given, day % _HISTORY_DAYS], self.days[given, day % _HISTORY_DAYS] = errors[given], day
        if settings.watch == "reference":
            p = self._whitened_p(day, errors, tie_break)
        else:
            p = self.ranked.rank(errors, tie_break, keep=given)
        self.detector.update(p)
        over = np.flatnonzero(~np.isnan(p) & (self.detector.log_capital >= settings.log_threshold))
        if not len(over):
            return over
        # Ties are broken by chance, so a series that hardly moves gets here too, and is nothing to report.
        matters = self._recent_size(over, day) > np.log1p(settings.smallest_change)
        self.detector.reset(over[~matters])
        return np.asarray(over[matters])

    def on(self, day: int) -> Floats:
        """Return the errors that are remembered of `day`."""
        slot = day % _HISTORY_DAYS
        return np.asarray(self.errors[self.days[:, slot] == day, slot])

    def change(self, rows: Ints, day: int) -> Changes:
        """Estimate the first day and the mean log error of a change that has lasted until `day`."""
        errors, given = self._recent(rows, day)
        totals = errors.cumsum(axis=1, dtype=float)
        counts = np.maximum(given.cumsum(axis=1), 1)
        likeliest = (totals**2 / counts).argmax(axis=1)
        size = (totals / counts)[np.arange(len(rows)), likeliest]
        return Changes(
            rows, day - likeliest, size, np.zeros(len(rows), dtype=bool), self.detector.log_capital[rows]
        )

    def restart(self, rows: Ints, day: int) -> None:
        """Start afresh after an alarm, and drop the errors that raised it from those ranked against."""
        self.ranked.withdraw(rows, np.where(day > self.alarmed[rows] + _AFTERMATH_DAYS, _GAP_DAYS, 0))
        self.detector.reset(rows)
        self.whitener.forget_last(rows)
        self.alarmed[rows] = day

    def _whitened_p(self, day: int, errors: Floats, tie_break: Floats) -> Floats:
        # If the errors after a shock were kept as ordinary, the next shock would go unseen for a year.
        ordinary = (day > self.alarmed + _AFTERMATH_DAYS) | (self.ranked.seen < _WINDOW // 4)
        trusted = np.where(day > self.alarmed + SETTLING_DAYS, errors, np.nan)
        p = self.ranked.rank(self.whitener.whiten(trusted, ordinary), tie_break, ordinary, _GAP_DAYS)
        return np.where(self.ranked.seen > _GAP_DAYS + _MIN_SCORES, p, np.nan)

    def _recent_size(self, rows: Ints, day: int) -> Floats:
        """Return the mean absolute value of the last five errors."""
        errors, given = self._recent(rows, day)
        latest = given & (given.cumsum(axis=1) <= 5)
        return np.asarray((abs(errors) * latest).sum(axis=1) / latest.sum(axis=1))

    def _recent(self, rows: Ints, day: int) -> tuple[Floats, Flags]:
        """Return [row, days back] the errors since the last alarm, 0 where none is given, and which are."""
        back = day - np.arange(_HISTORY_DAYS)
        slots = np.ix_(rows, back % _HISTORY_DAYS)
        given = (self.days[slots] == back) & (back > self.alarmed[rows, None])
        return np.where(given, self.errors[slots], 0), given
