"""Protected predictive distributions: F′ = B(F) (Vovk, "Protected probabilistic regression", 2021).

A martingale bets on where the actuals fall in the base distributions F. Its next betting function b, with
integral B, bends F towards what has been paying. When each actual arrives before the next forecast, the
log loss saved is exactly the martingale's log capital, so with the Mean Jumper at most log 4 is ever lost.

>>> from scipy.stats import norm
>>> jumper = Jumper.simple(1, extent=2)
>>> for y in np.random.default_rng(0).normal(1, 1, 200):
...     jumper.update(norm.cdf([y]))
>>> bool(0.4 < norm.ppf(Bend.of(jumper).median())[0] < 0.6)
True
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from paxcast.data.arrays import Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.bets import Bets
from paxcast.models.betting import Jumper, Martingale, Sleeper
from paxcast.models.distribution import GRID, Distribution, shape_at
from paxcast.models.settings import CalibrationSettings
from paxcast.models.settled import Settled
from paxcast.models.statistics import checked_levels

_MARTINGALES: dict[str, Callable[[tuple[int, int], CalibrationSettings], Martingale]] = {
    "simple-jumper": lambda streams, chosen: Jumper.simple(streams, chosen.jump_rate, chosen.jump_range or 1),
    "mean-jumper": lambda streams, chosen: Jumper.mean(streams, extent=chosen.jump_range or 1),
    "dispersion": lambda streams, chosen: Jumper.dispersion(
        streams, chosen.jump_rate, chosen.jump_range or 2
    ),
    "sleeping": lambda streams, _: Sleeper.create(streams),
}
_NODES: Floats = np.concatenate([[0.0], ndtr(np.linspace(-6, 6, 1023)), [1.0]])
"""Where B is tabulated for inversion: closest in the tails, where a small error moves a quantile most."""


@dataclass(frozen=True)
class Bend:
    """The map from each stream's base distribution F, with density f, to its protected one."""

    bets: Bets
    stakes: Floats
    """[*streams, bet]"""

    @classmethod
    def of(cls, martingale: Martingale) -> Self:
        """Take the martingale's next bet. Call this before the actual is known."""
        return cls(martingale.bets, martingale.stakes())

    def cdf(self, base_cdf: Floats) -> Floats:
        """Return B(F(y)) from F(y), which broadcasts with the streams."""
        return base_cdf + self._staked(self.bets.integral(base_cdf) - base_cdf)

    def density(self, base_cdf: Floats, base_density: Floats) -> Floats:
        """Return b(F(y)) f(y) from F(y) and f(y)."""
        return base_density * (1 + self._staked(self.bets.payoff(base_cdf) - 1))

    def base_levels(self, levels: ArrayLike) -> Floats:
        """Return [*streams, level]: the base distribution's quantiles at these are the protected ones."""
        wanted, gains = checked_levels(levels), self.bets.integral(_NODES) - _NODES
        found = np.empty((*self.stakes.shape[:-1], len(wanted)))
        for stream in np.ndindex(found.shape[:-1]):
            found[stream] = np.interp(wanted, _NODES + self.stakes[stream] @ gains, _NODES)
        return found

    def median(self) -> Floats:
        """Return [*streams]: the level of the base quantile that is the protected median."""
        return self.base_levels(0.5)[..., 0]

    def _staked(self, per_bet: Floats) -> Floats:
        return np.asarray((self.stakes * np.moveaxis(per_bet, 0, -1)).sum(axis=-1))


@stored("protection")
@dataclass
class Protection:
    """One martingale per series and tracked lead, on top of any calibrator.

    Forecasts k days ahead overlap, so k errors in a row are about one piece of evidence, and by the time a
    bet is settled such a run is over. Each is therefore given a weight of 1/k. The bound on the log loss is
    proven at lead 1 only.
    """

    martingale: Martingale
    tracked: Ints = axes("tracked")

    @classmethod
    def create(cls, settings: CalibrationSettings, series: int, tracked: Ints) -> Self:
        return cls(_MARTINGALES[settings.protection]((series, len(tracked)), settings), tracked)

    def update(self, settled: Settled) -> None:
        """Bet on where tonight's actuals fell in the base distributions."""
        self.martingale.update(settled.base_pit, weight=1 / self.tracked)

    def forget(self, rows: Ints) -> None:
        """Drop what was learned for the series at `rows`, once their base distributions are repaired."""
        self.martingale.reset(rows)

    def protect(self, distribution: Distribution) -> Distribution:
        """Return B(F) for every series and lead."""
        levels = Bend.of(self.martingale).base_levels(GRID)
        return replace(distribution, own=shape_at(distribution.shapes, levels).astype(np.float32))
