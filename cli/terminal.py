"""What the command shows: progress, summaries and status. Users' text is never read as markup."""

import logging
import os
import sys
import warnings
from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rich.console import Console

if TYPE_CHECKING:
    from paxcast.flows.results.summary import Summary

_INCIDENTS_SHOWN = 8


def say(text: str, style: str | None = None, *, error: bool = False) -> None:
    printable = "".join(char if char.isprintable() or char.isspace() else "?" for char in text)
    console = Console(stderr=error, markup=False, highlight=False, emoji=False, soft_wrap=True)
    console.print(printable, style=style)


def set_noise(verbose: bool) -> None:
    """Let the libraries log, or keep them quiet. Prefect's dashboard gets its flows' logs either way."""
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


def show(summary: "Summary") -> None:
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
