"""How booking systems say that a booking did not travel."""

import re

import numpy as np

from paxcast.data.arrays import Flags
from paxcast.data.reading.cells import (
    Column,
    count_where,
    flag_of,
    flags,
    is_blank,
    key_of,
    labels,
    text_of,
    where,
)
from paxcast.data.reading.header import Header
from paxcast.data.settings import InputSettings, Role

_CANCEL = r"cancel|storn|ann?ul|avbok|\bcxl|\bcnx\b|\bcanx?\b"
_DID_NOT_TRAVEL = re.compile(rf"{_CANCEL}|no.?show|refund|\bvoid", re.IGNORECASE)
_ONLY_TERMS = re.compile(
    r"(?:\bnot?|\bnon|\bun|\bfree|\bpartial(?:ly)?)[\W_]*(?:cancel|refund)\w*|(?:cancel+|refund)able",
    re.IGNORECASE,
)
_TRAVELS = re.compile(
    r"ok\b|confirm|book|reserv|activ|check|in.?house|complet|travel|flown|board|sail|stay|arriv|depart|paid|ticket"
    r"|due.?(?:in|out)|valid|used|issued|guarant|on.?time|delay|best[äa]tigt|gebucht",
    re.IGNORECASE,
)
_FLAG = re.compile(
    r"(?:is|was|booking|reservation|ticket)?(?:cancell?ed|void(?:ed)?|refunded|storniert|cancel(?:lation)?(?=flag))(?:flag|yn)?"
)
_NO_SHOW = re.compile(r"no.?show", re.IGNORECASE)
_ABOUT_TERMS = re.compile(r"free|until|before|deadline|limit|polic|frist|by$|previous|able$")


def completed(header: Header, roles: dict[Role, str]) -> dict[Role, str]:
    """Add the columns of cancellations that have no usual name, lest the cancelled count as guests."""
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
    if "status" not in roles and "cancelled_on" not in roles:
        for name in free:
            if _is_status(header, name):
                roles.setdefault("status", name)
    return roles


def flag_columns(header: Header) -> list[str]:
    """List the columns that say with yes or no whether a booking was cancelled."""
    return [name for name in header.matching(_FLAG) if not count_where(header.cells, name, is_unclear)]


def is_unclear(cell: object) -> bool:
    """Tell whether a cell is neither yes, no nor blank."""
    return bool(np.isnan(flag_of(cell))) and not is_blank(cell)


def mentions(header: Header, names: list[str]) -> list[str]:
    """List those of the columns whose name or cells speak of cancellations."""
    return [
        name
        for name in names
        if (says_so(name) and not _ABOUT_TERMS.search(key_of(name))) or _is_status(header, name)
    ]


def any_among(
    header: Header, roles: dict[Role, str], others: tuple[str, ...], settings: InputSettings
) -> bool:
    """Tell whether any row is marked as cancelled or missed, by a column that is not the one to forecast."""
    values = {*map(header.find, settings.value)}
    marks = {roles.get("status"), roles.get("no_show"), *others} - values
    if "cancelled_on" in roles and count_where(header.cells, roles["cancelled_on"], is_blank) < len(
        header.cells
    ):
        return True
    return any(
        by_status(rows[name], settings.cancelled_statuses)[0].any()
        for rows in header.cells
        for name in filter(None, marks)
    )


def says_no_show(cell: object) -> bool:
    """Tell whether a status means that the guests stayed away without notice."""
    return bool(_NO_SHOW.search(text_of(cell)))


def _is_status(header: Header, name: str) -> bool:
    words = header.cells.first[name].iloc[:200_000].unique() if header.type_of(name) == "text" else ()
    keys = {key_of(text_of(word)) for word in words} if len(words) <= 20 else set()
    return any(
        re.fullmatch(r"cancell?ed(?:by\w+)?|storniert|(?:cancel|anul)ad[ao]|annulee?", key) for key in keys
    )


def says_so(cell: object) -> bool:
    """Tell whether a status, or a column's name, means cancelled or missed. "Non-refundable" does not."""
    return bool(_DID_NOT_TRAVEL.search(_ONLY_TERMS.sub("", text_of(cell))))


def by_status(column: Column, cancelled: tuple[str, ...]) -> tuple[Flags, list[str]]:
    """Flag the bookings that did not travel, and list the statuses whose meaning is unknown.

    `cancelled` has the statuses that the user says mean so.
    """
    own = set(map(key_of, cancelled))
    gone = where(column, lambda cell: says_so(cell) or key_of(text_of(cell)) in own)
    understood = where(column, lambda cell: is_blank(cell) or _TRAVELS.match(text_of(cell)))
    understood |= where(column, lambda cell: _ONLY_TERMS.search(text_of(cell)))
    if says_so(column.name):
        answers = flags(column)
        gone, understood = gone | (answers == 1), understood | ~np.isnan(answers)
    return gone, sorted(labels(column[~gone & ~understood]).categories)
