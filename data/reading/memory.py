"""How a dataset's earlier files were read, so that tomorrow's file needs no options."""

from pydantic import BaseModel

from paxcast.data.ingest.receipt import Content
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, quoted
from paxcast.data.reading.header import Header
from paxcast.data.reading.layout import Layout
from paxcast.data.settings import STATUS_SETTINGS, InputSettings, Measure, Per

_COLUMNS = ("id", "date", "value", "columns", "known", "capacity")
_MEANING = ("timezone", "repeats", "booking_export", "booking_windows")


class Precedent(BaseModel):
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


def packaging(precedents: list[Precedent]) -> InputSettings:
    """Return the last sheet and code page used, from precedents that are newest first."""
    used = [precedent.settings for precedent in precedents]
    return InputSettings(
        sheet=next((settings.sheet for settings in used if settings.sheet), None),
        encoding=next((settings.encoding for settings in used if settings.encoding), None),
    )


def recall(precedents: list[Precedent], header: Header) -> Precedent | None:
    """Return the newest precedent with the same header, or else one whose main columns are all here."""
    keys = signature(header)
    for precedent in precedents:
        if precedent.header == keys:
            return precedent
    for precedent in precedents:
        used = precedent.settings
        values = precedent.every_column or (
            (used.value or used.columns) and all(map(header.find, used.value))
        )
        if values and all(map(header.find, (*used.id, used.date, *used.columns.values()))):
            return precedent
    return None


def completed(settings: InputSettings, precedent: Precedent | None, same_header: bool) -> InputSettings:
    """Fill what the settings leave open, except date order and decimal mark: a file may prove others."""
    if precedent is None:
        return settings
    unset = [name for name in _COLUMNS + _MEANING if not getattr(settings, name)]
    if precedent.every_column and not same_header:
        unset = [name for name in unset if name != "value"]
    return settings.model_copy(update={name: getattr(precedent.settings, name) for name in unset})


def measure(precedents: list[Precedent]) -> Measure | None:
    """Return what the dataset's booking records add up to, which holds for every file of them."""
    return next((earlier.settings.measure for earlier in precedents if earlier.content == "bookings"), None)


def per(precedents: list[Precedent]) -> Per | None:
    """Return whether the dataset has a series for each hour or departure, which holds for every file."""
    return next((earlier.settings.per for earlier in precedents if earlier.settings.per), None)


def known_columns(precedents: list[Precedent], header: Header) -> tuple[str, ...]:
    """Name the header's columns that any earlier file gave as known ahead."""
    names = dict.fromkeys(name for precedent in precedents for name in precedent.settings.known)
    return tuple(name for name in names if header.find(name))


def check_same_measure(precedents: list[Precedent], header: Header, layout: Layout) -> None:
    """Refuse to take an unfamiliar column, unasked, for the values of series that already have some."""
    earlier = [name for precedent in precedents if precedent.settings.id for name in precedent.settings.value]
    if (
        earlier
        and layout.content == "bookings"
        and not layout.columns
        and not any(p.content == "bookings" for p in precedents)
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
            )


def agrees(settings: InputSettings, precedent: Precedent) -> bool:
    """Tell whether a file read under `precedent` would be read no differently under `settings`."""
    asked, used = (
        given.model_dump(mode="json", exclude_defaults=True, exclude={"missing"})
        for given in (settings, precedent.settings)
    )
    same_columns = asked.pop("columns", {}).items() <= used.get("columns", {}).items()
    same_statuses = all(
        {*map(key_of, asked.pop(name, ()))} <= {*used.get(name, ())} for name in STATUS_SETTINGS
    )
    return same_columns and same_statuses and all(used.get(name) == asked[name] for name in asked)
