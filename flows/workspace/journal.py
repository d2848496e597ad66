"""The journal: an entry is written in the transaction that owes it, and removed once it is delivered."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from paxcast.flows.workspace.home import Dataset

Target = Literal["forecasts", "report", "sinks", "notification", "mlflow", "upgrade"]


@dataclass(frozen=True)
class Entry:
    number: int
    payload: Any


def post(dataset: Dataset, target: Target, payload: Any = None) -> None:
    """Add an entry, as part of any transaction that this thread has open."""
    with dataset.home.store.transaction() as db:
        db.execute(
            "INSERT INTO journal SELECT ?, coalesce(max(entry), 0) + 1, ?, ?, NULL FROM journal",
            [dataset.name, target, json.dumps(payload, default=lambda scalar: scalar.item())],
        )


def owed(dataset: Dataset) -> dict[Target, list[Entry]]:
    """Return the undelivered entries by target, oldest first."""
    entries: dict[Target, list[Entry]] = {}
    with dataset.home.store.read() as db:
        query = "SELECT target, entry, payload FROM journal WHERE dataset = ? ORDER BY entry"
        for target, number, payload in db.execute(query, [dataset.name]).fetchall():
            entries.setdefault(target, []).append(Entry(number, json.loads(payload)))
    return entries


def remove(dataset: Dataset, entries: Sequence[Entry]) -> None:
    with dataset.home.store.transaction() as db:
        db.execute("DELETE FROM journal WHERE entry IN ?", [[entry.number for entry in entries]])


def amend(dataset: Dataset, entries: Sequence[Entry]) -> None:
    """Store the entries' payloads as they now are."""
    with dataset.home.store.transaction() as db:
        for entry in entries:
            db.execute(
                "UPDATE journal SET payload = ? WHERE entry = ?", [json.dumps(entry.payload), entry.number]
            )


def record_error(dataset: Dataset, target: Target, error: str) -> None:
    """Keep why a target's entries could not be delivered, for `paxcast status`."""
    with dataset.home.store.transaction() as db:
        db.execute(
            "UPDATE journal SET error = ? WHERE dataset = ? AND target = ?", [error, dataset.name, target]
        )
