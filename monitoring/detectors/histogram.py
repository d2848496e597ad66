"""Histogram betting (Eliades and Papadopoulos, "Using inductive conformal martingales ...", 2021)."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored


@stored("histogram_bet")
@dataclass
class Histogram:
    """Bets on a histogram of the last `window` p-values. It pays their density, or 1 if a bin is empty.

    With `floor` 0 the capital is a martingale, and under independent uniform p-values ever reaches h with
    chance at most 1/h. A floor gives that bound up, for a capital that recovers quickly after a long calm.

        S ← max(S · κ · nⱼ / N, floor),    where nⱼ of the N earlier p-values share p's bin, one of κ

    >>> path = Histogram.create(1, bins=2).follow(np.array([[0.1, 0.9, 0.1, 0.1, 0.1]]))
    >>> np.exp(path).round(2).tolist()
    [[1.0, 1.0, 1.0, 1.33, 2.0]]
    """

    bins: int
    """The number of bins. 0 means the rounded cube root of the number of p-values in the window."""
    floor: float
    window: int
    past: Floats = axes("series", "slot")
    """The latest p-values, in a ring buffer that grows up to `window`."""
    counts: Ints = axes("series", "bin", fill=0)
    seen: Ints = axes("series", fill=0)
    log_capital: Floats = axes("series", fill=0.0)

    @classmethod
    def create(
        cls,
        streams: int,
        bins: int | Literal["growing"] = "growing",
        floor: float = 0.1,
        window: int = 10_000,
    ) -> Self:
        fixed = 0 if bins == "growing" else bins
        return cls(
            fixed,
            floor,
            window,
            past=np.empty((streams, 0), dtype=np.float32),
            counts=np.zeros((streams, _bins(fixed, window, window)), dtype=np.int32),
            seen=np.zeros(streams, dtype=np.int64),
            log_capital=np.zeros(streams),
        )

    def update(self, p: Floats) -> None:
        self.follow(p[:, None])

    def follow(self, p: Floats) -> Floats:
        """Bet on [stream, step] p-values in turn, and return the log capital after each."""
        needed = int(self.seen.max(initial=0)) + p.shape[1]
        if self.past.shape[1] < min(needed, self.window):
            more = min(needed + 128, self.window) - self.past.shape[1]
            self.past = np.pad(self.past, ((0, 0), (0, more)), constant_values=np.nan)
        state = (self.past, self.counts, self.seen, self.log_capital)
        return _follow(p.astype(np.float32), self.bins, self.floor, self.window, *state)

    def reset(self, streams: Ints | Flags) -> None:
        self.counts[streams] = self.seen[streams] = self.log_capital[streams] = 0


@compiled
def _bins(fixed: int, seen: int, window: int) -> int:
    return fixed if fixed else int(min(seen, window) ** (1 / 3) + 0.5)


@compiled
def _bin(p: float, bins: int) -> int:
    return min(int(p * bins), bins - 1)


@compiled
def _follow(
    p: Floats, fixed: int, floor: float, window: int, past: Floats, counts: Ints, seen: Ints, capital: Floats
) -> Floats:
    path = np.empty(p.shape)
    log_floor = np.log(floor)
    for stream in range(len(p)):
        ring, count = past[stream], counts[stream]
        for step, value in enumerate(p[stream]):
            if not np.isnan(value):
                held, slot = min(seen[stream], window), seen[stream] % window
                bins = _bins(fixed, seen[stream] + 1, window)
                if bins != _bins(fixed, seen[stream], window):
                    count[:] = 0
                    for old in ring[:held]:
                        count[_bin(old, bins)] += 1
                if count[:bins].min() > 0:
                    payoff = count[_bin(value, bins)] * bins / held
                    capital[stream] = max(capital[stream] + np.log(payoff), log_floor)
                if held == window:
                    count[_bin(ring[slot], bins)] -= 1
                count[_bin(value, bins)] += 1
                ring[slot] = value
                seen[stream] += 1
            path[stream, step] = capital[stream]
    return path
