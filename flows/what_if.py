"""The flow that asks what the forecasts would be under other weather, fares, plans, events or capacities."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from paxcast.data import progress
from paxcast.data.capacities import SharedCapacities
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.settings import InputSettings
from paxcast.data.store.ledger import last_batch
from paxcast.flows.engine import shard_states
from paxcast.flows.engine.night import issue_again
from paxcast.flows.engine.state import model_spec
from paxcast.flows.engine.steps import FleetSummary, Night
from paxcast.flows.results.answer import Answer
from paxcast.flows.results.summary import Summary
from paxcast.flows.results.what_if import what_if_answer
from paxcast.flows.runtime.caller import caller, collecting_warnings
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.runtime.runners import runner
from paxcast.flows.settings import configuration
from paxcast.flows.workspace.by_hand import check_out, named_file, new_results
from paxcast.flows.workspace.checkpoint import read_checkpoint
from paxcast.flows.workspace.export import StoredNights
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.scenario import Scenario, tried
from paxcast.models.chunks import Runner
from paxcast.models.issuing.issued import Issued, join_shards
from paxcast.models.totals.groups import days_searched
from paxcast.models.totals.periods import shown_periods
from paxcast.models.totals.sharing import within_capacities
from paxcast.models.totals.totals import Totals

_ASSOCIATIONS = (
    "The effects of columns and events are associations in your history, and need not be causes. If fares "
    "were raised when demand was high, a higher fare will seem to bring more travellers."
)
_ISSUED_AGAIN = (
    "The models or the data have changed since that night was issued. The live figures here allow for that, "
    "so the differences come from these files alone."
)


@flow()
def what_if(dataset: str, files: list[str]) -> Summary:
    """Give the last night's forecasts under other inputs, beside the live ones. Nothing is fitted or stored.

    Args:
        dataset: Its name in paxcast.toml.
        files: Files in the workspace's folder, such as trials/storm.csv. Keep them out of the inbox.
    """
    chosen = caller().home.dataset(dataset)
    named = [named_file(chosen.home, name) for name in files]
    return try_files(chosen, named, chosen.settings.input, new_results(chosen, "what-if")).summary


def try_files(
    dataset: Dataset, sources: Sequence[Path | pd.DataFrame], reading: InputSettings, out: Path | str | None
) -> Answer:
    """Issue the last night again as if the files had been ingested, and set it beside the live one."""
    check_out(dataset.home, out, is_folder=True)
    if not sources:
        raise PaxcastError("Name a file to try, such as plans, events, capacities or a column known ahead.")
    summary, settings, compute = Summary(dataset.name), dataset.settings, dataset.home.configuration.compute
    with dataset.locked(), runner(compute, None) as run, collecting_warnings(summary.warnings):
        if (checkpoint := read_checkpoint(dataset)) is None:
            raise PaxcastError(f"{dataset.name} has no forecasts yet. Run `paxcast run` first.")
        cutoff, parts, evidence = checkpoint.cutoff, [], list[pd.DataFrame]()
        published, changed = StoredNights(dataset).night(cutoff), _changed_since(dataset, cutoff)
        with tried(dataset, sources, reading, cutoff) as scenario:
            for night in _issue_again(dataset, run):
                parts.append((night.outcome.issued, night.panel.shared))
                evidence += scenario.evidence(night)
                # A selection that has run its term is renewed after the night's issue, with no action.
                changed |= bool((night.state.issuer.selection.made == night.state.cutoff).any())
            other, stored = _joined(parts), StoredNights(dataset)
            history, groups = stored.actuals(other.ids, days_searched(other.cutoff)), stored.groups
        assert published is not None
        live = published
        if changed:
            live = _joined([(each.outcome.issued, each.panel.shared) for each in _issue_again(dataset, run)])
    notes = scenario.cautions(evidence, other)
    if not notes and _same(live, other) and groups == StoredNights(dataset).groups:
        raise PaxcastError(_why_unchanged(scenario, other))
    notes += [_ASSOCIATIONS] * bool(len(scenario.columns) or scenario.events)
    notes += [_ISSUED_AGAIN] * (changed and not _same(live, published))
    summary.receipts, summary.notes = scenario.receipts, ["Nothing was fitted or stored."]
    periods = shown_periods(settings.horizon, settings.step)
    totals = Totals(other, history, settings.kind, settings.aggregation, periods, groups)
    answer = what_if_answer(live, totals, summary, notes)
    if out is not None:
        answer.write(out)
    return answer


def _issue_again(dataset: Dataset, run: Runner) -> Iterator[Night]:
    """Yield each shard's last night, from the stored state and the input as this thread now sees it."""
    opened, summary = OpenDataset(dataset, run), None
    first = opened.state
    if first.model_spec != model_spec(dataset.settings):
        raise PaxcastError("The settings have changed since the last night. Run a night first.")
    shards, sharding = opened.shards(first.last_day), first.sharding
    with progress.step("Forecasting", sharding.count) as advance:
        for shard in range(sharding.count):
            state = shard_states.load(shards.root, sharding, shard) if shard else first
            panel = shards.fleet.panel(sharding, shard, dataset.settings)
            yield issue_again(state, panel, dataset.settings, run, summary)
            summary = FleetSummary.of(first, [])
            advance(shard + 1)


def _joined(parts: Sequence[tuple[Issued | None, SharedCapacities | None]]) -> Issued:
    """Join the shards' forecasts, and cut them to any capacities that groups share."""
    issued, shared = [part for part, _ in parts if part], parts[0][1]
    whole = join_shards(issued) if len(issued) > 1 else issued[0]
    return within_capacities(whole, shared) if shared else whole


def _changed_since(dataset: Dataset, cutoff: int) -> bool:
    """Tell whether a file, a repair or an edit of the settings has come since a night was issued."""
    night, home = f"AND cutoff = '{to_date(cutoff)}'", dataset.home
    with home.store.read() as db:
        if dataset.select("batch", "nights", night) != [(last_batch(db),)]:
            return True
    edited = (home.folder / configuration.FILE).stat().st_mtime >= dataset.issued_file(cutoff).stat().st_mtime
    return edited or bool(dataset.select("1", "actions", f"{night} LIMIT 1"))


def _same(one: Issued, other: Issued) -> bool:
    """Tell whether two nights would publish the same figures, but for rounding."""
    pairs = ((one.mean, other.mean), (one.over_capacity(), other.over_capacity()))
    return np.array_equal(one.ids, other.ids) and all(np.allclose(*p, 1e-4, equal_nan=True) for p in pairs)


def _why_unchanged(scenario: Scenario, issued: Issued) -> str:
    first, last = (
        issued.frequency.label(issued.cutoff + lead) for lead in issued.distribution.leads[[0, -1]]
    )
    return "\n".join(
        [
            f"Nothing would change in the forecasts, which cover {first} to {last}. Check that the dates lie "
            "in those days, that the ids are the dataset's, and that the values differ from the stored ones.",
            *(receipt.summary() for receipt in scenario.receipts),
        ]
    )
