"""Kernel betting, which Eliades and Papadopoulos (2021) compare their histogram with."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

_MIN_P_VALUES = 10
"""P-values needed before the first bet. With fewer, the density is mostly noise."""
_MIN_BANDWIDTH = 0.02
"""The least bandwidth. A narrower one wins more from p-values that bunch, and loses more when they stop."""
_MIN_PAYOFF = 1e-12
"""Keeps the logarithm finite."""


@stored("kernel_bet")
@dataclass
class Kernel:
    """Bets on a Gaussian kernel density of recent p-values (Silverman's bandwidth, mirrored at 0 and 1).

        S ← max(S · f(p), floor),    f(p) = Σᵢ (φ((p − pᵢ)/h) + φ((p + pᵢ)/h) + φ((2 − p − pᵢ)/h)) / (N h)

    As with `Histogram`, a `floor` above 0 gives up Ville's bound.

    >>> bet = Kernel.create(1)
    >>> for _ in range(11):
    ...     bet.update(np.array([0.5]))
    >>> np.exp(bet.log_capital).round(1).tolist()  # one bet, at the narrowest bandwidth: φ(0) / 0.02
    [19.9]
    """

    floor: float
    past: Floats = axes("series", "slot")
    seen: Ints = axes("series", fill=0)
    log_capital: Floats = axes("series", fill=0.0)

    @classmethod
    def create(cls, streams: int, floor: float = 0.1, window: int = 100) -> Self:
        past = np.full((streams, window), np.nan, dtype=np.float32)
        return cls(floor, past, np.zeros(streams, dtype=np.int64), np.zeros(streams))

    def update(self, p: Floats) -> None:
        _bet(p, self.floor, self.past, self.seen, self.log_capital)

    def reset(self, streams: Ints | Flags) -> None:
        self.seen[streams] = self.log_capital[streams] = 0


@compiled
def _bet(p: Floats, floor: float, past: Floats, seen: Ints, capital: Floats) -> None:
    for stream, value in enumerate(p):
        if np.isnan(value):
            continue
        held = past[stream, : seen[stream]]
        if len(held) >= _MIN_P_VALUES:
            width = max(1.06 * held.std() * len(held) ** -0.2, _MIN_BANDWIDTH)
            total = 0.0
            for old in held:
                for gap in (value - old, value + old, 2 - value - old):
                    total += np.exp(-0.5 * (gap / width) ** 2)
            payoff = max(total / (len(held) * width * np.sqrt(2 * np.pi)), _MIN_PAYOFF)
            capital[stream] = max(capital[stream] + np.log(payoff), np.log(floor))
        past[stream, seen[stream] % past.shape[1]] = value
        seen[stream] += 1
