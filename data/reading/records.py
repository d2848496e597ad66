"""The columns of booking records, as reservation and ticketing systems name them."""

import re
from dataclasses import dataclass, field

from paxcast.data import limits
from paxcast.data.long_tables import duplicated
from paxcast.data.reading import cancellations, vocabulary
from paxcast.data.reading.cells import key_of, quoted
from paxcast.data.reading.day_column import date_candidates
from paxcast.data.reading.header import Header
from paxcast.data.reading.night_rows import find_night_rows
from paxcast.data.settings import InputSettings, Role

ROLES: tuple[Role, ...] = (
    *("booked_on", "lead_time", "cancelled_on", "status", "status_date", "no_show", "booking_id"),
    *("guests", "rooms", "nights", "check_out", "stay_date", "price", "rate", "revenue"),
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
_ADULTS = re.compile("adul|erwachs")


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
        return bool(self.nights) or bool({"check_out", "stay_date"} & {*self.roles})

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
            roles[role] = min(found, key=lambda name: ("creat" in key_of(name), key_of(name) == "night"))
    if "booked_on" in roles and "lead_time" not in settings.columns:
        roles.pop("lead_time", None)
    ends = [roles["check_out"]] if "check_out" in roles else free(vocabulary.CHECK_OUT, dates=True)
    nights = (roles["nights"],) if "nights" in roles else tuple(free(vocabulary.SOME_NIGHTS))
    date: str | None
    if by_night := find_night_rows(header, roles, nights, ends, settings):
        date, nights = by_night.arrival or by_night.night, nights if by_night.length == nights else ()
        # Revenue may be the night's or the whole stay's, so it counts only where the user says which.
        unsure = {"nights", "check_out", "revenue"} - ({"revenue"} & {*settings.columns})
        roles = {role: name for role, name in roles.items() if role not in unsure or name in by_night.length}
        roles["stay_date"] = by_night.night
        if roles.get("booked_on") == by_night.night:
            del roles["booked_on"]
            if others := free(vocabulary.BOOKED_ON, dates=True):
                roles["booked_on"] = others[0]
        if by_night.length and not nights:
            roles["check_out"] = by_night.length[0]
    else:
        date = _day_of_travel(header, roles, ends, settings, "booked_on" in usual, free(vocabulary.LEAD_TIME))
    party = tuple(name for name in map(header.find, settings.value) if name)
    if not party and "guests" not in roles and not settled:
        ages = sorted(free(vocabulary.PARTY), key=lambda name: not _ADULTS.search(key_of(name)))
        # Beside a booking's own number, "bookings" are the guest's earlier ones.
        totals = [] if header.matching(vocabulary.RECORD_ID) else free(vocabulary.ON_HAND)
        if ages and _ADULTS.search(key_of(ages[0])):
            party = tuple(ages)
        elif whole := free(vocabulary.GUESTS) + totals:
            roles["guests"] = whole[0]
    if "booking_id" not in settings.columns and not ("booking_id" in usual and "booked_on" in usual):
        roles.pop("booking_id", None)
        if date and not settled and (name := _record_id(header, roles.get("stay_date", date), told)):
            roles["booking_id"] = name
    flags = tuple(name for name in cancellations.flag_columns(header) if name not in {*roles.values(), *told})
    return Records(roles, date, party, nights, flags)


def _day_of_travel(
    header: Header,
    roles: dict[Role, str],
    ends: list[str],
    settings: InputSettings,
    surely_booked: bool,
    leads: list[str],
) -> str | None:
    """Find that column, and correct the `roles` of the other dates to fit."""
    dates = date_candidates(header, {*roles.values(), *(name for name in ends if "out" in key_of(name))})
    if not dates and not settings.date and "booked_on" in roles and not surely_booked:
        if leads:
            problem = f"It has lead times, and its only date is {quoted(roles['booked_on'])}"
            raise header.error(problem, "If that is the day of travel, say so with --date (setting `date`)")
        # The only date, though called the day of sale, is the day that counts.
        dates = [roles.pop("booked_on")]
    date = header.find(settings.date) or (dates[0] if len(dates) == 1 else None)
    for end in ends if date else ():
        if date and end != date and _is_check_out(header, date, end):
            roles.setdefault("check_out", end)
    return date


def check_dates(header: Header, found: Records) -> None:
    """Refuse records whose day of travel is mistaken, or whose day of booking may be in an unknown column."""
    if found.date and vocabulary.STATUS_DATE.fullmatch(key_of(found.date)):
        problem = f"{quoted(found.date)} is when a booking's status changed, and not the day of travel"
        raise header.error(problem, "Name that day with --date (setting `date`)")
    if {"booked_on", "lead_time"} & {*found.roles} or not found.date:
        return
    for name in header.names[:40]:
        unknown = name not in found.taken and not vocabulary.OTHER_DATE.search(key_of(name))
        if unknown and header.type_of(name) == "date" and precedes(header, name, found.date):
            raise header.error(
                "It is unclear which column holds the day of booking",
                f"Name it as in --column booked_on={quoted(name)} (setting `columns`)",
            )


def _record_id(header: Header, date: str, told: set[str | None]) -> str | None:
    """Find an id that tells all rows apart. A reference that a party shares does not."""
    names = [name for name in header.matching(vocabulary.RECORD_ID) if name not in told]
    return next((name for name in names if _tell_rows_apart(header, [name, date])), None)


def _tell_rows_apart(header: Header, keys: list[str]) -> bool:
    """A few rows sent twice are copies. Many identical rows are members of one party."""
    if not 0 < (repeated := header.share_repeated(keys)) < 0.1:
        return not repeated
    shared = header.cells.by_hash(keys).where(lambda rows: duplicated(rows, keys, every=True))
    return len(shared) < 0.1 * len(header.cells) and not shared.any(lambda rows: ~rows.duplicated(keep=False))


def _is_check_out(header: Header, date: str, end: str) -> bool:
    """Tell the end of a stay from the start of a journey, which may be called a departure too."""
    nights = header.days_between(date, end)
    arrives = not key_of(end).startswith(("dep", "end")) or vocabulary.CHECK_IN.search(key_of(date))
    stays = ((nights >= 0) & (nights <= limits.NIGHTS)).sum()
    return bool(arrives and 2 * stays >= len(nights))


def precedes(header: Header, earlier: str, later: str) -> bool:
    days = header.days_between(earlier, later)
    return bool((days > 0).sum() > (days < 0).sum())
