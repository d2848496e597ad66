"""Scoring totals as they were issued."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints
from paxcast.models.distribution import LEVELS
from paxcast.models.totals.totals import Totals
from paxcast.monitoring.scores import crps

_UNSEEN_SHARE = 0.01
"""A total is settled when the days with no actual were expected to bring at most this share of it."""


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
