"""What one command or flow did, for a terminal, a notebook or a Prefect artifact."""

import html
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import Receipt
from paxcast.data.reading.questions import Unclear
from paxcast.data.wording import counted
from paxcast.monitoring.alarm import Alarm

if TYPE_CHECKING:
    from paxcast.flows.engine.outcome import Outcome

_ALARMS_SHOWN = 5
_TROUBLE = "border-left: 3px solid #d9822b; padding-left: 0.5em"
_ACTIONS = {
    "recalibrate": "Recalibrations",
    "select": "Changes to the mix of models",
    "retrain": "Retrainings",
}
_OUTCOMES = {
    "unchanged": "not needed",
    "not enough": "applied but not enough",
    "promoted": "went live",
    "rejected": "no better on trial",
    "deferred": "put off (fitted too recently for a trial)",
}


@dataclass(repr=False)
class Summary:
    """The files, nights, alarms and actions of one command, with its notes, warnings and failures."""

    dataset: str
    receipts: list[Receipt] = field(default_factory=list)
    nights: list[date] = field(default_factory=list)
    """The cutoffs at which forecasts were issued."""
    alarms: list[Alarm] = field(default_factory=list)
    """The incidents that were opened."""
    actions: Counter[tuple[str, str]] = field(default_factory=Counter)
    """How many rows of `actions` were written, by action and outcome."""
    version: int | None = None
    """The champion afterwards."""
    forecasts: Path | None = None
    report: Path | None = None
    verdict: str = ""
    """The sentence that leads that page."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """What is not in order, though nothing is lost."""
    failures: list[str] = field(default_factory=list)
    """What was asked for and not done."""
    unclear: dict[str, Unclear] = field(default_factory=dict)
    """The failures that options would mend, by the path of their file."""

    def add(self, outcome: "Outcome") -> None:
        if outcome.issued is not None:
            self.nights.append(to_date(outcome.cutoff))
        elif outcome.training is not None:
            self.notes.append(outcome.training.note)
        self.alarms += outcome.opened
        self.actions.update((action.action, action.outcome) for action in outcome.actions)

    def absorb(self, part: "Summary") -> None:
        """Add the summary of a repair that ran within this run."""
        self.actions += part.actions
        self.version = part.version
        self.notes += part.notes
        self.failures += part.failures

    def lines(self) -> list[str]:
        """Say what happened, in plain text that may quote users' files. Warnings and failures are apart."""
        lines = [receipt.summary() for receipt in self.receipts]
        if self.nights:
            nights = counted(len(self.nights), "night")
            lines.append(f"{self.dataset}: forecasts issued for {nights}, {span(self.nights)}.")
        shown = sorted(self.alarms, key=lambda alarm: alarm.scope)[:_ALARMS_SHOWN]
        lines += [
            f"Alarm on {to_date(alarm.cutoff)} ({alarm.kind.replace('_', ' ')}): {alarm.message}"
            for alarm in sorted(shown, key=lambda alarm: alarm.cutoff)
        ]
        if len(self.alarms) > len(shown):
            lines.append(f"And {counted(len(self.alarms) - len(shown), 'more alarm')}.")
        lines += describe_actions(self.actions)
        if self.actions:
            lines.append(f"The champion is version {self.version}.")
        lines += dict.fromkeys(self.notes)
        places = {"Forecasts": self.forecasts, "Report": self.report}
        return lines + [f"{name}: {path}" for name, path in places.items() if path]

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *self.warnings, *self.failures])

    def _repr_html_(self) -> str:
        """What a notebook shows. Users' text is escaped, and the classes keep its $ from MathJax."""
        marked = [(line, line.startswith("Alarm")) for line in self.lines()]
        marked += [(line, True) for line in (*self.warnings, *self.failures)]
        lines = (
            f'<div style="white-space: pre-wrap; {_TROUBLE * is_trouble}">{html.escape(line)}</div>'
            for line, is_trouble in marked
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</div>'


class Incomplete(PaxcastError):
    """Part of the work failed. `summary` says what was done all the same."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.summary = summary

    def __str__(self) -> str:
        return "\n".join(self.summary.failures)


def span(nights: Sequence[date]) -> str:
    """Name one night, or the first and the last."""
    return " to ".join(map(str, dict.fromkeys([nights[0], nights[-1]])))


def describe_actions(actions: Counter[tuple[str, str]]) -> list[str]:
    """Put counts of (action, outcome) into a sentence for each action, the cheapest first."""
    sentences = []
    for action, title in _ACTIONS.items():
        counts = {how: count for (what, how), count in actions.items() if what == action}
        if outcomes := [f"{count:,} {_OUTCOMES.get(how, how)}" for how, count in counts.items()]:
            sentences.append(f"{title}: {', '.join(outcomes)}.")
    return sentences + ["Rolled back, from the next night."] * (("rollback", "applied") in actions)


def as_markdown(text: str) -> str:
    """Keep a user's words from being read as Markdown, HTML or a link."""
    special = r"[\\`*\[\]<>|&~#!@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\."
    return re.sub(special, lambda found: f"&#{ord(found[0])};", " ".join(text.split()))
