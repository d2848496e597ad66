"""The flow that takes in new data without running a night."""

from paxcast.flows.connectors import sources
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller
from paxcast.flows.runtime.decorators import flow, task
from paxcast.flows.workspace import inbox
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.inbox import unclaimed
from paxcast.flows.workspace.inventory import check_files


@flow()
def ingest(dataset: str) -> Summary:
    """Validate and store what is new in the sources and the inbox, without running a night.

    Args:
        dataset: Its name in paxcast.toml.
    """
    chosen, summary = caller().home.dataset(dataset), Summary(dataset)
    with chosen.locked():
        check_files(chosen)
        chosen.home.restrict_folders()
        pull_sources(chosen, summary)
        ingest_inbox(chosen, summary)
    if not (summary.receipts or summary.warnings):
        summary.notes.append(f"There are no files in {chosen.folder('inbox')}.")
    return summary


@task
def pull_sources(dataset: Dataset, summary: Summary) -> None:
    """Validate and store what is new in the dataset's databases and file servers."""
    for name in dataset.settings.sources:
        sources.pull(dataset, name, summary)


@task
def ingest_inbox(dataset: Dataset, summary: Summary) -> None:
    """Validate and store the files that wait in the inbox."""
    inbox.empty_inbox(dataset, summary)
    summary.warnings += [
        f"{file} was left alone. With several datasets, put it in its dataset's folder in inbox/."
        for file in unclaimed(dataset)
    ]
