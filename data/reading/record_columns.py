"""Recognising booking records and their columns, and telling them from a row for each series and day."""

import re

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import cancellations, vocabulary
from paxcast.data.reading.cells import key_of, listed, quoted, text_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.key_columns import date_candidates, separating_ids
from paxcast.data.reading.layouts import Layout
from paxcast.data.reading.night_rows import find_night_rows
from paxcast.data.reading.questions import Question, which_column
from paxcast.data.settings import InputSettings, Kind, Role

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


def find_records(header: Header, usual: dict[Role, str], settings: InputSettings, settled: bool) -> Layout:
    """Add to the columns with `usual` names those that systems name in their own ways.

    Where an earlier file `settled` what is counted, no new column may change that.
    """
    roles = {role: name for role, name in usual.items() if role in ROLES}
    told = {*map(header.find, (settings.date, *settings.id, *settings.value, *settings.known))}

    def free(pattern: re.Pattern[str], dates: bool = False) -> list[str]:
        fits = header.may_hold_dates if dates else lambda name: header.type_of(name) == "number"
        used = told | {name for role, name in roles.items() if role != "price"}
        return [name for name in header.matching(pattern) if name not in used and fits(name)]

    roles = cancellations.completed(header, roles, settled)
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
    return Layout("bookings", date, (), party, roles, nights=nights, flags=flags)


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


def check_dates(header: Header, found: Layout) -> None:
    """Refuse records whose day of travel is mistaken, or whose day of booking may be in an unknown column."""
    if found.date and vocabulary.STATUS_DATE.fullmatch(key_of(found.date)):
        problem = f"{quoted(found.date)} is when a booking's status changed, and not the day of travel"
        raise header.error(problem, "Name that day with --date (setting `date`)")
    if {"booked_on", "lead_time"} & {*found.columns} or not found.date:
        return
    for name in header.names[:40]:
        unknown = name not in found.used and not vocabulary.OTHER_DATE.search(key_of(name))
        if unknown and header.type_of(name) == "date" and precedes(header, name, found.date):
            raise header.error(
                "It is unclear which column holds the day of booking",
                f"Name it as in --column booked_on={quoted(name)} (setting `columns`)",
                which_column("booked_on", "the day of booking", [name]),
            )


def _record_id(header: Header, date: str, told: set[str | None]) -> str | None:
    """Find an id that tells all rows apart. A reference that a party shares does not."""
    names = [name for name in header.matching(vocabulary.RECORD_ID) if name not in told]
    return next((name for name in names if _tell_rows_apart(header, [name, date])), None)


def _tell_rows_apart(header: Header, keys: list[str]) -> bool:
    """A few rows sent twice are copies. Many identical rows are members of one party."""
    if not 0 < (repeated := header.share_repeated(keys)) < 0.1:
        return not repeated
    cells = header.cells
    rows = cells.select({"key": f"hash({cells.texts(keys)})", "whole": f"hash({cells.texts(cells.columns)})"})
    shared = rows.where(f"key IN (SELECT key FROM {rows} GROUP BY key HAVING count(*) > 1)").stored()
    return len(shared) < 0.1 * len(cells) and not shared.select("whole", "GROUP BY ALL HAVING count(*) = 1")


def _is_check_out(header: Header, date: str, end: str) -> bool:
    """Tell the end of a stay from the start of a journey, which may be called a departure too."""
    nights = header.days_between(date, end)
    arrives = not key_of(end).startswith(("dep", "end")) or vocabulary.CHECK_IN.search(key_of(date))
    stays = ((nights >= 0) & (nights <= limits.NIGHTS)).sum()
    return bool(arrives and 2 * stays >= len(nights))


def precedes(header: Header, earlier: str, later: str) -> bool:
    days = header.days_between(earlier, later)
    return bool((days > 0).sum() > (days < 0).sum())


