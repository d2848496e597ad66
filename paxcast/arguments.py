"""Taking the arguments of Python calls as users give them, and naming them in messages."""

import re
from collections.abc import Callable, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeVar

from paxcast.data.errors import OtherFrequency, PaxcastError
from paxcast.data.settings import InputSettings
from paxcast.flows.settings import configuration
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.workspace.home import Dataset, Home

Day = date | str
_Read = TypeVar("_Read")

_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""
_CHOICE = (
    r"demand|price|bookings|guests|(?:room|guest)-nights|revenue|average-rate|sum|mean|day|hour|departure|dmy"
    r"|week|month|quarter"
)
_MESSAGE_PARTS = re.compile(
    rf"{_QUOTED}"
    rf"|--column (?P<role>\w+)=(?P<column>{_QUOTED}|COLUMN)"
    rf"|--status (?P<quote>['\"])(?P<status>.*?)=travelled(?P=quote)"
    rf"|--(?P<option>[a-z][a-z-]+)(?: (?:(?P<quoted>{_QUOTED})|(?P<choice>(?:{_CHOICE})\b|[.,](?= ))))?"
    r"|(?P<setting> \(settings? `\w+`(?: and `\w+`)?\))"
)


def checked_date(day: Day) -> date:
    """Return the date of a date, a timestamp or ISO text."""
    if isinstance(day, date):
        return day.date() if isinstance(day, datetime) else day
    try:
        return date.fromisoformat(day)
    except ValueError:
        raise PaxcastError(
            f"{day!r} is not a date. Write it as year-month-day, such as 2025-06-30."
        ) from None


def one_or_several(given: Any) -> list[Any]:
    """Return a list or a tuple as a list, and anything else as a list of one."""
    return list(given) if isinstance(given, list | tuple) else [given]


def described_dataset(config: Path | str | None, name: str | None, changes: Mapping[str, Any]) -> Dataset:
    """Return a dataset that has no workspace, with `changes` laid over the settings in the file `config`."""
    home = Home(Path(), configuration.read(Path(config)) if config else configuration.parse({}))
    written = home.dataset(name)
    return Dataset(home, written.name, configuration.overridden(written.settings, with_input_table(changes)))


def in_own_frequency(
    settings: DatasetSettings, read: Callable[[DatasetSettings], _Read]
) -> tuple[DatasetSettings, _Read]:
    """Read a file, by the frequency that its dates plainly have unless the settings name one."""
    try:
        return settings, read(settings)
    except OtherFrequency as error:
        if "frequency" in settings.model_fields_set:
            raise
        settings = configuration.overridden(settings, {"frequency": error.frequency})
    return settings, read(settings)


def with_input_table(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Move the keys of [input] into that table, so that `value="Guests"` works as it does for `ingest`."""
    reading = {
        key: value
        for key, value in settings.items()
        # `capacity` names a column in [input], and gives numbers in the dataset's table.
        if key in InputSettings.model_fields
        and (key not in DatasetSettings.model_fields or isinstance(value, str))
    }
    others = {key: value for key, value in settings.items() if key not in reading}
    return configuration.merged(others, {"input": reading} if reading else {})


def in_python(message: str) -> str:
    """Rewrite the command's options in a message as keyword arguments. Quoted text stays as it is."""

    def rewritten(part: re.Match[str]) -> str:
        if part["role"]:
            return f"`columns={{'{part['role']}': {part['column'].replace('COLUMN', '...')}}}`"
        if part["status"]:
            return f"`travelled_statuses=[{part['status']!r}]`"
        if part["option"]:
            name = {"column": "columns"}.get(part["option"], part["option"].replace("-", "_"))
            value = part["quoted"] or (repr(part["choice"]) if part["choice"] else "...")
            return f"`{name}={'True' if name == 'accept' else value}`"
        return "" if part["setting"] else part[0]

    return _MESSAGE_PARTS.sub(rewritten, message)
