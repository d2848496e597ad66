"""The commands that change a dataset: its data, its nights, its incidents and its models."""

import os
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import paxcast
from paxcast.cli import asking, terminal
from paxcast.cli import options as o
from paxcast.cli.terminal import say, showing_progress
from paxcast.data.errors import PaxcastError
from paxcast.flows.results.summary import Incomplete, Summary
from paxcast.monitoring.alarm import AlarmKind

DryRun = Annotated[bool, Option("--dry-run", help="Say what would change, and change nothing.")]


@o.with_reading_options
def ingest(
    reading: dict[str, Any],
    files: Annotated[list[str], Argument(metavar="FILE", help="CSV, Excel, Parquet, JSON, or a URL.")],
    query: Annotated[str | None, Option(metavar="SQL", help="What to read from a database's URL.")] = None,
    accept: Annotated[bool, Option("--accept", help="Take a file that was held back.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show how the files would be read, and store nothing.")
    ] = False,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Validate files and store their rows. How they were read is remembered."""

    def work(places: Sequence[str], options: dict[str, Any]) -> None:
        options = options | {"query": query, "dry_run": dry_run, "accept": accept}
        work_on(home, dataset, lambda workspace: workspace.ingest(*places, **options))

    given = {"--query": query, "--dataset": dataset, "--home": home or os.environ.get("PAXCAST_HOME")}
    flags = [word for flag, value in given.items() if value for word in (flag, str(value))]
    asking.ingest_each(work, files, reading, flags + ["--accept"] * accept + ["--dry-run"] * dry_run)


def run(
    as_of: Annotated[
        str | None,
        Option(metavar="DATE", help="The last day whose data may be used; by default the last there is."),
    ] = None,
    since: Annotated[str | None, Option(metavar="DATE", help="The first night of a new dataset.")] = None,
    scheduled: Annotated[
        bool, Option("--scheduled", help="For cron: no new day is a data alarm, and a failure is notified.")
    ] = False,
    reissue: Annotated[
        bool, Option("--reissue", help="Issue the last night again, with what is known now.")
    ] = False,
    dry_run: DryRun = False,
    dataset: Annotated[str | None, Option(metavar="NAME", help="Only this dataset.")] = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Ingest the inbox, run every night not yet run, and react to alarms."""
    from paxcast.flows.runtime.failures import notifying_failure
    from paxcast.flows.workspace.home import Home, locate

    with notifying_failure(locate(home), None) if scheduled else nullcontext():
        datasets = Home.open(locate(home)).datasets(dataset)
    faults = []
    options: dict[str, Any] = {"since": since, "scheduled": scheduled, "reissue": reissue, "dry_run": dry_run}
    for each in datasets:
        try:
            work_on(home, each.name, lambda workspace: workspace.run(as_of, **options), record=not dry_run)
        except PaxcastError as error:
            faults.append(str(error))
    if faults:
        raise PaxcastError("\n".join(faults))


def serve(home: o.Home = None, verbose: o.Verbose = False) -> None:
    """Serve the Prefect and MLflow dashboards and the reports, and run the night on its schedule."""
    from paxcast.flows.orchestration import service
    from paxcast.flows.workspace.home import Home, locate

    def ready(opened: Home, links: dict[str, str]) -> None:
        schedule = opened.configuration.schedule
        times = ", ".join(f"{time:%a %Y-%m-%d %H:%M}" for time in schedule.next_times())
        for name, link in links.items():
            say(f"{name + ':':<9}{link}", "bold")
        say(f'Nights run at "{schedule.cron}" ({schedule.timezone}): {times}… Press Ctrl+C to stop.')

    say("Starting the servers…")
    service.serve(locate(home), ready, say)
    say("Stopped.")


def retrain(
    series: o.Series = None,
    shared: Annotated[bool, Option("--shared", help="With --series: the fleet-wide models too.")] = False,
    reason: o.Reason = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Fit a challenger now, and promote it where it beats the champion."""
    work_on(home, dataset, lambda workspace: workspace.retrain(series or (), shared=shared, reason=reason))


def select(
    series: o.Series = None,
    reason: o.Reason = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Choose again among the pool by predicted error, without refitting."""
    work_on(home, dataset, lambda workspace: workspace.select(series or (), reason=reason))


def rollback(
    version: Annotated[
        int | None, Option(metavar="N", help="By default, the champion before this one.")
    ] = None,
    reason: o.Reason = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Make a former champion live again from the next night."""
    work_on(home, dataset, lambda workspace: workspace.rollback(version, reason=reason))


def work_on(
    home: Path | None,
    dataset: str | None,
    work: Callable[["paxcast.Workspace"], Summary],
    record: bool = True,
) -> None:
    """Do some work on a workspace, and show its progress and then its summary, even if part of it failed."""
    try:
        with showing_progress() as progress:
            summary = work(paxcast.Workspace(home, dataset, prefect=record, progress=progress))
    except Incomplete as error:
        terminal.show(error.summary)
        raise
    terminal.show(summary)


def acknowledge(
    series: o.Series = None,
    kind: Annotated[AlarmKind | None, Option(help="Only incidents of this kind.")] = None,
    expected: Annotated[
        bool, Option("--expected", help="Close them, and open no more like them for four weeks.")
    ] = False,
    until: Annotated[str | None, Option(metavar="DATE", help="With --expected: up to this night.")] = None,
    reason: o.Reason = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Say that the open incidents have been seen, or that they are expected."""
    work_on(
        home,
        dataset,
        lambda workspace: workspace.acknowledge(
            series or (), kind=kind, expected=expected, until=until, reason=reason
        ),
    )
