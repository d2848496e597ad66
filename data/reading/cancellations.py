"""How booking systems say that a booking did not travel."""

import re

import numpy as np

from paxcast.data.arrays import Flags
from paxcast.data.reading.cells import (
    Column,
    flag_of,
    is_blank,
    key_of,
    listed,
    quoted,
    text_of,
    where,
)
from paxcast.data.reading.header import Header
from paxcast.data.reading.questions import MEANINGS, Question, Unclear
from paxcast.data.settings import STATUS_SETTINGS, InputSettings, Role

_CANCEL = r"cancel|storn|ann?ul|avbok|\bcxl|\bcnx\b|\bcanx?\b"
_CANCELLED = (
    rf"{_CANCEL}|a[fv]bestil|kansell|peru(?:te)?ttu|zru[šs]en|lemond|[iİ]ptal|отмен|ακυρ|キャンセル|取消|취소"
)
_MISSED = (
    r"no.?show|\b(?:no[nt]?|nicht|niet|n[ãa]o|ikke|ej)\W+(?:se |si è )?"
    r"(?:pr[eé]sent|compare[cç]|arriv|angereist|erschienen|verschenen|m[øö]tt?|ank[oä]m)"
)
_DID_NOT_TRAVEL = re.compile(rf"{_CANCELLED}|{_MISSED}|refund|\bvoid", re.IGNORECASE)
_ONLY_TERMS = re.compile(
    r"(?:\bnot?|\bnon|\bun|\bfree|\bpartial(?:ly)?)[\W_]*(?:cancel|refund)\w*|(?:cancel+|refund)able"
    r"|\b(?:nicht|niet|não)\W+(?:storn|geann|cancel)\w*|stornierbar|(?:cancel+|ann?ul+)a[bv](?:ile|le|el)",
    re.IGNORECASE,
)
_TRAVELS = re.compile(
    r"ok\b|confirm|book|reserv|activ|check|in.?house|complet|travel|flown|board|sail|stay|arriv|depart|paid|ticket"
    r"|due.?(?:in|out)|valid|used|issued|guarant|on.?time|delay|best[äa]tigt|gebucht",
    re.IGNORECASE,
)
_IN_DOUBT = re.compile(r"expir|reject|declin|denied|fail|pending|wait|laps|miss|\bnot\b", re.IGNORECASE)
_FLAG = re.compile(
    r"(?:is|was|booking|reservation|ticket)?(?:cancell?ed|void(?:ed)?|refunded|storniert|cancel(?:lation)?(?=flag))(?:flag|yn)?"
)
_NO_SHOW = re.compile(_MISSED, re.IGNORECASE)
_TERMS = re.compile(r"refund|free|grat[iu]|kostenl|flex|polic|strict|moderat|until|\d", re.IGNORECASE)
_OF_THE_BOOKING = re.compile(r"^(?:reserv(?:a|ation|ierung|ering)|booking|ticket)\s+(?=\w)", re.IGNORECASE)
_MOST_STATUSES = 20
_ABOUT_TERMS = re.compile(r"free|until|before|deadline|limit|polic|frist|by$|previous|able$")


def completed(header: Header, roles: dict[Role, str], settled: bool) -> dict[Role, str]:
    """Add the columns of cancellations that have no usual name, lest the cancelled count as guests.

    An earlier file that was read without a status has `settled` that there is none.
    """
    roles = dict(roles)
    free = [name for name in header.names[:60] if name not in roles.values() or name == roles.get("status")]
    dated = [
        name
        for name in free
        if re.search(_CANCEL, name, re.IGNORECASE)
        and not _ABOUT_TERMS.search(key_of(name))
        and header.type_of(name) == "date"
    ]
    if dated:
        roles.setdefault("cancelled_on", dated[0])
    if "status" in roles and roles["status"] == roles.get("cancelled_on"):
        del roles["status"]
    for name in () if settled and "cancelled_on" in roles else free:
        # Beside dates of cancellation, a status matters only if it has more to say than they do.
        says_more = (
            "cancelled_on" not in roles or len(_words(header, name)) > 2 or _has_no_shows(header, name)
        )
        if "status" not in roles and says_more and _is_status(header, name, settled):
            roles["status"] = name
    return roles


def flag_columns(header: Header) -> list[str]:
    """List the columns that say with yes or no whether a booking was cancelled."""
    return [name for name in header.matching(_FLAG) if not header.cells.count_where(name, is_unclear)]


def is_unclear(cell: object) -> bool:
    """Tell whether a cell is neither yes, no nor blank."""
    return bool(np.isnan(flag_of(cell))) and not is_blank(cell)


def mentions(header: Header, names: list[str]) -> list[str]:
    """List those of the columns whose name or cells speak of cancellations."""
    return [
        name
        for name in names
        if (says_so(name) and not _ABOUT_TERMS.search(key_of(name)))
        or _is_status(header, name, settled=False)
    ]


def any_among(
    header: Header, roles: dict[Role, str], others: tuple[str, ...], settings: InputSettings
) -> bool:
    """Tell whether any row is marked as cancelled or missed, by a column that is not the one to forecast."""
    values = {*map(header.find, settings.value)}
    marks = {roles.get("status"), roles.get("no_show"), *others} - values
    cells = header.cells
    if "cancelled_on" in roles and cells.count_where(roles["cancelled_on"], is_blank) < len(cells):
        return True
    return any(by_status(cells.distinct(name), settings)["gone"].any() for name in filter(None, marks))


