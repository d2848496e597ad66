"""Scoring forecasts as they were issued."""

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats
from paxcast.data.panel import Panel
from paxcast.models.distribution import LEVELS
from paxcast.models.settled import Settled


def crps(quantiles: Floats, y: Floats) -> Floats:
    """Return twice the mean pinball loss of `quantiles` [..., level] at `LEVELS`, for actuals `y` [...]."""
    miss = y[..., None] - quantiles
    return np.asarray(2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1))


def score_table(settled: Settled, panel: Panel, first_cutoff: int) -> pa.Table:
    """Return the `scores` rows of one settled day, beside the error of the seasonal naive forecast."""
    rows, columns = np.nonzero(~np.isnan(settled.point) & (settled.day - settled.leads >= first_cutoff))
    y, quantiles = settled.y[rows], settled.quantiles[rows, columns]
    seasons_back = -(-settled.leads // panel.season)
    naive = panel.at(panel.y, settled.day - panel.season * seasons_back)[rows, columns]
    numbers = {
        "y": y,
        "q05": quantiles[:, 0],
        "q50": quantiles[:, len(LEVELS) // 2],
        "q95": quantiles[:, -1],
        "crps": crps(quantiles, y),
        "naive_error": np.abs(y - naive),
        "pit": settled.pit[rows, columns],
    }
    return pa.table(
        {
            "unique_id": pa.array(panel.ids, pa.string()).take(rows),
            "cutoff": (settled.day - settled.leads[columns]).astype("datetime64[D]"),
            "ds": np.full(len(rows), settled.day).astype("datetime64[D]"),
            "lead": settled.leads[columns].astype(np.int16),
            **{
                name: pa.array(values.astype(np.float32), from_pandas=True)
                for name, values in numbers.items()
            },
        }
    )
