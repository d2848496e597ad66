"""The one sentence that leads the page: did it go well, and is there anything to do?"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from paxcast.data.days import to_day
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.fleet import Accuracy, FleetScores
from paxcast.monitoring.report.incidents import Incident
from paxcast.monitoring.report.wording import against_naive, count, day

STALE_DAYS = 3
"""Data is stale at this age. Yesterday's is as fresh as it gets, and one late export is forgiven."""

_POOR_COVERAGE = 0.75
_POOR_RATIO = 1.1
_LEAST_SCORED = 20
_PROOF_DAYS = 3
_WEEK = 7


@dataclass(frozen=True)
class Verdict:
    level: Literal["well", "watch", "act"]
    sentence: str
    advice: str


def last_actuals(facts: Facts) -> int:
    """Return the last day on which any series had an actual."""
    panel = facts.panel
    return next((d for d in range(panel.cutoff, panel.start, -1) if _seen(facts, d)), panel.start)


def data_age(facts: Facts) -> int:
    return to_day(facts.today) - last_actuals(facts)


def judge(facts: Facts, incidents: list[Incident], scores: FleetScores) -> Verdict:
    """Report the worst thing that holds: faulty data, stale data, a fleet shock, poor scores, single series."""
    if facts.replay:
        return _replayed(facts.replay[1] - facts.replay[0] + 1, incidents, scores.overall)
    standing = [incident for incident in incidents if incident.closed is None]
    faults = [incident for incident in standing if incident.kind == "data"]
    if data_age(facts) >= STALE_DAYS:
        return Verdict(
            "act",
            f"These forecasts are out of date: the latest actuals are {data_age(facts):,} days old.",
            "Check that exports are reaching the inbox and that the nightly run is going.",
        )
    if faults:
        where = count(sum(fault.series for fault in faults), "series")
        what = faults[0].title if faults[0].fleet else f"The data of {where} looks missing or wrong"
        return Verdict(
            "act",
            f"{what}, so check the latest export.",
            "Forecasts were still issued, from the data as it stands. Send the right rows to mend them.",
        )
    if standing and standing[0].fleet:
        return _shocked(standing[0], scores)
    if poor := _poor(scores.overall):
        advice = "See the fleet's charts below for the days and leads at which they miss."
        return Verdict("watch", f"There is no fleet-wide alarm, but over four weeks {poor}.", advice)
    if standing:
        sentence = f"The night went well, but keep an eye on this: {_lower(standing[0].title)}"
        others = f", and {count(len(standing) - 1, 'other incident')}" if len(standing) > 1 else ""
        return Verdict("watch", f"{sentence}{others}.", "The series concerned come first in the list below.")
    if not scores.overall.scored:
        sentence = f"Forecasts for {count(len(facts.issued.ids), 'series')} are out, with no alarms."
        return Verdict("well", sentence, "Nothing to do. Scores will appear here as actuals arrive.")
    return Verdict(
        "well", "The night went well: the data is fresh and no incident is open.", "Nothing to do."
    )


def _seen(facts: Facts, counted: int) -> bool:
    return not np.isnan(facts.panel.y[:, counted - facts.panel.start]).all()


def _lower(title: str) -> str:
    return title[0].lower() + title[1:]


def _poor(accuracy: Accuracy) -> str | None:
    if accuracy.scored < _LEAST_SCORED or accuracy.coverage is None:
        return None
    if accuracy.coverage < _POOR_COVERAGE:
        return f"the 90% ranges held only {accuracy.coverage:.0%} of actuals"
    if accuracy.ratio is not None and accuracy.ratio > _POOR_RATIO:
        return "the forecasts did worse than repeating the last week"
    return None


def _shocked(shock: Incident, scores: FleetScores) -> Verdict:
    last = scores.records.last
    size = "" if "changed" in shock.title else f" by about {abs(shock.size):.0%}"
    news = f"{shock.title}{size} from {day(shock.since)}"
    step = "retrained" if "retrain" in shock.done else "adjusted its forecasts"
    done = f"paxcast has {step}" if shock.done else "no model has been changed"
    since = scores.issued_since(max(shock.opened, last - _WEEK))
    if last - shock.opened < _PROOF_DAYS or since.coverage is None:
        advice = "Find out what happened, and treat the forecasts with care for a few days."
        return Verdict("act", f"{news}; {done}, and it is too early to tell if that is enough.", advice)
    held = f"The 90% ranges issued since {day(max(shock.opened, last - _WEEK))} have held {since.coverage:.0%} of actuals."
    if since.coverage < _POOR_COVERAGE:
        advice = f"{held} Plan with wider margins than they show."
        return Verdict("act", f"{news}; {done}, and the forecasts are still missing.", advice)
    advice = f"{held} Review any plans that rest on forecasts from before {day(shock.opened)}."
    return Verdict("watch", f"{news}; {done}, and its ranges are holding again.", advice)


def _replayed(nights: int, incidents: list[Incident], accuracy: Accuracy) -> Verdict:
    if accuracy.coverage is None:
        sentence = f"Forecasts were issued on {count(nights, 'night')}, and none could be scored."
        return Verdict("well", sentence, "Replay a longer span to see how they do.")
    error = ""
    if accuracy.ratio is not None:
        link = {"the same": " as"}.get(against_naive(accuracy.ratio), "" if accuracy.ratio >= 3 else " than")
        error = f"the error was {against_naive(accuracy.ratio)}{link} seasonal naive’s, and "
    sentence = f"Over {count(nights, 'night')} {error}the 90% ranges held {accuracy.coverage:.0%} of actuals."
    shocks = sorted((i for i in incidents if i.fleet and i.kind == "drift"), key=lambda i: -abs(i.size))
    advice = "There was no fleet-wide drift."
    if shocks:
        advice = (
            f"{shocks[0].title} from {day(shocks[0].since)}, and the alarm came on {day(shocks[0].opened)}."
        )
    return Verdict("watch" if _poor(accuracy) else "well", sentence, advice)
