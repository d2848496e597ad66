"""How well totals are forecast: by adding sample paths, by simpler ways, and by reconciling with MinT."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.cases import CASES, HORIZON
from benchmarks.datasets import DATA
from paxcast.data.arrays import Floats
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.panel import Panel, panel_of
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.replay import Replay, replay
from paxcast.flows.results.tables import Choice, rebuild
from paxcast.flows.results.writers import frame_of
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.distribution import LEVELS, mean_of
from paxcast.models.issuing.issued import Issued
from paxcast.models.totals.reconciliation import DirectForecasts
from paxcast.models.totals.sample_paths import SamplePaths
from paxcast.monitoring.scores import crps

TAIWAN = CASES["taiwan"]
ADDED, MINT = "Adding sample paths (the default)", "MinT (`mint`)"
CELLS = ("Series, a day", "Network, a day", "Series, a week", "Group, a week", "Network, a week")
EVERY, FEW_PATHS = TAIWAN.every, 200

Directs = dict[int, DirectForecasts]


def reconciled_replay(panel: Panel, start: str, end: str) -> tuple[Replay, Directs]:
    """Replay with MinT, keeping every night. A group is the series whose ids share a first character."""
    groups, directs = defaultdict(list), {}
    for name in panel.ids:
        groups[name[0]].append(name)

    def keep(outcome: Outcome) -> None:
        if outcome.direct is not None:
            directs[outcome.cutoff] = outcome.direct

    settings = DatasetSettings(horizon=HORIZON, aggregation={"reconciliation": "mint"})
    nights = to_day(start), min(to_day(end) + HORIZON, panel.cutoff)
    return replay(replace(panel, groups=dict(groups)), *nights, settings, on_outcome=keep), directs


def unreconciled(issued: Issued) -> Issued:
    """Undo MinT's move. The models never learn of it, so that leaves what the default settings issue."""
    if (move := issued.effects.get("reconciliation")) is None:
        return issued
    point = np.maximum(np.expm1(np.log1p(issued.distribution.point) - move.values), 0)
    return replace(issued, distribution=replace(issued.distribution, point=point))


def paths_of(issued: Issued, count: int | None = None) -> Floats:
    batches = SamplePaths(issued, count).batches(np.arange(len(issued.ids)))
    return np.concatenate([paths for _, paths in batches])


def nixtla_paths(result: Replay, directs: Directs, cutoff: int, count: int) -> Floats:
    """Reconcile the same forecasts of the same sums with hierarchicalforecast, on a year's one-day errors."""
    from hierarchicalforecast.methods import MinTrace

    def means(night: int) -> Floats:
        return np.vstack([directs[night].mean, mean_of(unreconciled(result.night(night)).distribution)])

    ids, nights = result.night(cutoff).ids, np.arange(cutoff - 364, cutoff)
    summing = np.vstack([directs[cutoff].members.toarray(), np.eye(len(ids))])
    y, fitted = (
        summing @ result.actuals(ids, nights + 1),
        np.array([means(night)[:, 0] for night in nights]).T,
    )
    mint = MinTrace("mint_shrink").fit(
        summing, means(cutoff), y, fitted, intervals_method="bootstrap", seed=0
    )
    return mint.sample(count)[-len(ids) :]


def ways(result: Replay, directs: Directs, cutoff: int) -> Iterator[tuple[str, Floats]]:
    """Yield each way's paths [series, lead, path] for one night."""
    paths = paths_of(unreconciled(result.night(cutoff)))
    yield ADDED, paths
    yield "Adding quantiles", np.sort(paths)
    yield "Independent draws", np.random.default_rng(0).permuted(paths, axis=-1)
    yield MINT, paths_of(result.night(cutoff))
    yield "hierarchicalforecast's MinT and bootstrap", nixtla_paths(result, directs, cutoff, paths.shape[-1])


def tally(result: Replay, cutoff: int, paths: Floats) -> Floats:
    """Return [cell, 3]: CRPS, the actual and the 90% band's coverage, over the days that have an actual."""
    ids = result.night(cutoff).ids
    y, groups = result.actuals(ids, cutoff + np.arange(1, HORIZON + 1)), np.array([name[0] for name in ids])
    both = np.concatenate([y[..., None], paths], axis=-1, dtype=np.float32)
    both[np.isnan(y)] = 0
    weeks = both.reshape(len(ids), -1, 7, both.shape[-1]).sum(axis=2)
    by_group = np.array([weeks[groups == group].sum(axis=0) for group in np.unique(groups)])
    rows = []
    for totals in (both, both.sum(axis=0), weeks, by_group, weeks.sum(axis=0)):
        known = totals[totals.any(axis=-1)]
        ranks = np.rint(LEVELS * known.shape[-1]).astype(int) - 1
        actual, quantiles = known[:, 0].astype(float), np.sort(known[:, 1:])[:, ranks]
        covered = (quantiles[:, 0] <= actual) & (actual <= quantiles[:, -1])
        rows.append([crps(quantiles, actual).sum(), actual.sum(), covered.mean()])
    return np.array(rows)


