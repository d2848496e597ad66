"""The paxcast command. Each subcommand imports what it needs, so that --help and status answer at once."""

import atexit
import errno
import gc
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Option

import paxcast
from paxcast.cli import options as o
from paxcast.cli import terminal
from paxcast.cli.terminal import say
from paxcast.data.errors import PaxcastError

if TYPE_CHECKING:
    from paxcast.flows.summary import Summary

app = typer.Typer(
    help="Nightly forecasts of travel demand and prices that say how sure they are and repair themselves.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def main() -> None:
    """Run the command. A mistake of the user's, or a full disk, gets a message and no traceback."""
    verbose = not {"--verbose", "-v"}.isdisjoint(sys.argv)
    _settle_in(verbose)
    try:
        app(prog_name="paxcast")
    except Exception as error:
        if verbose:
            raise
        say(f"Error: {_explain(error)}", "red", error=True)
        sys.exit(1)


@app.callback(invoke_without_command=True)
def _before(
    home: o.Home = None,
    verbose: o.Verbose = False,
    version: Annotated[bool, Option("--version", help="Show the version.")] = False,
) -> None:
    if home is not None:
        os.environ["PAXCAST_HOME"] = str(home)
    if version:
        from importlib.metadata import version as installed

        say(f"paxcast {installed('paxcast')}")
        raise typer.Exit


@app.command()
def demo(
    home: Annotated[
        Path | None, Option(metavar="DIR", help="Where to make it; ./paxcast-demo by default.")
    ] = None,
    verbose: o.Verbose = False,
) -> None:
    """Run a simulated ferry operator through a collapse in demand."""
    from paxcast.cli.demo import run_demo

    run_demo(Path(home or os.environ.get("PAXCAST_HOME") or "paxcast-demo"))


@app.command()
def init(
    kind: o.Kind = None,
    horizon: o.Horizon = None,
    country: o.Country = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="Its name; by default its kind.")] = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Make a workspace, or add a dataset to one."""
    made = paxcast.Workspace.create(home, dataset, kind=kind, horizon=horizon, country=country)
    [name] = made.datasets
    say(f"Added the dataset {name} to {made.folder / 'paxcast.toml'}.")
    say(f"Next: `paxcast ingest FILE` or put files in {made.folder / 'inbox' / name}, then `paxcast run`.")


@app.command()
def ingest(
    context: Context,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="CSV, Excel, Parquet, JSON and the like.")],
    id: o.Id = None,
    date: o.Date = None,
    value: o.Value = None,
    sheet: o.Sheet = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    repeats: o.Repeats = None,
    known: o.Known = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Validate files and store their rows. How they were read is remembered."""
    _operate(home, dataset, lambda workspace: workspace.ingest(*files, **_reading(context)))


