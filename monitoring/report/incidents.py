"""The incidents, gathered into the few groups that a person would see in them, and what was done."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import median

import pandas as pd

from paxcast.data.days import to_date
from paxcast.monitoring.incidents import Incident, log_size
from paxcast.monitoring.report.facts import LEAST_DAYS, Records
from paxcast.monitoring.report.formatting import count, day

URGENCY = ("data", "drift", "predicted_error")
"""The kinds of alarm, most urgent first."""
CHANGED = "outcome IN ('applied', 'not enough', 'promoted')"
"""The actions that changed the forecasts. A repair that was "not enough" stays, and the next step follows."""

COUNTING = ("fleet-breadth", "stopped")
"""The drift detectors that count series or days, and so have no capital."""

_NAMED = 3
"""More series than this with the same kind of alarm are shown together."""
_SMALL_SHIFT = 0.05
_STEPS = {
    "recalibrate": "recalibrated the ranges",
    "select": "changed the mix of models",
    "retrain": "retrained",
    "rollback": "rolled back to an earlier version",
}
_KEPT = ", but kept the old fit, which did better on trial"

_RESEND = "The forecasts rest on the data as it stands. If it is wrong, send those days again."
_DATA_FAULTS = {
    "stale": ("The next night’s data is missing", "Check the export, and send the missing days."),
    "missing": ("Actuals are missing", "Send the missing rows, or a plan “closed” if nothing ran."),
    "refused": ("A file was refused", "Nothing was stored. Mend the file, and send it again."),
    "held": ("A file was held back", "Nothing was stored. If it is right, ingest it with --accept."),
    "source": ("A source could not be read", "Mend what the message names. The next run catches up."),
    "half_written": ("A file seems half written", "Send the whole file again."),
    "expectation": ("A file failed one of your checks", _RESEND),
    "outlier": ("A value looks mistyped", "If it is, send that day again."),
    "units": ("The units may have changed", _RESEND),
    "unit_jump": ("The units may have changed", _RESEND),
}
"""The title and the advice for each data alarm, by the first word of its detector."""


@dataclass(frozen=True)
class IncidentGroup:
    """Incidents that the report shows as one. They are all open or all closed."""

    kind: str
    title: str
    advice: str | None
    """What a person must do, for a fault in the data."""
    message: str | None
    """The words of the fleet's alarm; None if the incidents are all of single series."""
    since: int
    opened: int
    closed: int | None
    size: float
    acknowledged: bool
    series: int
    """How many series raised an alarm of their own."""
    examples: list[tuple[str, str]]
    """The id and message of the largest of them."""
    done: list[str]
    """What paxcast has done since, as verbs."""

    @property
    def fleet(self) -> bool:
        return self.message is not None


@dataclass(frozen=True)
class Work:
    """What was done on one night for one reason."""

    cutoff: int
    reason: str
    steps: list[str]
    failed: bool


def message_of(incident: Incident) -> str:
    """Return an incident's message, with its date in words and any acknowledgement."""
    alarm, until = incident.alarm, incident.expected_until
    message = alarm.message.replace(f" {to_date(alarm.since)}.", f" {day(alarm.since)}.")
    answer = f"Expected until {to_date(until)}" if until else "Acknowledged"
    return message if incident.reason is None else f"{message} {answer}. {incident.reason}".rstrip()


def worst_first(incidents: list[Incident]) -> dict[str | None, Incident]:
    """Return each series' most urgent incident, in order of urgency and then of size."""
    worst: dict[str | None, Incident] = {}
    for incident in sorted(incidents, key=lambda i: (URGENCY.index(i.alarm.kind), -abs(log_size(i.alarm)))):
        worst.setdefault(incident.alarm.unique_id, incident)
    return worst


def group_incidents(records: Records) -> list[IncidentGroup]:
    """Return the open incidents, most urgent first, and then those that closed in the summarised days."""
    left, groups = [each for each in records.incidents if each.alarm.unique_id is not None], []
    for episode in reversed(_episodes([each for each in records.incidents if each.alarm.unique_id is None])):
        under = [each for each in left if _is_part_of(episode, each)]
        taken = set(map(id, under))
        left = [each for each in left if id(each) not in taken]
        groups += [(episode, under)] * _is_recent(records, episode[-1])
    alike = defaultdict(list)
    for each in left:
        if _is_recent(records, each):
            alike[each.closed is None, each.alarm.kind, each.alarm.topic].append(each)
    for some in alike.values():
        names = dict.fromkeys(each.alarm.unique_id for each in some)
        parts = [names] if len(names) > _NAMED else [[name] for name in names]
        groups += [([], [each for each in some if each.alarm.unique_id in part]) for part in parts]
    described = [_describe_group(records, episode, under) for episode, under in groups]
    return sorted(
        described, key=lambda g: (g.closed is not None, not g.fleet, URGENCY.index(g.kind), -g.opened)
    )


def _is_recent(records: Records, incident: Incident) -> bool:
    return incident.closed is None or records.frequency.step(incident.closed) >= records.first


def _episodes(of_fleet: list[Incident]) -> list[list[Incident]]:
    """Join each drift of the fleet to the one that it superseded by going further the same way."""
    episodes: list[list[Incident]] = []
    drift: list[Incident] = []
    for incident in of_fleet:
        alarm = incident.alarm
        if alarm.kind != "drift":
            episodes.append([incident])
        elif drift and drift[-1].closed == alarm.cutoff and drift[-1].alarm.size * alarm.size > 0:
            drift.append(incident)
        else:
            episodes.append(drift := [incident])
    return episodes


