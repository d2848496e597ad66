"""The commands that show what a workspace holds."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli import terminal
from paxcast.cli.terminal import say
from paxcast.data.ingest.receipt import counted


def status(
    as_json: Annotated[bool, Option("--json", help="Print JSON, for monitoring.")] = False,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Show how fresh the data and forecasts are, and the open incidents."""
    facts = paxcast.Workspace(home, dataset).status()
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        terminal.show_status(facts)


def export(
    table: Annotated[
        str, Argument(help="forecasts, actuals, alarms, actions, predicted_errors, rejected, scores, models…")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="Ends in .parquet, .csv or .xlsx.")],
    cutoff: Annotated[str | None, Option(metavar="DATE|latest", help="Only this night.")] = None,
    series: o.Series = None,
    quantile: Annotated[
        list[float] | None, Option(metavar="LEVEL", help="A further quantile, such as 0.99. May be repeated.")
    ] = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Write a table to a file."""
    rows = paxcast.Workspace(home, dataset).export(table, out, cutoff, series or (), quantile or ())
    say(f"Wrote {counted(rows, 'row')} to {out}.")


def report(
    series: Annotated[
        list[str] | None, Option(metavar="ID", help="A series to draw. May be repeated.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Where to write the page.")] = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Write the last night's report with any series drawn in it."""
    with terminal.progress() as progress:
        page = paxcast.Workspace(home, dataset, progress=progress).report(series or (), out)
    say(f"Report: {page}")
