"""Data alarms about files: one that was refused, doubted or never came.

The night's own watchers see only a panel, and a replay must raise the same alarms as they do. So these
incidents are kept apart from the state, in the table `doubts`.
"""

import json
from collections.abc import Callable
from dataclasses import asdict

from paxcast.data.ingest.receipt import DataWarning
from paxcast.flows.workspace.home import Dataset
from paxcast.monitoring.alarm import Alarm

_UNDATED = 0


def doubt(dataset: Dataset, warning: DataWarning) -> None:
    """Keep a warning about a file until a run reaches the day that it is about."""
    if warning.check == "missing_series":
        # The night runs the same check, and knows the seasons and holidays that excuse a series.
        return
    name = warning.series[0] if len(warning.series) == 1 else None
    alarm = Alarm(
        0, name, "data", warning.check, len(warning.series), warning.message, warning.since, warning.size
    )
    keep(dataset, alarm, opened=False)


def refusal(dataset: Dataset, message: str, detector: str = "refused") -> None:
    """Keep, for the next run, that a file was refused or a source could not be read."""
    keep(dataset, Alarm(0, None, "data", detector, 1, message, _UNDATED, 0), opened=False)


def withdraw(dataset: Dataset, unfounded: Callable[[Alarm], bool]) -> None:
    """Drop some of the alarms that have not yet opened an incident."""
    waiting = "FROM doubts WHERE dataset = ? AND NOT opened"
    with dataset.home.store.transaction() as db:
        for (text,) in db.execute(f"SELECT alarm {waiting}", [dataset.name]).fetchall():
            if unfounded(Alarm(**json.loads(text))):
                db.execute(f"DELETE {waiting} AND alarm = ?", [dataset.name, text])


def keep(dataset: Dataset, alarm: Alarm, opened: bool) -> None:
    """Add an alarm to `doubts`, as one that has `opened` an incident or one that waits to."""
    with dataset.home.store.transaction() as db:
        db.execute("INSERT INTO doubts VALUES (?, ?, ?)", [dataset.name, json.dumps(asdict(alarm)), opened])
