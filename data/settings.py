"""What a dataset's files hold and how they are read, and the base of every section of paxcast.toml."""

import codecs
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

from paxcast.data.frequency import DAILY, Frequency

Kind = Literal["demand", "price", "bookings"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
Repeats = Literal["reject", "sum", "mean", "max"]
Measure = Literal["guests", "bookings", "room-nights", "guest-nights", "revenue", "average-rate"]
Per = Literal["day", "hour", "departure"]
Role = Literal[
    "booked_on", "cancelled_on", "booking_id", "no_show", "status", "guests", "bookings", "price",
    "lead_time", "status_date", "nights", "check_out", "rooms", "rate", "revenue", "searched_on", "time",
    "stay_date", "as_of", "cutoff", "forecast", "model", "event",
]  # fmt: skip
STATUS_SETTINGS = ("travelled_statuses", "cancelled_statuses", "no_show_statuses")


class Section(BaseModel):
    """Immutable settings that refuse unknown keys, so a typing mistake is never silently ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def _known_timezone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as Europe/Madrid") from None


Timezone = Annotated[str, AfterValidator(_known_timezone)]


class Expectation(Section):
    """A Great Expectations check of the user's own, applied to every file that has its column."""

    name: str
    """Such as "expect_column_values_to_be_between"."""
    kwargs: dict[str, Any] = Field(default_factory=dict)
    """Its arguments. Columns have paxcast's names: unique_id, ds, y and so on."""
    on_failure: Literal["reject", "warn", "refuse"] = "reject"
    """Set the failing rows aside, only warn, or refuse the file. A check of a whole column cannot reject."""


class InputSettings(Section):
    """What a file cannot say about itself. What is left out is recognised, or recalled from earlier files."""

    id: tuple[str, ...] = ()
    """The column that names the series. Several are joined with "/"."""
    date: str | None = None
    """The column of days; for bookings, the day of travel."""
    value: tuple[str, ...] = ()
    """The column to forecast. Several mean a wide table with a series per column."""
    columns: dict[Role, str] = Field(default_factory=dict)
    """The file's names for the other columns, such as { booked_on = "Created" }."""
    sheet: str | None = None
    """The sheet of a workbook, or the file within a zip archive."""
    date_order: DateOrder | None = None
    """How to read 01/02/03."""
    decimal: DecimalMark | None = None
    """The decimal mark, which settles whether 1.234 is above a thousand."""
    encoding: str | None = None
    """The encoding of text that is not Unicode, such as "cp1250"."""
    timezone: Timezone | None = None
    """The zone, such as "Europe/Madrid", by whose days timestamps with an offset are counted."""
    repeats: Repeats | None = None
    """What several rows for a series and day mean. Unset, equal ones count once and others are rejected."""
    differences: bool | None = None
    """Whether the values are readings of a counter, whose rise is the day's value. Unset, as before."""
    missing: Literal["missing", "zero"] = "missing"
    """What a day with no row means, once a series has begun."""
    known: tuple[str, ...] = ()
    """Columns known ahead, such as sailings or a promotion flag. Future rows leave the value blank."""
    capacity: str | None = None
    """The column that holds each series' capacity."""
    measure: Measure | None = None
    """What booking records add up to. Unset, it is as for earlier files, and at first the guests."""
    per: Per | None = None
    """Whether each hour or departure time is a series of its own. Unset, it is as for earlier files."""
    booking_windows: tuple[Annotated[int, Field(ge=1, le=999)], ...] = ()
    """For fares, the days before travel at which a window begins. Unset: 3, 7, 14, 21, 30, 60, 90, 180."""
    booking_export: Literal["completed", "live"] | None = None
    """Whether booking records hold only past travel, or also travel still to come."""
    cancelled_statuses: tuple[str, ...] = ()
    """Your system's codes for a booking that was cancelled, beyond words like "cancelled" and "refunded"."""
    no_show_statuses: tuple[str, ...] = ()
    """Its codes for a booking whose guests stayed away without notice."""
    travelled_statuses: tuple[str, ...] = ()
    """Its codes for a booking that travelled or is still to, beyond words like "confirmed"."""
    include_today: bool = False
    """Whether today's rows make a whole day, as after closing time. If not, they wait for a later file."""
    expectations: tuple[Expectation, ...] = ()
    """Checks of your own, run with the built-in ones."""
    step: Frequency = Field(default=DAILY, repr=False)
    """Not for users to set. It follows from the dataset's `frequency`, and is saved with each file."""

    @field_validator("id", "value", "known", *STATUS_SETTINGS, mode="before")
    @classmethod
    def _one_or_several(cls, names: object) -> object:
        return (names,) if isinstance(names, str) else names

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"{name!r} is not an encoding; use a name such as cp1252 or big5") from None
        return name and codecs.lookup(name).name
