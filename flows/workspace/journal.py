"""The journal of what is still to be delivered: published files, notifications and MLflow records.

An entry is written in the transaction that makes it necessary, and removed once it is delivered.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from paxcast.flows.workspace.home import Dataset

Target = Literal[
    "forecasts", "report", "sinks", "notification", "mlflow", "upgrade", "nights", "settings", "erasure"
]


@dataclass(frozen=True)
class Entry:
    """One thing to deliver. Its payload is any JSON value, which its target understands."""

    number: int
    payload: Any


def post(dataset: Dataset, target: Target, payload: Any = None) -> None:
    """Add an entry, as part of any transaction that this thread has open."""
    with dataset.home.store.transaction() as db:
        db.execute(
            "INSERT INTO journal SELECT ?, coalesce(max(entry), 0) + 1, ?, ?, NULL FROM journal",
            [dataset.name, target, json.dumps(payload, default=lambda scalar: scalar.item())],
        )


def pending(dataset: Dataset) -> dict[Target, list[Entry]]:
    """Return the undelivered entries by target, oldest first."""
    entries: dict[Target, list[Entry]] = {}
    for target, number, payload in dataset.select("target, entry, payload", "journal", "ORDER BY entry"):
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
