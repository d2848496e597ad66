"""From the cells of a table to typed rows under paxcast's own column names.

A reader puts together one query. Its methods return expressions in SQL, in which null stands for a cell
that is blank or cannot be read.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from paxcast.data import limits, progress
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import periods
from paxcast.data.reading.cells import Column, flags, key_of, labels, quoted, text_of, where
from paxcast.data.reading.dates import read_dates, seconds
from paxcast.data.reading.header import Header
from paxcast.data.reading.layouts import Layout
from paxcast.data.reading.lead_columns import window_of
from paxcast.data.reading.notes import dated_total, undated_notes
from paxcast.data.reading.numbers import proven_mark, read_numbers
from paxcast.data.reading.table import Table
from paxcast.data.settings import DateOrder, DecimalMark, InputSettings, Kind, Role
from paxcast.data.store.temporary import Rows, literal
from paxcast.data.wording import counted

KNOWN = "known_"
"""A column known ahead is called by this and its position, so that no query has the user's names."""

_DATE_ROLES: tuple[Role, ...] = ("booked_on", "cancelled_on", "as_of", "cutoff")
_HELPING_DATES: tuple[Role, ...] = ("check_out", "stay_date", "status_date", "searched_on")
"""Dates that are not stored themselves."""
_NOT_CANCELLED = [
    to_day(day)
    for day in ("0001-01-01", "1753-01-01", "1899-12-30", "1900-01-01", "1970-01-01", "9999-12-31")
]
"""What databases write where they must write a date."""
_FRACTION = r"[0-9]+\.[0-9]{4,}"
# Once several columns are stacked, these have each one's name and its cell. No header has such spaces.
_COLUMN, _CELL = " column", " cell"


