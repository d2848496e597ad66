"""The flow that tries the settings on a dataset's past."""

from datetime import date

from paxcast.data.days import to_day
from paxcast.data.loading import last_actual_day
from paxcast.flows.backtest.result import backtest
from paxcast.flows.orchestration.caller import caller
from paxcast.flows.orchestration.decorators import flow
from paxcast.flows.storage.open_dataset import panel_for
from paxcast.flows.summary import Summary
from paxcast.monitoring.policies.settings import PolicyName


@flow(run_name="{dataset} {start} to {end}")
def replay(
    dataset: str,
    start: date,
    end: date,
    compare: list[PolicyName] = [],  # noqa: B006  The form shows an optional list badly.
) -> Summary:
    """Try the settings on the dataset's past, and write the result to replays/. Nothing live changes.

    Args:
        dataset: Its name in paxcast.toml.
        start: The first cutoff. The models are fitted on the data up to it.
        end: The last cutoff.
        compare: Other policies to show side by side with the one in the settings.
    """
    home, progress = caller().home, caller().progress
    chosen, first, last = home.dataset(dataset), to_day(start), to_day(end)
    panel = panel_for(chosen, first, min(last, last_actual_day(home.store, dataset) or last))
    compute = home.configuration.compute
    result = backtest(dataset, panel, (first, last), chosen.settings, compare, compute, progress)
    result.write(chosen.folder("replays") / f"{start}_{end}")
    return result.summary
