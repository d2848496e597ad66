"""The commands that need no workspace of the user's."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli import terminal
from paxcast.cli.terminal import showing_progress
from paxcast.data.errors import PaxcastError
from paxcast.data.progress import watched_by

_With = Annotated[
    list[Path] | None,
    Option("--with", metavar="FILE", help="Plans, groups, events or capacities. May be repeated."),
]
_Config = Annotated[Path | None, Option(metavar="FILE", help="Further settings, as in paxcast.toml.")]
_ConfigDataset = Annotated[str | None, Option(metavar="NAME", help="Which of that file's datasets.")]


def demo(
    home: Annotated[
        Path | None, Option(metavar="DIR", help="Where to make it; ./paxcast-demo by default.")
    ] = None,
    verbose: o.Verbose = False,
) -> None:
    """Run a simulated ferry operator through a collapse in demand."""
    from paxcast.cli.demo import run_demo

    run_demo(Path(home or os.environ.get("PAXCAST_HOME") or "paxcast-demo"))


@o.with_reading_options
def forecast(
    reading: dict[str, Any],
    file: Annotated[Path, Argument(metavar="FILE", help="The history: values by date, or booking records.")],
    out: Annotated[Path, Option(metavar="FILE", help="Where to write: .parquet, .csv or .xlsx.")],
    kind: o.Kind = None,
    frequency: o.Frequency = None,
    horizon: o.Horizon = None,
    country: o.Country = None,
    with_files: _With = None,
    as_of: Annotated[
        str | None, Option(metavar="DATE", help="The last day to use; by default the last with actuals.")
    ] = None,
    accept: Annotated[
        bool, Option("--accept", help="Count the last days even if most series lack them.")
    ] = False,
    config: _Config = None,
    dataset: _ConfigDataset = None,
    verbose: o.Verbose = False,
) -> None:
    """Forecast a file and write the forecasts, with no workspace."""
    from paxcast.arguments import described_dataset
    from paxcast.flows.results.writers import check_format, write_table
    from paxcast.forecasting import first_night

    files = [file, *(with_files or ())]
    check_format(out)
    if out.resolve() in {each.resolve() for each in files}:
        raise PaxcastError(f"The forecasts would replace {out}, which is read. Name another file with --out.")
    settings = {
        "kind": kind,
        "frequency": frequency,
        "horizon": horizon,
        "country": country,
        "input": reading,
    }
    with showing_progress() as progress, watched_by(progress):
        night, summary = first_night(described_dataset(config, dataset, settings), files, as_of, accept)
    assert night.outcome.issued is not None
    write_table(night.outcome.issued.tables(), out)
    summary.forecasts = out
    terminal.show(summary)


@o.with_reading_options
def replay(
    reading: dict[str, Any],
    start: Annotated[str, Option(metavar="DATE", help="The first cutoff.")],
    end: Annotated[str, Option(metavar="DATE", help="The last cutoff.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the tables and report.html.")],
    file: Annotated[
        Path | None,
        Argument(metavar="[FILE]", help="The history. Without it, the workspace's, as known on each night."),
    ] = None,
    kind: o.Kind = None,
    frequency: o.Frequency = None,
    horizon: o.Horizon = None,
    country: o.Country = None,
    policy: Annotated[
        str | None, Option(metavar="NAME", help="on-alarm, never, weekly, next-k, or s1 to s6.")
    ] = None,
    compare: Annotated[
        list[str] | None, Option(metavar="NAME", help="Another policy to show beside it. May be repeated.")
    ] = None,
    every: Annotated[
        int,
        Option(metavar="N", min=1, help="Write the forecasts of every so many cutoffs. All nights run."),
    ] = 1,
    totals: Annotated[
        list[str] | None,
        Option(
            metavar="PERIOD", help="Also write totals by day, week, month, quarter or year. May be repeated."
        ),
    ] = None,
    with_files: _With = None,
    series: Annotated[list[str] | None, Option(metavar="ID", help="A series to draw in the report.")] = None,
    config: _Config = None,
    dataset: _ConfigDataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Run past nights on a file or a workspace's history, to see how paxcast would have done."""
    settings: dict[str, Any] = {"kind": kind, "frequency": frequency, "horizon": horizon, "country": country}
    settings |= {"policy": {"name": policy}, "input": reading}
    if out.is_file():
        raise PaxcastError(f"{out} is a file. --out names a folder.")
    with showing_progress() as progress:
        result = paxcast.replay(
            file or paxcast.Workspace(home, dataset),
            start,
            end,
            compare=compare or (),
            every=every,
            totals=totals or (),
            with_files=with_files or (),
            config=config,
            dataset=dataset,
            progress=progress,
            **settings,
        )
        progress("Writing", 0, 1)
        result.write(out, series or ())
    terminal.show(result.summary)
