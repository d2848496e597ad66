"""The one sentence that leads the page: did it go well, and is there anything to do?"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from paxcast.data.days import to_day
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.fleet import Accuracy, FleetScores
from paxcast.monitoring.report.freshness import STALE_DAYS
from paxcast.monitoring.report.incidents import Incident
from paxcast.monitoring.report.records import WEEK
from paxcast.monitoring.report.wording import against_naive, count, day, listing
from paxcast.monitoring.report.work import Work

_POOR_COVERAGE = 0.75
_POOR_RATIO = 1.1
_LEAST_SCORED = 20
_PROOF_DAYS = 3
_POOR_DAY = 0.4
_LEAST_SERIES = 5
_FAULTY_SHARE = 0.02
_SIGNS = {"data": "faulty data", "drift": "drift", "predicted_error": "large coming errors"}


@dataclass(frozen=True)
class Verdict:
    level: Literal["well", "watch", "act"]
    sentence: str
    advice: str


def last_actuals(facts: Facts) -> int:
    """Return the last day on which any series had an actual."""
    y = facts.panel.y
    latest = next((at for at in reversed(range(y.shape[1])) if not np.isnan(y[:, at]).all()), 0)
    return facts.panel.start + latest


def data_age(facts: Facts) -> int:
    """A past night is judged as on the day it stands for."""
    return (facts.issued.cutoff if facts.known_through else to_day(facts.today)) - last_actuals(facts)


def is_stale(facts: Facts) -> bool:
    """Nights go on past the last actuals only while nothing is due to run, and old actuals are then fine."""
    overdue = facts.known_through is not None or to_day(facts.today) - facts.issued.cutoff >= STALE_DAYS
    return overdue and data_age(facts) >= STALE_DAYS


def judge(
    facts: Facts, incidents: list[Incident], work: list[Work], scores: FleetScores, alarming: int
) -> Verdict:
    """Tell the worst thing that holds. `alarming` is the number of series with an open incident."""
    if facts.replay:
        return _replayed(facts.replay[1] - facts.replay[0] + 1, incidents, scores.overall)
    standing = [incident for incident in incidents if incident.closed is None]
    return (
        _stale(facts)
        or _faulty(facts, standing)
        or _failed(facts, work)
        or next((_shocked(incident, scores) for incident in standing if incident.fleet), None)
        or _missed(scores)
        or _few(facts, standing, alarming)
        or _calm(facts, scores)
    )


def _stale(facts: Facts) -> Verdict | None:
    if not is_stale(facts):
        return None
    return Verdict(
        "act",
        f"These forecasts are out of date: the latest actuals are {data_age(facts):,} days old.",
        "Check that exports are reaching the inbox and that the nightly run is going.",
    )


def _faulty(facts: Facts, standing: list[Incident]) -> Verdict | None:
    """In a large fleet some series is always late, and that must not hide worse news."""
    faults = [incident for incident in standing if incident.kind == "data"]
    series = sum(fault.series for fault in faults)
    if faults and faults[0].fleet:
        what = faults[0].title
    elif series > _FAULTY_SHARE * len(facts.issued.ids):
        what = f"The data of {count(series, 'series')} looks missing or wrong"
    else:
        return None
    advice = "Forecasts were still issued, from the data as it stands. Send the right rows to mend them."
    return Verdict("act", f"{what}, so check the latest export.", advice)


def _failed(facts: Facts, work: list[Work]) -> Verdict | None:
    latest = [item for item in work if item.cutoff == work[0].cutoff > facts.issued.cutoff - WEEK]
    if not any(item.failed for item in latest):
        return None
    sentence = f"Forecasts are out, but updating the models failed on {day(latest[0].cutoff)}."
    return Verdict("act", sentence, "The error is under “What was done”. The models stay as they were.")


def _missed(scores: FleetScores) -> Verdict | None:
    """A shock shows here a few days before the evidence is enough for an alarm."""
    latest = scores.latest
    if latest.coverage is None or latest.scored < _LEAST_SERIES or latest.coverage >= _POOR_DAY:
        return None
    outside = round(latest.scored * (1 - latest.coverage))
    return Verdict(
        "watch",
        f"On {day(scores.records.last)}, {outside:,} of {latest.scored:,} series left their 90% range.",
        "That may be one odd day. If it lasts, it will raise a fleet-wide alarm.",
    )


def _few(facts: Facts, standing: list[Incident], alarming: int) -> Verdict | None:
    if not standing:
        return None
    series = len(facts.issued.ids)
    if len(standing) == 1 and standing[0].series == 1 and standing[0].kind == "drift":
        others = " No other series has an alarm." if series > 1 else ""
        return Verdict("watch", standing[0].examples[0][1], f"Check whether you know why.{others}")
    signs = listing(sorted({_SIGNS[incident.kind] for incident in standing}))
    sentence = f"There are alarms for {signs} in {alarming:,} of {series:,} series, and none for the fleet."
    return Verdict("watch", sentence, "The series concerned come first in the list below.")


def _calm(facts: Facts, scores: FleetScores) -> Verdict:
    if poor := _poor(scores.overall):
        advice = "The fleet’s charts below show the days and leads at which they missed."
        return Verdict("watch", f"No incident is open, but in the last four weeks {poor}.", advice)
    if not scores.overall.scored:
        sentence = f"Forecasts for {count(len(facts.issued.ids), 'series')} are out, with no alarms."
        return Verdict("well", sentence, "Nothing to do. Scores will appear here as actuals arrive.")
    return Verdict(
        "well", "The night went well: the data is fresh and no incident is open.", "Nothing to do."
    )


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
    lately = max(shock.opened, last - WEEK)
    coverage = scores.issued_since(lately).coverage
    if last - shock.opened < _PROOF_DAYS or coverage is None:
        advice = "Find out what happened, and treat the forecasts with care for a few days."
        return Verdict("act", f"{news}; {done}, and it is too early to tell if that is enough.", advice)
    held = f"The 90% ranges issued since {day(lately)} have held {coverage:.0%} of actuals so far."
    if coverage < _POOR_COVERAGE:
        advice = f"{held} Plan with wider margins than they show."
        return Verdict("act", f"{news}; {done}, and the forecasts are still off.", advice)
    advice = f"{held} Review any plans that rest on forecasts from before {day(shock.opened)}."
    return Verdict("watch", f"{news}; {done}, and the ranges are holding.", advice)


def _replayed(nights: int, incidents: list[Incident], accuracy: Accuracy) -> Verdict:
    if accuracy.coverage is None:
        sentence = f"Forecasts were issued on {count(nights, 'night')}, and none could be scored."
        return Verdict("well", sentence, "Replay a longer span to see how they do.")
    error = ""
    if accuracy.ratio is not None:
        said = against_naive(accuracy.ratio)
        link = " as" if said == "the same" else "" if said.endswith("times") else " than"
        error = f"the error was {said}{link} seasonal naive’s, and "
    sentence = f"Over {count(nights, 'night')} {error}the 90% ranges held {accuracy.coverage:.0%} of actuals."
    shocks = sorted((i for i in incidents if i.fleet and i.kind == "drift"), key=lambda i: -abs(i.size))
    advice = "There was no fleet-wide drift."
    if shocks:
        advice = (
            f"{shocks[0].title} from {day(shocks[0].since)}, and the alarm came on {day(shocks[0].opened)}."
        )
    return Verdict("watch" if _poor(accuracy) else "well", sentence, advice)
