"""The one sentence that leads the page: did it go well, and is there anything to do?"""

from dataclasses import dataclass
from typing import Literal

from paxcast.data.days import to_day
from paxcast.data.frequency import Frequency
from paxcast.monitoring.incidents import Health
from paxcast.monitoring.report.facts import WEEK, Facts, Records
from paxcast.monitoring.report.formatting import against_naive, count, day, listing, when
from paxcast.monitoring.report.incidents import IncidentGroup, Work
from paxcast.monitoring.report.scores import Accuracy, FleetScores

_POOR_COVERAGE, _POOR_RATIO, _POOR_DAY = 0.75, 1.1, 0.4
_LEAST_SERIES = 5
_FAULTY_SHARE = 0.02
_SIGNS = {"data": "faulty data", "drift": "drift", "predicted_error": "large coming errors"}


@dataclass(frozen=True)
class Verdict:
    """The sentence that leads the page, how urgent it is, and what to do."""

    level: Literal["well", "watch", "act"]
    sentence: str
    advice: str


def judge(records: Records, groups: list[IncidentGroup], work: list[Work], scores: FleetScores) -> Verdict:
    """Return the most serious verdict that applies."""
    facts = records.facts
    health = Health(to_day(facts.today) - records.last_day, records.open, frequency=records.frequency)
    if facts.replay:
        return _replayed(facts.replay[1] - facts.replay[0] + 1, groups, scores.overall, records.frequency)
    open_groups = [group for group in groups if group.closed is None]
    return (
        _stale(facts, health)
        or _faulty(facts, open_groups)
        or _failed(facts, work)
        or next((_fleet_drift(g, scores) for g in open_groups if g.fleet and g.kind == "drift"), None)
        or _poor_day(scores)
        or _series_alarms(facts, health, open_groups)
        or _calm(facts, health, scores)
    )


def _stale(facts: Facts, health: Health) -> Verdict | None:
    if not health.stale or facts.known_through:
        return None
    return Verdict(
        "act",
        f"These forecasts are out of date: the latest actuals are {facts.data_age:,} days old.",
        "Check that exports are reaching the inbox and that the nightly run is going.",
    )


def _faulty(facts: Facts, open_groups: list[IncidentGroup]) -> Verdict | None:
    """Tell of a fault in the data. In a large fleet some series is always late, which is no headline."""
    faults = sorted((group for group in open_groups if group.advice), key=lambda group: group.acknowledged)
    series = sum(fault.series for fault in faults)
    if not (any(fault.fleet for fault in faults) or series > _FAULTY_SHARE * len(facts.issued.ids)):
        return None
    others = " There is more under “Open incidents”." * (len(faults) > 1)
    level: Literal["watch", "act"] = "watch" if faults[0].acknowledged else "act"
    return Verdict(level, f"{faults[0].title}.", f"{faults[0].advice}{others}")


def _failed(facts: Facts, work: list[Work]) -> Verdict | None:
    latest = [item for item in work if item.cutoff == work[0].cutoff > facts.issued.last_day - WEEK]
    if not any(item.failed for item in latest):
        return None
    sentence = f"Forecasts are out, but updating the models failed on {day(latest[0].cutoff)}."
    return Verdict("act", sentence, "The error is under “What was done”. The models stay as they were.")


def _poor_day(scores: FleetScores) -> Verdict | None:
    """Tell of a day on which most ranges missed, which comes a few days before a shock's alarm."""
    (inside, scored), records = scores.latest, scores.records
    if scored < _LEAST_SERIES or inside >= _POOR_DAY * scored:
        return None
    return Verdict(
        "watch",
        f"{'On' if records.frequency.daily else 'In'} {when(records.last_day, records.frequency)}, "
        f"{scored - inside:,} of {scored:,} series left their 90% range.",
        f"That may be one odd {records.frequency.name}. If it lasts, it will raise a fleet-wide alarm.",
    )


