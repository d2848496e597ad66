"""The flow that tries the settings on a dataset's past, and the same for a file, with no workspace."""

from collections.abc import Callable, Sequence
from datetime import date

import pandas as pd

from paxcast.data import progress
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.data.panel import Panel
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.replay import Replay
from paxcast.flows.engine.replay import replay as replay_nights
from paxcast.flows.results.replay import ReplayResult
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller, collecting_warnings
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.runtime.runners import runner
from paxcast.flows.settings.configuration import overridden
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.settings.operating import ComputeSettings
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.stored_input import KnownHistory, panel_for
from paxcast.models.totals.periods import checked_periods
from paxcast.monitoring.report.facts import summarise_policy
from paxcast.monitoring.settings import PolicyName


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
    result = replay_dataset(chosen, nights, compare, as_known=as_known)
    result.write(chosen.folder("replays") / f"{start}_{end}")
    return result.summary


def replay_dataset(
    dataset: Dataset,
    nights: tuple[int, int],
    compare: Sequence[str],
    every: int = 1,
    totals: Sequence[str] = (),
    as_known: bool = True,
) -> ReplayResult:
    """Replay a dataset's nights under its `settings`, as known on each or else with all corrections."""
    (start, end), home = nights, dataset.home
    last_actual = last_actual_day(home.store, dataset.name)
    if last_actual is None:
        raise PaxcastError(f"{dataset.name} has no actuals to replay. Ingest some, or name a file.")
    known = KnownHistory(dataset, end) if as_known else None
    panel = panel_for(dataset, start, min(end, last_actual))
    compute = home.configuration.compute
    result = replay_panel(
        dataset.name, panel, nights, dataset.settings, compare, compute, every, totals, known
    )
    if known and known.cutoffs and start != known.cutoffs[0]:
        result.summary.notes.append(
            f"The workspace's first fit was on {to_date(known.cutoffs[0])}. Start there to repeat its nights."
        )
    return result


def replay_panel(
    name: str,
    panel: Panel,
    nights: tuple[int, int],
    settings: DatasetSettings,
    compare: Sequence[str],
    compute: ComputeSettings,
    every: int = 1,
    totals: Sequence[str] = (),
    known: Callable[[int], Panel] | None = None,
) -> ReplayResult:
    """Replay from the first night to the last, and again under each policy to compare with."""
    (start, end), summary, totals = nights, Summary(name), checked_periods(totals)
    others = [policy for policy in dict.fromkeys(compare) if policy != settings.policy.name]
    rivals = [overridden(settings, {"policy": {"name": policy}}) for policy in others]

    def play(chosen: DatasetSettings) -> Replay:
        def follow(outcome: Outcome) -> None:
            if outcome.issued is not None:
                progress.report(
                    f"Replaying ({chosen.policy.name})", outcome.cutoff - start + 1, end - start + 1
                )
            if chosen is settings:
                summary.add(outcome)

        with runner(compute, None) as run, collecting_warnings(summary.warnings):
            return replay_nights(panel, start, end, chosen, run, follow, every, known)

    replayed = play(settings)
    policies = [summarise_policy(settings.policy.name, replayed.tables)]
    policies += [summarise_policy(rival.policy.name, play(rival).tables) for rival in rivals]
    summary.version = replayed.last.version
    summary.notes = [
        f"{policy.name}: CRPS {policy.crps:,.4g}, {policy.coverage:.1%} of actuals inside the 90% range, "
        f"{policy.fits:,} fits after the first."
        for policy in policies
        if not pd.isna(policy.crps)
    ]
    return ReplayResult(replayed, policies, summary, totals)
