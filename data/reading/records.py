"""Recognising booking records as reservation and ticketing systems export them."""

import re
from dataclasses import dataclass, field

import numpy as np

from paxcast.data.reading import cancellations, vocabulary
from paxcast.data.reading.cells import key_of, listed, quoted
from paxcast.data.reading.day_column import date_candidates
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import separating_ids
from paxcast.data.settings import InputSettings, Kind, Role

ROLES: tuple[Role, ...] = (
    *("booked_on", "lead_time", "cancelled_on", "status", "status_date", "no_show", "booking_id"),
    *("guests", "rooms", "nights", "check_out", "price", "rate", "revenue"),
)
_DATES: dict[Role, re.Pattern[str]] = {
    "booked_on": vocabulary.BOOKED_ON,
    "status_date": vocabulary.STATUS_DATE,
}
_NUMBERS: dict[Role, re.Pattern[str]] = {
    "lead_time": vocabulary.LEAD_TIME,
    "nights": vocabulary.NIGHTS,
    "rooms": vocabulary.ROOMS,
    "rate": vocabulary.RATE,
    "revenue": vocabulary.REVENUE,
}
_COUNT_OR_SUM = "Add one up with --value (setting `value`), or count the rows with --measure bookings"


@dataclass(frozen=True)
class Records:
    """The columns that a table has if it is read as booking records."""

    roles: dict[Role, str] = field(default_factory=dict)
    date: str | None = None
    party: tuple[str, ...] = ()
    """Columns that add up to the guests."""
    nights: tuple[str, ...] = ()
    """Columns that add up to the nights, such as weekend and week nights."""
    flags: tuple[str, ...] = ()
    """Columns beside the status that say whether a booking was cancelled."""

    @property
    def is_stay(self) -> bool:
        return bool(self.nights) or "check_out" in self.roles

    @property
    def taken(self) -> set[str | None]:
        return {*self.roles.values(), self.date, *self.party, *self.nights, *self.flags}


def find_records(header: Header, usual: dict[Role, str], settings: InputSettings, settled: bool) -> Records:
    """Add to the columns with `usual` names those that systems name in their own ways.

    Where an earlier file `settled` what is counted, no new column may change that.
    """
    roles = {role: name for role, name in usual.items() if role in ROLES}
    told = {*map(header.find, (settings.date, *settings.id, *settings.value, *settings.known))}

    def free(pattern: re.Pattern[str], dates: bool = False) -> list[str]:
        fits = header.may_hold_dates if dates else lambda name: header.type_of(name) == "number"
        used = told | {name for role, name in roles.items() if role != "price"}
        return [name for name in header.matching(pattern) if name not in used and fits(name)]

    roles = cancellations.completed(header, roles)
    for role, pattern in (_DATES | _NUMBERS).items():
        if role not in roles and (found := free(pattern, dates=role in _DATES)):
            roles[role] = min(found, key=lambda name: "creat" in key_of(name))
    if "booked_on" in roles and "lead_time" not in settings.columns:
        roles.pop("lead_time", None)
    ends = [roles["check_out"]] if "check_out" in roles else free(vocabulary.CHECK_OUT, dates=True)
    dates = date_candidates(header, {*roles.values(), *(name for name in ends if "out" in key_of(name))})
    if not dates and not settings.date and "booked_on" in roles and "booked_on" not in usual:
        # The only date, though called the day of sale, is the day that counts.
        dates = [roles.pop("booked_on")]
    date = header.find(settings.date) or (dates[0] if len(dates) == 1 else None)
    for end in ends if date else ():
        if date and end != date and _is_check_out(header, date, end):
            roles.setdefault("check_out", end)
    party = tuple(name for name in map(header.find, settings.value) if name)
    if not party and "guests" not in roles and not settled:
        whole, ages = free(vocabulary.GUESTS), free(vocabulary.PARTY)
        roles |= {"guests": whole[0]} if whole and not ages else {}
        party = tuple(sorted(ages, key=lambda name: not re.search("adul|erwachs", key_of(name))))
    if "booking_id" not in settings.columns and not ("booking_id" in usual and "booked_on" in usual):
        roles.pop("booking_id", None)
        if date and not settled and (name := _record_id(header, date, told)):
            roles["booking_id"] = name
    nights = (roles["nights"],) if "nights" in roles else tuple(free(vocabulary.SOME_NIGHTS))
    flags = tuple(name for name in cancellations.flag_columns(header) if name not in {*roles.values(), *told})
    return Records(roles, date, party, nights, flags)


