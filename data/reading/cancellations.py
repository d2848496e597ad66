"""How booking systems say that a booking did not travel."""

import re

import numpy as np

from paxcast.data.arrays import Flags
from paxcast.data.reading.cells import Column, flags, is_blank, key_of, labels, text_of, where
from paxcast.data.reading.header import Header
from paxcast.data.settings import Role

_CANCEL = r"cancel|storn|ann?ul|avbok|\bcxl|\bcnx\b|\bcanx?\b"
_DID_NOT_TRAVEL = re.compile(rf"{_CANCEL}|no.?show|refund|\bvoid", re.IGNORECASE)
_ONLY_TERMS = re.compile(
    r"(?:\bnot?|\bnon|\bun|\bfree|\bpartial(?:ly)?)[\W_]*(?:cancel|refund)\w*|(?:cancel+|refund)able",
    re.IGNORECASE,
)
_TRAVELS = re.compile(
    r"ok\b|confirm|book|reserv|activ|check|in.?house|complet|travel|flown|board|sail|stay|arriv|depart|paid|ticket",
    re.IGNORECASE,
)


def completed(header: Header, roles: dict[Role, str]) -> dict[Role, str]:
    """Add the columns of cancellations that have no usual name, lest the cancelled count as guests."""
    roles = dict(roles)
    free = [name for name in header.names[:60] if name not in roles.values() or name == roles.get("status")]
    dated = [
        name
        for name in free
        if re.search(_CANCEL, name, re.IGNORECASE)
        and not re.search(r"free|until|before|deadline|limit|polic|frist|by$", key_of(name))
        and header.type_of(name) == "date"
    ]
    if dated:
        roles.setdefault("cancelled_on", dated[0])
    if "status" in roles and roles["status"] == roles.get("cancelled_on"):
        del roles["status"]
    if "status" not in roles and "cancelled_on" not in roles:
        for name in free:
            words = header.cells[name].unique() if header.type_of(name) == "text" else ()
            if len(words) <= 20 and any(key_of(text_of(word)) in ("cancelled", "canceled") for word in words):
                roles.setdefault("status", name)
    return roles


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
    if says_so(column.name):
        answers = flags(column)
        gone, understood = gone | (answers == 1), understood | ~np.isnan(answers)
    return gone, sorted(labels(column[~gone & ~understood]).categories)
