"""From the cells of a table to typed rows under paxcast's own column names."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data import limits, long_tables, progress
from paxcast.data.arrays import Flags, Floats
from paxcast.data.background import ahead
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import counted
from paxcast.data.partitions import Partitions
from paxcast.data.reading import departures, monthly
from paxcast.data.reading.cells import flags, key_of, labels, quoted, stacked, text_of
from paxcast.data.reading.coding import to_be_stacked
from paxcast.data.reading.conventions import Conventions
from paxcast.data.reading.dates import Dates, seconds
from paxcast.data.reading.header import Header
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.notes import TotalsAndNotes
from paxcast.data.reading.row_faults import Faults, fault
from paxcast.data.reading.table import Table
from paxcast.data.settings import InputSettings, Kind, Role
from paxcast.data.shuffle import day_keys, in_order

KNOWN = "known:"
"""The prefix of a column known ahead, which keeps the user's names apart from paxcast's."""

_DATE_ROLES: tuple[Role, ...] = ("booked_on", "cancelled_on", "as_of", "cutoff")
_HELPING_DATES: tuple[Role, ...] = ("check_out", "stay_date", "status_date", "searched_on")
"""Dates that are not stored themselves."""
_NOT_CANCELLED = [
    to_day(day)
    for day in ("0001-01-01", "1753-01-01", "1899-12-30", "1900-01-01", "1970-01-01", "9999-12-31")
]
"""What databases write where they must write a date."""


class RowReader:
    """Types a table's columns, a partition at a time, and notes each row's first fault."""

    cells: pd.DataFrame
    """The partition in hand, which `dates` and `faults` are about too."""
    dates: dict[str, Dates]
    faults: Faults

    def __init__(
        self, table: Table, layout: Layout, kind: Kind, settings: InputSettings, hints: InputSettings
    ) -> None:
        if layout.content != "bookings":
            table = replace(table, cells=to_be_stacked(table.cells, len(layout.curve or layout.value)))
        self.table, self.layout, self.kind, self.settings, self.hints = table, layout, kind, settings, hints
        self._spelled = {*hints.value, *hints.known}
        self._by_key = {key_of(name): name for name in (*hints.value, *hints.known)}
        self.notices: dict[str, str] = {}
        """By their subject, so that one with a count can be brought up to date."""
        self.days = np.array([])
        """The distinct days read so far."""
        names = {"ds": layout.date} | {
            role: layout.columns.get(role) for role in _DATE_ROLES + _HELPING_DATES
        }
        self.date_columns = {role: name for role, name in names.items() if name}
        if layout.date and not (settings.date_order or hints.date_order):
            monthly.check_compact(Header(table.cells), layout.date)
        self.conventions = conventions = Conventions(table, layout, self.date_columns, settings, hints)
        self._notes = TotalsAndNotes(table.cells, layout, lambda cells: conventions.dates(cells)["ds"])

    def read(self) -> Partitions:
        """Return the rows, indexed by position. In a long table, each partition is put in order of day."""

        def typed() -> Iterator[pd.DataFrame]:
            done = 0
            with progress.step("Rows understood", len(self.table.cells)) as advance:
                for cells in self.table.cells:
                    self._turn_to(cells)
                    yield self.typed()
                    advance(done := done + len(cells))

        def numbered(partitions: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
            start = 0
            for rows in partitions:
                rows.index = pd.RangeIndex(start, start := start + len(rows))
                yield rows

        if self.table.cells.npartitions == 1 or "ds" not in self.date_columns:
            return Partitions(numbered(typed()))
        # Sorted now, most rows need not be written again to be grouped by day.
        return Partitions(numbered(ahead(in_order(rows, day_keys) for rows in ahead(typed()))))

    def tell(self, notice: str, about: str | None = None) -> None:
        """Give a notice once, in place of any earlier one `about` the same."""
        self.notices[about or notice] = notice

    def _turn_to(self, cells: pd.DataFrame) -> None:
        self.cells, self.dates, self.faults = cells, self.conventions.dates(cells), Faults(len(cells))
        if faults := self.table.faults:
            faulty = np.flatnonzero(cells.index.isin(faults))
            self.faults.note(faulty, map(faults.__getitem__, cells.index[faulty]))
        if dates := self.dates.get("ds"):
            if cells is self.table.cells.first and dates.unreadable.mean() > 0.5:
                monthly.check_undated(Header(self.table.cells))
            self.days = np.union1d(self.days, dates.distinct_days)
        if cancelled := self.dates.get("cancelled_on"):
            cancelled.distinct_days[np.isin(cancelled.distinct_days, _NOT_CANCELLED)] = np.nan

    def typed(self) -> pd.DataFrame:
        """Return the rows of the partition in hand."""
        layout = self.layout
        rows: dict[str, Any] = {"row": long_tables.numbers(self.cells.index)}
        rows |= {role: self._days(role) for role in self.dates if role not in _HELPING_DATES}
        if layout.id:
            rows["unique_id"] = self._ids()
        rows |= {KNOWN + self.spelling(name): self._known(name) for name in layout.known}
        if layout.capacity:
            rows["capacity"] = self.numbers(layout.capacity)
        rows |= self.details()
        slots = self._slots()
        if layout.clock and layout.content == "daily":
            rows |= {
                "moment": self.dates["ds"].days * 86_400 + seconds(self.cells[layout.clock]),
                "zoned": False,
            }
        elif (
            layout.content == "daily"
            and not np.isnan(self.conventions.specimen_dates["ds"].distinct_moments).all()
        ):
            rows |= {"moment": self.dates["ds"].moments, "zoned": self.dates["ds"].zoned}
        frame = self.shaped(pd.DataFrame(rows, copy=False))
        frame["fault"] = self.faults.column()
        if slots is not None:
            slots = slots.take(np.tile(np.arange(len(slots)), len(frame) // len(slots)))
            names = (
                frame["unique_id"].array if "unique_id" in frame else labels(pd.Series("guests", frame.index))
            )
            frame["unique_id"] = joined([names, slots])
        if "ds" not in self.dates:
            return frame
        notes = self._notes.among(self.cells, self.dates["ds"], frame)
        if self._notes.count:
            self.tell(f"Skipped {counted(self._notes.count, 'row')} of totals or notes.", about="notes")
        data = np.tile(~notes, len(frame) // len(self.cells))
        return long_tables.chosen(frame, data, renumbered=True)

    def details(self) -> dict[str, Any]:
        """Return the columns beside the dates, the id and the values."""
        rows: dict[str, Any] = {}
        for role, name in self.layout.columns.items():
            if role in ("guests", "bookings", "forecast"):
                rows[role] = self.numbers(name, required=role == "forecast")
            elif role in ("event", "model"):
                rows[role] = labels(self.cells[name])
        return rows

    def shaped(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add the values, which may repeat the table's rows once for each of several columns."""
        return self._with_values(frame) if self.layout.value else frame

    def lead_times(self) -> Floats:
        """Read the whole days from booking or search to travel."""
        name = self.layout.columns["lead_time"]
        leads = self.numbers(name, required=True)
        leads = np.floor(leads if self._leads_count_up else -leads)
        wrong = ~((leads >= 0) & (leads < 10_000))
        self.blame_cells(wrong, name, "a number of days before travel")
        return np.where(wrong, np.nan, leads)

    @cached_property
    def _leads_count_up(self) -> bool:
        """Some systems count the days before travel down from zero."""
        names = (self.layout.columns["lead_time"],)
        return bool((self.conventions.specimen_numbers(names, counts=self.kind != "price") > 0).any())

    def _slots(self) -> "pd.Categorical[str] | None":
        """Name each row's hour or departure, where these are series of their own."""
        layout, per = self.layout, self.settings.per
        if per is None or per == "day" or layout.content == "events":
            return None
        name = layout.clock or layout.date
        if name and self._gives_times:
            clock = seconds(self.cells[name]) if layout.clock else self.dates["ds"].clock
            self.blame_cells(np.isnan(clock), name, "a time of day")
            return departures.slots(clock, per)
        # The times may already be in the ids, or be the names of the columns.
        names = [*layout.value, *(text_of(self.table.cells.first[name].iloc[0]) for name in layout.id)]
        timed = any(re.search(r"\d:\d\d", name) for name in names)
        if layout.content in ("daily", "bookings", "snapshots") and not timed:
            raise PaxcastError(
                f"It gives no time of day, which a series per {per} needs. Name its column with "
                "--column time=COLUMN (setting `columns`), or use --per day (setting `per`)."
            )
        return None

    @cached_property
    def _gives_times(self) -> bool:
        if name := self.layout.clock:
            return not np.isnan(seconds(self.conventions.specimens((name,)))).all()
        return bool(np.nansum(self.conventions.specimen_dates["ds"].distinct_clock))

    def blame(self, rows: Flags, reason: Callable[[int], str]) -> None:
        at = np.flatnonzero(rows)
        self.faults.note(at, map(reason, at.tolist()))

    def blame_cells(self, rows: Flags, name: str, expected: str) -> None:
        if len(at := np.flatnonzero(rows)):
            self.faults.note(at, (fault(name, cell, expected) for cell in self.cells[name].take(at).tolist()))

    def _days(self, role: str) -> Any:
        dates = self.dates[role]
        wrong = dates.unreadable if role == "cancelled_on" else dates.undated
        self.blame_cells(wrong, self.date_columns[role], "a date")
        return long_tables.looked_up(as_dates(dates.distinct_days), dates.codes)

    def _ids(self) -> "pd.Categorical[str]":
        parts = [labels(self.cells[name]) for name in self.layout.id]
        for name, part in zip(self.layout.id, parts, strict=True):
            self.blame_cells(np.asarray(part == ""), name, "an id")
            odd = [text for text in part.categories if len(text) > limits.ID_CHARACTERS or "\n" in text]
            if odd:
                self.blame_cells(part.isin(odd), name, f"one line of up to {limits.ID_CHARACTERS} characters")
        return joined(parts)

    def spelling(self, name: str) -> str:
        """Spell a column as earlier files did, so that a change of case does not begin a new series."""
        return name if name in self._spelled else self._by_key.get(key_of(name), name)

    def parse(self, name: str, counts: bool) -> tuple[Floats, Flags]:
        numbers = self.conventions.numbers(self.cells, [name], counts)
        return numbers.values, numbers.unreadable

    def numbers(self, name: str, required: bool = False) -> Floats:
        values, unreadable = self.parse(name, counts=self.kind != "price")
        self.blame_cells(np.isnan(values) if required else unreadable, name, "a number")
        return values

    def _known(self, name: str) -> Floats:
        values, unreadable = self.parse(name, counts=False)
        values = np.where(np.isnan(values), flags(self.cells[name]), values)
        self.blame_cells(unreadable & np.isnan(values), name, "a number, yes or no")
        return values

    def _with_values(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Add `y`, stacking the rows once for each column of a wide table."""
        names, height = self.layout.value, len(frame)
        if len(names) > 1 or not self.layout.id:
            frame = self.repeated(frame, len(names))
            series = labels(pd.Series([self.spelling(name) for name in names])).repeat(height)
            frame["unique_id"] = joined([frame["unique_id"].array, series]) if self.layout.id else series
        return long_tables.columns(frame, y=self.stacked_numbers(names, counts=self.kind != "price"))

    def stacked_numbers(self, names: Sequence[str], counts: bool) -> Floats:
        """Read columns one below another, for rows that have been `repeated` as often."""
        numbers, height = self.conventions.numbers(self.cells, names, counts), len(self.cells)
        if numbers.unreadable.any():
            cells = stacked(self.cells, names)
            self.blame(numbers.unreadable, lambda at: fault(names[at // height], cells.iloc[at], "a number"))
        return numbers.values

    def repeated(self, frame: pd.DataFrame, times: int) -> pd.DataFrame:
        """Stack the rows and their faults, once for each of several columns."""
        if times == 1:
            return frame
        limits.enforce(len(self.table.cells) * times, limits.ROWS, "rows")
        self.faults.repeat(times)
        rows = np.tile(np.arange(len(frame), dtype=np.int32), times)
        return pd.DataFrame({name: column.array[rows] for name, column in frame.items()}, copy=False)


def as_dates(days: Floats) -> Any:
    """Turn counted days into dates, and NaN into NaT."""
    return long_tables.filled(len(days), "datetime64[s]", lambda part: days[part].astype("datetime64[D]"))


def joined(parts: list[Any]) -> "pd.Categorical[str]":
    joined: pd.Categorical[str] = parts[0]
    for part in parts[1:]:
        size = len(part.categories)
        codes, pairs = pd.factorize(joined.codes.astype(np.int64) * size + part.codes)
        names = joined.categories[pairs // size] + "/" + part.categories[pairs % size]
        if names.has_duplicates:
            clash = quoted(names[names.duplicated()][0])
            raise PaxcastError(f"Different ids join into {clash}. Replace the '/' in one of them.")
        joined = pd.Categorical.from_codes(codes, names)
    return joined
