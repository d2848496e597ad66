"""The [forecast] and [calibration] sections of paxcast.toml."""

from typing import Any, Literal

from pydantic import Field

from paxcast.data.section import Section

CalibratorName = Literal["pooled", "split", "split-normalised", "tracking", "tracking-decaying"]

DEFAULT_POOL = (
    *("ses", "holt", "damp", "theta", "comb", "ets", "seasonal_naive"),
    *("smooth_slow", "smooth_medium", "smooth_fast", "yearly", "rf", "boosted"),
)
BOOKING_POOL = ("pickup", "booking_regression")


class ForecastSettings(Section):
    """Which models forecast."""

    pool: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The members. By default the standard ones, those for bookings, and any forecasts made elsewhere."""
    extra: tuple[str, ...] = ()
    """Members added to the pool, such as "gp", "statsforecast:AutoCES" or "sklearn:Ridge"."""
    arguments: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Keyword arguments by member name."""
    history_days: int = Field(default=1461, ge=56, le=7305)
    """How much history the models see."""


class CalibrationSettings(Section):
    """How forecasts become distributions."""

    method: CalibratorName = "pooled"
    """pooled: scaled errors of the whole fleet. split: each series' own. tracking: online quantiles."""
    window: int = Field(default=730, ge=28, le=1461)
    """The days of past errors to calibrate on."""
    protection: Literal["none", "simple-jumper", "mean-jumper", "sleeping"] = "none"
    """A martingale that bends the distribution when actuals keep falling to one side."""
