"""What every pool member does, and what it declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel

Effects = Callable[[range], Floats]
"""Gives [series, day] the calendar's effects on some days."""


@dataclass(frozen=True)
class Traits:
    """All that the pool and the engine need to know of a member. They never go by its name or class."""

    shared: bool = False
    """True for one model of the whole fleet, False where each series is fitted alone."""
    sees: Literal["observed", "no named days", "no calendar"] = "no calendar"
    """The series as observed, without holidays and events, or without the week and the year as well. What is
    taken out is put back on its forecasts. Members that keep the year help where that is badly fitted."""
    prior: float = 3.0
    """How far its log weight is lowered, months ahead, until errors say otherwise. The more a member goes by
    its last few days, or by a trend, the less it is trusted there."""
    needs: Literal["bookings", "outside forecasts"] | None = None
    """The input besides actuals without which it forecasts nothing."""
    reads_bookings: bool = False
    """Whether it sets actuals beside any bookings on hand. Those hold the calendar, so it then sees all."""
    fits_calendar: bool = False
    """Whether its `seasonality` gives the pool the calendar's effects. It is then fitted before the rest."""
    gives_variance: bool = False
    """Whether its `uncertainty` gives the variances from which the conformal-gp calibrator makes its sets."""
    keeps_fit: bool = True
    """False if it keeps no fitted model that an upgrade could break, so that no night tests it."""
    mean_of: tuple[str, ...] = ()
    """The members that it averages, which are fitted once however many use them."""


class Forecaster:
    """The base of pool members: stored dataclasses whose per-series arrays are declared with `axes`.

    A member must write `predict`, and may leave the rest. A policy that chooses the training days sets the
    fields `fit_days`, `training` and `frozen` of the members that have them.
    """

    @property
    def traits(self) -> Traits:
        return Traits()

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        """Return a fitted copy for the panel's series. A series that cannot be fitted will forecast NaN."""
        return self

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        """Forecast the panel's `log` as [series, origin, lead], with only the actuals up to each origin.

        Origins ascend and do not pass the cutoff. NaN means no forecast. Nothing is changed.
        """
        raise NotImplementedError

    def roll(self, panel: Panel, effects: Effects | None = None) -> None:
        """Carry any filter state forward, once a night. The panel is as observed, with the `effects` in."""

    def solved(self, panel: Panel, leads: Ints) -> Self:
        """Return a copy that keeps, by series, work that tonight's and later forecasts would repeat."""
        return self

    def defines(self, method: Literal["fit", "solved"]) -> bool:
        """Whether the member has anything to do in that method."""
        return getattr(type(self), method) is not getattr(Forecaster, method)
