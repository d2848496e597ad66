"""The pool members by the names used in paxcast.toml."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.errors import PaxcastError
from paxcast.models.forecasters.bookings import BookingRegression, Pickup
from paxcast.models.forecasters.boosted import Boosted
from paxcast.models.forecasters.ets import Ets
from paxcast.models.forecasters.gp import GaussianProcess
from paxcast.models.forecasters.naive import SeasonalNaive
from paxcast.models.forecasters.named import Named
from paxcast.models.forecasters.network import Network
from paxcast.models.forecasters.outside import Outside
from paxcast.models.forecasters.protocol import Forecaster
from paxcast.models.forecasters.random_walk import RandomWalk
from paxcast.models.forecasters.regressor import Regressor, random_forest
from paxcast.models.forecasters.smoother import FAST, MEDIUM, SLOW, YEARLY
from paxcast.models.forecasters.state_space import StateSpace
from paxcast.models.forecasters.structural import Structural

FORECASTERS: dict[str, Callable[..., Forecaster]] = {
    "ses": partial(Ets, "ses"),
    "holt": partial(Ets, "holt"),
    "damp": partial(Ets, "damp"),
    "theta": partial(Ets, "theta"),
    "ets": partial(Ets, "ets"),
    "seasonal_naive": SeasonalNaive,
    "smooth_slow": partial(replace, SLOW),
    "smooth_medium": partial(replace, MEDIUM),
    "smooth_fast": partial(replace, FAST),
    "yearly": partial(replace, YEARLY),
    "structural": Structural,
    "rf": random_forest,
    "boosted": Boosted,
    "arima": partial(StateSpace, "arima"),
    "tbats": partial(StateSpace, "tbats"),
    "gp": GaussianProcess,
    "rwf": RandomWalk,
    "nn": Network,
    "pickup": Pickup,
    "booking_regression": BookingRegression,
}

MEANS = {"comb": ("ses", "holt", "damp")}
"""Members that are the mean of others, which are fitted once however many use them."""

FAMILIES: dict[str, Callable[[str, dict[str, Any]], Forecaster]] = {
    "sklearn": Regressor,
    "statsforecast": Named.checked,
    "outside": Outside.checked,
}
"""Members named "family:Name", made from the name and its arguments."""

_SEE_ALL = ("structural", "pickup", "booking_regression", "outside")
_SEE_THE_YEAR = ("seasonal_naive", "smooth_fast", "yearly", "rf", "boosted", "nn", "sklearn")
"""These keep the yearly shape in what they see, so that the pool has an answer where it is badly fitted."""

_LEAD_PRIORS = {
    **dict.fromkeys(_SEE_ALL, 0.0),
    "booking_regression": -2.5,
    "smooth_slow": 1.5,
    "yearly": 2.0,
    "boosted": 2.0,
    "seasonal_naive": 5.0,
    "smooth_fast": 5.0,
    "comb": 6.0,
    "holt": 10.0,
}
_USUAL_PRIOR = 3.0


def lead_priors(names: Sequence[str]) -> Floats:
    """Return [member] how far each log weight is lowered, months ahead, until errors say otherwise.

    The more a member goes by its last few days, or by a trend, the less it is trusted there. The booking
    regression is raised: the other members that read bookings share its errors and add their own.
    """
    return np.array([_LEAD_PRIORS.get(name.partition(":")[0], _USUAL_PRIOR) for name in names])


def adjustment(name: str, shared: bool, bookings: bool) -> Literal["none", "named days", "year"]:
    """Say which of the calendar's effects are taken out of what a model sees."""
    family = name.partition(":")[0]
    # The learners compare actuals with the bookings on hand, which have the calendar in them. And the
    # Gaussian process can be asked for whole distributions, which nothing would put the calendar back on.
    if family in (*_SEE_ALL, "gp") or (shared and bookings):
        return "none"
    return "named days" if family in _SEE_THE_YEAR else "year"


def forecaster(name: str, arguments: dict[str, Any] | None = None) -> Forecaster:
    """Make the unfitted member of that name."""
    family, colon, model = name.partition(":")
    if colon and family in FAMILIES:
        return FAMILIES[family](model, arguments or {})
    if name not in FORECASTERS:
        choices = ", ".join([*FORECASTERS, *MEANS, *(f"{family}:NAME" for family in FAMILIES)])
        raise PaxcastError(f"forecast.pool: {name!r} is not a pool member. Choose from {choices}.")
    try:
        return FORECASTERS[name](**(arguments or {}))
    except TypeError as error:
        raise PaxcastError(f"forecast.arguments.{name}: {error}") from None
