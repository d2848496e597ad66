"""From the cells of booking records to typed rows."""

import re
from contextlib import suppress

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import cancellations
from paxcast.data.reading.cells import PLACEHOLDERS, flag_of, is_blank, key_of, listed, quoted, text_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.row_reader import RowReader
from paxcast.data.store.temporary import literal
from paxcast.data.wording import counted

BY_NIGHT = ("room-nights", "guest-nights")
MONEY = ("revenue", "average-rate")
_NO_NUMBER, _NO_DATE = "NULL::DOUBLE", "NULL::DATE"


class RecordReader(RowReader):
    """Reads booking records. A fault in a cell that the measure does not need loses no booking."""

    def details(self) -> dict[str, str]:
        roles, travel = self.layout.columns, self.day("ds")
        columns = {"guests": self._guests()}
        if "booking_id" in roles:
            columns["booking_id"] = self._reference(roles["booking_id"])
        columns["no_show"], cancelled = self._endings()
        came = f"NOT ({columns['no_show']} OR coalesce({cancelled} <= {travel}, false))"
        if "lead_time" in roles:
            columns["booked_on"] = f"{travel} - {self.lead_times()}"
        elif "booked_on" not in roles:
            self.tell("It has no day of booking, so nothing counts as on hand before its day.")
            columns |= {"booked_on": travel, "no_show": f"NOT ({came})"}
            cancelled = _NO_DATE
        if "status_date" in roles or ("cancelled_on" in roles and not self.layout.has_booking_day):
            columns["cancelled_on"] = cancelled
        stay = self.stay()
        return columns | stay | self._money(stay, came)

    def values(self, columns: dict[str, str]) -> dict[str, str]:
        return {}

    def _guests(self) -> str:
        party = self.layout.value or [name for name in [self.layout.columns.get("guests")] if name]
        counts_guests = self.settings.measure in (None, "guests", "guest-nights")
        if not party:
            if counts_guests:
                self.tell("It has no column of guests, so each booking counts as one.")
            return "1::DOUBLE"
        if self.settings.measure == "bookings" and re.search("bookings|reservations", key_of(party[0])):
            raise PaxcastError(
                f"Each row holds several bookings. To add up {quoted(party[0])}, use --measure guests."
            )
        # A blank count of children is none; a blank count of guests is unknown.
        sizes = [self.numbers(name, required=counts_guests and at == 0) for at, name in enumerate(party)]
        return " + ".join(f"coalesce({size}, 0)" for size in sizes)

    def _reference(self, name: str) -> str:
        """Read booking numbers as text. Nearly all differ, so only those that need tidying are looked up."""
        text, placeholders = (
            f"{self.cells.cell(name)}::VARCHAR",
            ", ".join(map(literal, sorted(PLACEHOLDERS))),
        )
        is_plain = f"regexp_full_match({text}, '[!-<>-~]+') AND lower({text}) NOT IN ({placeholders})"
        is_plain += f" AND NOT ends_with({text}, '.0')"
        tidied = self.cells.parsed(
            name,
            lambda cells: [None if is_blank(cell) else text_of(cell) for cell in cells],
            f"NOT ({is_plain})",
        )
        return f"if({is_plain}, {text}, {tidied})"

    def _endings(self) -> tuple[str, str]:
        """Return whether a booking did not travel without notice, and the day on which it was cancelled."""
        roles, cells, travel = self.layout.columns, self.cells, self.day("ds")
        absent, cancelled = "false", self.day("cancelled_on") if "cancelled_on" in roles else _NO_DATE
        if name := roles.get("no_show"):
            absent = cells.passes(name, lambda cell: cancellations.says_so(cell) or flag_of(cell) == 1)
            self.bad_cell(
                f"{cells.passes(name, cancellations.is_unclear)} AND NOT {absent}", name, "yes or no"
            )
        marks = [name for name in (roles.get("status"), *self.layout.flags) if name]
        if not marks:
            if "cancelled_on" not in roles and self.layout.has_booking_day:
                free = [name for name in self.table.cells.columns if name not in self.layout.used]
                others = cancellations.possible_statuses(Header(self.table.cells), free)[:5]
                self.tell(
                    "It has no column of cancellations; if it should, name `cancelled_on` or `status` with "
                    "--column (setting `columns`)."
                    + (f" Every booking counts, whatever stands in {', '.join(others)}." if others else "")
                )
            return absent, cancelled
        statuses = cells.look_up(
            marks, lambda columns: [cancellations.by_status(each, self.settings) for each in columns]
        )
        gone = f"({' OR '.join(f'{status}.gone' for status in statuses)})"
        missed = f"({' OR '.join([absent, *(f'{status}.missed' for status in statuses)])})"
        if "status_date" in roles:
            changed = self.day("status_date")
            is_cancelled = f"{gone} AND NOT {missed} AND {changed} <= {travel}"
            cancelled = f"coalesce({cancelled}, CASE WHEN {is_cancelled} THEN {changed} END)"
        undated = f"({gone} AND NOT coalesce({cancelled} <= {travel}, false))"
        if count := cells.count(gone):
            notice = f"By {listed(marks)}, {counted(count, 'booking')} did not travel."
            if self.layout.has_booking_day and cells.count(f"{undated} AND NOT {missed}"):
                notice += " With no date of cancellation, they count as on hand until the day of travel."
            self.tell(notice)
        return f"({absent} OR {undated})", cancelled

    def stay(self) -> dict[str, str]:
        """Return the nights and rooms, as far as the file has them."""
        layout, measure = self.layout, self.settings.measure
        needed, stay = measure in (*BY_NIGHT, *MONEY), {}
        if names := layout.nights or [name for name in [layout.columns.get("check_out")] if name]:
            parts = [self._optional(name, counts=True) for name in layout.nights] or [_NO_NUMBER]
            nights = f"list_sum([{', '.join(parts)}])"
            if "check_out" in self.dates:
                nights = f"coalesce({nights}, {self.day('check_out')} - {self.day('ds')})"
            stay["nights"] = (
                f"CASE WHEN {nights} BETWEEN 0 AND {limits.NIGHTS} AND {nights} % 1 = 0 THEN {nights} END"
            )
            if needed:
                self.bad_cell(f"{stay['nights']} IS NULL", names[0], f"a stay of 0 to {limits.NIGHTS} nights")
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
            # Hotels number their rooms from 101, and a booking of so many is the exception.
            if "rooms" in self.settings.columns or self.cells.count(f"{rooms} > 100") <= len(self.cells) / 2:
                stay["rooms"] = _amount(rooms)
                if needed:
                    wrong = f"{stay['rooms']} IS NULL AND NOT {self.cells.passes(name, is_blank)}"
                    self.bad_cell(wrong, name, "a number of rooms")
        return stay

    def _money(self, stay: dict[str, str], came: str) -> dict[str, str]:
        """Return the price as given, and the revenue of the whole booking."""
        roles, measure = self.layout.columns, self.settings.measure
        money = {"price": self._optional(roles["price"], counts=False)} if "price" in roles else {}
        units = "1"
        if "revenue" in roles:
            name = roles["revenue"]
        elif "rate" in roles and "nights" in stay:
            name, units = roles["rate"], f"({stay['nights']} * coalesce({stay.get('rooms', 1)}, 1))"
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
        paid = self.parse(name, counts=False)[0] if measure in MONEY else self._optional(name, counts=False)
        money["revenue"] = f"{_amount(paid)} * {units}"
        if measure in MONEY:
            self.bad_cell(f"({money['revenue']}) IS NULL AND {came}", name, "a price")
        return money

    def _optional(self, name: str, counts: bool) -> str:
        """Read a column of numbers, with null for whatever cannot be read."""
        with suppress(PaxcastError):
            return self.parse(name, counts)[0]
        return _NO_NUMBER


