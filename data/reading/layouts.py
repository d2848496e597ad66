"""What a table holds and which column is which. It is saved, so that tomorrow's file needs no options."""

from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel

from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, listed, quoted
from paxcast.data.reading.header import Header
from paxcast.data.reading.questions import Question
from paxcast.data.settings import STATUS_SETTINGS, InputSettings, Measure, Per, Role

Content = Literal[
    "daily", "bookings", "snapshots", "forecasts", "events", "known", "capacities", "plans", "groups"
]
NAMES_SHOWN = 20
_COLUMNS = ("id", "date", "value", "columns", "known", "capacity")
_MEANING = ("timezone", "repeats", "booking_export", "booking_windows")


@dataclass(frozen=True)
class Layout:
    """Every name is that of a column of the table."""

    content: Content
    date: str | None
    id: tuple[str, ...] = ()
    value: tuple[str, ...] = ()
    """In booking records, these add up to the guests."""
    columns: dict[Role, str] = field(default_factory=dict)
    known: tuple[str, ...] = ()
    capacity: str | None = None
    clock: str | None = None
    """The time of day, where it stands apart from the date."""
    passed_over: tuple[str, ...] = ()
    """Columns that could name the series, where none was found to."""
    nights: tuple[str, ...] = ()
    """Columns that add up to a stay's nights."""
    flags: tuple[str, ...] = ()
    """Columns beside the status that say whether a booking was cancelled."""
    curve: dict[str, int] = field(default_factory=dict)
    """The days before travel that each column of a booking curve stands for."""
    hours: dict[str, int] = field(default_factory=dict)
    """The hour at which each value column begins, where these are to be series of their own."""
    has_leads: bool = False
    """The rows are fares or a booking curve, and so each stand some days before travel."""

    @property
    def is_stay(self) -> bool:
        return bool(self.nights) or bool({"check_out", "stay_date"} & {*self.columns})

    @property
    def is_curve(self) -> bool:
        return self.content == "snapshots" and self.has_leads

    @property
    def has_booking_day(self) -> bool:
        return bool({"booked_on", "lead_time"} & {*self.columns})

    @property
    def used(self) -> set[str | None]:
        several = (*self.id, *self.value, *self.known, *self.nights, *self.flags, *self.curve)
        return {self.date, self.capacity, self.clock, *several, *self.columns.values()}

    def described(self) -> dict[str, str]:
        """Quote the columns of each role that has any."""
        roles = {"id": self.id, "date": (self.date, self.clock), "value": self.value, "known": self.known}
        roles |= {role: (name,) for role, name in [*self.columns.items(), ("capacity", self.capacity)]}
        roles |= {"nights": self.nights, "cancelled": self.flags, "on hand": tuple(self.curve)}
        named = {role: [name for name in names if name] for role, names in roles.items()}
        return {role: listed(names, NAMES_SHOWN) for role, names in named.items() if names}


class SavedLayout(BaseModel):
    """One way in which a file was read."""

    header: list[str]
    settings: InputSettings
    every_column: bool = False
    """The values were all the columns of numbers, so a new column is a new series."""
    timed: bool = False
    """Days were made up of several timestamps."""
    open_ended: bool = False
    """The file ended without a line break."""
    content: Content | None = None
    """What the file held. Version 0.1.0 did not note it."""
    two_rows: bool = False
    """The columns were named by two rows of the header."""
    constants: dict[str, str] = {}
    """The unused columns that said the same in every row, such as a site's name, and what they said."""


def signature(header: Header) -> list[str]:
    return sorted(map(key_of, header.names))


def packaging(saved_layouts: list[SavedLayout]) -> InputSettings:
    """Return the last sheet and code page used, from saved_layouts that are newest first."""
    used = [saved.settings for saved in saved_layouts]
    return InputSettings(
        sheet=next((settings.sheet for settings in used if settings.sheet), None),
        encoding=next((settings.encoding for settings in used if settings.encoding), None),
    )


