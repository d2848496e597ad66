"""What every pool member does."""

from typing import ClassVar, Protocol, Self

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel


class Forecaster(Protocol):
    """A stored dataclass whose per-series arrays are declared with `axes`."""

    shared: ClassVar[bool]
    """True for one model of the whole fleet, False where each series is fitted alone."""

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        """Return a fitted copy for the panel's series. A series that cannot be fitted will forecast NaN."""

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        """Forecast log(1 + y) as [series, origin, lead], from each origin with only the actuals up to it.

        Origins ascend and do not pass the cutoff. NaN means no forecast. Nothing is changed.
        """

    def roll(self, panel: Panel) -> None:
        """Carry any filter state forward, once a night, so that `predict` needs no more than the panel."""


class Formula:
    """The base of members that have nothing to fit or to carry between nights."""

    shared: ClassVar[bool] = False

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        return self

    def roll(self, panel: Panel) -> None:
        return None
