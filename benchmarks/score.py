"""Score the forecasts of a replay against the file that was replayed.

The arithmetic shares no code with paxcast's own scores, so a fault in those cannot flatter a benchmark.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from paxcast.data.errors import PaxcastError
from paxcast.data.loading import read_panel
from paxcast.flows.settings import configuration
from paxcast.flows.workspace.home import Home

PERCENTS = range(5, 100, 5)
_SINGLE = ("date", "sheet", "date_order", "decimal", "encoding", "repeats", "measure", "per")
_REPEATED = ("id", "value", "known", "column")


def score(actuals: pd.DataFrame, forecasts: pd.DataFrame) -> dict[str, float]:
    """Score the forecasts that have both an actual and a seasonal naive forecast to compare with.

    Seasonal naive repeats the last week known at the cutoff. A relative loss is the mean, over the series,
    of the loss divided by that forecast's mean absolute error. A value on a bound is inside the band.
    """
    known = actuals.set_index([actuals["unique_id"].astype(str), pd.to_datetime(actuals["ds"])])["y"]
    ids = forecasts["unique_id"].astype(str)
    cutoff, day = pd.to_datetime(forecasts["cutoff"]), pd.to_datetime(forecasts["ds"])
    same_weekday = cutoff - pd.to_timedelta((cutoff - day).dt.days % 7, unit="D")
    y, naive = (
        known.reindex(pd.MultiIndex.from_arrays([ids, on])).to_numpy(float) for on in (day, same_weekday)
    )
    usable = ~np.isnan(y + naive)
    if not usable.any():
        raise PaxcastError("No forecast has an actual. Check that the two files name the series alike.")

    y, naive = y[usable], naive[usable]
    quantile = {percent: forecasts[f"q{percent:02d}"].to_numpy(float)[usable] for percent in PERCENTS}
    if not all(np.isfinite(q).all() and (q >= quantile.get(p - 5, q)).all() for p, q in quantile.items()):
        raise PaxcastError("Some quantiles are missing or out of order.")
    pinball = sum(((y < q) - percent / 100) * (q - y) for percent, q in quantile.items())
    each = pd.DataFrame(
        {
            "crps": 2 * pinball / len(PERCENTS),
            "mae": abs(y - quantile[50]),
            "naive": abs(y - naive),
            "inside": (quantile[5] <= y) & (y <= quantile[95]),
        }
    )
    # A series that seasonal naive gets exactly right has no ratio.
    by_series = each.groupby(ids.to_numpy()[usable]).mean().query("naive > 0")
    by_quarter = each.groupby(cutoff[usable].dt.to_period("Q").array).mean()
    return {
        "rows": len(each),
        "crps": float(each["crps"].mean()),
        "relative_crps": float((by_series["crps"] / by_series["naive"]).mean()),
        "relative_mae": float((by_series["mae"] / by_series["naive"]).mean()),
        "coverage_90": float(each["inside"].mean()),
        "worst_series_coverage_90": float(by_series["inside"].min()),
        "worst_quarter_coverage_90": float(by_quarter["inside"].min()),
    }


def _actuals(arguments: argparse.Namespace) -> pd.DataFrame:
    """Read the file as `paxcast replay` did."""
    written = configuration.read(arguments.config) if arguments.config else configuration.parse({})
    reading = {key: getattr(arguments, key) for key in (*_SINGLE, *_REPEATED)}
    reading["columns"] = dict(pair.partition("=")[::2] for pair in reading.pop("column") or ())
    flags = {"kind": arguments.kind, "input": reading}
    settings = configuration.overridden(Home(Path(), written).dataset(arguments.dataset).settings, flags)
    panel, _ = read_panel(arguments.file, settings.kind, settings.input, None)
    days = pd.date_range(pd.Timestamp(panel.start, unit="D"), periods=panel.y.shape[1])
    index = pd.MultiIndex.from_product([panel.ids, days], names=["unique_id", "ds"])
    return pd.DataFrame({"y": panel.y.ravel()}, index).reset_index()


def _chosen(forecasts: pd.DataFrame, arguments: argparse.Namespace) -> pd.DataFrame:
    cutoff, day = pd.to_datetime(forecasts["cutoff"]), pd.to_datetime(forecasts["ds"])
    since = (cutoff - (arguments.first or cutoff.min())).dt.days
    wanted = (since >= 0) & (since % arguments.every == 0)
    if arguments.lead:
        wanted &= (day - cutoff).dt.days == arguments.lead
    if not wanted.any():
        raise PaxcastError("No forecast is left to score. Check --first, --every and --lead.")
    return forecasts[wanted]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the history that was replayed")
    parser.add_argument("forecasts", type=Path, help="the replay's forecasts.parquet")
    parser.add_argument("--first", type=pd.Timestamp, metavar="DATE", help="the first cutoff to score")
    parser.add_argument("--every", type=int, default=1, metavar="DAYS", help="score every n-th cutoff")
    parser.add_argument("--lead", type=int, metavar="DAYS", help="score only this many days ahead")
    reading = parser.add_argument_group("reading the file, as for `paxcast replay`")
    for name in ("kind", "dataset", *_SINGLE):
        reading.add_argument(f"--{name.replace('_', '-')}")
    for name in _REPEATED:
        reading.add_argument(f"--{name}", action="append")
    reading.add_argument("--config", type=Path)
    arguments = parser.parse_args()
    if arguments.every < 1:
        parser.error("--every is at least 1")
    try:
        scores = score(_actuals(arguments), _chosen(pd.read_parquet(arguments.forecasts), arguments))
    except (PaxcastError, OSError) as error:
        sys.exit(f"Error: {error}")
    for name, value in scores.items():
        print(f"{name:<27}{round(value, 4):,}")


if __name__ == "__main__":
    main()
