"""Scoring a replay's forecasts at every lead, against all the actuals that its file holds."""

import numpy as np
import pyarrow as pa

from paxcast.data import draws
from paxcast.data.arrays import Flags, Floats
from paxcast.data.panel import Panel, days_of
from paxcast.data.plans import Planned, in_force
from paxcast.data.state.axes import positions
from paxcast.models.cleaning.running import SURELY_IDLE
from paxcast.models.distribution import LEVELS
from paxcast.models.issuing.issued import Issued
from paxcast.monitoring.baselines import BASELINES, baseline_forecasts, in_words
from paxcast.monitoring.scores import crps


def score_night(issued: Issued, whole: Panel, seed: int) -> pa.Table:
    """Return the columns of `scores` and `overrides` for each forecast that has an actual in `whole`.

    As on any night, a day that was known not to run is left out, and so is one that a plan closes or ignores.
    """
    forecast, places = issued.distribution, positions(whole.ids, issued.ids)
    days, made = issued.cutoff + forecast.leads, forecast.adjustments
    y = np.where(places[:, None] < 0, np.nan, whole.at(whole.y, days)[places])
    planned = Planned(in_force(whole.plans, whole.cutoff), issued.ids, int(days[0]), int(days[-1]))
    scored: Flags = ~np.isnan(y) & ~planned.flags("closed") & ~planned.flags("ignore")
    if made and made.running is not None:
        scored &= ~((y == 0) & (made.running < SURELY_IDLE))
    rows, columns = np.nonzero(scored)
    quantiles, actual = forecast.quantiles()[scored], y[scored]
    week_before = whole.at(whole.y, days + -forecast.leads // whole.season * whole.season)[places]
    before = np.full(y.shape, np.nan) if issued.model_forecast is None else issued.model_forecast
    numbers: dict[str, Floats] = {
        "y": actual,
        "q05": quantiles[:, 0],
        "q50": quantiles[:, len(LEVELS) // 2],
        "q95": quantiles[:, -1],
        "crps": crps(quantiles, actual),
        "naive_error": np.abs(y - week_before)[scored],
        "pit": forecast.pit(y, draws.uniform(whole.keys[places, None], days, seed, "pit"))[scored],
        "forecast": quantiles[:, len(LEVELS) // 2],
        "model_forecast": before[scored],
    }
    return pa.table(
        {
            "unique_id": pa.array(issued.ids, pa.string()).take(np.ascontiguousarray(rows)),
            "cutoff": np.full(len(rows), issued.last_day).astype("datetime64[D]"),
            "ds": issued.frequency.dates(days[columns]),
            "lead": forecast.leads[columns].astype(np.int16),
            **{name: pa.array(each.astype(np.float32), from_pandas=True) for name, each in numbers.items()},
        }
    )


def baseline_ratios(scores: pa.Table, whole: Panel) -> dict[str, float]:
    """Return the median's absolute error over each baseline's, on the forecasts that the baseline makes."""
    own, theirs = np.zeros((2, len(BASELINES)))
    for part in scores.combine_chunks().to_batches(1_000_000):
        rows = part.to_pandas(date_as_object=False, categories=["unique_id"])
        series = positions(whole.ids, rows["unique_id"].cat.categories)[rows["unique_id"].cat.codes]
        cutoffs, steps = (whole.frequency.step(days_of(rows[name])) for name in ("cutoff", "ds"))
        plain = baseline_forecasts(whole, series, cutoffs, steps)
        errors = np.abs(plain - rows[["y"]].to_numpy(float))
        own += (rows["q50"] - rows["y"]).abs().to_numpy(float) @ ~np.isnan(errors)
        theirs += np.nansum(errors, axis=0)
    named = in_words(whole.frequency)
    return {
        name: own[at] / theirs[at] for at, name in enumerate(BASELINES) if theirs[at] > 0 and name in named
    }
