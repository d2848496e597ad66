"""The flow that tries the settings on a dataset's past, and the same for a file, with no workspace."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from paxcast.data import progress
from paxcast.data.arrays import Floats
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.data.panel import Panel
from paxcast.data.wording import counted
from paxcast.flows.engine.replay import Replay
from paxcast.flows.results.replay import ReplayResult
from paxcast.flows.results.summary import Summary
from paxcast.flows.results.variant import Variant
from paxcast.flows.runtime.caller import caller, collecting_warnings
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.runtime.runners import beside, runner
from paxcast.flows.settings.configuration import overridden
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.settings.operating import ComputeSettings
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.stored_input import KnownHistory, panel_for
from paxcast.models.totals.periods import checked_periods
from paxcast.monitoring.comparison import PRESENT, comparison, verdicts
from paxcast.monitoring.replay_scores import baseline_ratios
from paxcast.monitoring.report.answer import amount
from paxcast.monitoring.report.facts import PolicySummary, summarise_policy
from paxcast.monitoring.report.formatting import against_baselines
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
    result = replay_dataset(chosen, nights, other_policies(chosen.settings, compare), as_known=as_known)
    result.write(chosen.folder("replays") / f"{start}_{end}")
    return result.summary


def other_policies(settings: DatasetSettings, names: Sequence[str]) -> dict[str, DatasetSettings]:
    """Make a variant of the settings for each policy but their own."""
    others = [name for name in names if name != settings.policy.name]
    return {name: overridden(settings, {"policy": {"name": name}}) for name in others}


def replay_dataset(
    dataset: Dataset,
    nights: tuple[int, int],
    variants: Mapping[str, DatasetSettings],
    every: int = 1,
    totals: Sequence[str] = (),
    as_known: bool = True,
) -> ReplayResult:
    """Replay a dataset's nights under its `settings`, as known on each or else with all corrections."""
    (start, end), home = nights, dataset.home
    last_actual = last_actual_day(home.store, dataset.name)
    if last_actual is None:
        raise PaxcastError(f"{dataset.name} has no actuals to replay. Ingest some, or name a file.")
    played = {}
    for name, settings in {PRESENT: dataset.settings, **variants}.items():
        # The calendar and the days seen depend on the settings, so each reads its own panel.
        changed = replace(dataset, settings=settings)
        panel = panel_for(
            changed, start, min(settings.step.night(max(start, end), settings.horizon), last_actual)
        )
        played[name] = Variant(settings, panel, KnownHistory(changed, end) if as_known else None)
    result = replay_variants(dataset.name, played, nights, home.configuration.compute, every, totals)
    known = played[PRESENT].known
    if (
        isinstance(known, KnownHistory)
        and known.cutoffs
        and dataset.settings.step.night(start) != known.cutoffs[0]
    ):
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
) -> ReplayResult:
    """Replay a file's nights, and again under each policy to compare with."""
    chosen = {PRESENT: settings, **other_policies(settings, compare)}
    variants = {label: Variant(each, panel) for label, each in chosen.items()}
    return replay_variants(name, variants, nights, compute, every, totals)


def replay_variants(
    name: str,
    variants: Mapping[str, Variant],
    nights: tuple[int, int],
    compute: ComputeSettings,
    every: int,
    totals: Sequence[str],
) -> ReplayResult:
    """Replay the present settings in this process, and any others meanwhile on the other cores."""
    summary, totals = Summary(name), checked_periods(totals, variants[PRESENT].panel.frequency)
    for variant in variants.values():
        variant.check(nights, every)
    others = {label: variant for label, variant in variants.items() if label != PRESENT}
    calls = [partial(_replay_other, label, variant, nights, every) for label, variant in others.items()]
    with collecting_warnings(summary.warnings), beside(compute, calls) as (share, results):
        with runner(share, None) as run:
            present = variants[PRESENT]
            replayed, own = present.play("Replaying", nights, every, run, bool(others), summary.add)
        policies, sums = [summarise_policy(present.settings.policy.name, replayed.tables)], {PRESENT: own}
        with progress.step("Variants", len(others)) as advance:
            for label, (policy, theirs) in zip(others, results, strict=True):
                policies.append(policy)
                sums[label] = theirs
                advance(len(sums) - 1)
    table = comparison(sums) if others and own.any() else None
    summary.version = replayed.last.version
    summary.notes = _scores_in_words(replayed, policies) + (verdicts(table) if table is not None else [])
    return ReplayResult(replayed, policies, summary, totals, table)


def _replay_other(
    name: str, variant: Variant, nights: tuple[int, int], every: int, compute: ComputeSettings
) -> tuple[PolicySummary, Floats]:
    with runner(compute, None) as run:
        replayed, sums = variant.play(f"Replaying {name}", nights, every, run, compared=True)
    return summarise_policy(name, replayed.tables), sums


def _scores_in_words(replayed: Replay, policies: Sequence[PolicySummary]) -> list[str]:
    scores = replayed.tables["scores"]
    if not len(scores):
        return ["Nothing could be scored: no day that was forecast has an actual to be scored by."]
    error = np.abs(scores["y"].to_numpy() - scores["q50"].to_numpy()).mean(dtype=float)
    against = against_baselines(baseline_ratios(scores, replayed.whole))
    return [
        f"Over {counted(len(scores), 'forecast')}, the mean absolute error was {amount(error)}"
        + (f", which is {against}." if against else "."),
        *(
            f"{policy.name}: CRPS {amount(policy.crps)}, {policy.coverage:.1%} of actuals inside the 90% "
            f"range, {policy.fits:,} fits after the first."
            for policy in policies
        ),
    ]
