"""Betting functions: densities on [0, 1] that say what a unit stake on a p-value pays back.

From Vovk, "Protected probabilistic regression" (2021). Each class holds several bets side by side.

>>> Linear(extent=2).payoff(np.array([0.9])).round(2).tolist()  # the bets on low and on high values
[[0.2], [1.8]]
>>> Dispersion().payoff(np.array([0.5])).tolist()  # on the middle and on the tails
[[1.5], [0.5]]
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from paxcast.data.arrays import Floats
from paxcast.data.state.storable import stored


class Bets(Protocol):
    """Write a class with these two methods to bet with functions of your own."""

    def payoff(self, u: Floats) -> Floats:
        """Return [bet, *u.shape]: b(u), which is never negative and integrates to 1 over [0, 1]."""

    def integral(self, u: Floats) -> Floats:
        """Return [bet, *u.shape]: B(u), the integral of b from 0 to u."""


@stored("linear_bets")
@dataclass(frozen=True)
class Linear:
    """Bets on low and on high values: b(u) = 1 ∓ E(u − ½), with the range E at most 2."""

    extent: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.extent <= 2:
            raise ValueError("a linear bet's range must lie in (0, 2], or it could lose more than its stake")

    def payoff(self, u: Floats) -> Floats:
        return _both_ways(1.0, self.extent * (u - 0.5))

    def integral(self, u: Floats) -> Floats:
        return _both_ways(u, self.extent * u * (u - 1) / 2)


@stored("dispersion_bets")
@dataclass(frozen=True)
class Dispersion:
    """Bets on forecasts too wide and too narrow: b(u) = 1 ∓ E(|u − ½| − ¼), with the range E at most 4."""

    extent: float = 2.0

    def __post_init__(self) -> None:
        if not 0 < self.extent <= 4:
            raise ValueError(
                "a dispersion bet's range must lie in (0, 4], or it could lose more than its stake"
            )

    def payoff(self, u: Floats) -> Floats:
        return _both_ways(1.0, self.extent * (np.abs(u - 0.5) - 0.25))

    def integral(self, u: Floats) -> Floats:
        return _both_ways(u, self.extent * (u - 0.5) * (np.abs(u - 0.5) - 0.5) / 2)


@stored("polynomial_bets")
@dataclass(frozen=True)
class Polynomial:
    """Bets on high values, b(u) = (d + 1)uᵈ for each degree d. A negative degree bets on low ones."""

    degrees: tuple[int, ...] = (-2, 2)

    def payoff(self, u: Floats) -> Floats:
        return np.stack([(abs(d) + 1) * (u if d > 0 else 1 - u) ** abs(d) for d in self.degrees])

    def integral(self, u: Floats) -> Floats:
        return np.stack([u ** (d + 1) if d > 0 else 1 - (1 - u) ** (1 - d) for d in self.degrees])


@stored("normal_shift_bets")
@dataclass(frozen=True)
class NormalShift:
    """The best bet when a normal forecast's mean is off by m deviations: b(u) = exp(mΦ⁻¹(u) − m²/2)."""

    shifts: tuple[float, ...] = (-1.0, 1.0)

    def payoff(self, u: Floats) -> Floats:
        # A p-value rounded to 0 or 1 must not pay without limit.
        normal = ndtri(np.clip(u, 1e-16, 1 - 1e-16))
        return np.stack([np.exp(shift * normal - shift**2 / 2) for shift in self.shifts])

    def integral(self, u: Floats) -> Floats:
        return np.stack([ndtr(ndtri(u) - shift) for shift in self.shifts])


def _both_ways(middle: Floats | float, tilt: Floats) -> Floats:
    return np.stack([middle - tilt, middle + tilt])
