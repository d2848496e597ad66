"""From the cells of booking records to typed rows."""

import re
from contextlib import suppress
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Flags, Floats
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import counted
from paxcast.data.long_tables import chosen
from paxcast.data.reading import cancellations
from paxcast.data.reading.cells import flag_of, is_blank, key_of, listed, quoted, references, where
from paxcast.data.reading.rows import RowReader, as_dates

BY_NIGHT = ("room-nights", "guest-nights")
MONEY = ("revenue", "average-rate")


class RecordReader(RowReader):
    """Reads booking records. A fault in a cell that the measure does not need loses no booking."""

    _gone = 0
    """How many bookings so far did not travel by their status."""
    _any_undated = False
    """Whether any of them was cancelled on no known day."""

    def details(self) -> dict[str, Any]:
        roles, travel = self.layout.columns, self.dates["ds"].days_to_compare
        rows: dict[str, Any] = {"guests": self._guests()}
        if "booking_id" in roles:
            rows["booking_id"] = references(self.cells[roles["booking_id"]])
        rows["no_show"], cancelled = self._endings(travel)
        if "lead_time" in roles:
            rows["booked_on"] = as_dates(travel - self.lead_times())
        elif "booked_on" not in roles:
            self.tell("It has no day of booking, so nothing counts as on hand before its day.")
            rows |= {"booked_on": as_dates(travel), "no_show": rows["no_show"] | (cancelled <= travel)}
            cancelled = np.full(len(travel), np.nan)
        if "status_date" in roles or ("cancelled_on" in roles and not self.layout.has_booking_day):
            rows["cancelled_on"] = as_dates(cancelled)
        stay = self.stay()
        return rows | stay | self._money(stay, counts=~(rows["no_show"] | (cancelled <= travel)))

    def shaped(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame

    def _guests(self) -> Floats:
        party = self.layout.value or [name for name in [self.layout.columns.get("guests")] if name]
        counts_guests = self.settings.measure in (None, "guests", "guest-nights")
        if not party:
            if counts_guests:
                self.tell("It has no column of guests, so each booking counts as one.")
            return np.ones(len(self.cells))
        if self.settings.measure == "bookings" and re.search("bookings|reservations", key_of(party[0])):
            raise PaxcastError(
                f"Each row holds several bookings. To add up {quoted(party[0])}, use --measure guests."
            )
        # A blank count of children is none; a blank count of guests is unknown.
        sizes = [self.numbers(name, required=counts_guests and at == 0) for at, name in enumerate(party)]
        return reduce(np.add, (np.where(gaps, 0, n) if (gaps := np.isnan(n)).any() else n for n in sizes))

    def _endings(self, travel: Floats) -> tuple[Flags, Floats]:
        """Return which bookings did not travel without notice, and the day on which others cancelled."""
        roles = self.layout.columns
        absent = np.zeros(len(travel), bool)
        cancelled = (
            self.dates["cancelled_on"].days_to_compare
            if "cancelled_on" in roles
            else np.full_like(travel, np.nan)
        )
        if "no_show" in roles:
            column = self.cells[roles["no_show"]]
            absent = where(column, lambda cell: cancellations.says_so(cell) or flag_of(cell) == 1)
            unclear = where(column, cancellations.is_unclear)
            self.blame_cells(unclear & ~absent, roles["no_show"], "yes or no")
        marks = [name for name in (roles.get("status"), *self.layout.flags) if name]
        if not marks and "cancelled_on" not in roles and self.layout.has_booking_day:
            self.tell(
                "It has no column of cancellations; if it should, name `cancelled_on` or `status` with "
                "--column (setting `columns`)."
            )
        gone, missed = np.zeros(len(travel), bool), absent
        for name in marks:
            ended, stayed_away = cancellations.by_status(self.cells[name], self.settings)
            gone, missed = gone | ended, missed | stayed_away
        if "status_date" in roles:
            changed = self.dates["status_date"].days
            cancelled = np.where(
                np.isnan(cancelled) & gone & ~missed & (changed <= travel), changed, cancelled
            )
        undated = gone & ~(cancelled <= travel)
        if gone.any():
            self._gone += int(gone.sum())
            self._any_undated |= bool((undated & ~missed).any())
            notice = f"By {listed(marks)}, {counted(self._gone, 'booking')} did not travel."
            if self._any_undated and self.layout.has_booking_day:
                notice += " With no date of cancellation, they count as on hand until the day of travel."
            self.tell(notice, about="statuses")
        return absent | undated, cancelled

    def stay(self) -> dict[str, Floats]:
        """Return the nights and rooms, as far as the file has them."""
        layout, measure = self.layout, self.settings.measure
        needed, stay = measure in (*BY_NIGHT, *MONEY), {}
        if names := layout.nights or [name for name in [layout.columns.get("check_out")] if name]:
            nights = np.full(len(self.cells), np.nan)
            if layout.nights:
                parts = np.array([self._optional(name, counts=True) for name in names])
                nights = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
            if "check_out" in self.dates:
                nights = np.where(
                    np.isnan(nights), self.dates["check_out"].days - self.dates["ds"].days, nights
                )
            stay["nights"] = np.where(np.isin(nights, np.arange(limits.NIGHTS + 1)), nights, np.nan)
            expected = f"a stay of 0 to {limits.NIGHTS} nights"
            self.blame_cells(np.isnan(stay["nights"]) & needed, names[0], expected)
            if measure is None:
                self.tell(
                    "Each stay counts on its day of arrival only. To count its nights "
                    f"({listed(list(names))}), use --measure room-nights or guest-nights."
                )
        elif measure in BY_NIGHT and "stay_date" not in layout.columns:
            raise PaxcastError(
                f"It has no column of nights or of the day of departure, which {measure} need. Name one with "
                "--column nights=COLUMN or --column check_out=COLUMN (setting `columns`). If each row is one "
                "night of a stay, name that night with --column stay_date=COLUMN."
            )
        if name := layout.columns.get("rooms"):
            rooms = self._optional(name, counts=True)
            if "rooms" in self.settings.columns or not self._rooms_are_numbered:
                stay["rooms"] = np.where((rooms >= 0) & (rooms < limits.VALUE), rooms, np.nan)
                wrong = np.isnan(stay["rooms"]) & ~where(self.cells[name], is_blank)
                self.blame_cells(wrong & needed, name, "a number of rooms")
        return stay

    @cached_property
    def _rooms_are_numbered(self) -> bool:
        """Hotels number their rooms from 101, and a booking of so many is the exception."""
        cells, names = self.table.cells, [self.layout.columns["rooms"]]
        with suppress(PaxcastError):
            large = sum((self.conventions.numbers(rows, names, True).values > 100).sum() for rows in cells)
            return bool(large > len(cells) / 2)
        return False

    def _money(self, stay: dict[str, Floats], counts: Flags) -> dict[str, Floats]:
        """Return the price as given, and the revenue of the whole booking."""
        roles, measure = self.layout.columns, self.settings.measure
        money = {"price": self._optional(roles["price"], counts=False)} if "price" in roles else {}
        units: Floats | float = 1.0
        if "revenue" in roles:
            name = roles["revenue"]
        elif "rate" in roles and "nights" in stay:
            name = roles["rate"]
            units = stay["nights"] * np.nan_to_num(stay.get("rooms", 1.0), nan=1)
        elif "price" in roles and not stay and "rate" not in roles and measure in MONEY:
            name = roles["price"]
            self.tell(f"Each booking's whole {quoted(name)} counts on its day of travel.")
        elif measure in MONEY:
            raise PaxcastError(
                "It is unclear what a booking pays. Name the price of a room for a night with --column "
                "rate=COLUMN, beside its nights, or that of the whole booking with --column revenue=COLUMN "
                "(setting `columns`)."
            )
        else:
            return money
        paid = self.parse(name, False)[0] if measure in MONEY else self._optional(name, False)
        money["revenue"] = np.where((paid >= 0) & (paid < limits.VALUE), paid, np.nan) * units
        self.blame_cells(np.isnan(money["revenue"]) & counts & (measure in MONEY), name, "a price")
        return money

    def _optional(self, name: str, counts: bool) -> Floats:
        """Read a column of numbers, with NaN for whatever cannot be read."""
        with suppress(PaxcastError):
            return self.parse(name, counts)[0]
        return np.full(len(self.cells), np.nan)


class NightReader(RecordReader):
    """Reads a row for each night of a stay: as stays of one night, or to count arrivals, only the first."""

    def typed(self) -> pd.DataFrame:
        measure, night = self.settings.measure, self.layout.columns["stay_date"]
        self.by_night = measure in (*BY_NIGHT, *MONEY)
        if not self.by_night and night == self.layout.date:
            raise PaxcastError(
                "It has a row for each night of a stay and no day of arrival, so it cannot count arrivals. "
                "Use --measure room-nights or guest-nights."
            )
        counts = "for that night alone" if self.by_night else "only if that is its first"
        self.tell(f"Each row is one night of a stay ({quoted(night)}), and counts {counts}.")
        frame = super().typed()
        return chosen(
            frame, frame.pop("counts").to_numpy() | frame["fault"].notna().to_numpy(), renumbered=True
        )

    def stay(self) -> dict[str, Floats]:
        stay, name = super().stay(), self.layout.columns["stay_date"]
        into = self.dates["stay_date"].days - self.dates["ds"].days
        self.length = stay.get("nights", np.full(len(into), np.nan))
        self.blame_cells(np.isnan(into), name, "a date")
        self.blame_cells((into < 0) | (into > self.length), name, "a night of its stay")
        self.is_first = into == 0
        # Some systems add a row for the day of departure.
        return stay | {"nights": np.where(into >= self.length, 0.0, 1.0)} if self.by_night else stay

    def details(self) -> dict[str, Any]:
        rows, roles = super().details(), self.layout.columns
        if not self.by_night:
            # The first night's rate need not be that of the others.
            return {name: rows[name] for name in rows if name != "revenue" or name in roles} | {
                "counts": self.is_first
            }
        if "revenue" in roles:
            if not (self.layout.nights or ("check_out" in roles and self.layout.date != roles["stay_date"])):
                raise PaxcastError(
                    "It does not say how many nights share a stay's revenue. Name the price of a room for "
                    "the row's night with --column rate=COLUMN instead (setting `columns`)."
                )
            rows["revenue"] = rows["revenue"] * np.where(
                self.length > 0, rows["nights"] / self.length.clip(1), 1
            )
        # With these, a later export shows which of the nights that are stored still belong to the stay.
        length = self.length if self.layout.date != roles["stay_date"] else np.nan * self.length
        rows |= {"stay_begins": as_dates(self.dates["ds"].days), "stay_length": length}
        return rows | {"ds": as_dates(self.dates["stay_date"].days), "counts": np.ones(len(self.cells), bool)}
