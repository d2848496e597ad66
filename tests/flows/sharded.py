"""A fleet of four small shards, whose series share their weather and collapse together."""

from datetime import timedelta

import numpy as np

import paxcast
from paxcast.data.days import to_date
from paxcast.data.simulator import LAST_DAY, simulated_fleet

SERIES = 220
POOL = ["seasonal_naive", "smooth_slow", "ses"]
SETTINGS = {
    "horizon": 7,
    "forecast": {"pool": POOL, "shard_series": 100},
    "errors": {"predictor": "recent"},
    "policy": {"nightly_budget": 30},
}
LAST = to_date(LAST_DAY)
FIRST = LAST - timedelta(7)


def fleet(collapse=True):
    days = 110 if collapse else 63
    frame = simulated_fleet(SERIES, days, seed=2, collapse_day=days - 6 if collapse else None)
    weather = np.random.default_rng(0).lognormal(0, 0.1, days)
    frame["y"] = (frame["y"] * weather[(frame["ds"] - frame["ds"].min()).dt.days]).round()
    return frame.astype({"unique_id": str})


def created(folder, frame=None, **settings):
    workspace = paxcast.Workspace.create(folder, **SETTINGS | settings)
    workspace.ingest(fleet() if frame is None else frame)
    return workspace
