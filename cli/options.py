"""The options that several commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from paxcast.cli import asking
from paxcast.data.errors import PaxcastError

Home = Annotated[
    Path | None, Option(metavar="DIR", help="The workspace. Else PAXCAST_HOME, else the current folder.")
]
Dataset = Annotated[str | None, Option(metavar="NAME", help="Which dataset, where there are several.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show the libraries' logs, and tracebacks.")]
Series = Annotated[list[str] | None, Option(metavar="ID", help="Only this series. May be repeated.")]
Reason = Annotated[str | None, Option(metavar="TEXT", help="Why, for the record.")]

Kind = Annotated[
    str | None, Option(metavar="demand|price|bookings", help="What is forecast; demand by default.")
]
Horizon = Annotated[
    int | None, Option(metavar="STEPS", help="How far ahead to forecast; 28 days or 12 months by default.")
]
Frequency = Annotated[
    str | None, Option(metavar="day|week|month|quarter", help="The step of the forecasts, if not a day.")
]
Country = Annotated[
    str | None, Option(metavar="CODE", help="Whose public holidays apply, such as GB or CA-ON.")
]

_ONE, _SEVERAL = str | None, list[str] | None
_READING = {
    "id": (_SEVERAL, "COL", "The column that names the series. Several are joined."),
    "date": (_ONE, "COL", "The column of days."),
    "value": (_SEVERAL, "COL", "The column to forecast. Several: a series each."),
    "sheet": (_ONE, "NAME", "The sheet of a workbook, or the file in a zip."),
    "date_order": (_ONE, "dmy|mdy|ymd", "How to read 01/02/03."),
    "decimal": (_ONE, "MARK", "The decimal mark: . or ,"),
    "encoding": (_ONE, "NAME", "Of text that is not Unicode, such as cp1250."),
    "repeats": (_ONE, "reject|sum|mean|max", "What several rows for a series and day mean."),
    "differences": (bool | None, "", "The values are readings of a counter: take each day's rise."),
    "known": (_SEVERAL, "COL", "A column that is known ahead. May be repeated."),
    "column": (_SEVERAL, "ROLE=COL", "What another column holds, such as nights=LOS. May be repeated."),
    "measure": (
        _ONE,
        "NAME",
        "What bookings add up to: guests, bookings, room-nights, guest-nights, revenue or average-rate.",
    ),
    "per": (_ONE, "day|hour|departure", "Make each hour or departure a series of its own."),
    "status": (
        _SEVERAL,
        "WORD=MEANING",
        "What a status means: travelled, cancelled or no-show. May be repeated.",
    ),
}
"""The options for reading a file: the type, placeholder and help of each."""


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for reading a file to a command, which gets them in `reading` as keys of [input]."""

    @wraps(command)
    def call(**given: Any) -> None:
        options = {name: given.pop(name) for name in _READING}
        reading = _input_settings(
            {name: None if value in ([], "") else value for name, value in options.items()}
        )
        file = Path(given.get("file") or "").name
        asking.until_clear(lambda answers: command(reading=answers, **given), reading, file)

    parameters = [each for each in signature(command).parameters.values() if each.name != "reading"]
    for name, (kind, metavar, text) in _READING.items():
        flag = f"--{name}/--no-{name}" if kind == bool | None else "--" + name.replace("_", "-")
        option = Option(flag, metavar=metavar, help=text, rich_help_panel="Reading the file")
        parameters.append(
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option])
        )
    # Typer makes a command's options from its signature.
    call.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return call


def _input_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Turn --column and --status into their settings. The other options are named like theirs."""
    pairs = [pair.partition("=") for pair in given.pop("column") or ()]
    if not all(role and name for role, _, name in pairs):
        raise PaxcastError("Write --column as ROLE=COLUMN, such as --column booked_on=Created.")
    for pair in given.pop("status") or ():
        word, _, meaning = pair.rpartition("=")
        if not word or meaning not in ("travelled", "cancelled", "no-show"):
            raise PaxcastError("Write --status as WORD=travelled, WORD=cancelled or WORD=no-show.")
        setting = f"{meaning.replace('-', '_')}_statuses"
        given[setting] = [*(given.get(setting) or ()), word]
    return given | {"columns": {role.strip(): name for role, _, name in pairs} or None}
