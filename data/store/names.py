"""The series that were renamed or removed, and the booking ids that were erased."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from paxcast.data.store.database import Database

Names = dict[str, str | None]
"""What each of some ids has become. None is a series that was removed."""

_PREFIX, _DIGITS = "erased-", 24
_PSEUDONYM = f"'{_PREFIX}' || left(sha256(booking_id), {_DIGITS})"
STORED_ID = f"if({_PSEUDONYM} IN (SELECT pseudonym FROM erased), {_PSEUDONYM}, booking_id)"
"""A booking's id in SQL, or its pseudonym if it has been erased."""


class Rename(NamedTuple):
    """A row of `renames`. A series that is renamed to itself was removed, and has been let back in."""

    old: str
    new: str | None
    """None for a removal."""
    dropped: str | None
    """Where two series were merged, the one that began later. What was learned of the other is kept."""
    batch: int
    """The last file that had been ingested."""


def read_renames(db: Database, dataset: str) -> list[Rename]:
    """Return a dataset's renames and removals, oldest first."""
    query = f"SELECT {', '.join(Rename._fields)} FROM renames WHERE dataset = ? ORDER BY rowid"
    return [Rename(*row) for row in db.execute(query, [dataset]).fetchall()]


def record_rename(db: Database, dataset: str, rename: Rename) -> None:
    db.execute("INSERT INTO renames VALUES (?, ?, ?, ?, ?)", [dataset, *rename])


def followed(renames: Iterable[Rename]) -> Names:
    """Follow the ids of rows that were stored before these renames.

    >>> followed([Rename("a", "b", None, 1), Rename("c", "a", None, 1), Rename("b", None, None, 1)])
    {'b': None, 'c': 'a', 'a': None}
    """
    names: Names = {}
    for old, new, *_ in renames:
        names = {old: new} | {name: new if now == old else now for name, now in names.items()}
    return {name: now for name, now in names.items() if now != name}


def redirected(renames: Iterable[Rename]) -> Names:
    """Return where the ids of a new file go. A name that has been given out again means its new series."""
    names: Names = {}
    for old, new, *_ in renames:
        names = {name: new if now == old else now for name, now in names.items()} | {old: new}
        names = {name: now for name, now in names.items() if name != new}
    return names


def pseudonym(booking: str) -> str:
    """Return what stands in for an erased id, so that a later export updates the booking and adds none."""
    return _PREFIX + hashlib.sha256(booking.encode()).hexdigest()[:_DIGITS]


def read_erased(db: Database) -> set[str]:
    """Return the pseudonyms of the erased ids. They hold for every dataset."""
    return {name for (name,) in db.execute("SELECT pseudonym FROM erased").fetchall()}
