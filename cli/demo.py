"""`paxcast demo`: a simulated ferry operator's exports go through the real flows."""

import shlex
import shutil
import sys
from collections import Counter
from pathlib import Path
from typing import get_args

import paxcast
from paxcast.cli import terminal
from paxcast.cli.terminal import say, showing_progress
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.progress import watched_by
from paxcast.data.simulator import simulated_operator
from paxcast.flows.nightly import backfill
from paxcast.flows.runtime.connection import running_flows
from paxcast.flows.runtime.servers import served
from paxcast.flows.workspace.home import Home, Subfolder

_MARK = ".paxcast-demo"
_FOLDERS = (*get_args(Subfolder), "mlflow", "prefect")
_CALM_NIGHTS, _COLLAPSED_NIGHTS, _FARE_NIGHTS = 14, 12, 3
_FARE_POOL = ["theta", "smooth_medium", "yearly", "seasonal_naive"]
"""A small pool, to keep the demo short."""


def run_demo(folder: Path) -> None:
    """Make the demo's workspace in a folder, run its nights, and say what to look at."""
    operator = simulated_operator(days=550)
    first, last = operator.collapse_day - _CALM_NIGHTS, operator.collapse_day + _COLLAPSED_NIGHTS - 1
    _clear(folder)
    common = {"horizon": 14, "country": operator.country, "label": operator.label}
    paxcast.Workspace.create(folder, "passengers", kind="bookings", **common)
    paxcast.Workspace.create(folder, "fares", kind="price", forecast={"pool": _FARE_POOL}, **common)
    (folder / _MARK).touch()
    home = Home.open(folder)
    passengers, fares = home.dataset("passengers"), home.dataset("fares")
    operator.bookings_on(operator.last_day).to_csv(passengers.folder("inbox") / "bookings.csv", index=False)
    operator.capacities.to_csv(passengers.folder("inbox") / "capacities.csv", index=False)
    operator.fares_on(operator.last_day).to_csv(fares.folder("inbox") / "fares.csv", index=False)

    say(f"A simulated ferry operator with {len(operator.capacities)} routes. No real data is used.", "bold")
    say(f"Demand collapses on {to_date(operator.collapse_day)}. Each night sees only the data up to it.")
    with showing_progress() as progress, watched_by(progress), running_flows(home):
        summaries = {
            "Passengers, from bookings": backfill("passengers", to_date(first), to_date(last)),
            "Fares": backfill("fares", to_date(last - _FARE_NIGHTS + 1), to_date(last)),
        }
    for title, summary in summaries.items():
        say(f"\n{title}", "bold")
        terminal.show(summary)

    command = "paxcast" if shutil.which("paxcast") else shlex.quote(sys.argv[0])
    say(f"\n{operator.last_day - last} more days of data are in, for nights of your own.")
    say(f"Open the report: {passengers.latest_report.as_uri()}", "bold")
    say(f"Open the Prefect and MLflow UIs: {command} serve --home {shlex.quote(str(folder))}", "bold")


def _clear(folder: Path) -> None:
    """Remove an earlier demo, but never a workspace or anything else that a user has put there."""
    if (folder / _MARK).exists():
        home = Home.open(folder)
        if served(home):
            raise PaxcastError(f"The demo in {folder} is being served. Stop `paxcast serve` first.")
        with home.store.read() as db:
            ingested = [file for (file,) in db.execute("SELECT file FROM batches").fetchall()]
        waiting = [file for name in ("inbox", "refused") for file in (folder / name).rglob("*")]
        # A user's file may have the name of one of the demo's, so they are counted too.
        given = Counter([*ingested, *(file.name for file in waiting if file.is_file())])
        if given <= Counter(["bookings.csv", "capacities.csv", "fares.csv"]):
            for name in _FOLDERS:
                shutil.rmtree(folder / name, ignore_errors=True)
            for file in (folder / "paxcast.toml", home.store.path, home.snapshot.path, folder / _MARK):
                file.unlink(missing_ok=True)
    if any((folder / name).exists() for name in ("paxcast.toml", *_FOLDERS)):
        raise PaxcastError(f"{folder} is in use. Choose another folder for the demo with --home.")
