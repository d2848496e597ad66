"""The command that answers an incident."""

from typing import Annotated, Literal

from typer import Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli import terminal
from paxcast.cli.progress import showing_progress


def acknowledge(
    series: o.Series = None,
    kind: Annotated[
        Literal["drift", "predicted_error", "data"] | None, Option(help="Only incidents of this kind.")
    ] = None,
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
    with showing_progress() as progress:
        workspace = paxcast.Workspace(home, dataset, prefect=True, progress=progress)
        summary = workspace.acknowledge(
            series or (), kind=kind, expected=expected, until=until, reason=reason
        )
    terminal.show(summary)
