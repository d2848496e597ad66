"""Everything that decides one dataset's forecasts."""

import logging
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, ClassVar

from pydantic import Field, field_validator

from paxcast.data.calendar.countries import checked_country
from paxcast.data.errors import PaxcastError
from paxcast.data.settings import InputSettings, Kind, Section
from paxcast.flows.settings.connectors import Name, SinkSettings, SourceSettings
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
    """Daily demand, daily prices, or bookings."""
    horizon: int = Field(default=28, ge=1, le=731)
    """How many days ahead to forecast."""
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
