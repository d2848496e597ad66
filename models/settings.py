"""The [forecast] and [calibration] sections of paxcast.toml."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from paxcast.data.settings import Section
from paxcast.models.forecasters.user_code import with_names

CalibratorName = Literal[
    "pooled",
    "split",
    "split-normalised",
    "tracking",
    "tracking-decaying",
    "conformal-gp",
    "conformal-gp-decaying",
]


class ForecastSettings(Section):
    """Which models forecast."""

    pool: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The members. By default the standard ones, those for bookings, and any forecasts made elsewhere."""
    extra: tuple[str, ...] = ()
    """Members added to the pool, such as "gp", "statsforecast:AutoCES" or "python:module:function"."""
    arguments: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Keyword arguments by member name."""
    folder: Path = Path()
    """Where the modules of your own models lie, from the folder of paxcast.toml."""
    history_days: int = Field(default=1461, ge=56, le=7305)
    """How much history the models see."""
    shard_series: int = Field(default=4000, ge=100)
    """A larger fleet runs in shards of about this many series at most. Fewer take less memory."""

    @model_validator(mode="before")
    @classmethod
    def _name_functions(cls, values: Any) -> Any:
        return with_names(values) if isinstance(values, Mapping) else values


class CalibrationSettings(Section):
    """How forecasts become distributions."""

    method: CalibratorName = "pooled"
    """pooled: scaled errors of the whole fleet. split: each series' own. tracking: online quantiles.
    conformal-gp: the sets of Xu et al., from the variance of the gp member, which joins the pool."""
    window: int = Field(default=730, ge=28, le=1461)
    """The days of past errors to calibrate on."""
    protection: Literal["none", "simple-jumper", "mean-jumper", "sleeping", "dispersion"] = "none"
    """A martingale that bends the distribution when actuals keep falling to one side, or too far out."""
    jump_rate: float = Field(default=0.01, gt=0, le=1)
    """J of simple-jumper and dispersion protection."""
    jump_range: float | None = Field(default=None, gt=0, le=4)
    """E, how hard protection bets: for the jumpers 1 by default and at most 2, for dispersion 2 and 4."""
    step: float = Field(default=0.05, gt=0, le=1)
    """The constant step of tracking and conformal-gp."""
    step_decay: float = Field(default=0.6, gt=0, lt=1)
    """The decaying step is the number of actuals to minus this power."""
    reset_window: int = Field(default=15, ge=1, le=365)
    """W: the decaying step watches the mean width of this many bands."""
    reset_rises: int = Field(default=100, ge=1)
    """r: the decaying step starts again when that mean has grown this many times running."""

    @model_validator(mode="after")
    def _bets_no_more_than_the_stake(self) -> Self:
        if self.protection != "dispersion" and (self.jump_range or 1) > 2:
            raise ValueError("jump_range may be above 2 only for dispersion protection")
        return self

    @property
    def spec(self) -> list[Any]:
        """The settings whose change needs a new fit. Defaults that stored specs lack are left out."""
        tuned = self.model_dump(exclude_defaults=True, exclude={"method", "window", "protection"})
        return [self.method, self.window, self.protection, *([tuned] if tuned else [])]
