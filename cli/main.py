"""The paxcast command. Each subcommand imports what it needs, so that --help and status answer at once."""

import errno
import io
import os
import sys
from importlib.metadata import version as installed
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand, TyperGroup

from paxcast.cli import changes, questions, results, running, terminal, trying, workspaces
from paxcast.cli import options as o
from paxcast.cli.terminal import say
from paxcast.data.errors import PaxcastError
from paxcast.flows.settings.environment import stop_usage_reports


class _BareFlags:
    """Shows flags in the help without the <bool> that Typer would put after each."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand):
    pass


class _Group(_BareFlags, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    help="Nightly forecasts of travel demand and prices that say how sure they are and repair themselves.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_COMMANDS: dict[str, list[Any]] = {
    "Try it": [trying.demo, trying.forecast, trying.replay],
    "Forecast": [workspaces.init, running.ingest, running.run, running.serve],
    "See the results": [results.status, results.export, results.report],
    "Put a mistake right": [changes.undo, changes.rename, changes.remove],
    "Ask": [questions.compare, questions.what_if, questions.impact],
    "Step in": [
        running.acknowledge,
        running.retrain,
        running.select,
        running.rollback,
        workspaces.verify,
        workspaces.backup,
        workspaces.restore,
    ],
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(cls=_Command, rich_help_panel=_panel)(_command)


def main() -> None:
    """Run the command. A mistake of the user's, or a full disk, gets a message and no traceback."""
    verbose = not {"--verbose", "-v"}.isdisjoint(sys.argv)
    _set_up_process(verbose)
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
        say(f"paxcast {installed('paxcast')}")
        raise typer.Exit


def _set_up_process(verbose: bool) -> None:
    # A series' name must not fail a command whose terminal or log cannot show it.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    terminal.set_up_logging(verbose)
    stop_usage_reports()


def _explain(error: Exception) -> str:
    if isinstance(error, PaxcastError):
        return str(error)
    # Arrow and DuckDB put the system's words in their messages, and do not always keep its number.
    if any(os.strerror(code) in str(error) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
        where = f" at {error.filename}" if isinstance(error, OSError) and error.filename else ""
        return f"The disk is full{where}. Nothing is lost: free some space, and run the command again."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}\nRun again with --verbose to see where it happened."


if __name__ == "__main__":
    main()