class RowReader:
    """Types a table's columns, and notes each row's first fault."""

    def __init__(
        self, table: Table, layout: Layout, kind: Kind, settings: InputSettings, hints: InputSettings
    ) -> None:
        """`hints` are the settings that a like file was read with."""
        self.table, self.layout, self.kind, self.settings, self.hints = table, layout, kind, settings, hints
        self.order: DateOrder | None = None
        """The order of day, month and year, if it mattered."""
        self.mark: DecimalMark | None = None
        """The first decimal mark that mattered."""
        self._spelled = {*hints.value, *hints.known}
        self._by_key = {key_of(name): name for name in (*hints.value, *hints.known)}
        self._faults: list[str] = []
        self._numbers: dict[str, tuple[str, str]] = {}
        self.kept = ["true"]
        """What a row must meet to be kept."""
        self.cells = table.cells
        is_wide = len(layout.value) > 1 and layout.content != "bookings" and not layout.is_curve
        if stacked := layout.curve or {name: 0 for name in layout.value if is_wide}:
            others = replace(layout, curve={}, value=layout.value if layout.curve else ()).used
            names = {name: name if layout.curve else self._series_name(name) for name in stacked}
            self.cells = table.cells.stacked(sorted(filter(None, others)), names, _COLUMN, _CELL)
        columns = {"ds": layout.date} | {
            role: layout.columns.get(role) for role in _DATE_ROLES + _HELPING_DATES
        }
        self.date_columns = {role: name for role, name in columns.items() if name}
        if layout.date and not (settings.date_order or hints.date_order):
            periods.check_compact(Header(table.cells), layout.date)
        found = self.cells.look_up([*self.date_columns.values()], self._read_dates)
        self.dates = {
            role: Rows(self.cells.db, name) for role, name in zip(self.date_columns, found, strict=True)
        }
        """For each role, each distinct cell's `day`, `moment`, `clock`, `zoned` and `unreadable`."""

    def read(self) -> Rows:
        """Return the typed rows, each with its `row` in the file, and its `fault` if it has one."""
        layout, cells = self.layout, self.cells
        for reason in {*self.table.faults.values()}:
            rows = [row for row, fault in self.table.faults.items() if fault == reason]
            self.fault(cells.numbered(rows), literal(reason))
        dates = self.dates.get("ds")
        if dates and dates.count("unreadable") and cells.count(f"{dates}.unreadable") > len(cells) / 2:
            periods.check_undated(Header(self.table.cells))
        columns = {role: self._required_day(role) for role in self.dates if role not in _HELPING_DATES}
        self.id_parts = [*map(self._id, layout.id)]
        columns |= {f"{KNOWN}{at}": self._known(name) for at, name in enumerate(layout.known)}
        if layout.capacity:
            columns["capacity"] = self.numbers(layout.capacity)
        columns |= self.details()
        slot = self._slot()
        columns |= self.values(columns)
        if slot:
            self.id_parts = [*(self.id_parts or ["'guests'"]), slot]
        if self.id_parts:
            columns["unique_id"] = self._joined_ids()
        if "ds" in self.dates:
            self._skip_notes(columns.get("y") if cells is self.table.cells else None)
        fault = f"CASE {' '.join(self._faults)} END" if self._faults else "NULL::VARCHAR"
        with progress.step("Rows understood", len(cells)):
            return cells.select({"row": "row", **columns, "fault": fault}, " AND ".join(self.kept)).stored()

    def details(self) -> dict[str, str]:
        """Return the columns beside the dates, the id and the values."""
        columns = {}
        for role, name in self.layout.columns.items():
            if role in ("guests", "bookings", "forecast"):
                columns[str(role)] = self.numbers(name, required=role == "forecast")
            elif role in ("event", "model"):
                columns[role] = self.cells.parsed(name, labels)
        return columns

    def values(self, columns: dict[str, str]) -> dict[str, str]:
        """Return `y` and its time of day. Its column joins the id if there are several, or no other."""
        layout, found = self.layout, {}
        if layout.content == "daily" and not layout.has_leads:
            dates = self.dates["ds"]
            if layout.clock:
                found = {
                    "moment": f"epoch({dates}.day) + {self.cells.parsed(layout.clock, seconds)}",
                    "zoned": "false",
                }
            elif dates.count("moment IS NOT NULL"):
                found = {"moment": f"{dates}.moment", "zoned": f"{dates}.zoned"}
        if _CELL in self.cells:
            self.id_parts.append(self.cells.cell(_COLUMN))
            return found | {"y": self.numbers(_CELL)}
        if layout.value and not layout.id:
            self.id_parts.append(literal(self.spelling(layout.value[0])))
        return found | {"y": self.numbers(layout.value[0])} if layout.value else found

    def tell(self, notice: str) -> None:
        self.table.notices.append(notice)

    def fault(self, condition: str, reason: str) -> None:
        """Give the rows that meet a condition this fault, unless they already have one."""
        self._faults.append(f"WHEN {condition} THEN {reason}")

    def bad_cell(self, condition: str, name: str, expected: str) -> None:
        """Give the rows that meet a condition the fault that their cell in a column is not as expected."""
        column = self.cells.cell(_COLUMN) if name == _CELL else literal(name)
        text = f"trim(regexp_replace(coalesce({self.cells.text(name)}, ''), '[\\pC\\pZ]', ' ', 'g'))"
        shown = f"if(length({text}) > 60, left({text}, 57) || '...', {text})"
        ending = literal(f"' is not {expected}")
        problem = f"if({text} = '', ' is empty', ': ''' || {shown} || {ending})"
        self.fault(condition, f"{column} || {problem}")

    def spelling(self, name: str) -> str:
        """Spell a column as earlier files did, so that a change of case does not begin a new series."""
        return name if name in self._spelled else self._by_key.get(key_of(name), name)

    def _series_name(self, column: str) -> str:
        """Name the series of a wide table's column. That of an hour is a time of day, such as "07:00"."""
        is_hour = column in self.layout.hours and not re.search(r"\d:\d\d", column)
        return f"{self.layout.hours[column]:02}:00" if is_hour else self.spelling(column)

    def day(self, role: str) -> str:
        return f"{self.dates[role]}.day"

    def _required_day(self, role: str) -> str:
        wrong = f"{self.dates[role]}.unreadable" if role == "cancelled_on" else f"{self.day(role)} IS NULL"
        self.bad_cell(wrong, self.date_columns[role], "a date")
        return self.day(role)

    def _read_dates(self, columns: list[Column]) -> list[dict[str, Any]]:
        settings, results = self.settings, []
        found, order = read_dates(
            columns, self.order or settings.date_order, self.hints.date_order, settings.timezone
        )
        self.order = self.order or order
        for role, dates in zip(self.date_columns, found, strict=True):
            absent = np.isin(dates.days, _NOT_CANCELLED if role == "cancelled_on" else [])
            days = np.where(absent, np.nan, dates.days).astype("datetime64[D]")
            times = {"moment": dates.moments, "clock": dates.clock, "zoned": dates.zoned}
            results.append({"day": days, **times, "unreadable": dates.unreadable})
        return results

    def parse(self, name: str, counts: bool) -> tuple[str, str]:
        """Return a column's number, and whether its cell is unreadable. `counts` are whole as a rule."""
        if self.cells.is_numeric(name):
            return f"{self.cells.cell(name)}::DOUBLE", "false"
        if name not in self._numbers:
            self._numbers[name] = self._parse_text(name, counts)
        return self._numbers[name]

    def _parse_text(self, name: str, counts: bool) -> tuple[str, str]:
        mark, cell, among = self.settings.decimal, self.cells.text(name), "true"
        # Long fractions nearly all differ, and are too many to parse one by one, so DuckDB casts them.
        first = self.cells.spread[name]
        if (
            mark != ","
            and where(first, lambda text: isinstance(text, str) and re.fullmatch(_FRACTION, text)).mean()
            > 0.8
        ):
            mark, self.mark, among = ".", self.mark or ".", f"NOT regexp_full_match({cell}, '{_FRACTION}')"

        def read(columns: list[Column]) -> list[dict[str, Any]]:
            nonlocal mark
            numbers = read_numbers(columns[0], mark, lambda: self._likely_mark(columns[0], counts), counts)
            mark, self.mark = mark or numbers.mark, self.mark or numbers.mark
            return [{"value": numbers.values, "unreadable": numbers.unreadable}]

        [found] = self.cells.look_up([name], read, among)
        value = f"if({found}.unreadable IS NULL, TRY_CAST({cell} AS DOUBLE), {found}.value)"
        return value, f"coalesce({found}.unreadable, false)"

    def _likely_mark(self, column: Column, counts: bool) -> DecimalMark | None:
        """Find the decimal mark outside a column that does not prove its own."""
        if self.mark or self.hints.decimal:
            return self.mark or self.hints.decimal
        # In a file split by commas, nobody quotes "1,234" travellers or "$1,234" to mean a fraction.
        grouped = "," if counts else "[$£¥].*,"
        if self.table.delimiter == "," and where(column, lambda cell: re.search(grouped, str(cell))).any():
            return "."
        own, sample = {*self.layout.id, *self.layout.value}, self.table.cells.sample
        marks = {proven_mark(sample[name]) for name in sample.columns[:40] if name not in own} - {None}
        return marks.pop() if len(marks) == 1 else None

    def numbers(self, name: str, required: bool = False, counts: bool | None = None) -> str:
        value, unreadable = self.parse(name, self.kind != "price" if counts is None else counts)
        self.bad_cell(f"{value} IS NULL" if required else unreadable, name, "a number")
        return value

    def _known(self, name: str) -> str:
        number, unreadable = self.parse(name, counts=False)
        value = (
            number if self.cells.is_numeric(name) else f"coalesce({number}, {self.cells.parsed(name, flags)})"
        )
        self.bad_cell(f"{unreadable} AND {value} IS NULL", name, "a number, yes or no")
        return value

    def lead_times(self) -> str:
        """Return the whole days from booking or search to travel."""
        name = self.layout.columns["lead_time"]
        number = self.numbers(name, required=True)
        # Some systems count the days before travel down from zero.
        days = f"floor({'' if self.cells.count(f'{number} > 0') else '-'}{number})"
        lead = f"CASE WHEN {days} BETWEEN 0 AND 9999 THEN {days}::INTEGER END"
        self.bad_cell(f"{lead} IS NULL", name, "a number of days before travel")
        return lead

    def _id(self, name: str) -> str:
        check_series(self.cells.nunique(name))
        most = limits.ID_CHARACTERS

        def read(columns: list[Column]) -> list[dict[str, Any]]:
            texts = labels(columns[0])
            return [
                {"id": texts, "odd": np.array([len(text) > most or "\n" in text for text in texts], bool)}
            ]

        [found] = self.cells.look_up([name], read)
        self.bad_cell(f"{found}.id = ''", name, "an id")
        self.bad_cell(f"{found}.odd", name, f"one line of up to {most} characters")
        return f"{found}.id"

    def _joined_ids(self) -> str:
        joined = " || '/' || ".join(self.id_parts)
        if len(self.id_parts) > 1:
            parts = {f"part_{at}": part for at, part in enumerate(self.id_parts)}
            ids = self.cells.select(parts | {"id": joined}).select("DISTINCT *").stored()
            check_series(len(ids))
            for (clash,) in ids.fetch("id", "GROUP BY id HAVING count(*) > 1 ORDER BY id LIMIT 1"):
                raise PaxcastError(
                    f"Different ids join into {quoted(clash)}. Replace the '/' in one of them."
                )
        return joined

    def _slot(self) -> str | None:
        """Name each row's hour or departure, as in "07:30", where these are series of their own."""
        layout, per = self.layout, self.settings.per
        if per is None or per == "day" or layout.content == "events":
            return None
        if name := layout.clock or layout.date:
            clock = self.cells.parsed(name, seconds) if layout.clock else f"{self.dates['ds']}.clock"
            if self.cells.count(f"{clock} {'>=' if layout.clock else '>'} 0"):
                self.bad_cell(f"{clock} IS NULL", name, "a time of day")
                minutes = f"floor(coalesce({clock}, 0) / 60)::INTEGER"
                return f"printf('%02d:%02d', {minutes} // 60, {0 if per == 'hour' else f'{minutes} % 60'})"
        # The times may already be in the ids, or be the names of the columns.
        names = [*layout.value, *(text_of(self.table.cells.sample[name].iloc[0]) for name in layout.id)]
        timed = layout.hours or any(re.search(r"\d:\d\d", name) for name in names)
        if layout.content in ("daily", "bookings", "snapshots") and not timed:
            raise PaxcastError(
                f"It gives no time of day, which a series per {per} needs. Name its column with "
                "--column time=COLUMN (setting `columns`), or use --per day (setting `per`)."
            )
        return None

    def _skip_notes(self, value: str | None) -> None:
        day, skipped = self.day("ds"), 0
        if self.dates["ds"].count("day IS NULL"):
            notes = undated_notes(
                self.table.cells, self.cells.select({"row": "row", "day": day}), self.layout
            )
            self.kept.append(f"NOT ({day} IS NULL AND {self.cells.numbered(notes)})")
            skipped += len(notes)
        if self.layout.id and (
            total := dated_total(self.table.cells, self.cells, self.layout.id[0], day, value)
        ):
            self.kept.append(f"NOT ({total})")
            skipped += 1
        if skipped:
            self.tell(f"Skipped {counted(skipped, 'row')} of totals or notes.")


