"""The flow that checks a dataset's records."""

from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.workspace import backup


@flow()
def verify(dataset: str) -> Summary:
    """Read the databases and every file that they list, and fail if any is missing, damaged or unknown.

    Args:
        dataset: Its name in paxcast.toml.
    """
    return backup.verify(caller().home, dataset)
