"""Scoring forecasts as they were issued."""

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.distribution import LEVELS
from paxcast.models.settled import Settled


def crps(quantiles: Floats, y: Floats) -> Floats:
    """Return twice the mean pinball loss of `quantiles` [..., level] at `LEVELS`, for actuals `y` [...]."""
    miss = y[..., None] - quantiles
    return np.asarray(2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=-1))


def score_tables(settled: Settled, panel: Panel, first_cutoff: int) -> list[tuple[str, pa.Table]]:
    """Return one settled day's rows of `scores` and of `overrides`. `panel` is as it was observed."""
    tables = [("scores", score_table(settled, panel, first_cutoff))]
    shown = settled.published
    if shown is not None and not np.isnan(shown.model_forecast).all():
        rows, columns = np.nonzero(~np.isnan(shown.model_forecast))
        numbers = {
            "y": shown.y[rows],
            "forecast": shown.quantiles[rows, columns, len(LEVELS) // 2],
            "model_forecast": shown.model_forecast[rows, columns],
        }
        tables.append(("overrides", _table(settled, panel, rows, columns, numbers)))
    return tables


def score_table(settled: Settled, panel: Panel, first_cutoff: int) -> pa.Table:
    """Return the `scores` rows of one settled day, beside the error of the seasonal naive forecast."""
    shown = settled.published or settled
    scored = settled.published.scored if settled.published else ~np.isnan(settled.point)
    rows, columns = np.nonzero(scored & (settled.day - settled.leads >= first_cutoff))
    y, quantiles = shown.y[rows], shown.quantiles[rows, columns]
    seasons_back = -(-settled.leads // panel.season)
    naive = panel.at(panel.y, settled.day - panel.season * seasons_back)[rows, columns]
    numbers = {
        "y": y,
        "q05": quantiles[:, 0],
        "q50": quantiles[:, len(LEVELS) // 2],
        "q95": quantiles[:, -1],
        "crps": crps(quantiles, y),
        "naive_error": np.abs(y - naive),
        "pit": shown.pit[rows, columns],
    }
    return _table(settled, panel, rows, columns, numbers)


def _table(settled: Settled, panel: Panel, rows: Ints, columns: Ints, numbers: dict[str, Floats]) -> pa.Table:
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
