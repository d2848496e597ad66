"""The flow that takes back a file."""

from functools import partial
from pathlib import Path

from paxcast.flows.again import put_right
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.workspace.taking_back import take_back


@flow()
def undo(dataset: str, file: str = "", dry_run: bool = False) -> Summary:
    """Take back a file and all that was learned from it, and run the nights that saw it again.

    Args:
        dataset: Its name in paxcast.toml.
        file: The name of a file that was ingested, or of a source. Leave it empty for the last.
        dry_run: Whether only to say what would change.
    """
    return put_right(dataset, ["undo", Path(file).name], dry_run, partial(take_back, given=file))