def _series_alarms(facts: Facts, health: Health, open_groups: list[IncidentGroup]) -> Verdict | None:
    if not open_groups:
        return None
    series = len(facts.issued.ids)
    if len(open_groups) == 1 and open_groups[0].series == 1 and open_groups[0].kind == "drift":
        others = " No other series has an alarm." if series > 1 else ""
        return Verdict("watch", open_groups[0].examples[0][1], f"Check whether you know why.{others}")
    alarming = len({each.alarm.unique_id for each in health.incidents})
    signs = listing(sorted({_SIGNS[group.kind] for group in open_groups}))
    sentence = f"There are alarms for {signs} in {alarming:,} of {series:,} series, and none for the fleet."
    return Verdict("watch", sentence, "The series concerned come first in the list below.")


def _calm(facts: Facts, health: Health, scores: FleetScores) -> Verdict:
    if poor := _poor(scores.overall):
        advice = "The fleet’s charts below show the days and leads at which they missed."
        return Verdict(
            "watch", f"No incident is open, but in the last {scores.records.words['recent']} {poor}.", advice
        )
    if not health.ok:
        sentence = f"No incident is open, but this night is {health.age:,} days back."
        return Verdict("watch", sentence, "Run the later nights before you plan by these forecasts.")
    if scores.overall.coverage is None:
        sentence = f"Forecasts for {count(len(facts.issued.ids), 'series')} are out, with no alarms."
        return Verdict("well", sentence, "Nothing to do. They will be scored as actuals arrive.")
    return Verdict(
        "well", "The night went well: the data is fresh and no incident is open.", "Nothing to do."
    )


def _poor(accuracy: Accuracy) -> str | None:
    """Say in what way these scores are poor, or return None."""
    if accuracy.coverage is None:
        return None
    if accuracy.coverage < _POOR_COVERAGE:
        return f"the 90% ranges held only {accuracy.coverage:.0%} of actuals"
    if accuracy.ratio is not None and accuracy.ratio > _POOR_RATIO:
        return "the forecasts did worse than seasonal naive"
    return None


def _fleet_drift(shock: IncidentGroup, scores: FleetScores) -> Verdict:
    size = "" if "changed" in shock.title else f" by about {abs(shock.size):.0%}"
    news = f"{shock.title}{size} from {when(shock.since, scores.records.frequency)}"
    step = "retrained" if "retrained" in shock.done else "adjusted its forecasts"
    done = f"paxcast has {step}" if shock.done else "no model has been changed"
    coverage = scores.after_repairs(shock.opened).coverage
    if coverage is None:
        advice = "Find out what happened, and treat the forecasts with care for now."
        return Verdict("act", f"{news}; {done}, and it is too early to tell if that is enough.", advice)
    since = "the latest repair" if shock.done else "the alarm"
    held = f"The latest 90% ranges, as issued after {since}, have held {coverage:.0%} of actuals."
    if coverage < _POOR_COVERAGE:
        advice = f"{held} Plan with wider margins than they show."
        return Verdict("act", f"{news}; {done}, and the forecasts are still off.", advice)
    advice = f"{held} Review any plans that rest on forecasts from before {day(shock.opened)}."
    return Verdict("watch", f"{news}; {done}, and the ranges are holding.", advice)


def _replayed(nights: int, groups: list[IncidentGroup], accuracy: Accuracy, frequency: Frequency) -> Verdict:
    if accuracy.coverage is None:
        sentence = f"Forecasts were issued on {count(nights, 'night')}, too few to judge them by."
        return Verdict("well", sentence, "Replay a longer span to see how they do.")
    error = ""
    if accuracy.ratio is not None:
        said = against_naive(accuracy.ratio)
        link = " as" if said == "the same" else "" if said.endswith("times") else " than"
        error = f"the error was {said}{link} seasonal naive’s, and "
    sentence = f"Over {count(nights, 'night')} {error}the 90% ranges held {accuracy.coverage:.0%} of actuals."
    shocks = sorted((g for g in groups if g.fleet and g.kind == "drift"), key=lambda g: -abs(g.size))
    advice = "There was no fleet-wide drift."
    if shocks:
        advice = (
            f"{shocks[0].title} from {when(shocks[0].since, frequency)}, "
            f"and the alarm came on {day(shocks[0].opened, not frequency.daily)}."
        )
    return Verdict("watch" if _poor(accuracy) else "well", sentence, advice)