def show(title: str, tallies: dict[str, list[Floats]]) -> None:
    """Print each way's CRPS over the actual, and its coverage."""
    print(f"\n| {title} |", " | ".join(CELLS), "|\n" + "|---" * (len(CELLS) + 1) + "|")
    for way, nights in tallies.items():
        cells = (f"{loss / y:.4f}, {held:.2f}" for loss, y, held in np.mean(nights, axis=0))
        print(f"| {way} |", " | ".join(cells), "|")


def compare_ways(result: Replay, directs: Directs) -> None:
    tallies = defaultdict(list)
    for cutoff in TAIWAN.scored_cutoffs:
        for way, paths in ways(result, directs, cutoff):
            tallies[way].append(tally(result, cutoff, paths))
    show(f"Taiwan rail, every {EVERY}rd cutoff", tallies)


def compare_nightly(title: str, result: Replay, first: str) -> None:
    """Set MinT beside the default on every night, and show how much a choice of nights can mislead."""
    tallies = defaultdict(list)
    for cutoff in range(to_day(first), result.last.cutoff - HORIZON + 1):
        for way, issued in ((ADDED, unreconciled(result.night(cutoff))), (MINT, result.night(cutoff))):
            tallies[way].append(tally(result, cutoff, paths_of(issued, FEW_PATHS)))
    show(f"{title}, all {len(tallies[MINT]):,} cutoffs", tallies)
    added, mint = (np.array(tallies[way])[..., 0] for way in (ADDED, MINT))
    print("| MinT's change in CRPS |", " | ".join(f"{x:+.1%}" for x in mint.sum(0) / added.sum(0) - 1), "|")
    changes = np.array([mint[at::EVERY].sum(0) / added[at::EVERY].sum(0) - 1 for at in range(EVERY)])
    ranges = (f"{cell.min():+.0%} to {cell.max():+.0%}" for cell in changes.T)
    print(f"| The same on every {EVERY}rd cutoff, by where they start |", " | ".join(ranges), "|")


def as_exported(title: str, result: Replay, periods: list[str]) -> None:
    """Print the scores of the `totals` table itself, whose weeks and months are the calendar's."""
    cutoffs = [issued.cutoff for issued in result.issued]
    rows = frame_of(list(rebuild(Choice("total_scores", periods=periods), result, cutoffs)))
    rows["covered"] = rows["y"].between(rows["q05"], rows["q95"])
    print(f"\n| {title} | Totals | CRPS | Covers | Mean over actual |\n|---|---|---|---|---|")
    for (level, period), some in rows.groupby(["level", "period"]):
        loss, bias = (some[name].sum() / some["y"].sum() for name in ("crps", "mean"))
        print(
            f"| {level}, {period} | {len(some):,} | {loss:.4f} | {some['covered'].mean():.2f} | {bias:.3f} |"
        )


def chicago() -> Replay:
    wide = pd.read_csv(DATA / "as-published/chicago_cta.csv").drop_duplicates("service_date")
    wide["ds"] = pd.to_datetime(wide["service_date"], format="%m/%d/%Y")
    panel = panel_of(wide.melt("ds", ["bus", "rail_boardings"], "unique_id", "y"), calendar=Calendar("US"))
    return replay(panel, to_day("2017-01-01"), to_day("2019-12-31"), DatasetSettings(horizon=90), every=23)


def madrid() -> Panel:
    """Every bus line, with those that come, go or run on some days only."""
    rows = pd.read_csv(
        DATA / "as-published/madrid_buses.csv.gz", sep=";", dtype={"Linea": str}, parse_dates=[0]
    )
    return panel_of(rows.set_axis(["ds", "unique_id", "y"], axis=1), calendar=Calendar("ES-MD"))


def report_taiwan(result: Replay, directs: Directs) -> None:
    compare_ways(result, directs)
    compare_nightly("Taiwan rail", result, TAIWAN.first)
    reconciled = replace(result, issued=[result.night(cutoff) for cutoff in TAIWAN.scored_cutoffs])
    default = replace(result, issued=[unreconciled(issued) for issued in reconciled.issued])
    as_exported("Taiwan rail", default, ["day", "week"])
    for way, each in ((ADDED, default), (MINT, reconciled)):
        print(f"\nDaily accuracy, {way}:", TAIWAN.cell(TAIWAN.score(frame_of(list(each.forecasts())))))


def main() -> None:
    parser, names = argparse.ArgumentParser(description=__doc__), ["taiwan", "madrid", "chicago"]
    parser.add_argument("--data", nargs="+", choices=names, default=names)
    chosen = parser.parse_args().data
    if "taiwan" in chosen:
        report_taiwan(*reconciled_replay(TAIWAN.panel, TAIWAN.start, TAIWAN.end))
    if "madrid" in chosen:
        compare_nightly(
            "Madrid buses", reconciled_replay(madrid(), "2025-04-15", "2025-11-16")[0], "2025-04-15"
        )
    if "chicago" in chosen:
        as_exported("Chicago, horizon 90", chicago(), ["week", "month"])


if __name__ == "__main__":
    main()
