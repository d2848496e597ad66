"""The commands that make, check and copy workspaces."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli.terminal import say, show


def init(
    kind: o.Kind = None,
    frequency: o.Frequency = None,
    horizon: o.Horizon = None,
    country: o.Country = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="Its name; by default its kind.")] = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Make a workspace, or add a dataset to one."""
    from paxcast.flows.workspace.create import add_dataset
    from paxcast.flows.workspace.home import locate

    settings = {"kind": kind, "frequency": frequency, "horizon": horizon, "country": country}
    made = add_dataset(locate(home), dataset, settings)
    say(f"Added the dataset {made.name} to {made.home.folder / 'paxcast.toml'}.")
    say(f"Next: `paxcast ingest FILE` or put files in {made.folder('inbox')}, then `paxcast run`.")


def verify(dataset: o.Dataset = None, home: o.Home = None, verbose: o.Verbose = False) -> None:
    """Check that the database and every file that it lists are there, and undamaged."""
    show(paxcast.Workspace(home, dataset).verify())


def backup(
    file: Annotated[Path, Argument(metavar="FILE.zip")], home: o.Home = None, verbose: o.Verbose = False
) -> None:
    """Verify the workspace, and copy it to a zip file. It is safe while `paxcast serve` runs."""
    paxcast.Workspace(home).backup(file)
    say(f"Backed up to {file}.")


def restore(
    file: Annotated[Path, Argument(metavar="FILE.zip")], home: o.Home = None, verbose: o.Verbose = False
) -> None:
    """Unpack a backup into a new workspace, and verify it."""
    say(f"Restored to {paxcast.Workspace.restore(file, home).folder}.")
