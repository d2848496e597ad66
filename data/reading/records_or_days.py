"""Telling a row for each booking or ticket from a row for each series and day."""

import re

from paxcast.data.errors import PaxcastError
from paxcast.data.reading import cancellations, vocabulary
from paxcast.data.reading.cells import key_of, listed, text_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import separating_ids
from paxcast.data.reading.records import Records, precedes
from paxcast.data.settings import InputSettings, Kind

_ROWS = 100_000


def are_records(header: Header, kind: Kind, settings: InputSettings, found: Records) -> bool:
    """Tell whether a table holds records. Refuse records that adding up by day would get wrong."""
    date, roles = found.date, found.roles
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
    counted = bool(found.party or "guests" in roles)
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
    if settings.value or settings.repeats in ("sum", "mean"):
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
        )
    return True


def may_count_guests(header: Header, name: str) -> bool:
    """Tell whether a column holds numbers that nothing shows to be something else."""
    if header.type_of(name) != "number" or _is_id(header, name):
        return False
    if key_of(name) in ("amount", "total"):
        return all(text_of(cell).isdecimal() for cell in header.cells.first[name].iloc[:200])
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
    texts = [text_of(cell) for cell in header.cells.first[name].iloc[:50]]
    numbered = len(texts) > 20 and all(text.isdecimal() and len(text) < 19 for text in texts)
    return numbered and [int(text) - int(texts[0]) for text in texts] == list(range(len(texts)))


def _has_own_ids(header: Header, with_counts: bool) -> bool:
    """Tell whether a column numbers the tickets or bookings. A trip with a count is a vehicle's."""
    head = header.cells.first.iloc[:_ROWS]
    return any(
        head[name].nunique() > len(head) / 5 and not (with_counts and key_of(name).startswith("trip"))
        for name in header.matching(vocabulary.RECORD_ID)
    )


def _share_days(header: Header, settings: InputSettings, found: Records, date: str) -> bool:
    """Tell whether a series has several rows a day, as daily values do not."""
    free = [name for name in header.names if name not in found.taken]
    ids = [name for name in map(header.find, settings.id) if name] or list(
        separating_ids(header, free, [date])
    )
    # A guest's name tells the rows of a day apart too, but does not come back day after day.
    names = ids and header.nunique(date) > 2 and header.share_repeated(ids) < 0.5
    return bool(names or header.share_repeated([date, *ids]) > 0.1)


def _look_like_tickets(header: Header, date: str) -> bool:
    """Tell rows that each count as one from daily values whose numbers have become unreadable."""
    if header.has_times(date):
        days = header.first_days(date)
        return 2 * len({*days.tolist()}) <= len(days)
    head = header.cells.first.iloc[:_ROWS]
    shared = [
        name for name in header.names[:60] if header.type_of(name) == "text" and not head[name].is_unique
    ]
    per_day = head[date].astype(object).value_counts()
    return bool(head.duplicated([date, *shared]).mean() > 0.1 and per_day.nunique() > 1)
