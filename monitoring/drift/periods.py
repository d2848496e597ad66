"""Watching weeks, months and quarters for a change. A series has too few errors to rank a new one among."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtr

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.settled import Settled
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.detectors.tail import TailBet
from paxcast.monitoring.drift.change import drift_message
from paxcast.monitoring.settings import AlarmSettings

_MOST_PAYOFF = 300.0
"""One step may raise an alarm, since the next is a month away. The mean payoff is then 0.9."""
_LEAST_FLEET, _FLEET_MEMORY, _LEAST_FLEET_SCORE = 3, 36, 0.3


@stored("period_bets")
@dataclass
class _Bets:
    bet: TailBet
    since: Ints = axes("series", fill=NEVER)
    """The step from which the capital has been growing."""

    @classmethod
    def create(cls, streams: int) -> Self:
        return cls(TailBet.create(streams, most=_MOST_PAYOFF), np.full(streams, NEVER))

    def changes(
        self, step: int, scores: Floats, errors: Floats, settings: AlarmSettings
    ) -> list[tuple[int, int, float, float]]:
        """Bet on a step's scores. Return the row, first step, size and log capital of each change.

        `errors` is [row, lead]. A change is measured against the last forecast from before it.
        """
        before = self.bet.log_sides.max(axis=1)
        self.bet.update(stdtr(3, 1.1 * scores))
        capital = self.bet.log_capital
        # A little capital comes by chance, so the change began with the step that won most of it.
        self.since = np.where(before > np.maximum(capital / 3, 0), self.since, step)
        rows = np.flatnonzero((capital >= settings.log_threshold) & ~np.isnan(scores))
        self.bet.reset(rows)
        sizes = errors[rows, np.minimum(step - self.since[rows], errors.shape[1] - 1)]
        sizes = np.expm1(np.where(np.isnan(sizes), errors[rows, 0], sizes))
        found = zip(*(each.tolist() for each in (rows, self.since[rows], sizes, capital[rows])), strict=True)
        return [change for change in found if abs(change[2]) >= settings.smallest_change]


@stored("period_watch")
@dataclass
class PeriodWatch:
    """A tail CUSUM on each series' errors one step ahead, and one on the fleet's median error.

    The p-values take an error over its scale to be Student's t with 3 degrees of freedom, as the bands first
    do. If the errors are independent and their tails no heavier, a capital of h takes h steps on average.
    """

    series: _Bets
    fleet: tuple[_Bets]
    """The tuple hides it from `realign`."""
    usual: float = 1.0
    """The mean size of the fleet's median score, which is small where the series' errors are unrelated."""
    seen: int = 0
    last_step: int = NEVER

    @classmethod
    def create(cls, series: int, settings: AlarmSettings) -> Self:
        return cls(_Bets.create(series), (_Bets.create(1),))

    def log_capital(self, settings: AlarmSettings) -> Floats:
        return self.series.bet.log_capital

    @property
    def fleet_log_capital(self) -> float:
        return float(self.fleet[0].bet.log_capital[0])

    def observe(
        self,
        panel: Panel,
        settled: list[Settled],
        settings: AlarmSettings,
        seed: int,
        first_night: int = NEVER,
    ) -> list[Alarm]:
        """Bet on each step that was settled tonight."""
        alarms = []
        for each in settled:
            scores = each.score[:, 0]
            changes = self.series.changes(each.day, scores, each.error, settings)
            found: list[tuple[str | None, int, float, float]] = [
                (panel.ids[change[0]], *change[1:]) for change in changes
            ]
            if each.day > self.last_step and (known := ~np.isnan(scores)).sum() >= _LEAST_FLEET:
                middle, errors = np.median(scores[known], keepdims=True), np.median(each.error[known], axis=0)
                shocks = self.fleet[0].changes(
                    each.day, middle / max(self.usual, _LEAST_FLEET_SCORE), errors[None], settings
                )
                found = [*((None, *shock[1:]) for shock in shocks), *found]
                self.last_step, self.seen = each.day, min(self.seen + 1, _FLEET_MEMORY)
                self.usual += (min(abs(middle.item()), 3 * self.usual + 0.1) - self.usual) / (self.seen + 2)
            for name, since, size, capital in found:
                message = drift_message(panel, name, since, size, settings.smallest_change)
                detector = "tail-cusum" if name else "fleet-median"
                alarms.append(Alarm(panel.cutoff, name, "drift", detector, capital, message, since, size))
        return alarms
