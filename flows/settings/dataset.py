"""Everything that decides one dataset's forecasts."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from paxcast.data.calendar.countries import checked_country
from paxcast.data.errors import PaxcastError
from paxcast.data.frequency import Frequency, FrequencyName
from paxcast.data.settings import InputSettings, Kind, Section
from paxcast.flows.settings.connectors import Name, SinkSettings, SourceSettings
from paxcast.flows.settings.frequency import with_frequency
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.settings import CalibrationSettings, ForecastSettings
from paxcast.models.totals.settings import AggregationSettings
from paxcast.monitoring.settings import AlarmSettings, PolicySettings

if TYPE_CHECKING:
    from paxcast.data.arrays import Texts
    from paxcast.data.panel import Panel

_log = logging.getLogger(__name__)


class DatasetSettings(Section):
    """A `[datasets.NAME]` table of paxcast.toml, merged over the sections that all datasets share."""

    watched: ClassVar[bool] = True
    """Whether nights look for drift, predict errors and prepare for totals."""

    kind: Kind = "demand"
    """Demand, prices, or bookings."""
    frequency: FrequencyName = "day"
    """The dataset's step. With a longer one than a day, the settings that count days count steps."""
    horizon: int = Field(default=28, ge=1, le=731)
    """Steps ahead to forecast, up to two years. By default 28 days, 13 weeks, 12 months or 4 quarters."""
    country: str | None = None
    """Whose public holidays apply: an ISO code such as "GB", with a region, "CA-ON", or several, "GB,FR"."""
    countries: dict[str, str] = Field(default_factory=dict)
    """Another country for some series, by id or by a pattern, such as { "Calais/*" = "GB,FR" }."""
    like: dict[str, str] = Field(default_factory=dict)
    """For a new series, the one whose week, year and holidays it borrows during its first year."""
    capacity: dict[str, float] = Field(default_factory=dict)
    """Capacity by series, or shared by a group or `all`. Forecasts then carry the chance of exceeding it."""
    hard_capacity: bool | None = None
    """Whether sales stop at the capacity. Unset, they do unless they have passed it. A shared one is hard."""
    unlearn_corrections: bool = True
    """Whether a large correction of past actuals has the nights that saw the wrong values run again."""
    label: str | None = None
    """Shown beside the dataset's name in its reports, such as "simulated data"."""
    seed: int = Field(default=0, ge=0, lt=2**31)
    """The source of all randomness."""
    sources: dict[Name, SourceSettings] = Field(default_factory=dict)
    """The databases and file servers that every run pulls from, by name."""
    sinks: dict[Name, SinkSettings] = Field(default_factory=dict)
    """Those that every night publishes to, by name."""
    input: InputSettings = InputSettings()
    forecast: ForecastSettings = ForecastSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    aggregation: AggregationSettings = AggregationSettings()
    alarms: AlarmSettings = AlarmSettings()
    errors: ErrorSettings = ErrorSettings()
    policy: PolicySettings = PolicySettings()

    @property
    def step(self) -> Frequency:
        return self.input.step

    @model_validator(mode="before")
    @classmethod
    def _follow_frequency(cls, values: Any) -> Any:
        return with_frequency(values) if isinstance(values, Mapping) else values

    @model_validator(mode="after")
    def _suit_frequency(self) -> Self:
        if self.step.name != self.frequency:
            raise ValueError("input.step follows from `frequency`, which cannot be changed to days")
        daily_only = {
            'kind = "bookings"': self.kind == "bookings",
            "input.differences": self.input.differences,
            f'policy.name = "{self.policy.name}"': self.policy.name not in ("on-alarm", "never"),
            'alarms.watch = "reference"': self.alarms.watch == "reference",
            "alarms.detector": self.alarms.detector != AlarmSettings().detector,
        }
        for setting in (name for name, used in daily_only.items() if used and not self.step.daily):
            raise ValueError(f"{setting} is for daily data, and this dataset is {self.step.adjective}")
        if self.horizon > (most := self.step.steps(731)):
            raise ValueError(f"the horizon counts {self.frequency}s here, and can be {most} at most")
        return self

    @field_validator("country")
    @classmethod
    def _has_holidays(cls, country: str | None) -> str | None:
        return _checked(country) if country else None

    @field_validator("countries")
    @classmethod
    def _all_have_holidays(cls, countries: dict[str, str]) -> dict[str, str]:
        return {series: _checked(country) for series, country in countries.items()}

    def describe(self, panel: "Panel") -> "Panel":
        """Return the panel with what these settings say of single series."""
        if not (self.countries or self.like):
            return panel
        return replace(panel, calendar=replace(panel.calendar, countries=self.countries), like=self.like)

    def check_capacities(self, panel: "Panel") -> None:
        """Refuse a capacity that fits nothing in the panel of a file."""
        from paxcast.data.plans import unknown_capacities

        if stray := unknown_capacities(self.capacity, set(panel.ids), panel.groups):
            raise PaxcastError(stray)

    def check_names(self, ids: "Texts") -> None:
        """Warn of what these settings say of series that are not among the fleet's `ids`."""
        for name in sorted(set(self.like.values()).difference(ids)):
            _log.warning("`like` names %r, which has no actuals, so the fleet's shapes are used.", name)
        for key in self.countries:
            if not any(name == key or fnmatchcase(name, key) for name in ids):
                _log.warning("`countries` has the key %r, which matches no series.", key)


class ForecastOnly(DatasetSettings):
    """Settings for a single night of which only the `forecasts` table is read. No watch can change that."""

    watched = False


def _checked(country: str) -> str:
    try:
        return checked_country(country)
    except PaxcastError as error:
        raise ValueError(str(error)) from None
