"""Replay the city hotel by market segment within its 226 rooms, beside the house as one capped series."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.room_nights import EXPORT
from benchmarks.score import PERCENTS
from paxcast.data.days import to_day
from paxcast.data.loading import read_panel
from paxcast.flows.engine.fleet import Fleet
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.replay import Replay
from paxcast.flows.engine.shards import Shards
from paxcast.flows.engine.steps import Night
from paxcast.flows.results.tables import Choice, rebuild
from paxcast.flows.results.writers import frame_of
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import in_turn
from paxcast.monitoring.scores import crps

ROOMS, FIRST, LAST = 226, to_day("2016-08-15"), to_day("2017-08-14")
QUANTILES = [f"q{percent:02d}" for percent in PERCENTS]
LEADS = [0, 7, 28, 60, 90]


def replayed(column: str, name: str, every: int) -> Replay:
    """Run only `every` so many nights, which is quicker, and leaves fewer errors to learn from."""
    reading = {"measure": "room-nights", "id": [column]}
    settings = DatasetSettings(
        kind="bookings", horizon=90, country="PT", capacity={name: ROOMS}, input=reading
    )
    panel = read_panel(EXPORT, "bookings", settings.input, "PT")[0]
    state, issued = None, []
    with TemporaryDirectory() as folder:
        for cutoff in range(FIRST, LAST + 1, every):
            shards = Shards(Fleet.of(panel, cutoff, settings.forecast.history_days), Path(folder), settings)
            night = shards.run_night(state, in_turn)
            state, issued = night.state, [*issued, night.outcome.issued]
            for request in list(state.requests):
                shards.react(Night(state, night.panel, settings, Outcome(cutoff)), request)
    return Replay(panel, settings, issued, issued[-1], [], panel, {})


def totals(result: Replay, period: str) -> pd.DataFrame:
    """Return the totals that have ended, with their actual rooms `y` and revenue `paid`."""
    panel, cutoffs = result.whole, [issued.cutoff for issued in result.issued]
    rows = frame_of(list(rebuild(Choice("totals", periods=[period]), result, cutoffs)))
    start, end = (rows[name].to_numpy("datetime64[D]").astype(int) - panel.start for name in ("start", "end"))
    assert panel.revenue is not None
    paid = panel.revenue.lookup(np.arange(panel.start, panel.cutoff + 1), np.array(panel.cutoff))[..., 0]
    at = pd.Index([*panel.ids, "all"]).get_indexer(pd.Index(rows["unique_id"]))
    for name, values in {"y": np.nan_to_num(panel.y), "paid": paid}.items():
        sums = np.pad(np.vstack([values, values.sum(axis=0)]).cumsum(axis=1), ((0, 0), (1, 0)))
        rows[name] = sums[at, np.minimum(end + 1, values.shape[1])]
        rows[name] -= sums[at, np.minimum(start, values.shape[1])]
    return rows[end < panel.y.shape[1]]


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    y = rows["y"]
    return rows.assign(
        leads=pd.cut((rows["end"] - rows["cutoff"]).dt.days, LEADS),
        crps=crps(rows[QUANTILES].to_numpy(), y.to_numpy()),
        error=(rows["q50"] - y).abs(),
        bias=rows["mean"] - y,
        covers=y.between(rows["q05"], rows["q95"]),
    )


def report(segments: Replay, single: Replay) -> None:
    days, figures = scored(totals(segments, "day")), ["crps", "error", "bias", "covers"]
    house = pd.concat([days, scored(totals(single, "day"))], keys=["by segment", "one series"], names=["as"])
    house = house.query("level == 'all'")
    print(house.groupby("as")[figures].mean().round(2), end="\n\n")
    print(house.groupby(["leads", "as"], observed=True)[figures].mean().round(2), end="\n\n")
    print(days.query("level == 'series'").groupby("unique_id")[["y", *figures]].mean().round(2), end="\n\n")
    chances = house.loc["by segment"].assign(full=lambda rows: rows["y"] >= 0.97 * ROOMS)
    print(chances.groupby(pd.cut(chances["p_over_capacity"], 5), observed=True)["full"].agg(["mean", "size"]))
    months = totals(segments, "month").query("level == 'all' and start > cutoff")
    misses = {"rooms": months["mean"] / months["y"], "revenue": months["revenue"] / months["paid"]}
    misses["rate"] = misses["revenue"] / misses["rooms"]
    print("\nWhole months ahead, error in per cent:")
    errors = 100 * (pd.DataFrame(misses) - 1)
    print(pd.DataFrame({"mean": errors.mean(), "absolute": errors.abs().mean()}).round(1))
    inside = months["paid"].between(months["revenue_q05"], months["revenue_q95"])
    print(f"Revenue's band covers {inside.mean():.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=10, help="the days between nights")
    every = parser.parse_args().every
    report(replayed("market_segment", "all", every), replayed("hotel", "City Hotel", every))
