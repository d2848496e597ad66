"""Betting martingales over any number of streams (Vovk, "Protected probabilistic regression", 2021).

If a stream's p-values are independent and uniform, its capital ever reaches c with chance at most 1/c.

>>> jumper = Jumper.simple(2)
>>> for _ in range(40):
...     jumper.update(np.array([0.99, np.nan]))
>>> (jumper.log_capital > np.log(100)).tolist()
[True, False]
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.bets import Bets, Dispersion, Linear, Polynomial

Streams = int | tuple[int, ...]
"""A number of streams, or their shape with the series first."""

MEAN_JUMPER_RATES = (0.001, 0.01, 0.1, 1.0)


@dataclass
class Martingale(ABC):
    """A betting martingale: capital starts at 1, and is spread over `bets` and one account that holds."""

    bets: Bets

    def update(self, p: Floats, weight: float | Floats = 1.0) -> None:
        """Bet on one p-value per stream; NaN leaves its stream as it is.

        Payoffs are raised to the power `weight`, so a weight below 1 counts a p-value as part of one.
        """
        payoffs = self.bets.payoff(np.asarray(p, dtype=float))
        if np.any(weight != 1):
            payoffs = payoffs**weight
        self._settle(payoffs.reshape(len(payoffs), -1))

    @property
    @abstractmethod
    def log_capital(self) -> Floats:
        """[*streams] the natural logarithm of the capital."""

    @abstractmethod
    def stakes(self) -> Floats:
        """Return [*streams, bet]: the share of the capital that each bet will get next. The rest is held."""

    @abstractmethod
    def reset(self, streams: Ints | Flags) -> None:
        """Start the given streams afresh."""

    @abstractmethod
    def _settle(self, payoffs: Floats) -> None:
        """Pay out [bet, stream]."""


@stored("jumper")
@dataclass
class Jumper(Martingale):
    """The Simple Jumper and the Mean Jumper (Vovk, 2021, Algorithm 1).

    Before each bet a share J of the capital C is spread evenly over the n accounts, and then each account ε
    is paid by its own betting function:

        C_ε ← ((1 − J) · C_ε + J · C / n) · b_ε(p),    C = Σ C_ε

    The Mean Jumper averages the capitals of several J. Two high p-values pay (½² + 1 + 1½²) / 3 at J = 0:

    >>> jumper = Jumper.simple(1, rate=0)
    >>> for _ in range(2):
    ...     jumper.update(np.array([1.0]))
    >>> np.exp(jumper.log_capital).round(3).tolist()
    [1.167]
    """

    rates: Floats = axes("rate")
    accounts: Floats = axes("series", "rate", "account", fill=1.0)
    """Scaled to a mean of 1. The first never bets."""
    log_capitals: Floats = axes("series", "rate", fill=0.0)

    @classmethod
    def create(cls, streams: Streams, bets: Bets, rates: Sequence[float]) -> Self:
        if not len(rates) or not all(0 <= rate <= 1 for rate in rates):
            raise ValueError("jump rates must lie between 0 and 1")
        shape = (*np.atleast_1d(streams), len(rates))
        return cls(
            bets, np.array(rates, dtype=float), np.ones((*shape, _bet_count(bets) + 1)), np.zeros(shape)
        )

    @classmethod
    def simple(cls, streams: Streams, rate: float = 0.01, extent: float = 1.0) -> Self:
        """The Simple Jumper with jump rate J = `rate` and range E = `extent`."""
        return cls.create(streams, Linear(extent), [rate])

    @classmethod
    def mean(cls, streams: Streams, rates: Sequence[float] = MEAN_JUMPER_RATES, extent: float = 1.0) -> Self:
        """The Mean Jumper. With 1 among its `rates`, it never falls below 1/len(rates), on any sequence."""
        return cls.create(streams, Linear(extent), rates)

    @classmethod
    def dispersion(cls, streams: Streams, rate: float = 0.01, extent: float = 2.0) -> Self:
        """The Simple Jumper betting on the spread of the p-values and not on their side."""
        return cls.create(streams, Dispersion(extent), [rate])

    @property
    def log_capital(self) -> Floats:
        return np.asarray(np.logaddexp.reduce(self.log_capitals, axis=-1) - np.log(len(self.rates)))

    def stakes(self) -> Floats:
        rates = self.rates[:, None]
        jumped = ((1 - rates) * self.accounts[..., 1:] + rates) / self.accounts.shape[-1]
        shares = softmax(self.log_capitals, axis=-1)
        return np.asarray(np.einsum("...r,...rb->...b", shares, jumped))

    def reset(self, streams: Ints | Flags) -> None:
        self.accounts[streams] = 1.0
        self.log_capitals[streams] = 0.0

    def _settle(self, payoffs: Floats) -> None:
        streams = self.accounts.shape[:-2]
        if payoffs.shape[1] != np.prod(streams):
            raise ValueError(f"expected {np.prod(streams)} p-values, one per stream, not {payoffs.shape[1]}")
        paid = (1 - self.rates[:, None]) * self.accounts + self.rates[:, None]
        paid[..., 1:] *= payoffs.T.reshape(*streams, 1, len(payoffs))
        growth = paid.mean(axis=-1)
        betting = ~np.isnan(growth)
        np.divide(paid, growth[..., None], out=self.accounts, where=betting[..., None])
        self.log_capitals += np.log(np.where(betting, growth, 1))


@stored("sleeper")
@dataclass
class Sleeper(Martingale):
    """The sleeping martingale (Vovk, 2021, Algorithm 3).

    Before each bet a share R of the sleeping capital S wakes, and bets from then on:

        A ← (A + R · S) · b(p),    S ← (1 − R) · S,    capital = A + S

    The share is moved before the sleeping capital shrinks. The paper's order would lose some each step.

    >>> sleeper = Sleeper.create(1, Polynomial((2,)), rate=0.5)
    >>> sleeper.update(np.array([1.0]))  # half wakes, and b(1) = 3
    >>> np.exp(sleeper.log_capital).round(3).tolist()
    [2.0]
    """

    rate: float
    log_accounts: Floats = axes("series", "bet", fill=-np.inf)
    """The capital that is awake."""
    log_asleep: Floats = axes("series", fill=0.0)

    @classmethod
    def create(cls, streams: Streams, bets: Bets | None = None, rate: float = 0.001) -> Self:
        """By default the capital that wakes is split between quadratic bets on low and on high values."""
        if not 0 < rate < 1:
            raise ValueError("the waking rate must lie strictly between 0 and 1")
        bets = bets or Polynomial()
        return cls(
            bets, rate, np.full((*np.atleast_1d(streams), _bet_count(bets)), -np.inf), np.zeros(streams)
        )

    @property
    def log_capital(self) -> Floats:
        return np.asarray(np.logaddexp(self.log_asleep, np.logaddexp.reduce(self.log_accounts, axis=-1)))

    def stakes(self) -> Floats:
        return np.exp(self._woken() - self.log_capital[..., None])

    def reset(self, streams: Ints | Flags) -> None:
        self.log_accounts[streams] = -np.inf
        self.log_asleep[streams] = 0.0

    def _settle(self, payoffs: Floats) -> None:
        with np.errstate(divide="ignore"):
            paid = self._woken() + np.log(payoffs.T).reshape(self.log_accounts.shape)
        betting = ~np.isnan(paid[..., 0])
        np.copyto(self.log_accounts, paid, where=betting[..., None])
        self.log_asleep += betting * np.log1p(-self.rate)

    def _woken(self) -> Floats:
        waking = self.log_asleep[..., None] + np.log(self.rate / self.log_accounts.shape[-1])
        return np.asarray(np.logaddexp(self.log_accounts, waking))


def _bet_count(bets: Bets) -> int:
    return len(bets.payoff(np.array([0.5])))
