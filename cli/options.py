"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

from paxcast.data.errors import PaxcastError

_READING = "Reading the file"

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
Horizon = Annotated[int | None, Option(metavar="DAYS", help="How far ahead to forecast; 28 by default.")]
Country = Annotated[
    str | None, Option(metavar="CODE", help="Whose public holidays apply, such as GB or CA-ON.")
]


def _reading(name: str, metavar: str, text: str) -> object:
    return Option(name, metavar=metavar, help=text, rich_help_panel=_READING)


Id = Annotated[
    list[str] | None, _reading("--id", "COL", "The column that names the series. Several are joined.")
]
Date = Annotated[str | None, _reading("--date", "COL", "The column of days.")]
Value = Annotated[
    list[str] | None, _reading("--value", "COL", "The column to forecast. Several: a series each.")
]
Sheet = Annotated[str | None, _reading("--sheet", "NAME", "The sheet of a workbook, or the file in a zip.")]
DateOrder = Annotated[str | None, _reading("--date-order", "dmy|mdy|ymd", "How to read 01/02/03.")]
Decimal = Annotated[str | None, _reading("--decimal", "MARK", "The decimal mark: . or ,")]
Encoding = Annotated[
    str | None, _reading("--encoding", "NAME", "Of text that is not Unicode, such as cp1250.")
]
Repeats = Annotated[
    str | None, _reading("--repeats", "reject|sum|mean", "What several rows for a series and day mean.")
]
Known = Annotated[
    list[str] | None, _reading("--known", "COL", "A column that is known ahead. May be repeated.")
]
Column = Annotated[
    list[str] | None,
    _reading("--column", "ROLE=COL", "What another column holds, such as nights=LOS. May be repeated."),
]
Measure = Annotated[
    str | None,
    _reading(
        "--measure",
        "NAME",
        "What bookings add up to: guests, bookings, room-nights, guest-nights, revenue or average-rate.",
    ),
]
Per = Annotated[
    str | None, _reading("--per", "day|hour|departure", "Make each hour or departure a series of its own.")
]
Status = Annotated[
    list[str] | None,
    _reading(
        "--status", "WORD=MEANING", "What a status means: travelled, cancelled or no-show. May be repeated."
    ),
]


def given_reading(context: Context) -> dict[str, Any]:
    """Return a command's options for reading the file, which are named like the keys of [input]."""
    names = ("id", "date", "value", "sheet", "date_order", "decimal", "encoding", "repeats", "known")
    given = {name: context.params[name] or None for name in (*names, "measure", "per")}
    pairs = [pair.partition("=") for pair in context.params["column"] or ()]
    if not all(role and name for role, _, name in pairs):
        raise PaxcastError("Write --column as ROLE=COLUMN, such as --column booked_on=Created.")
    for pair in context.params["status"] or ():
        word, _, meaning = pair.rpartition("=")
        if not word or meaning not in ("travelled", "cancelled", "no-show"):
            raise PaxcastError("Write --status as WORD=travelled, WORD=cancelled or WORD=no-show.")
        setting = f"{meaning.replace('-', '_')}_statuses"
        given[setting] = [*(given.get(setting) or ()), word]
    return given | {"columns": {role.strip(): name for role, _, name in pairs} or None}
