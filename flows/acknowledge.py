"""The flow by which a person answers an incident."""

from datetime import date
from typing import Literal, get_args

import numpy as np

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.wording import counted
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.shard_states import change_all
from paxcast.flows.repairs import run_waiting_requests
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.decorators import flow, task
from paxcast.flows.runtime.delivery import deliver
from paxcast.flows.runtime.opening import open_dataset
from paxcast.flows.workspace.checkpoint import read_open_alarms
from paxcast.flows.workspace.commit import append
from paxcast.flows.workspace.file_alarms import is_about_file
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.monitoring.alarm import Alarm, AlarmKind

_EXPECTED_DAYS = 28
"""How long an incident is expected by default: time for a change to settle, but not to be forgotten."""
_KINDS = get_args(AlarmKind)


@flow()
def acknowledge(
    dataset: str,
    series: list[str] = [],  # noqa: B006  The form shows an optional list badly.
    kind: Literal["all", "drift", "predicted_error", "data"] = "all",
    expected: bool = False,
    until: date | None = None,
    reason: str = "",
) -> Summary:
    """Say that open incidents have been seen, or that they are expected and need no more alarms or repairs.

    Args:
        dataset: Its name in paxcast.toml.
        series: Whose incidents. Leave it empty for all, the fleet's included.
        kind: Which kind of incident.
        expected: Whether to close them, and open no more like them for a time.
        until: The last night on which they are expected. None is four weeks from the last night.
        reason: What is known about them. The status and the report show it.
    """
    if kind not in ("all", *_KINDS):
        raise PaxcastError(f"There are no incidents of the kind {kind!r}. Choose from {', '.join(_KINDS)}.")
    if until is not None and not expected:
        raise PaxcastError("`until` says how long an incident is expected. Mark it as expected too.")
    with open_dataset(dataset) as opened:
        incidents = find_incidents(opened, series, kind)
        if expected:
            run_waiting_requests(opened)
            mark_as_expected(opened, incidents, until, reason)
        else:
            mark_as_seen(opened, incidents, reason)
        deliver(opened)
        return opened.summary


@task
def find_incidents(opened: OpenDataset, series: list[str], kind: str) -> list[Alarm]:
    """List the open incidents that are meant. A series that has none is a mistake, and nothing is marked."""
    dataset = opened.dataset
    if opened.checkpoint is None:
        raise PaxcastError(f"{dataset.name} has no incidents yet. Run `paxcast run` first.")
    alarms = read_open_alarms(dataset)
    found = [a for a in alarms if kind in ("all", a.kind) and (not series or a.unique_id in series)]
    lacking = sorted(set(series) - {alarm.unique_id for alarm in found})
    if lacking or not found:
        what = "incident" if kind == "all" else f"{kind} incident"
        whose = f" for {', '.join(map(repr, lacking[:5]))}" if lacking else ""
        raise PaxcastError(
            f"{dataset.name} has no open {what}{whose}. `paxcast status` lists those that are."
        )
    return found


@task
def mark_as_seen(opened: OpenDataset, incidents: list[Alarm], reason: str) -> None:
    """Record the acknowledgement. The incidents stay open, and their repairs go on."""
    assert opened.checkpoint is not None
    outcome = Outcome(opened.checkpoint.cutoff)
    _record(outcome, incidents, None, reason)
    append(opened.dataset, outcome)
    opened.summary.notes.append(f"{counted(len(incidents), 'incident')} acknowledged.")


@task
def mark_as_expected(opened: OpenDataset, incidents: list[Alarm], until: date | None, reason: str) -> None:
    """Close the incidents of the nights. One about a file stays open, acknowledged, until good data comes."""
    night = opened.last_night()
    state, outcome = night.state, night.outcome
    steps = state.frequency.steps(_EXPECTED_DAYS, least=3)
    last = state.frequency.night(state.last_day, steps) if until is None else to_day(until)
    if last <= state.last_day:
        raise PaxcastError(f"`until` must be after the last night, which was {to_date(state.last_day)}.")
    outcome.closed = [alarm for alarm in incidents if not is_about_file(alarm)]
    of_files = [alarm for alarm in incidents if is_about_file(alarm)]
    change_all(
        state, opened.dataset.folder("state"), lambda shard: shard.incidents.expect(outcome.closed, last)
    )
    _record(outcome, outcome.closed, to_date(last), reason)
    _record(outcome, of_files, None, reason)
    subjects = [(alarm.unique_id, alarm.kind) for alarm in outcome.closed]
    opened.commit(
        night, reason, by_hand={"flow": "acknowledge", "subjects": subjects, "until": last, "reason": reason}
    )
    if outcome.closed:
        closed = counted(len(outcome.closed), "incident")
        opened.summary.notes.append(f"{closed} closed as expected until {to_date(last)}.")
    if of_files:
        seen = counted(len(of_files), "incident")
        opened.summary.notes.append(f"{seen} about files acknowledged. Good data closes such an incident.")


def _record(outcome: Outcome, incidents: list[Alarm], until: date | None, reason: str) -> None:
    outcome.add(
        "acknowledgements",
        outcome.cutoff,
        np.array([alarm.unique_id for alarm in incidents], dtype=object),
        kind=[alarm.kind for alarm in incidents],
        detector=[alarm.detector for alarm in incidents],
        opened=[to_date(alarm.cutoff) for alarm in incidents],
        expected_until=[until] * len(incidents),
        reason=[reason] * len(incidents),
        message=[alarm.message for alarm in incidents],
    )
