"""Opening and closing the incidents of the alarms about files, at the end of a run."""

import json
from collections.abc import Sequence
from dataclasses import replace

from paxcast.data.days import to_date
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.workspace.commit import append
from paxcast.flows.workspace.file_alarms import keep
from paxcast.flows.workspace.home import Dataset
from paxcast.monitoring.alarm import Alarm

_ALSO_WATCHED = {"unit_jump": ("units", "outlier")}
"""The checks of a file, and the detectors of the night that may report the same fault."""


def overdue(last_actual: int, cutoff: int) -> Alarm:
    """Make the alarm for a night whose data has not come."""
    message = (
        f"No actuals have arrived since {to_date(last_actual)}, so there are no forecasts for "
        f"{to_date(cutoff)} yet. A file is probably missing."
    )
    return Alarm(cutoff, None, "data", "stale", cutoff - last_actual, message, last_actual + 1, -1)


def review(
    dataset: Dataset, cutoff: int, advanced: bool, watched: Sequence[Alarm], late: Alarm | None
) -> Outcome:
    """Open an incident for each fault that is news. Once the data has `advanced`, close those that ended."""
    outcome, store = Outcome(late.cutoff if late else cutoff), dataset.home.store
    with store.transaction() as db:
        rows = db.execute("SELECT alarm, opened FROM doubts WHERE dataset = ?", [dataset.name]).fetchall()
        kept = [(Alarm(**json.loads(alarm)), opened) for alarm, opened in rows]
        before = {_fault(alarm): alarm for alarm, opened in kept if opened}
        raised = [alarm for alarm, opened in kept if not opened]
        early = [alarm for alarm in raised if alarm.since > cutoff + (alarm.detector == "stale")]
        reported = {alarm.detector for alarm in watched if alarm.kind == "data"}
        standing = {
            _fault(alarm): replace(alarm, cutoff=outcome.cutoff, since=alarm.since or cutoff)
            for alarm in [*raised, *([late] if late else [])]
            if alarm not in early and reported.isdisjoint(_ALSO_WATCHED.get(alarm.detector, ()))
            # A file with nothing new is no fault if another brought the new day.
            if alarm is late or not (alarm.detector == "stale" and advanced)
        }
        outcome.opened = [alarm for fault, alarm in standing.items() if fault not in before]
        outcome.closed = [alarm for fault, alarm in before.items() if advanced and fault not in standing]
        if not (outcome.opened or outcome.closed or len(early) < len(raised)):
            return outcome
        db.execute("DELETE FROM doubts WHERE dataset = ?", [dataset.name])
        for alarm in early:
            keep(dataset, alarm, opened=False)
        for alarm in [*before.values(), *outcome.opened]:
            if alarm not in outcome.closed:
                keep(dataset, alarm, opened=True)
        append(dataset, outcome)
    return outcome


def _fault(alarm: Alarm) -> tuple[str | None, ...]:
    each_is_news = alarm.detector in ("refused", "expectation")
    return alarm.detector, alarm.unique_id, alarm.message if each_is_news else None
