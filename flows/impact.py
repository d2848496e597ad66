"""The flow that asks what a past period, such as a strike or a promotion, did."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from paxcast.data.arrays import Texts
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.data.panel import LEAST_ACTUALS, Panel
from paxcast.data.plans import series_named
from paxcast.flows.engine.replay import replay
from paxcast.flows.results.answer import Answer
from paxcast.flows.results.impact import impact_answer
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller, collecting_warnings
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.runtime.runners import runner
from paxcast.flows.settings.configuration import overridden
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.workspace.by_hand import check_out, new_results
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.stored_input import panel_for
from paxcast.models.chunks import Runner
from paxcast.models.totals.groups import days_searched, group_rows
from paxcast.models.totals.totals import ALL, Totals
from paxcast.monitoring.impact import PLANS, Impact, without_period
from paxcast.monitoring.report.formatting import listing

_LONGEST = 365


@flow(run_name="{dataset} {start} to {end}")
def impact(
    dataset: str,
    start: date,
    end: date,
    series: list[str] = [],  # noqa: B006  The form shows an optional list badly.
    given: list[str] = [],  # noqa: B006
) -> Summary:
    """Set the actuals of a past period against what was expected without it. Nothing live changes.

    Args:
        dataset: Its name in paxcast.toml.
        start: The period's first day. The models are fitted on the days before it.
        end: Its last day.
        series: The series, groups or patterns such as L3/* to look at. Leave it empty for all.
        given: Columns known ahead and events that would have been the same without it, or "plans".
    """
    chosen = caller().home.dataset(dataset)
    out = new_results(chosen, "impact") / "impact.csv"
    return impact_of(chosen, to_day(start), to_day(end), series, given, out).summary


def impact_of(
    dataset: Dataset,
    start: int,
    end: int,
    series: Sequence[str],
    given: Sequence[str],
    out: Path | str | None,
) -> Answer:
    """Fit on the days before a period, forecast it, and set its actuals beside that."""
    check_out(dataset.home, out, is_folder=False)
    if not dataset.settings.step.daily:
        raise PaxcastError(
            f"`impact` measures a run of days, and {dataset.name} is {dataset.settings.step.adjective}. "
            "Set the actuals beside the forecasts of `paxcast replay`, from the cutoff before the period."
        )
    _check_period(dataset, start, end)
    panel, summary = panel_for(dataset, start - 1, end), Summary(dataset.name)
    ids, notes = _chosen_series(panel, start, series)
    notes += _withheld(panel, start, end, given)
    with runner(dataset.home.configuration.compute, None) as run, collecting_warnings(summary.warnings):
        found = measure(panel, start, end, dataset.settings, ids, given, run)
    if not found.seen.any():
        raise PaxcastError(
            f"{'These series have' if series else 'There are'} no actuals from {to_date(start)} to "
            f"{to_date(end)}. If nothing ran, ingest a plan that says `closed`, and the days count as 0."
        )
    answer = impact_answer(found, summary, notes)
    if out is not None:
        answer.write_file(out)
    return answer


def measure(
    panel: Panel,
    start: int,
    end: int,
    settings: DatasetSettings,
    ids: Texts,
    given: Sequence[str],
    run: Runner,
) -> Impact:
    """Replay the night before the period, with the period as its horizon. The whole fleet is learned from."""
    # Predicted errors and repairs bear only on later nights.
    once = {"horizon": end - start + 1, "errors": {"predictor": "recent"}, "policy": {"name": "never"}}
    before = without_period(panel, start, end, given)
    replayed = replay(before, start - 1, start - 1, overridden(settings, once), run)
    issued, wanted = replayed.last.only(ids), set(ids)
    if len(issued.ids) < len(replayed.last.ids):
        # Without the other series, paths can only come from the forecasts as a shared capacity left them.
        issued = replace(issued, shared=None)
    groups = group_rows(panel.ids, panel.groups, settings.aggregation.group_by_id)
    # Part of a group must not pass for the whole, unless the rest had not begun.
    begun = set(replayed.last.ids)
    whole = [name for name, rows in groups.items() if wanted >= begun.intersection(panel.ids[rows])]
    history = replayed.actuals(issued.ids, days_searched(start - 1))
    totals = Totals(
        issued, history, settings.kind, settings.aggregation, (), panel.groups, {ALL, *whole, *ids}
    )
    return Impact(totals, panel)


def _check_period(dataset: Dataset, start: int, end: int) -> None:
    if not 0 <= end - start < _LONGEST:
        raise PaxcastError(f"The period must not end before it starts, or last over {_LONGEST} days.")
    last = last_actual_day(dataset.home.store, dataset.name)
    if last is None or last < end:
        reach = "" if last is None else f" after {to_date(last)}"
        raise PaxcastError(f"{dataset.name} has no actuals{reach}. Choose a period that they cover.")


def _chosen_series(panel: Panel, start: int, names: Sequence[str]) -> tuple[Texts, list[str]]:
    """Return the named series that have enough history before the period, and a note of the rest."""
    ids = panel.ids.tolist()
    chosen = set() if names else set(ids)
    for name in names:
        if not (found := series_named(name, set(ids), panel.groups)):
            hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, ids, n=1))
            raise PaxcastError(f"No series or group fits {name!r}.{hint}")
        chosen.update(found)
    counts = (~np.isnan(panel.y[:, : max(start - panel.start, 0)])).sum(axis=1)
    young = sorted(chosen.intersection(panel.ids[counts < LEAST_ACTUALS]))
    if len(young) == len(chosen):
        raise PaxcastError(
            f"There are too few actuals before {to_date(start)} to tell what to expect. "
            f"A series needs {LEAST_ACTUALS}. Choose a later period."
        )
    notes = [f"Left out, with too few actuals before the period: {_some(young)}."] if young else []
    return np.array(sorted(chosen.difference(young)), dtype=object), notes


def _withheld(panel: Panel, start: int, end: int, given: Sequence[str]) -> list[str]:
    """Say what the expectation was not told of the period."""
    events = [panel.calendar.events[day] for day in range(start, end + 1) if day in panel.calendar.events]
    names = [*panel.known, *dict.fromkeys(name for each in events for name in each.split(" + "))]
    names += [PLANS] * bool(panel.daily_capacities or any(start <= p.start <= end for p in panel.plans))
    if unknown := [name for name in given if name not in (*names, PLANS)]:
        choices = f" Choose from {', '.join(names)}." if names else ""
        raise PaxcastError(f"The period has no column known ahead and no event {unknown[0]!r}.{choices}")
    if not (withheld := [name for name in names if name not in given]):
        return []
    return [
        f"The expectation was not told the period's {_some(withheld)}, so the effect includes theirs. "
        "Name with --given any that would have been the same."
    ]


def _some(names: Sequence[str]) -> str:
    return listing([*names[:5], *[f"{len(names) - 5:,} more"] * (len(names) > 5)])
