"""How a dataset's earlier files were read, so that tomorrow's file needs no options."""

from pydantic import BaseModel

from paxcast.data.reading.cells import key_of
from paxcast.data.reading.layout import Header
from paxcast.data.settings import InputSettings

_COLUMNS = ("id", "date", "value", "columns", "known", "capacity")
_MEANING = ("timezone", "repeats", "booking_export")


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
        if all(map(header.find, (*used.id, used.date, *used.columns.values()))):
            if precedent.every_column:
                return precedent.model_copy(update={"settings": used.model_copy(update={"value": ()})})
            if (used.value or used.columns) and all(map(header.find, used.value)):
                return precedent
    return None


def completed(settings: InputSettings, precedent: Precedent | None) -> InputSettings:
    """Fill what the settings leave open. Date order and decimal mark stay open, since a file may prove others."""
    if precedent is None:
        return settings
    unset = [name for name in _COLUMNS + _MEANING if not getattr(settings, name)]
    return settings.model_copy(update={name: getattr(precedent.settings, name) for name in unset})


def agrees(settings: InputSettings, precedent: Precedent) -> bool:
    """Tell whether a file read under `precedent` would be read no differently under `settings`."""
    asked = settings.model_dump(exclude_defaults=True, exclude={"missing"})
    used = precedent.settings.model_dump()
    columns = asked.pop("columns", {})
    return columns.items() <= used["columns"].items() and all(used[name] == asked[name] for name in asked)