def recall(saved_layouts: list[SavedLayout], header: Header) -> SavedLayout | None:
    """Return the newest saved with the same header, or else one whose main columns are all here."""
    keys = signature(header)
    for saved in saved_layouts:
        if saved.header == keys:
            return saved
    for saved in saved_layouts:
        used = saved.settings
        values = saved.every_column or ((used.value or used.columns) and all(map(header.find, used.value)))
        if values and all(map(header.find, (*used.id, used.date, *used.columns.values()))):
            return saved
    return None


def completed(settings: InputSettings, saved: SavedLayout | None, same_header: bool) -> InputSettings:
    """Fill what the settings leave open, except date order and decimal mark: a file may prove others."""
    if saved is None:
        return settings
    unset = [name for name in _COLUMNS + _MEANING if not getattr(settings, name)]
    unset += ["differences"] if settings.differences is None else []
    if saved.every_column and not same_header:
        unset = [name for name in unset if name != "value"]
    return settings.model_copy(update={name: getattr(saved.settings, name) for name in unset})


def measure(saved_layouts: list[SavedLayout]) -> Measure | None:
    """Return what the dataset's booking records add up to, which holds for every file of them."""
    return next(
        (earlier.settings.measure for earlier in saved_layouts if earlier.content == "bookings"), None
    )


def per(saved_layouts: list[SavedLayout]) -> Per | None:
    """Return whether the dataset has a series for each hour or departure, which holds for every file."""
    return next((earlier.settings.per for earlier in saved_layouts if earlier.settings.per), None)


def known_columns(saved_layouts: list[SavedLayout], header: Header) -> tuple[str, ...]:
    """Name the header's columns that any earlier file gave as known ahead."""
    names = dict.fromkeys(name for saved in saved_layouts for name in saved.settings.known)
    return tuple(name for name in names if header.find(name))


def earlier_values(saved_layouts: list[SavedLayout]) -> set[str] | None:
    """Return the keys of the columns that earlier files' values were in, or None if none had any."""
    valued = [saved for saved in saved_layouts if saved.content in ("daily", "bookings", "snapshots", None)]
    valued = [saved for saved in valued if saved.content or saved.settings.value]
    return {key_of(name) for saved in valued for name in saved.settings.value} if valued else None


def check_same_measure(saved_layouts: list[SavedLayout], header: Header, layout: Layout) -> None:
    """Refuse to take an unfamiliar column, unasked, for the values of series that already have some."""
    earlier = [name for saved in saved_layouts if saved.settings.id for name in saved.settings.value]
    if (
        earlier
        and layout.content == "bookings"
        and not layout.columns
        and not any(p.content == "bookings" for p in saved_layouts)
    ):
        raise header.error(
            f"Earlier files had their values in {quoted(earlier[0])}, and this one has none",
            "If each row counts as one, say so with --measure bookings (setting `measure`)",
        )
    if earlier and layout.content == "daily" and layout.id:
        name = layout.value[0]
        if key_of(name) not in {*vocabulary.COUNT, *vocabulary.PRICE, *map(key_of, earlier)}:
            raise header.error(
                f"Earlier files had their values in {quoted(earlier[0])}",
                f"If {quoted(name)} holds the same thing, say so with --value (setting `value`)",
                Question(f"Which column holds the same as {quoted(earlier[0])}?", "value", layout.value),
            )


def agrees(settings: InputSettings, saved: SavedLayout) -> bool:
    """Tell whether a file read under `saved` would be read no differently under `settings`."""
    asked, used = (
        given.model_dump(mode="json", exclude_defaults=True, exclude={"missing"})
        for given in (settings, saved.settings)
    )
    same_columns = asked.pop("columns", {}).items() <= used.get("columns", {}).items()
    same_statuses = all(
        {*map(key_of, asked.pop(name, ()))} <= {*used.get(name, ())} for name in STATUS_SETTINGS
    )
    return same_columns and same_statuses and all(used.get(name) == asked[name] for name in asked)
