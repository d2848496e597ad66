"""Scoring forecasts and totals as they were issued, and measuring their calibration."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.distribution import LEVELS
from paxcast.models.settled import Settled
from paxcast.models.totals.totals import Totals

_UNSEEN_SHARE = 0.01
"""A total is settled when the days with no actual were expected to bring at most this share of it."""
_CURVE_LEVELS = np.arange(101) / 100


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
            "cutoff": panel.frequency.dates(settled.day - settled.leads[columns], last=True),
            "ds": panel.frequency.dates(np.full(len(rows), settled.day)),
            "lead": settled.leads[columns].astype(np.int16),
            **{
                name: pa.array(values.astype(np.float32), from_pandas=True)
                for name, values in numbers.items()
            },
        }
    )


def days_scored(totals: Totals) -> Ints:
    """Return the days ahead, after those so far, whose actuals may have come late."""
    return np.concatenate([totals.days_so_far, totals.days])


def total_scores(totals: Totals, actuals: Floats, known_through: int) -> Iterator[pa.Table]:
    """Yield the `total_scores` table in parts. `actuals` is [series, day] of `days_scored`, as known now."""
    days, expected = days_scored(totals), np.hstack([totals.estimated, totals.daily_mean])
    actuals = totals.sums.completed(actuals)
    unseen = totals.add(np.where(np.isnan(actuals), expected, 0), days)
    late, ahead = np.split(actuals, [len(totals.days_so_far)], axis=1)
    y = totals.with_days_ahead(ahead, late)
    settled = (totals.periods.end <= known_through) & (unseen <= _UNSEEN_SHARE * totals.add(expected, days))
    settled &= totals.add(~np.isnan(ahead), totals.days) > 0
    quantiles = totals.distribution(LEVELS)[0] if settled.any() else np.zeros((*y.shape, len(LEVELS)))
    low, middle, high = (quantiles[..., at] for at in (0, len(LEVELS) // 2, -1))
    columns = {"y": y, "mean": totals.mean, "q05": low, "q50": middle, "q95": high}
    return totals.laid_out(columns | {"crps": crps(quantiles, y)}, settled)


def calibration_curve(pit: ArrayLike) -> tuple[Floats, Floats]:
    """Return the levels 0, 0.01 … 1, and the share of `pit` at or below each. The two agree when calibrated.

    Missing values are left out. With nothing left the shares are NaN.
    """
    values = np.asarray(pit, dtype=float)
    values = np.sort(values[~np.isnan(values)])
    return _CURVE_LEVELS.copy(), np.searchsorted(values, _CURVE_LEVELS, side="right") / (
        len(values) or np.nan
    )


def l2_norm(pit: ArrayLike) -> float:
    """Return the calibration curve's distance from the diagonal (Werner et al., 2021).

    It is about 4/√n for n independent, calibrated values.

    >>> round(l2_norm(np.zeros(10)), 2)
    5.82
    """
    levels, shares = calibration_curve(pit)
    return float(np.linalg.norm(shares - levels))
