"""Detecting sudden changes: daily errors are whitened, ranked into p-values and given to a detector."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.monitoring.detectors.protocol import Detector
from paxcast.monitoring.drift.change import Changes
from paxcast.monitoring.drift.p_values import RankedScores
from paxcast.monitoring.drift.reference import SETTLING_DAYS
from paxcast.monitoring.drift.whitening import Whitener
from paxcast.monitoring.settings import AlarmSettings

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
