"""Opening a dataset for a flow: its lock and its cores, which subflows share with their parent."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller
from paxcast.flows.runtime.runners import runner
from paxcast.flows.workspace.commit import clean_up, discard_unfinished
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.publishing import reporting_failures

_open: ContextVar[OpenDataset | None] = ContextVar("opened", default=None)


def already_open(dataset: Dataset) -> OpenDataset | None:
    """Return the open dataset that the calling code runs within, if any."""
    opened = _open.get()
    return opened if opened and opened.dataset.folder("state") == dataset.folder("state") else None


@contextmanager
def open_dataset(name: str, nightly: bool = False) -> Iterator[OpenDataset]:
    """Wait for the dataset's lock. A subflow shares its parent's open dataset, with a summary of its own."""
    dataset = caller().home.dataset(name)
    if opened := already_open(dataset):
        whole, opened.summary = opened.summary, Summary(name, version=opened.summary.version)
        opened.depth += 1
        try:
            yield opened
        finally:
            whole.absorb(opened.summary)
            opened.summary, opened.depth = whole, opened.depth - 1
        return
    with (
        dataset.locked(),
        reporting_failures(dataset, nightly),
        runner(dataset.home.configuration.compute, dataset.folder("scratch")) as run,
    ):
        faults = discard_unfinished(dataset).faults()
        dataset.home.restrict_folders()
        opened = OpenDataset(dataset, run)
        opened.summary.warnings += faults
        token = _open.set(opened)
        try:
            yield opened
        finally:
            _open.reset(token)
            clean_up(dataset)