def are_records(header: Header, kind: Kind, settings: InputSettings, found: Records) -> bool:
    """Tell booking records from daily values. Refuse records that adding up by day would get wrong."""
    if not found.date or (kind == "price" and not settings.measure):
        return False
    roles, has_ids = found.roles, _has_own_ids(header)
    if kind == "bookings" and "booked_on" in roles and _precedes(header, roles["booked_on"], found.date):
        return True
    names = [name for name in header.names[:60] if name not in (found.date, *map(header.find, settings.id))]
    numbers = [name for name in names if header.type_of(name) in ("number", "blank") and not _is_id(name)]
    bare = not (numbers or settings.known or header.among(vocabulary.COUNT))
    booked = "booked_on" in roles or "lead_time" in roles
    ended = bool(found.flags or {"status", "cancelled_on", "no_show"} & {*roles})
    if not (has_ids or booked or found.is_stay or bare or settings.measure):
        return False
    counted = bool(found.party or "guests" in roles)
    counts = [
        name for name in numbers if name not in found.taken and not vocabulary.ATTRIBUTE.search(key_of(name))
    ]
    plainly = "check_out" in roles or (has_ids and (booked or found.is_stay or not (counted or counts)))
    if not (plainly or (found.is_stay and settings.measure) or _share_days(header, settings, found)):
        return False
    if settings.measure or (kind == "bookings" and (booked or found.is_stay or (has_ids and ended))):
        return True
    if settings.value or settings.repeats in ("sum", "mean"):
        by_sale = found.date == roles.get("booked_on")
        if ended and not by_sale and cancellations.any_among(header, roles, found.flags, settings):
            raise _not_daily(header, "some of them cancelled, which a sum by day would include")
        if settings.value or numbers:
            return False
    if "lead_time" in roles or found.is_stay:
        raise _not_daily(header, "which can add up in several ways")
    if not has_ids:
        return _look_like_tickets(header, found.date) if bare else ended and booked
    if (counted or counts) and not (ended or booked) and header.has_times(found.date):
        # Timestamps add up by day as it is.
        return False
    if counts and not counted:
        problem = f"It has a row for each ticket or booking, and also numbers in {listed(counts, 5)}"
        raise header.error(problem, _COUNT_OR_SUM)
    return True


def check_dates(header: Header, found: Records) -> None:
    """Refuse records whose day of travel is mistaken, or whose day of booking may be in an unknown column."""
    if found.date and vocabulary.STATUS_DATE.fullmatch(key_of(found.date)):
        problem = f"{quoted(found.date)} is when a booking's status changed, and not the day of travel"
        raise header.error(problem, "Name that day with --date (setting `date`)")
    if {"booked_on", "lead_time"} & {*found.roles} or not found.date:
        return
    for name in header.names[:40]:
        unknown = name not in found.taken and not vocabulary.OTHER_DATE.search(key_of(name))
        if unknown and header.type_of(name) == "date" and _precedes(header, name, found.date):
            raise header.error(
                "It is unclear which column holds the day of booking",
                f"Name it as in --column booked_on={quoted(name)} (setting `columns`)",
            )


def _not_daily(header: Header, why: str) -> Exception:
    return header.error(
        f"These are booking records, {why}",
        "Ingest them into a dataset made with --kind bookings, or say what they add up to with --measure",
    )


def _record_id(header: Header, date: str, told: set[str | None]) -> str | None:
    """Find an id that tells all rows apart. A reference that a party shares does not."""
    cells = header.cells
    for name in header.matching(vocabulary.RECORD_ID):
        shared = cells[cells.duplicated([name, date], keep=False).to_numpy()]
        # A few rows sent twice are copies. Many identical rows are members of one party.
        if name not in told and len(shared) < 0.1 * len(cells) and shared.duplicated(keep=False).all():
            return name
    return None


def _is_check_out(header: Header, date: str, end: str) -> bool:
    """Tell the end of a stay from the start of a journey, which may be called a departure too."""
    nights = header.days_between(date, end)
    arrives = not key_of(end).startswith(("dep", "end")) or vocabulary.CHECK_IN.search(key_of(date))
    return bool(arrives and (nights > 0).sum() >= (nights < 0).sum())


def _precedes(header: Header, earlier: str, later: str) -> bool:
    days = header.days_between(earlier, later)
    return bool((days > 0).sum() > (days < 0).sum())


def _is_id(name: str) -> bool:
    return bool(vocabulary.RECORD_ID.fullmatch(key_of(name))) or key_of(name) in vocabulary.ID


def _has_own_ids(header: Header) -> bool:
    """Tell whether some column numbers the tickets or bookings, unlike a trip id that returns every day."""
    head = header.cells.iloc[:100_000]
    return any(head[name].nunique() > len(head) / 5 for name in header.matching(vocabulary.RECORD_ID))


def _share_days(header: Header, settings: InputSettings, found: Records) -> bool:
    """Tell whether a series has several rows a day, as daily values do not."""
    assert found.date
    cells, free = header.cells, [name for name in header.names if name not in found.taken]
    ids = [name for name in map(header.find, settings.id) if name]
    ids = ids or list(separating_ids(header, free, [found.date]))
    # A guest's name tells the rows of a day apart too, but does not come back day after day.
    names = ids and cells[found.date].nunique() > 2 and len(cells.drop_duplicates(ids)) > len(cells) / 2
    return bool(names or cells.duplicated([found.date, *ids]).mean() > 0.1 or header.has_times(found.date))


def _look_like_tickets(header: Header, date: str) -> bool:
    """Tell rows that each count as one from daily values whose numbers have become unreadable."""
    if header.has_times(date):
        days = header.first_days(date)
        return 2 * len(np.unique(days)) <= len(days)
    return bool(header.cells.duplicated().mean() > 0.1 and header.cells[date].value_counts().nunique() > 1)
