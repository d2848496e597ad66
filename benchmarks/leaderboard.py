"""Two daily tasks of the fev-bench leaderboard, by its scaled quantile loss."""

import argparse

import numpy as np
import pandas as pd

import paxcast
from benchmarks.datasets import actuals

_MADRID = ("benchmarks/madrid_traffic.csv.gz", "2019-03-26", 28, 10)
_ROHLIK = ("benchmarks/rohlik_orders.csv.gz", "2023-05-01", 61, 5)
_FLAGS = ["holiday", "school_holidays", "shops_closed", "winter_school_holidays"]
TASKS = {
    "madrid": (*_MADRID, {}),
    "madrid-holidays": (*_MADRID, {"country": "ES-MD"}),
    "rohlik": (*_ROHLIK, {"input": {"known": _FLAGS}}),
}


def loss(file: str, first: str, horizon: int, windows: int, settings: dict[str, object]) -> float:
    """The deciles' pinball loss, doubled, over the history's mean weekly change; a mean of windows' means."""
    history = actuals(file)
    last = (pd.Timestamp(first) + pd.Timedelta(days=horizon * (windows - 1))).date()
    issued = paxcast.replay(history, first, last, every=horizon, horizon=horizon, **settings)
    rows = issued.table("forecasts").merge(history[["unique_id", "ds", "y"]].dropna())
    by_day = history.set_index(["ds", "unique_id"])["y"].unstack().asfreq("D")
    usual = by_day.diff(7).abs().expanding().mean().stack()
    errors = {level: rows["y"] - rows[f"q{level}"] for level in range(10, 100, 10)}
    pinball = np.mean([error * (level / 100 - (error < 0)) for level, error in errors.items()], axis=0)
    scaled = 2 * pinball / usual[list(zip(rows["cutoff"], rows["unique_id"], strict=True))].to_numpy()
    return float(pd.Series(scaled).groupby(rows["cutoff"]).mean().mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", nargs="+", choices=TASKS, default=list(TASKS))
    for name in parser.parse_args().task:
        print(f"{name}: {loss(*TASKS[name]):.4f}", flush=True)


if __name__ == "__main__":
    main()
