"""sMAPE and MASE of many forecasts at once, by period of the horizon.

Every function takes a `scale` per series: MASE's denominator, or 0 to ask for sMAPE, which runs from 0 to 2
and takes 0/0 as 0. Missing days are left out, and an error with no day to go on is NaN, never 0.

    sMAPE = mean(2 · |forecast − y| / (forecast + y)),    MASE = mean(|forecast − y|) / scale

>>> period_errors(np.array([[[30, 0]]]), np.array([[10, 0]]), np.array([0, 1, 2]), np.zeros(1)).tolist()
[[[1.0, 0.0]]]
"""

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.error_predictors.settings import Target
from paxcast.models.statistics import mean_known

CEILING: dict[Target, float] = {"smape": 2.0, "mase": 100.0}
_MASE_DAYS = 365
"""Days in MASE's denominator: a whole year, so that it does not swing with the season."""


def period_edges(horizon: int, periods: int) -> Ints:
    """Cut the horizon evenly: period p holds the leads above `edges[p]` and up to `edges[p + 1]`."""
    return np.linspace(0, horizon, min(periods, horizon) + 1).round().astype(np.int64)


def scale_of(panel: Panel, target: Target) -> Floats:
    """Return [series] the `scale`: 0 for sMAPE; for MASE last year's seasonal naive error, or NaN if 0."""
    if target == "smape":
        return np.zeros(len(panel.y))
    scale = lag_error(panel.y, panel.season, _MASE_DAYS, np.ones(len(panel.y)))
    return np.where(scale > 0, scale, np.nan)


def natural(paths: Floats, panel: Panel) -> Floats:
    """Turn [series, ...] forecasts of the panel's `log` into forecasts of y."""
    return panel.from_log(np.clip(paths, 0, 80, dtype=np.float32))


def with_whole(by_period: Floats, edges: Ints) -> Floats:
    """Put the whole horizon's value before the periods' on the last axis."""
    return np.concatenate([mean_known(by_period, np.diff(edges))[..., None], by_period], axis=-1)


def period_means(values: Floats, edges: Ints) -> Floats:
    """Average [..., lead] into [..., period]."""
    return np.stack([mean_known(part) for part in np.split(values, edges[1:-1], axis=-1)], axis=-1)


def period_errors(forecasts: Floats, truth: Floats, edges: Ints, scale: Floats) -> Floats:
    """Score [series, candidate, lead] against [series, lead], giving [series, candidate, period]."""
    errors = _errors(forecasts, truth[:, None], scale[:, None, None])
    return np.minimum(period_means(errors, edges), CEILING["mase"])


def lag_error(y: Floats, lag: int, days: int, scale: Floats) -> Floats:
    """Return [series] the error, over the last `days` days, of repeating the value `lag` days before."""
    recent = y[:, -(days + lag) :]
    return mean_known(_errors(recent[:, :-lag], recent[:, lag:], scale[:, None]))


def _errors(forecasts: Floats, actuals: Floats, scale: Floats) -> Floats:
    forecasts, actuals, scale = (np.asarray(part, np.float32) for part in (forecasts, actuals, scale))
    divisor = np.where(scale == 0, (forecasts + actuals) / 2 + 1e-30, scale)
    return np.asarray(np.abs(forecasts - actuals) / divisor)
