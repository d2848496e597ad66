"""What the command shows: progress, summaries and status. Users' text is never read as markup."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rich import progress as bars
from rich.console import Console

from paxcast.data.progress import Progress
from paxcast.flows.results.summary import Summary

_INCIDENTS_SHOWN = 8
_SECONDS_BETWEEN_LINES = 30
_SECONDS_TO_ESTIMATE = 5


def say(text: str, style: str | None = None, *, error: bool = False) -> None:
    """Print a line, with a ? in place of each control character."""
    printable = "".join(char if char.isprintable() or char.isspace() else "?" for char in text)
    console = Console(stderr=error, markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print(printable, style=style)


def set_up_logging(verbose: bool) -> None:
    """Let the libraries log, or keep them quiet. Prefect's dashboard gets its flows' logs either way."""
    announce_changes(not verbose)
    if verbose:
        logging.basicConfig(level=logging.WARNING)
        own = logging.getLogger("paxcast")
        own.setLevel(logging.DEBUG)
        own.addHandler(logging.StreamHandler(sys.stderr))
        own.propagate = False
        return
    waits = logging.getLogger("paxcast.data.store")
    waits.setLevel(logging.INFO)
    waits.addHandler(logging.StreamHandler(sys.stderr))
    warnings.simplefilter("ignore")
    logging.lastResort = logging.NullHandler()
    quiet = {
        "PYTHONWARNINGS": "ignore",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    }
    for name, value in quiet.items():
        os.environ.setdefault(name, value)


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def announce_changes(wanted: bool) -> None:
    """Print what a command is about to change, before it does."""
    changes = logging.getLogger("paxcast.changes")
    changes.setLevel(logging.INFO)
    changes.handlers = [_Saying()] if wanted else []


def show(summary: Summary) -> None:
    for line in summary.lines():
        say(line, "yellow" if line.startswith("Alarm") else None)
    for warning in summary.warnings:
        say(f"Warning: {warning}", "yellow", error=True)


def show_status(status: Mapping[str, Any]) -> None:
    if status["busy"]:
        say(status["busy"] + " This is how the last run left things." * bool(status["datasets"]), "yellow")
    for name, dataset in status["datasets"].items():
        kind = "" if name == dataset["kind"] else f" ({dataset['kind']})"
        say(f"{name}{kind}, {dataset['horizon']} days ahead", "bold")
        incidents = dataset["incidents"]
        rows = {"Actuals up to": dataset["last_actual"] or "none yet; run `paxcast ingest FILE`"}
        rows["Last night"] = "none yet; run `paxcast run`"
        if dataset["cutoff"]:
            rows["Last night"] = (
                f"{dataset['cutoff']}, {dataset['series']:,} series, run at {dataset['ran_at']}"
            )
            if dataset["stale"]:
                behind = dataset["last_actual"] > dataset["cutoff"]
                cure = "`paxcast run` catches up" if behind else "no later actuals have come"
                rows["Out of date"] = f"by {dataset['age_days']:,} days; {cure}"
            rows["Champion"] = f"version {dataset['model_version']}"
            rows["Open incidents"] = f"{len(incidents):,}" if incidents else "none"
        rows |= {
            "Rejected rows": dataset["rejected_rows"] and f"{dataset['rejected_rows']:,}",
            "Waiting": ", ".join(dataset["waiting"]),
            "Undelivered": ", ".join(dataset["undelivered"]),
            "Forecasts": dataset["forecasts"],
            "Report": dataset["report"],
        }
        for label, value in rows.items():
            if value:
                say(f"  {label:<16}{value}")
        for incident in incidents[:_INCIDENTS_SHOWN]:
            seen = f" Acknowledged. {incident['reason']}".rstrip() if incident["acknowledged"] else ""
            say(f"  {incident['opened']:<16}{incident['message']}{seen}", "dim" if seen else "yellow")
        if len(incidents) > _INCIDENTS_SHOWN:
            say(f"  And {len(incidents) - _INCIDENTS_SHOWN:,} more, which the report lists.", "yellow")
        for failure in dataset["failures"]:
            say(f"  {'Failed':<16}{failure}", "yellow")
    times = (f"{datetime.fromisoformat(time):%a %Y-%m-%d %H:%M}" for time in status["next_runs"])
    say(f"`paxcast serve` would run the next nights on {', '.join(times)}.", "dim")


@dataclass
class Pace:
    """How one piece of work is going. Its first step is not counted, since that also starts the workers."""

    since: float | None = None
    done: int = 0

    def describe(self, done: int, total: int, now: float) -> str:
        """Say what is done, and once the pace is known, how long the rest will take."""
        count = f"{done:,}/{total:,}" if total > 1 else ""
        if self.since is None:
            self.since, self.done = now if done else None, done
        elif done > self.done and now - self.since >= _SECONDS_TO_ESTIMATE:
            left = (now - self.since) * (total - done) / (done - self.done)
            return f"{count}, about {_duration(left)} left"
        return count


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Show a bar for each piece of work while it lasts. A log gets a line every half minute."""
    console = Console(stderr=True)
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[count]}"),
    )
    display = bars.Progress(*columns, console=console, transient=True)
    paces: dict[str, Pace] = {}
    shown: dict[str, bars.TaskID] = {}
    logged: dict[str, float] = {}

    def report(title: str, done: int, total: int) -> None:
        if done >= total:
            paces.pop(title, None)
            logged.pop(title, None)
            if title in shown:
                display.remove_task(shown.pop(title))
            return
        now = time.monotonic()
        count = paces.setdefault(title, Pace()).describe(done, total, now)
        if console.is_terminal:
            if title not in shown:
                display.start()
                shown[title] = display.add_task(title, total=total if total > 1 else None, count="")
            display.update(shown[title], completed=done, count=count)
        elif title.startswith("Waiting"):
            say(title, error=True)
        elif now - logged.setdefault(title, now) >= _SECONDS_BETWEEN_LINES:
            logged[title] = now
            say(f"{title}: {count}", error=True)

    try:
        yield report
    finally:
        display.live.stop()


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{round(seconds / 60)} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
