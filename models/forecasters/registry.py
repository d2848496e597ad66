"""The pool members by the names used in paxcast.toml."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from paxcast.data.errors import PaxcastError
from paxcast.models.forecasters.bookings import BookingRegression, Pickup
from paxcast.models.forecasters.boosted import Boosted
from paxcast.models.forecasters.damped import MOMENTUM, PLAIN, REVERTING
from paxcast.models.forecasters.ets import Comb, Ets
from paxcast.models.forecasters.gp import GaussianProcess
from paxcast.models.forecasters.naive import RandomWalk, SeasonalNaive
from paxcast.models.forecasters.named import Named
from paxcast.models.forecasters.network import Network
from paxcast.models.forecasters.outside import Outside
from paxcast.models.forecasters.own import OwnModel
from paxcast.models.forecasters.periods import HoltWinters, PeriodBoosted, Theta, YearOnYear
from paxcast.models.forecasters.pretrained import Chronos
from paxcast.models.forecasters.protocol import Forecaster
from paxcast.models.forecasters.regressor import Regressor, random_forest
from paxcast.models.forecasters.smoother import FAST, MEDIUM, SLOW, YEARLY
from paxcast.models.forecasters.state_space import StateSpace
from paxcast.models.forecasters.structural import Structural

FORECASTERS: dict[str, Callable[..., Forecaster]] = {
    "ses": partial(Ets, "ses"),
    "holt": partial(Ets, "holt"),
    "damp": partial(Ets, "damp"),
    "theta": partial(Ets, "theta"),
    "comb": Comb,
    "ets": partial(Ets, "ets"),
    "seasonal_naive": SeasonalNaive,
    "smooth_slow": partial(replace, SLOW),
    "smooth_medium": partial(replace, MEDIUM),
    "smooth_fast": partial(replace, FAST),
    "smooth_plain": partial(replace, PLAIN),
    "reverting": partial(replace, REVERTING),
    "momentum": partial(replace, MOMENTUM),
    "yearly": partial(replace, YEARLY),
    "structural": Structural,
    "rf": random_forest,
    "boosted": Boosted,
    "arima": partial(StateSpace, "arima"),
    "tbats": partial(StateSpace, "tbats"),
    "gp": GaussianProcess,
    "rwf": RandomWalk,
    "nn": Network,
    "chronos": Chronos.checked,
    "period_theta": partial(Theta, recovers=False),
    "period_damped": partial(HoltWinters, trend_rate=0.08),
    "period_seasonal": partial(HoltWinters, drift=1.0, pattern_rate=0.35),
    "period_reverting": partial(HoltWinters, reverts=True),
    "year_on_year": YearOnYear,
    "period_boosted": PeriodBoosted,
    "pickup": Pickup,
    "booking_regression": BookingRegression,
    "booking_log_regression": partial(BookingRegression, multiplicative=True),
}

FAMILIES: dict[str, Callable[[str, dict[str, Any]], Forecaster]] = {
    "sklearn": Regressor,
    "statsforecast": Named.checked,
    "outside": Outside.checked,
    "python": OwnModel.checked,
}
"""Members named "family:Name", made from the name and its arguments."""

_STANDARD = (
    *("ses", "seasonal_naive", "smooth_slow", "smooth_medium", "smooth_fast", "smooth_plain"),
    *("reverting", "momentum", "yearly", "boosted", "structural"),
)
_FOR_PERIODS = (
    "period_theta",
    "period_damped",
    "period_seasonal",
    "period_reverting",
    "year_on_year",
    "period_boosted",
)
_FOR_BOOKINGS = ("rf", "booking_regression", "booking_log_regression")


def standard_pool(bookings: bool = False, outside: Iterable[str] = (), daily: bool = True) -> list[str]:
    """Name the default members for a dataset with or without bookings, and with these outside forecasts."""
    return [
        *(_STANDARD if daily else _FOR_PERIODS),
        *(_FOR_BOOKINGS if bookings else ()),
        *(f"outside:{name}" for name in sorted(outside)),
    ]


def forecaster(name: str, arguments: dict[str, Any] | None = None) -> Forecaster:
    """Make the unfitted member of that name."""
    family, colon, model = name.partition(":")
    if colon and family in FAMILIES:
        return FAMILIES[family](model, arguments or {})
    if name not in FORECASTERS:
        choices = ", ".join([*FORECASTERS, *(f"{family}:NAME" for family in FAMILIES)])
        raise PaxcastError(f"forecast.pool: {name!r} is not a pool member. Choose from {choices}.")
    try:
        return FORECASTERS[name](**(arguments or {}))
    except TypeError as error:
        raise PaxcastError(f"forecast.arguments.{name}: {error}") from None