class CurveReader(RowReader):
    """Reads a booking curve as snapshots. Unless a column has the actual, it is what stood on the day."""

    def values(self, columns: dict[str, str]) -> dict[str, str]:
        layout, travel = self.layout, self.day("ds")
        found = {"y": self.numbers(layout.value[0])} if layout.value else {}
        if layout.curve:
            lead = self.cells.parsed(
                _COLUMN, lambda names: np.array([layout.curve[name] for name in names], np.int32)
            )
            found["guests"] = self.numbers(_CELL, counts=True)
        else:
            lead = (
                f"({travel} - {self.day('as_of')})::INTEGER" if "as_of" in self.dates else self.lead_times()
            )
        self.tell("Each number is taken for all that was on hand so many days before travel.")
        if not layout.value and self.cells.count(f"{lead} = 0"):
            self.tell("What was on hand on the day itself is the actual.")
            found["y"] = f"CASE WHEN {lead} = 0 THEN {(columns | found)['guests']} END"
        elif not layout.value:
            self.tell("It has no actuals: name their column with --value, or send a daily file.")
        return found | {"as_of": f"{travel} - {lead}"}


class FareReader(RowReader):
    """Reads fares as daily values by the day of search, with a series for each booking window."""

    def details(self) -> dict[str, str]:
        roles, travel = self.layout.columns, self.day("ds")
        if "lead_time" in roles:
            self._lead = self.lead_times()
        else:
            self._lead = f"({travel} - {self.day('searched_on')})"
            self.bad_cell(f"{self._lead} IS NULL", roles["searched_on"], "a date")
            self.fault(f"{self._lead} < 0", "'searched after the day of travel'")
        self.tell("Fares are dated by the day of search, with a series per booking window.")
        return {"ds": self.day("searched_on") if "searched_on" in roles else f"{travel} - {self._lead}"}

    def values(self, columns: dict[str, str]) -> dict[str, str]:
        found = super().values(columns)
        self.id_parts.append(window_of(self._lead, self.settings.booking_windows))
        return found


def check_series(count: int) -> None:
    fix = "Check that --id (setting `id`) names the series, or divide them among datasets."
    limits.enforce(count, limits.SERIES, "series", fix)
