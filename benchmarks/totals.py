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
from paxcast.data.frames import panel_of
from paxcast.data.panel import Panel
from paxcast.flows.backtest.nights import Replay, replay
from paxcast.flows.export.rebuilt import Choice, rebuild
from paxcast.flows.export.writers import frame_of
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.distribution import LEVELS
from paxcast.models.issuing.issued import Issued
from paxcast.models.issuing.mean import mean_of
from paxcast.models.totals.sample_paths import SamplePaths
from paxcast.monitoring.scores import crps

TAIWAN = CASES["taiwan"]
LEAD_IN = 3 * TAIWAN.every
"""Nights before the first that is scored, which give MinT its first residuals."""
ADDED = "Adding sample paths (paxcast)"


def replayed(panel: Panel) -> Replay:
    first, end = to_day(TAIWAN.first) - LEAD_IN, min(to_day(TAIWAN.end) + HORIZON, panel.cutoff)
    return replay(panel, first, end, DatasetSettings(horizon=HORIZON), every=TAIWAN.every)


def summing_matrix(stations: Panel) -> Floats:
    """Return [total, station]: the network, and then the lines, told by the first digit of the code."""
    lines = np.array([name[0] for name in stations.ids])
    return np.vstack([np.ones(len(lines)), lines == np.unique(lines)[:, None]])


def totals_as_series(stations: Panel) -> Panel:
    sums = summing_matrix(stations) @ stations.y
    return replace(stations, ids=np.array([f"total {at}" for at in range(len(sums))], dtype=object), y=sums)


def paths_of(issued: Issued) -> Floats:
    return np.concatenate([paths for _, paths in SamplePaths(issued).batches(np.arange(len(issued.ids)))])


def one_day_errors(result: Replay) -> pd.DataFrame:
    """Return the actuals and the forecasts of the night before, by series and day."""
    scores = result.tables["scores"]
    rows = scores.select(["unique_id", "ds", "y", "q50"]).filter(scores["lead"].to_numpy() == 1).to_pandas()
    return rows.assign(ds=rows["ds"].map(to_day)).pivot(index="unique_id", columns="ds").astype(float)


def ways(stations: Issued, direct: Issued, sums: Floats, past: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    """Yield each way's paths [total or station, lead, path] for one night."""
    from hierarchicalforecast.methods import MinTrace

    summing, paths = np.vstack([sums, np.eye(sums.shape[1])]), paths_of(stations)
    added = np.tensordot(summing, paths, 1)
    yield ADDED, added
    yield "Adding quantiles", np.tensordot(summing, np.sort(paths), 1)
    yield "Independent draws", np.tensordot(summing, np.random.default_rng(0).permuted(paths, axis=-1), 1)
    yield "Forecasting each total directly", np.concatenate([paths_of(direct), paths])

    means = np.vstack([mean_of(night.distribution) for night in (direct, stations)]).astype(float)
    y, fitted = (
        past[name].loc[:, stations.cutoff - 364 : stations.cutoff].to_numpy() for name in ("y", "q50")
    )
    for method in ("wls_var", "mint_shrink"):
        mint = MinTrace(method).fit(summing, means, y, fitted, intervals_method="bootstrap", seed=0)
        shift = mint.predict(summing, means)["mean"] - summing @ means[len(sums) :]
        yield f"MinT ({method}), with paxcast's paths moved to its means", added + shift[..., None]
    yield "hierarchicalforecast: MinT (mint_shrink) with its bootstrap", mint.sample(paths.shape[-1])


def compare(panel: Panel, stations: Replay, direct: Replay) -> None:
    """Print each way's CRPS over the actual, and its 90% band's coverage. A week is seven leads."""
    sums, tallies = summing_matrix(panel), defaultdict(lambda: defaultdict(list))
    past = pd.concat([one_day_errors(direct), one_day_errors(stations)])
    cells = {
        "Network, a day": (slice(1), 1),
        "Station, a week": (slice(len(sums), None), 7),
        "Line, a week": (slice(1, len(sums)), 7),
        "Network, a week": (slice(1), 7),
    }
    for cutoff in TAIWAN.scored_cutoffs:
        y = panel.at(panel.y, cutoff + np.arange(1, HORIZON + 1))
        y = np.vstack([sums @ y, y])
        for way, paths in ways(stations.night(cutoff), direct.night(cutoff), sums, past):
            for cell, (rows, days) in cells.items():
                actual = y[rows].reshape(-1, days).sum(axis=1)
                totals = paths[rows].reshape(len(actual), days, -1).sum(axis=1)
                quantiles = np.quantile(totals, LEVELS, axis=1).T
                covered = (quantiles[:, 0] <= actual) & (actual <= quantiles[:, -1])
                tallies[way][cell].append([crps(quantiles, actual).sum(), actual.sum(), covered.mean()])
    print("| Taiwan rail |", " | ".join(cells), "|\n" + "|---" * (len(cells) + 1) + "|")
    for way, tally in tallies.items():
        means = (np.mean(tally[cell], axis=0) for cell in cells)
        print(f"| {way} |", " | ".join(f"{loss / y:.4f}, {held:.2f}" for loss, y, held in means), "|")


def as_exported(title: str, result: Replay, periods: list[str], first: int) -> None:
    """Print the scores of the `totals` table itself, whose weeks and months are the calendar's."""
    cutoffs = [issued.cutoff for issued in result.issued if issued.cutoff >= first]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=["taiwan", "chicago"], default=["taiwan", "chicago"])
    chosen = parser.parse_args().data
    if "taiwan" in chosen:
        stations = replayed(TAIWAN.panel)
        compare(TAIWAN.panel, stations, replayed(totals_as_series(TAIWAN.panel)))
        as_exported("Taiwan rail", stations, ["day", "week"], to_day(TAIWAN.first))
    if "chicago" in chosen:
        as_exported("Chicago, horizon 90", chicago(), ["week", "month"], 0)


if __name__ == "__main__":
    main()