def _is_part_of(episode: list[Incident], incident: Incident) -> bool:
    """Tell whether a series' incident began during the fleet's. An open one never hides in a closed one."""
    alarm, latest = incident.alarm, episode[-1]
    if alarm.topic != latest.alarm.topic or alarm.cutoff < min(each.alarm.since for each in episode):
        return False
    return latest.closed is None or (alarm.cutoff < latest.closed and incident.closed is not None)


def _describe_group(records: Records, episode: list[Incident], under: list[Incident]) -> IncidentGroup:
    """Describe an episode of the fleet with its series' incidents, or those of some series alone."""
    own, worst = episode or under, worst_first(under)
    latest, names, advice = own[-1].alarm, [str(name) for name in worst], None
    opened, closed = own[0].alarm.cutoff, own[-1].closed and max(each.closed or 0 for each in own)
    size = latest.size if episode else median(each.alarm.size for each in own)
    if latest.kind == "data":
        title, advice = _DATA_FAULTS.get(latest.detector.split()[0], ("The data looks wrong", _RESEND))
    elif episode:
        moved = "changed" if abs(size) < _SMALL_SHIFT else "fell" if size < 0 else "rose"
        where = "in much of" if latest.detector in COUNTING else "across"
        title = f"{records.facts.panel.subject} {moved} {where} the fleet"
    else:
        title = "Drift" if latest.kind == "drift" else "Large errors expected"
    if not episode:
        title += f" in {names[0] if len(names) == 1 else count(len(names), 'series')}"
    return IncidentGroup(
        latest.kind,
        title,
        advice,
        message_of(own[-1]) if episode else None,
        min(each.alarm.since for each in own),
        opened,
        closed,
        size,
        all(each.reason is not None for each in own if each.closed is None),
        len(names),
        [(name, message_of(worst[name])) for name in names[:_NAMED]],
        [] if advice else _response(records, opened, closed or records.last_day, None if episode else names),
    )


def work_done(records: Records) -> list[Work]:
    """List the work of the summarised days, latest first."""
    rows = records.ask(f"""
        SELECT cutoff, action, unique_id IS NULL AS shared,
               if(action = 'select' AND outcome = 'applied', split_part(reason, ': ', 1), reason) AS why,
               count(*) FILTER (outcome <> 'deferred') AS tried, count(*) FILTER ({CHANGED}) AS changed,
               count(*) FILTER (outcome = 'deferred') AS deferred,
               coalesce(min(trial_days), 0) AS trial_days, bool_or(outcome = 'failed') AS failed,
               max(model_version) AS version, avg(loss_after) / avg(loss_before) - 1 AS gain
        FROM actions WHERE dataset = $dataset AND cutoff BETWEEN $first AND $last AND outcome <> 'done'
        GROUP BY cutoff, action, shared, why
        ORDER BY cutoff DESC, why, list_position({list(_STEPS)}, action), shared
    """)
    work = []
    for _, steps in rows.groupby(["cutoff", "why"], sort=False):
        first, said = steps.iloc[0], [_step(row, records.frequency.name) for _, row in steps.iterrows()]
        work.append(
            Work(
                records.frequency.last_day(int(first["cutoff"])),
                first["why"],
                said,
                bool(steps["failed"].any()),
            )
        )
    return work


def _response(records: Records, first: int, last: int, series: list[str] | None) -> list[str]:
    """Say what changed from cutoff `first` to `last`, for some series or for the whole fleet."""
    query = f"""
        SELECT DISTINCT action FROM actions
        WHERE dataset = $dataset AND cutoff BETWEEN $opened AND $closed AND {CHANGED}
        {"" if series is None else "AND unique_id IN (SELECT unnest($series))"}
    """
    actions = set(records.ask(query, opened=to_date(first), closed=to_date(last), series=series)["action"])
    return [verb for action, verb in _STEPS.items() if action in actions]


def _step(row: pd.Series, unit: str) -> str:
    """Put a row of `work_done` into a sentence."""
    series = count(row["tried"], "series")
    if row["failed"]:
        return "The models stay as they were."
    if row["action"] == "rollback":
        return f"Rolled back to model version {row['version']}."
    if row["action"] == "recalibrate":
        return f"Recalibrated the ranges of {series}."
    if row["action"] == "select":
        if not row["changed"]:
            return f"Found no better mix of models for {series}."
        return f"Changed the mix of models for {count(row['changed'], 'series')}."
    if row["shared"]:
        return _shared_retraining(row, unit)
    waiting = f"Put off retraining {count(row['deferred'], 'series')}, fitted too recently for a trial."
    if not row["tried"]:
        return waiting
    won = ""
    if row["trial_days"]:
        won = f"; {row['changed']:,} did better on trial and went live" if row["changed"] else _KEPT
    return f"Retrained {series}{won}." + (f" {waiting}" if row["deferred"] else "")


def _shared_retraining(row: pd.Series, unit: str) -> str:
    if not row["tried"]:
        return "Put off retraining the shared models, fitted too recently for a trial."
    if not row["changed"]:
        return f"Retrained the shared models{_KEPT}."
    gain = ""
    if row["gain"] < -0.005 and row["trial_days"] >= LEAST_DAYS:
        gain = f", with {-row['gain']:.0%} less error in a trial of {row['trial_days']} {unit}s"
    return f"Retrained the shared models; version {row['version']} went live{gain}."
