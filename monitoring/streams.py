"""From daily errors to evidence: whiten, rank, bet, and remember enough to say what happened."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.axes import axes
from paxcast.monitoring.detectors.protocol import Detector
from paxcast.monitoring.p_values import RankedScores
from paxcast.monitoring.reference import SETTLING_DAYS
from paxcast.monitoring.settings import AlarmSettings
from paxcast.monitoring.whitening import Whitener

NEVER = -(10**6)
"""A day before all others."""

_WINDOW = 365
_FEWEST_SCORES = 14
_REMEMBERED = 56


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
            errors=np.full((streams, _REMEMBERED), np.nan, dtype=np.float32),
            days=np.full((streams, _REMEMBERED), NEVER, dtype=np.int32),
            alarmed=np.full(streams, NEVER),
        )

    def bet(self, day: int, errors: Floats, tie_break: Floats, settings: AlarmSettings) -> Flags:
        """Bet on the `errors` of `day`, NaN where there is none, and flag the streams over the threshold."""
        given = ~np.isnan(errors)
        self.errors[given, day % _REMEMBERED], self.days[given, day % _REMEMBERED] = errors[given], day
        if settings.watch == "reference":
            errors = np.where(day > self.alarmed + SETTLING_DAYS, errors, np.nan)
            p = self.ranked.rank(_beyond(self.whitener.whiten(errors), errors, settings), tie_break)
        else:
            p = self.ranked.rank(errors, tie_break)
        # Ties are broken by chance, and chance alone must not raise an alarm on a series that never moves.
        p[(self.ranked.seen <= _FEWEST_SCORES) | (self.whitener.spread == 0) & (errors == 0)] = np.nan
        self.detector.update(p)
        return ~np.isnan(p) & (self.detector.log_capital >= settings.log_threshold)

    def on(self, day: int) -> Floats:
        """Return the errors that are remembered of `day`."""
        return self.errors[self.days[:, day % _REMEMBERED] == day, day % _REMEMBERED]

    def change(self, rows: Ints, day: int) -> tuple[Ints, Floats]:
        """Estimate the first day and the mean log error of a shift that has lasted until `day`."""
        back = day - np.arange(_REMEMBERED)
        slots = np.ix_(rows, back % _REMEMBERED)
        given = (self.days[slots] == back) & (back > self.alarmed[rows, None])
        totals = np.where(given, self.errors[slots], 0).cumsum(axis=1, dtype=float)
        counts = np.maximum(given.cumsum(axis=1), 1)
        likeliest = (totals**2 / counts).argmax(axis=1)
        return back[likeliest], (totals / counts)[np.arange(len(rows)), likeliest]

    def restart(self, rows: Ints, day: int) -> None:
        self.detector.reset(rows)
        self.whitener.forget_last(rows)
        self.alarmed[rows] = day


def _beyond(surprises: Floats, errors: Floats, settings: AlarmSettings) -> Floats:
    """A day whose error is too small to matter counts as no surprise."""
    return np.where(np.abs(errors) < np.log1p(settings.smallest_change), 0.0, surprises)
