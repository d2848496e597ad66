"""The flow that takes back a file."""

from functools import partial
from pathlib import Path

from paxcast.flows.rerun import run_change
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.workspace.undo import undo as undo_file


@flow()
def undo(dataset: str, file: str = "", dry_run: bool = False) -> Summary:
    """Take back a file and all that was learned from it, and run the nights that saw it again.

    Args:
        dataset: Its name in paxcast.toml.
        file: An ingested file's name or number, or a source's name. Leave it empty for the last.
        dry_run: Whether only to say what would change.
    """
    return run_change(dataset, ["undo", Path(file).name], dry_run, partial(undo_file, given=file))
