"""First forecasts of weekly, monthly and quarterly travel data."""

import argparse

import pandas as pd

import paxcast
from benchmarks.datasets import actuals
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.monitoring.scores import crps

CASES = {
    "tourism_monthly": ("month", 24, ["2005-12-31"]),
    "tourism_quarterly": ("quarter", 8, ["2005-12-31"]),
    "ansett_weekly": ("week", 13, ["1991-01-13", "1991-07-07", "1992-08-23"]),
}


def score(name: str, extra: list[str]) -> str:
    (frequency, horizon, cutoffs), history = CASES[name], actuals(f"arena/{name}.csv.gz")
    settings = {"frequency": frequency, "forecast": {"extra": extra}}
    rows = pd.concat(paxcast.forecast(history, horizon, as_of=day, **settings) for day in cutoffs).merge(
        history
    )
    rows["crps"] = crps(rows[list(QUANTILE_COLUMNS)].to_numpy(float), rows["y"].to_numpy(float))
    rows["covered"] = rows["y"].between(rows["q05"], rows["q95"])
    series = rows.groupby("unique_id")[["crps", "y", "covered"]].mean().query("y > 0")
    return f"{name}: loss {(series['crps'] / series['y']).mean():.4f}, covered {series['covered'].mean():.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--extra", action="append", default=[], help="a member to add, such as chronos")
    options = parser.parse_args()
    for name in options.data:
        print(score(name, options.extra), flush=True)
