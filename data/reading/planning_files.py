"""Reading the short files that planners type by hand: plans, calendars of periods, and groups of series."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np
import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Flags, Floats
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.plans import PlanKind
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import is_blank, key_of, labels, listed, quoted, text_of, where
from paxcast.data.reading.dates import read_dates
from paxcast.data.reading.header import Header
from paxcast.data.reading.key_columns import named_ids
from paxcast.data.reading.layouts import Layout, SavedLayout
from paxcast.data.reading.numbers import read_numbers
from paxcast.data.reading.table import Table
from paxcast.data.settings import DateOrder, InputSettings
from paxcast.data.wording import Caution

WITHDRAW = "withdraw"

_PLANS = (*get_args(PlanKind), WITHDRAW)
_COLUMNS = {
    "start": ("start", "startdate", "firstday", "from"),
    "end": ("end", "enddate", "lastday", "until", "to"),
    "plan": ("plan",),
    "amount": ("amount",),
    "note": ("note", "notes", "comment", "reason"),
    "known_on": ("knownon",),
    "withdrawn_on": ("withdrawnon",),
    "received_at": ("receivedat",),
    "event": (*vocabulary.ROLES["event"], "name"),
}
_LONGEST_EVENT = 366
_LARGEST_FACTOR = 1000
_GROUP = ("group", "groupname")
_WHEN = (*vocabulary.DATE, "year", "month", "week")


def read_periods(
    table: Table, header: Header, settings: InputSettings, saved_layouts: list[SavedLayout]
) -> tuple[pd.DataFrame, Layout, DateOrder | None] | None:
    """Return the rows, layout and date order of a file of periods; None for any other file.

    These files are short and typed by hand, and a row that went missing would be a wrong forecast. So one
    bad row refuses the file.
    """
    if not header.among(("plan", *_COLUMNS["event"])):
        return None
    names = {role: found[0] for role, words in _COLUMNS.items() if (found := header.among(words))}
    used = [settings, *(saved.settings for saved in saved_layouts)]
    reader = _Reader(table, header, names, settings, used)
    if reader.holds_plans():
        return reader.plans()
    return reader.events() if reader.holds_events() else None


@dataclass
class _Reader:
    table: Table
    header: Header
    names: dict[str, str]
    """The file's column for each role that it has."""
    settings: InputSettings
    used: list[InputSettings]
    """The settings, and then those that earlier files were read with."""

    def holds_plans(self) -> bool:
        """Bookings may have a start, an end and a meal plan, so the words in `plan` count too."""
        if "plan" not in self.names:
            return False
        if self.names.keys() >= {"start", "end"} and len(self._others()) <= 1:
            return True
        plans = self.table.cells.count_where(self.names["plan"], lambda cell: key_of(text_of(cell)) in _PLANS)
        return plans > len(self.table.cells) / 2

    def holds_events(self) -> bool:
        if not self.names.keys() >= {"start", "end", "event"}:
            return False
        others = [name for name in self._others() if key_of(name) not in vocabulary.CALENDAR_PARTS]
        plain = all(self.header.type_of(name) in ("text", "blank") for name in others)
        named = key_of(self.names["event"]) != "name" or not others
        return plain and named and self.header.type_of(self.names["start"]) == "date"

    def plans(self) -> tuple[pd.DataFrame, Layout, DateOrder | None]:
        for role in ("start", "end"):
            if role not in self.names:
                raise self.header.error(f"It holds plans, but no column {role!r}", "Add one")
        days, order = self._days()
        self._refuse(np.isnan(days["end"]), "end", "is empty; for a plan with no end, write 2099-12-31")
        kind = np.array([key_of(text) for text in labels(self._column("plan"))], dtype=object)
        self._refuse(~np.isin(kind, _PLANS), "plan", f"is not one of {', '.join(_PLANS)}")
        ids = self._series_columns()
        rows: dict[str, Any] = {role: values.astype("datetime64[D]") for role, values in days.items()}
        rows |= {"plan": kind, "amount": self._amounts(kind), "unique_id": _ids(self._cells, ids)}
        rows["note"] = [text or None for text in labels(self._column("note"))]
        frame = pd.DataFrame(rows | {"row": self._cells.index.to_numpy(), "fault": None})
        return frame, Layout("plans", self.names["start"], ids), order

    def events(self) -> tuple[pd.DataFrame, Layout, DateOrder | None]:
        days, order = self._days()
        lengths = (np.fmax(days["end"], days["start"]) - days["start"] + 1).astype(int)
        self._refuse(lengths > _LONGEST_EVENT, "end", "is more than a year after the start")
        self._refuse(where(self._column("event"), is_blank), "event", "is empty")
        limits.enforce(int(lengths.sum()), limits.ROWS, "days of events")
        if others := self._others():
            self.table.notices.append(
                Caution(f"Events apply to every series, so {listed(others, 3)} is not used.")
            )
        at = np.repeat(np.arange(len(lengths)), lengths)
        into = np.arange(len(at)) - (lengths.cumsum() - lengths)[at]
        rows = {
            "row": self._cells.index.to_numpy()[at],
            "ds": (days["start"][at] + into).astype("datetime64[D]"),
            "event": labels(self._column("event"))[at],
            "fault": None,
        }
        layout = Layout("events", self.names["start"], columns={"event": self.names["event"]})
        return pd.DataFrame(rows), layout, order

    @cached_property
    def _cells(self) -> pd.DataFrame:
        return self.table.cells.frame()

    def _others(self) -> list[str]:
        return [name for name in self.header.names if name not in self.names.values()]

    def _column(self, role: str) -> "pd.Series[Any]":
        cells = self._cells
        return cells[self.names[role]] if role in self.names else pd.Series("", index=cells.index)

    def _refuse(self, bad: Flags, role: str, problem: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            cell = text_of(self._column(role).iloc[at])
            what = f"{self.names.get(role, role)} {quoted(cell)}" if cell else self.names.get(role, role)
            more = f" (and likewise in {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
            row = self._cells.index[at]
            raise PaxcastError(f"In row {row}, {what} {problem}{more}. Correct it and send the file again.")

    def _recalled(self, setting: str) -> Callable[[], Any]:
        return lambda: next(filter(None, (getattr(settings, setting) for settings in self.used)), None)

    def _days(self) -> tuple[dict[str, Floats], DateOrder | None]:
        for row, fault in self.table.faults.items():
            raise PaxcastError(f"Row {row} cannot be read: {fault}. Correct it and send the file again.")
        roles = ("start", "end", "known_on", "withdrawn_on")
        columns = [self._column(role) for role in roles]
        dates, order = read_dates(columns, self.settings.date_order, self._recalled("date_order")(), None)
        days, first, last = {}, to_day(limits.FIRST_DATE), to_day(limits.LAST_DATE)
        for role, read in zip(roles, dates, strict=True):
            self._refuse(read.unreadable, role, "is not a date such as 2024-06-30")
            days[role] = np.clip(read.days, first, last)
        self._refuse(np.isnan(days["start"]), "start", "is empty")
        self._refuse(days["end"] < days["start"], "end", "is before the start")
        return days, order

    def _amounts(self, kind: Any) -> Floats:
        column = self._column("amount")
        # "150%" could mean one and a half times, or two and a half.
        self._refuse(where(column, lambda cell: "%" in str(cell)), "amount", "must be a number such as 1.5")
        numbers = read_numbers(column, self.settings.decimal, self._recalled("decimal"), counts=False)
        amount, needed = numbers.values, np.isin(kind, ("scale", "set"))
        self._refuse(numbers.unreadable, "amount", "is not a number")
        self._refuse(needed & np.isnan(amount), "amount", "is empty, but `scale` and `set` need one")
        self._refuse(needed & (amount < 0), "amount", "is negative; to scale down by a fifth, write 0.8")
        self._refuse(
            amount > np.where(kind == "scale", _LARGEST_FACTOR, limits.VALUE), "amount", "is too large"
        )
        return np.where(needed, amount, np.nan)

    def _series_columns(self) -> tuple[str, ...]:
        free = self._others()
        ids = _id_columns(self.header, free, self.used)
        if free and not ids:
            # Passing over what may name the series would apply its plans to all of them.
            raise self.header.error(
                f"It is unclear whether {quoted(free[0])} names the series",
                "If it does, call it `unique_id`; if not, add an empty column `unique_id`",
            )
        return ids


def read_group_rows(
    table: Table, header: Header, settings: InputSettings, saved_layouts: list[SavedLayout]
) -> tuple[pd.DataFrame, Layout, None] | None:
    """Return the rows and layout of a file of groups, which has no dates; None for any other file."""
    group = next(iter(header.among(_GROUP)), None)
    if not (group or header.find("unique_id")) or header.find(settings.capacity or "capacity"):
        return None
    free = [name for name in header.names if name != group]
    used = [settings, *(saved.settings for saved in saved_layouts)]
    ids = tuple(header.among(("unique_id",))) or _id_columns(header, free, used)
    ids = ids or (tuple(free) if len(free) == 1 else ())
    others = [name for name in free if name not in ids]
    types = [header.type_of(name) for name in others[:40]]
    # Daily values may have a column `group` too, and their dates may be written as numbers.
    if "date" in types or types.count("number") > 1 or header.find(settings.date) or header.among(_WHEN):
        return None
    if group is None:
        if set(types) != {"text"}:
            return None
        raise header.error(
            "It has no date column, and no column `group`",
            "To give groups, use the columns unique_id and group, with a row for each group of a series",
        )
    if others and ids:
        table.notices.append(Caution(f"Not used: {listed(others, 5)}."))
    if not ids:
        raise header.error(
            f"It has a column {quoted(group)}, but none that names the series", "Call it unique_id"
        )
    cells = table.cells.frame()
    names, numbers = labels(cells[group]), cells.index.to_numpy()
    rows = {
        "row": numbers,
        "unique_id": _ids(cells, ids),
        "group_name": names,
        "fault": [
            table.faults.get(number) or (None if name else f"{group} is empty")
            for number, name in zip(numbers.tolist(), names, strict=True)
        ],
    }
    return pd.DataFrame(rows), Layout("groups", None, ids), None


def _id_columns(header: Header, free: list[str], used: list[InputSettings]) -> tuple[str, ...]:
    """Find the columns that name the series: those of the settings or of earlier files, or else by name."""
    for settings in used:
        found = tuple(name for name in map(header.find, settings.id) if name and name in free)
        if found and len(found) == len(settings.id):
            return found
    return named_ids(header, free)


def _ids(cells: pd.DataFrame, columns: tuple[str, ...]) -> list[str | None]:
    return ["/".join(row) if any(row) else None for row in cells[[*columns]].map(text_of).to_numpy()]
