"""The commands that put a mistake right."""

import sys
from typing import Annotated

import typer
from typer import Argument, Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli import terminal
from paxcast.cli.running import DryRun, work_on
from paxcast.flows.results.summary import Summary


def undo(
    file: Annotated[
        str | None,
        Argument(metavar="[FILE]", help="Its name, path or number, or a source. By default the last."),
    ] = None,
    dry_run: DryRun = False,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Take back a file and all that was learned from it."""
    work_on(home, dataset, lambda workspace: workspace.undo(file, dry_run=dry_run), record=not dry_run)


def rename(
    old: Annotated[str, Argument(metavar="OLD", help="The series' name until now.")],
    new: Annotated[str, Argument(metavar="NEW", help="If this series has begun, the two become one.")],
    dry_run: DryRun = False,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Give a series a new name, with its history, models, plans and incidents."""
    work_on(home, dataset, lambda workspace: workspace.rename(old, new, dry_run=dry_run), record=not dry_run)


def remove(
    series: Annotated[list[str] | None, Option(metavar="ID", help="A series. May be repeated.")] = None,
    booking: Annotated[str | None, Option(metavar="ID", help="A booking's id, in every dataset.")] = None,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask first.")] = False,
    dry_run: DryRun = False,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Take a series out of the forecasts and totals, or erase a booking's id."""

    def removing(workspace: "paxcast.Workspace", dry_run: bool = dry_run) -> Summary:
        return workspace.remove(series or (), booking=booking, dry_run=dry_run)

    if sys.stdin.isatty() and not (yes or dry_run):
        for line in removing(paxcast.Workspace(home, dataset), dry_run=True).notes[:-1]:
            terminal.say(line)
        typer.confirm("This cannot be undone. Go on?", abort=True)
        terminal.announce_changes(False)
    work_on(home, dataset, removing, record=not dry_run)
