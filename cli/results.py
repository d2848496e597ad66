"""The commands that show what a workspace holds."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli import terminal
from paxcast.cli.terminal import say, showing_progress
from paxcast.data.wording import counted
from paxcast.flows.settings.secrets import shown

_WHY_EMPTY = {
    "totals": "No such period ends within the horizon. A month's total on every night needs a "
    "`horizon` of 31 or more, a quarter's 92 and a year's 366.",
    "total_scores": "A total is scored once its period has ended and its actuals have come.",
}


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
        str,
        Argument(help="forecasts, totals, pace, explanations, paths, actuals, alarms, actions, scores…"),
    ],
    out: Annotated[
        str, Option(metavar="FILE|URL", help="Ends in .parquet, .csv or .xlsx, or is a database.")
    ],
    into: Annotated[str | None, Option("--table", metavar="NAME", help="Its name in that database.")] = None,
    cutoff: Annotated[str | None, Option(metavar="DATE|latest", help="Only this night.")] = None,
    series: o.Series = None,
    quantile: Annotated[
        list[float] | None, Option(metavar="LEVEL", help="A further quantile, such as 0.99. May be repeated.")
    ] = None,
    period: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Of totals: day, week, month, quarter or year. By default weeks and months."
        ),
    ] = None,
    over: Annotated[
        list[float] | None,
        Option(metavar="NUMBER", help="Add the chance that each total passes it. May be repeated."),
    ] = None,
    paths: Annotated[int | None, Option(metavar="COUNT", help="How many sample paths.")] = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Write a table to a file or a database."""
    rows = paxcast.Workspace(home, dataset).export(
        table,
        out,
        cutoff,
        series or (),
        quantile or (),
        period=period or (),
        over=over or (),
        paths=paths,
        table=into,
    )
    say(f"Wrote {counted(rows, 'row')} to {shown(out)}.")
    if not rows and table in _WHY_EMPTY:
        say(_WHY_EMPTY[table])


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
    with showing_progress() as progress:
        page = paxcast.Workspace(home, dataset, progress=progress).report(series or (), out)
    say(f"Report: {page}")
