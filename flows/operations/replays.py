"""The flow that tries the settings on a dataset's past."""

from datetime import date

from paxcast.data.days import to_day
from paxcast.flows.backtest.history import backtest_history
from paxcast.flows.orchestration.caller import caller
from paxcast.flows.orchestration.decorators import flow
from paxcast.flows.summary import Summary
from paxcast.monitoring.policies.settings import PolicyName


@flow(run_name="{dataset} {start} to {end}")
def replay(
    dataset: str,
    start: date,
    end: date,
    compare: list[PolicyName] = [],  # noqa: B006  The form shows an optional list badly.
    as_known: bool = False,
) -> Summary:
    """Try the settings on the dataset's past, and write the result to replays/. Nothing live changes.

    Args:
        dataset: Its name in paxcast.toml.
        start: The first cutoff. The models are fitted on the data up to it.
        end: The last cutoff.
        compare: Other policies to show side by side with the one in the settings.
        as_known: Whether each night sees only the files it had then, and no later corrections or events.
    """
    chosen, nights = caller().home.dataset(dataset), (to_day(start), to_day(end))
    result = backtest_history(chosen, nights, compare, caller().progress, as_known=as_known)
    result.write(chosen.folder("replays") / f"{start}_{end}")
    return result.summary
