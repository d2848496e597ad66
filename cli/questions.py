"""The commands that ask a workspace a question, and change nothing that is live."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli import terminal
from paxcast.cli.terminal import showing_progress


def compare(
    start: Annotated[str, Option(metavar="DATE", help="The first cutoff.")],
    end: Annotated[str, Option(metavar="DATE", help="The last cutoff.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write comparison.parquet and report.html.")],
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A setting, as in paxcast.toml. All make one variant."),
    ] = None,
    config: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Settings that make another variant. May be repeated.")
    ] = None,
    as_known: Annotated[
        bool, Option("--as-known", help="Let each night see only the files that it had then.")
    ] = False,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Replay the past under other settings too, and say whether they would have done better."""
    with showing_progress() as progress:
        answer = paxcast.Workspace(home, dataset, progress=progress).compare(
            start, end, set=changes or (), config=config or (), as_known=as_known, out=out
        )
    terminal.show(answer.summary)


@o.with_reading_options
def what_if(
    reading: dict[str, Any],
    files: Annotated[
        list[Path], Argument(metavar="FILE", help="Plans, events, capacities, or columns such as a fare.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the forecasts, totals and report.html.")],
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Give the forecasts under other weather, fares, plans, events or capacities. Nothing is stored."""
    with showing_progress() as progress:
        answer = paxcast.Workspace(home, dataset, progress=progress).what_if(*files, out=out, **reading)
    terminal.show(answer.summary)


def impact(
    start: Annotated[str, Option(metavar="DATE", help="The period's first day.")],
    end: Annotated[str, Option(metavar="DATE", help="Its last day.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="A .parquet, .csv or .xlsx. The plot goes beside it, as .html.")
    ],
    series: Annotated[
        list[str] | None, Option(metavar="ID", help="Only this series, group or pattern. May be repeated.")
    ] = None,
    given: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A column or event that would have been the same without it, or plans."),
    ] = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Set the actuals of a strike, a promotion or another past period against what was expected."""
    with showing_progress() as progress:
        workspace = paxcast.Workspace(home, dataset, progress=progress)
        answer = workspace.impact(start, end, series or (), given=given or (), out=out)
    terminal.show(answer.summary)
