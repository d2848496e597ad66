"""The flow that renames a series."""

from functools import partial

from paxcast.flows.rerun import run_change
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.workspace import renames


@flow()
def rename(dataset: str, old: str, new: str, dry_run: bool = False) -> Summary:
    """Give a series a new name, with its history, models, plans and incidents.

    Args:
        dataset: Its name in paxcast.toml.
        old: The series' name until now. Later files may go on using it.
        new: Its new name. If a series of that name has begun, the two become one.
        dry_run: Whether only to say what would change.
    """
    return run_change(dataset, ["rename", old, new], dry_run, partial(renames.rename, old=old, new=new))