class NightReader(RecordReader):
    """Reads a row for each night of a stay: as stays of one night, or to count arrivals, only the first."""

    def details(self) -> dict[str, str]:
        roles, night = self.layout.columns, self.layout.columns["stay_date"]
        self._by_night = self.settings.measure in (*BY_NIGHT, *MONEY)
        if not self._by_night and night == self.layout.date:
            raise PaxcastError(
                "It has a row for each night of a stay and no day of arrival, so it cannot count arrivals. "
                "Use --measure room-nights or guest-nights."
            )
        counts = "for that night alone" if self._by_night else "only if that is its first"
        self.tell(f"Each row is one night of a stay ({quoted(night)}), and counts {counts}.")
        columns, length = super().details(), self._length
        if not self._by_night:
            self.kept.append(f"({self.day('stay_date')} = {self.day('ds')} OR fault IS NOT NULL)")
            # The first night's rate need not be that of the others.
            return {name: columns[name] for name in columns if name != "revenue" or name in roles}
        if "revenue" in roles:
            if not (self.layout.nights or ("check_out" in roles and self.layout.date != night)):
                raise PaxcastError(
                    "It does not say how many nights share a stay's revenue. Name the price of a room for "
                    "the row's night with --column rate=COLUMN instead (setting `columns`)."
                )
            columns["revenue"] += f" * if({length} > 0, {columns['nights']} / {length}, 1)"
        # With these, a later export shows which of the nights that are stored still belong to the stay.
        columns |= {
            "stay_begins": self.day("ds"),
            "stay_length": _NO_NUMBER if self.layout.date == night else length,
        }
        return columns | {"ds": self.day("stay_date")}

    def stay(self) -> dict[str, str]:
        stay, name = super().stay(), self.layout.columns["stay_date"]
        into = f"({self.day('stay_date')} - {self.day('ds')})"
        self._length = stay.get("nights", _NO_NUMBER)
        self.bad_cell(f"{into} IS NULL", name, "a date")
        self.bad_cell(f"({into} < 0 OR {into} > {self._length})", name, "a night of its stay")
        # Some systems add a row for the day of departure.
        return stay | {"nights": f"if({into} >= {self._length}, 0, 1)::DOUBLE"} if self._by_night else stay


def _amount(number: str) -> str:
    return f"CASE WHEN {number} >= 0 AND {number} < {limits.VALUE} THEN {number} END"
