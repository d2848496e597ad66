"""The default detector, which bets on very small and very large p-values.

Its bet starts anew every day, so a long calm leaves no losses to win back.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

_BREAK_EVEN = 0.1
"""The p-value that pays 1. A higher one sees smaller changes, and leaves less room for correlated errors."""


@stored("tail_bet")
@dataclass
class TailBet:
    """CUSUM, S ← max(S, 1) · f(p), or Shiryaev–Roberts, S ← (S + 1) · f(p), averaged over the two tails.

    The payoff f(p) = min(0.1 / p, `most`) has the mean 0.1 · (1 + ln(10 · most)) under uniform p-values:
    0.51 by default. So the capital takes at least h days on average to reach h even if, given the past,
    every tail is 1.9 times as likely as it should be. The cap keeps a few odd days from raising an alarm.

    >>> bet = TailBet.create(2)
    >>> for _ in range(5):
    ...     bet.update(np.array([0.001, 0.3]))
    >>> np.exp(bet.log_capital).round(1).tolist()
    [3888.1, 0.2]
    """

    summed: bool
    """Shiryaev–Roberts sums over all the days on which a change may have begun; CUSUM takes the likeliest."""
    most: float
    log_sides: Floats = axes("series", "side", fill=0.0)

    @classmethod
    def create(cls, streams: int, summed: bool = False, most: float = 6.0) -> Self:
        return cls(summed, most, np.zeros((streams, 2)))

    def update(self, p: Floats) -> None:
        payoff = _BREAK_EVEN / np.maximum(np.stack([p, 1 - p], axis=1), _BREAK_EVEN / self.most)
        staked = np.logaddexp(self.log_sides, 0) if self.summed else np.maximum(self.log_sides, 0)
        np.copyto(self.log_sides, staked + np.log(payoff), where=~np.isnan(payoff))

    @property
    def log_capital(self) -> Floats:
        return np.asarray(np.logaddexp(*self.log_sides.T) - np.log(2))

    def reset(self, streams: Ints | Flags) -> None:
        self.log_sides[streams] = 0.0
