"""Data alarms about files: one that was refused, held back, looked wrong or never came.

The night's own watchers see only a panel, and a replay must raise the same alarms as they do. So these wait
in the table `pending_alarms` until the end of a run, and then open incidents like any other.
"""

import json
import os
import re
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import get_args, get_type_hints

from paxcast.data.days import to_date, to_day
from paxcast.data.ingest.receipt import DataWarning
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.workspace.checkpoint import read_open_alarms
from paxcast.flows.workspace.commit import append
from paxcast.flows.workspace.home import Dataset
from paxcast.monitoring.alarm import Alarm

_UNDATED = 0
_DETECTORS = ("refused", "held", "source", *get_args(get_type_hints(DataWarning)["check"]))
ABOUT_FILES = f"kind = 'data' AND split_part(detector, ' ', 1) IN {_DETECTORS}"
"""`is_about_file` in SQL."""
_ALSO_WATCHED = {"unit_jump": ("units", "outlier")}
"""The checks of a file, and the detectors of the night that may report the same fault."""


def is_about_file(alarm: Alarm) -> bool:
    """Tell whether an alarm was raised here, and not by a night."""
    return alarm.kind == "data" and alarm.detector.split()[0] in _DETECTORS


def record_warning(dataset: Dataset, warning: DataWarning) -> None:
    """Keep a warning about a file until a run reaches the day that it is about."""
    if warning.check == "stale" and not dataset.settings.step.daily:
        # On most nights no new step is due. The schedule knows when one is.
        return
    if warning.check == "missing_series":
        # The night runs the same check, and knows the seasons and holidays that excuse a series.
        return
    name, count = warning.series[0] if len(warning.series) == 1 else None, len(warning.series)
    record_alarm(
        dataset, Alarm(0, name, "data", warning.check, count, warning.message, warning.since, warning.size)
    )


def record_refusal(dataset: Dataset, message: str, detector: str = "refused") -> None:
    """Keep an alarm for the next run about a refused or held file, or a source that could not be read."""
    record_alarm(dataset, Alarm(0, None, "data", detector, 1, message, _UNDATED, 0))


def withdraw(dataset: Dataset, unfounded: Callable[[Alarm], bool]) -> list[Alarm]:
    """Drop some of the alarms that have not yet opened an incident, and return them."""
    with dataset.home.store.transaction() as db:
        rows = dataset.select("rowid, alarm", "pending_alarms", "ORDER BY rowid")
        dropped = {row: alarm for row, text in rows if unfounded(alarm := Alarm(**json.loads(text)))}
        db.execute("DELETE FROM pending_alarms WHERE rowid IN ?::BIGINT[]", [list(dropped)])
    return list(dropped.values())


def resolve(dataset: Dataset, mended: Callable[[Alarm], bool]) -> None:
    """End some alarms about files now, whether or not they have opened an incident."""
    with dataset.home.store.transaction():
        withdraw(dataset, mended)
        if closed := [alarm for alarm in read_open_alarms(dataset) if is_about_file(alarm) and mended(alarm)]:
            [(last,)] = dataset.select("max(cutoff)", "nights")
            append(dataset, Outcome(to_day(last) if last else closed[-1].cutoff, closed=closed))


def refusals(dataset: Dataset) -> list[Alarm]:
    """List the alarms that stand about files that were held back or refused."""
    waiting = [Alarm(**json.loads(text)) for (text,) in dataset.select("alarm", "pending_alarms")]
    return [each for each in [*read_open_alarms(dataset), *waiting] if each.detector in ("held", "refused")]


def end_refusal(dataset: Dataset, name: str) -> bool:
    """End the alarms about such a file, and tell whether there were any."""
    # In refused/, the file may have another name than it came with.
    about = re.compile(f"^{re.escape(name)} was |{re.escape(os.sep + name)}'? --")
    own = [alarm for alarm in refusals(dataset) if about.search(alarm.message)]
    resolve(dataset, own.__contains__)
    return bool(own)


def overdue(last_actual: int, cutoff: int) -> Alarm:
    """Make the alarm for a night whose data has not come."""
    message = (
        f"No actuals have arrived since {to_date(last_actual)}, so there are no forecasts for "
        f"{to_date(cutoff)} yet. A file is probably missing."
    )
    return Alarm(cutoff, None, "data", "stale", cutoff - last_actual, message, last_actual + 1, -1)


def review(dataset: Dataset, cutoff: int, advanced: bool, late: Alarm | None) -> Outcome:
    """Open an incident for each new fault. Once the data has `advanced`, close those that ended."""
    outcome = Outcome(late.cutoff if late else cutoff)
    with dataset.home.store.transaction():
        alarms = read_open_alarms(dataset)
        before = {_incident_key(alarm): alarm for alarm in alarms if is_about_file(alarm)}
        reported = {alarm.detector for alarm in alarms}
        due = withdraw(dataset, lambda alarm: alarm.since <= cutoff + (alarm.detector == "stale"))
        raised = [
            replace(alarm, cutoff=outcome.cutoff, since=alarm.since or cutoff)
            for alarm in due
            if reported.isdisjoint(_ALSO_WATCHED.get(alarm.detector, ()))
            # A file with nothing new is no fault if another brought the new day.
            and not (alarm.detector == "stale" and advanced)
        ]
        standing = {_incident_key(alarm): alarm for alarm in [*raised, *([late] if late else [])]}
        outcome.opened = [alarm for fault, alarm in standing.items() if fault not in before]
        outcome.closed = [alarm for fault, alarm in before.items() if advanced and fault not in standing]
        if outcome.opened or outcome.closed:
            append(dataset, outcome)
    return outcome


def record_alarm(dataset: Dataset, alarm: Alarm) -> None:
    with dataset.home.store.transaction() as db:
        db.execute("INSERT INTO pending_alarms VALUES (?, ?)", [dataset.name, json.dumps(asdict(alarm))])


def _incident_key(alarm: Alarm) -> tuple[object, ...]:
    """Return what two alarms of one incident share: their message, or for late data their first day."""
    if alarm.detector in ("refused", "held", "expectation"):
        return alarm.detector, alarm.message
    return alarm.detector, alarm.unique_id, alarm.since if alarm.detector == "stale" else None