def are_records(header: Header, kind: Kind, settings: InputSettings, found: Layout) -> bool:
    """Tell whether a table holds records. Refuse records that adding up by day would get wrong."""
    date, roles = found.date, found.columns
    if not date or (kind == "price" and not settings.measure):
        return False
    if kind == "bookings" and "booked_on" in roles and precedes(header, roles["booked_on"], date):
        return True
    names = [name for name in header.names[:60] if name not in (date, *map(header.find, settings.id))]
    numbers = [
        name for name in names if header.type_of(name) in ("number", "blank") and not _is_id(header, name)
    ]
    counts = [
        name
        for name in numbers
        if name not in (roles.get("rooms"), *found.nights) and may_count_guests(header, name)
    ]
    counted = bool(found.value or "guests" in roles)
    has_ids, booked = _has_own_ids(header, bool(counts)), bool({"booked_on", "lead_time"} & {*roles})
    ended = bool(found.flags or {"status", "cancelled_on", "no_show"} & {*roles})
    timed = header.has_times(date)
    about_one = not timed and all(re.search("price|fare|^age$|^seat$", key_of(name)) for name in numbers)
    bare = (about_one or not numbers) and not (settings.known or header.among(vocabulary.COUNT))
    if not (has_ids or booked or found.is_stay or bare or settings.measure):
        return False

    evident = (
        not key_of(roles.get("check_out", "end")).startswith("end")
        or (has_ids and (booked or found.is_stay or not counts))
        or (found.is_stay and settings.measure)
        or (timed and (has_ids or booked or ended or bare or settings.measure))
    )
    if not (evident or _share_days(header, settings, found, date)):
        return False
    if settings.measure or (kind == "bookings" and (booked or found.is_stay or (has_ids and ended))):
        return True
    if settings.value or settings.repeats in ("sum", "mean", "max"):
        by_sale = date == roles.get("booked_on")
        if ended and not by_sale and cancellations.any_among(header, roles, found.flags, settings):
            raise _not_daily(header, "some of them cancelled, which a sum by day would include")
        if settings.value or numbers:
            return False
    if "lead_time" in roles or found.is_stay:
        raise _not_daily(header, "which can add up in several ways")
    if not has_ids:
        return _look_like_tickets(header, date) if bare else ended and booked and (counted or not counts)
    if counts and timed and not (ended or booked):
        # Timestamps add up by day as it is.
        return False
    if counts and not counted:
        raise header.error(
            f"It has a row for each ticket or booking, and also numbers in {listed(counts, 5)}",
            "Add one up with --value and --repeats sum, or count the rows with --measure bookings",
            Question("Which column adds up to the travellers?", "value", counts),
        )
    return True


def may_count_guests(header: Header, name: str) -> bool:
    """Tell whether a column holds numbers that nothing shows to be something else."""
    if header.type_of(name) != "number" or _is_id(header, name):
        return False
    if key_of(name) in ("amount", "total"):
        return all(text_of(cell).isdecimal() for cell in header.cells.sample[name].iloc[:200])
    return not vocabulary.ATTRIBUTE.search(key_of(name))


def _not_daily(header: Header, why: str) -> PaxcastError:
    return header.error(
        f"These are booking records, {why}",
        "Ingest them into a dataset made with --kind bookings, or say what they add up to with --measure",
    )


def _is_id(header: Header, name: str) -> bool:
    """Tell whether a column is named like an id, or numbers the rows one by one."""
    if vocabulary.RECORD_ID.fullmatch(key_of(name)) or key_of(name) in vocabulary.ID:
        return True
    texts = [text_of(cell) for cell in header.cells.sample[name].iloc[:50]]
    numbered = len(texts) > 20 and all(text.isdecimal() and len(text) < 19 for text in texts)
    return numbered and [int(text) - int(texts[0]) for text in texts] == list(range(len(texts)))


def _has_own_ids(header: Header, with_counts: bool) -> bool:
    """Tell whether a column numbers the tickets or bookings. A trip with a count is a vehicle's."""
    head = header.cells.sample
    return any(
        head[name].nunique() > len(head) / 5 and not (with_counts and key_of(name).startswith("trip"))
        for name in header.matching(vocabulary.RECORD_ID)
    )


def _share_days(header: Header, settings: InputSettings, found: Layout, date: str) -> bool:
    """Tell whether a series has several rows a day, as daily values do not."""
    free = [name for name in header.names if name not in found.used]
    ids = [name for name in map(header.find, settings.id) if name] or list(
        separating_ids(header, free, [date])
    )
    # A guest's name tells the rows of a day apart too, but does not come back day after day.
    names = ids and header.cells.nunique(date) > 2 and header.share_repeated(ids) < 0.5
    return bool(names or header.share_repeated([date, *ids]) > 0.1)


def _look_like_tickets(header: Header, date: str) -> bool:
    """Tell rows that each count as one from daily values whose numbers have become unreadable."""
    if header.has_times(date):
        days = header.first_days(date)
        return 2 * len({*days.tolist()}) <= len(days)
    head = header.cells.sample
    shared = [
        name for name in header.names[:60] if header.type_of(name) == "text" and not head[name].is_unique
    ]
    per_day = head[date].value_counts()
    return bool(head.duplicated([date, *shared]).mean() > 0.1 and per_day.nunique() > 1)