@app.command()
def run(
    as_of: Annotated[
        str | None,
        Option(metavar="DATE", help="The last day whose data may be used; by default the last there is."),
    ] = None,
    since: Annotated[str | None, Option(metavar="DATE", help="The first night of a new dataset.")] = None,
    scheduled: Annotated[
        bool, Option("--scheduled", help="For cron: no new day is a data alarm, and a failure is notified.")
    ] = False,
    dataset: Annotated[str | None, Option(metavar="NAME", help="Only this dataset.")] = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Ingest the inbox, run every night not yet run, and react to alarms."""
    faults = []
    for name in paxcast.Workspace(home, dataset).datasets:
        try:
            _operate(home, name, lambda workspace: workspace.run(as_of, since=since, scheduled=scheduled))
        except PaxcastError as error:
            faults.append(str(error))
    if faults:
        raise PaxcastError("\n".join(faults))


@app.command()
def serve(home: o.Home = None, verbose: o.Verbose = False) -> None:
    """Start the Prefect and MLflow dashboards, and run the night on its schedule."""
    from paxcast.flows.home import Home
    from paxcast.flows.orchestration import service

    opened = Home.open(paxcast.Workspace(home).folder)
    schedule = opened.configuration.schedule

    def ready(prefect: str, mlflow: str) -> None:
        say(f"Prefect: {prefect}\nMLflow:  {mlflow}", "bold")
        say('In MLflow, choose "Model training" at the top left.')
        say(f'Nights run at "{schedule.cron}" ({schedule.timezone}). Press Ctrl+C to stop.')

    say("Starting the servers…")
    service.serve(opened, ready)
    say("Stopped.")


@app.command()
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


@app.command()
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
    say(f"Wrote {rows:,} row{'s' * (rows != 1)} to {out}.")


@app.command()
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


@app.command()
def replay(
    context: Context,
    file: Annotated[Path, Argument(metavar="FILE", help="The history, as for ingest.")],
    start: Annotated[str, Option(metavar="DATE", help="The first cutoff.")],
    end: Annotated[str, Option(metavar="DATE", help="The last cutoff.")],
    out: Annotated[Path, Option(metavar="DIR", help="Where to write the tables and report.html.")],
    kind: o.Kind = None,
    horizon: o.Horizon = None,
    country: o.Country = None,
    policy: Annotated[
        str | None, Option(metavar="NAME", help="on-alarm, never, weekly, or s1 to s6.")
    ] = None,
    compare: Annotated[
        list[str] | None, Option(metavar="NAME", help="Another policy to show beside it. May be repeated.")
    ] = None,
    series: Annotated[list[str] | None, Option(metavar="ID", help="A series to draw in the report.")] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="Further settings, as in paxcast.toml.")
    ] = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="Which of that file's datasets.")] = None,
    id: o.Id = None,
    date: o.Date = None,
    value: o.Value = None,
    sheet: o.Sheet = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    repeats: o.Repeats = None,
    known: o.Known = None,
    verbose: o.Verbose = False,
) -> None:
    """Run past nights on a file, to see how paxcast would have done. It needs no workspace."""
    settings: dict[str, Any] = {"kind": kind, "horizon": horizon, "country": country}
    settings |= {"policy": {"name": policy}, "input": _reading(context)}
    if out.is_file():
        raise PaxcastError(f"{out} is a file. --out names a folder.")
    with terminal.progress() as progress:
        result = paxcast.replay(
            file,
            start,
            end,
            compare=compare or (),
            config=config,
            dataset=dataset,
            progress=progress,
            **settings,
        )
        progress("Writing", 0, 1)
        result.write(out, series or ())
    terminal.show(result.summary)


@app.command()
def retrain(
    series: o.Series = None,
    shared: Annotated[bool, Option("--shared", help="With --series: the fleet-wide models too.")] = False,
    reason: o.Reason = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Fit a challenger now, and promote it where it beats the champion."""
    _operate(home, dataset, lambda workspace: workspace.retrain(series or (), shared=shared, reason=reason))


@app.command()
def select(
    series: o.Series = None,
    reason: o.Reason = None,
    dataset: o.Dataset = None,
    home: o.Home = None,
    verbose: o.Verbose = False,
) -> None:
    """Choose again among the pool by predicted error, without refitting."""
    _operate(home, dataset, lambda workspace: workspace.select(series or (), reason=reason))


@app.command()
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
    _operate(home, dataset, lambda workspace: workspace.rollback(version, reason=reason))


@app.command()
def backup(
    file: Annotated[Path, Argument(metavar="FILE.zip")], home: o.Home = None, verbose: o.Verbose = False
) -> None:
    """Copy the workspace to a zip file. It is safe while `paxcast serve` runs."""
    paxcast.Workspace(home).backup(file)
    say(f"Backed up to {file}.")


@app.command()
def restore(
    file: Annotated[Path, Argument(metavar="FILE.zip")], home: o.Home = None, verbose: o.Verbose = False
) -> None:
    """Unpack a backup into a new workspace."""
    say(f"Restored to {paxcast.Workspace.restore(file, home).folder}.")


def _settle_in(verbose: bool) -> None:
    terminal.set_noise(verbose)
    # The libraries make millions of lasting objects, which the collector would scan often, and again at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _operate(
    home: Path | None, dataset: str | None, work: Callable[["paxcast.Workspace"], "Summary"]
) -> None:
    from paxcast.flows.summary import Incomplete

    try:
        with terminal.progress() as progress:
            summary = work(paxcast.Workspace(home, dataset, prefect=True, progress=progress))
    except Incomplete as error:
        terminal.show(error.summary)
        raise
    terminal.show(summary)


def _reading(context: Context) -> dict[str, Any]:
    return {name: context.params[name] or None for name in o.READING}


def _explain(error: Exception) -> str:
    if isinstance(error, PaxcastError):
        return str(error)
    # Arrow and DuckDB put the system's words in their messages, and do not always keep its number.
    if any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
        return "The disk is full. Nothing is lost: free some space, and run the command again."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}\nRun again with --verbose to see where it happened."