def possible_statuses(header: Header, names: list[str]) -> list[str]:
    """Describe the columns that could be a status in words that are unknown here."""
    found = {name: _words(header, name) for name in names[:60]}
    few = {name: words for name, words in found.items() if 1 < len(words) <= min(6, len(header.cells) / 2)}
    return [f"{quoted(name)} ({listed(words)})" for name, words in few.items()]


def _words(header: Header, name: str) -> list[str]:
    """List a column's different texts, if they are few enough to be statuses."""
    cells = header.cells.sample[name].unique() if header.type_of(name) == "text" else ()
    return [*filter(None, map(text_of, cells))] if len(cells) <= _MOST_STATUSES else []


def _has_no_shows(header: Header, name: str) -> bool:
    return any(map(_NO_SHOW.search, _words(header, name)))


def _is_status(header: Header, name: str, settled: bool) -> bool:
    """Tell whether any of a column's few words says that a booking did not travel.

    A rate's terms speak of cancellation too, as in "Flexible cancellation", but are no status.
    """
    words = _words(header, name)
    pattern = r"cancell?ed(?:by\w+)?|storniert|(?:cancel|anul)ad[ao]|annulee?"
    if any(re.fullmatch(pattern, key_of(word)) for word in words):
        return True
    endings = [word for word in words if says_so(word) and not _TERMS.search(word)]
    return bool(endings) and not settled and not _ABOUT_TERMS.search(key_of(name))


def says_so(cell: object) -> bool:
    """Tell whether a status, or a column's name, means cancelled or missed. "Non-refundable" does not."""
    return bool(_DID_NOT_TRAVEL.search(_ONLY_TERMS.sub("", text_of(cell))))


def by_status(column: Column, settings: InputSettings) -> dict[str, Flags]:
    """Flag the bookings that did not travel as `gone`, and the no-shows among them as `missed`."""
    meanings = _named_statuses(settings)

    def meaning(cell: object) -> str | None:
        return meanings.get(key_of(text_of(cell))) or _usual_meaning(cell, str(column.name))

    missed = where(column, lambda cell: meaning(cell) == "no_show_statuses")
    return {
        "gone": missed | where(column, lambda cell: meaning(cell) == "cancelled_statuses"),
        "missed": missed,
    }


def with_statuses(
    header: Header, name: str, settings: InputSettings, earlier: list[InputSettings]
) -> InputSettings:
    """Add the statuses named for `earlier` files, newest first. Refuse a column that has any other."""
    meanings: dict[str, str] = {}
    for given in (*reversed(earlier), settings):
        meanings |= _named_statuses(given)
    found = {*map(text_of, header.cells.distinct(name))}
    # In "Reservation lapsed", only the second word tells. A column that was read before is read as it was.
    is_new = all(key_of(given.columns.get("status", "")) != key_of(name) for given in earlier)
    telling = {word: _OF_THE_BOOKING.sub("", word) if is_new else word for word in found}
    unknown = sorted(
        word for word in found if not (key_of(word) in meanings or _usual_meaning(telling[word], name))
    )
    travels = "travelled_statuses" in (
        *meanings.values(),
        *(_usual_meaning(word, name) for word in found if word),
    )
    if len(unknown) == 1 and meanings and not travels:
        # Where the ways not to travel have been named, the one word that is left is for all the others.
        meanings[key_of(unknown.pop())] = "travelled_statuses"
    if unknown:
        raise Unclear(
            f"It is unclear whether a booking travelled if its {quoted(name)} is {listed(unknown, 12)}. Name "
            f"each, as in --status {quoted(unknown[0] + '=travelled')}, with travelled, cancelled or no-show "
            "(settings `travelled_statuses`, `cancelled_statuses` and `no_show_statuses`).",
            _questions(header, name, unknown[:_MOST_STATUSES]),
        )
    words = {
        setting: tuple(sorted(word for word in meanings if meanings[word] == setting))
        for setting in STATUS_SETTINGS
    }
    return settings.model_copy(update=words)


def _questions(header: Header, name: str, unknown: list[str]) -> list[Question]:
    """Ask what each status means. Most bookings travel, so the commonest is guessed to say that."""
    cells = header.cells.sample[name].map(text_of)
    commonest = cells[~where(cells, says_so)].mode().tolist()
    other = "no-show" if where(cells, lambda cell: re.search(_CANCELLED, cell, re.I)).any() else "cancelled"
    return [
        Question(
            f"What does {quoted(word)} in {quoted(name)} mean?",
            "status",
            [*MEANINGS],
            ["travelled" if word in commonest[:1] else other],
            key=word,
        )
        for word in unknown
    ]


def _named_statuses(settings: InputSettings) -> dict[str, str]:
    """Return the setting that lists each status, by its key."""
    return {key_of(word): setting for setting in STATUS_SETTINGS for word in getattr(settings, setting)}


def _usual_meaning(cell: object, column: str) -> str | None:
    """Return the setting in which a status belongs, if its words say so."""
    text = text_of(cell)
    if _NO_SHOW.search(text):
        return "no_show_statuses"
    if says_so(text):
        return "cancelled_statuses"
    if says_so(column) and not np.isnan(answer := flag_of(text)):
        return "cancelled_statuses" if answer else "travelled_statuses"
    travels = _TRAVELS.match(text) and not _IN_DOUBT.search(text)
    # Elsewhere these stand for a missing value, but as a status they say something.
    blank = is_blank(text) and text.casefold() not in ("x", "tbc", "tbd", "unknown")
    return "travelled_statuses" if travels or blank or _ONLY_TERMS.search(text) else None
