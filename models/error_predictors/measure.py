"""sMAPE and MASE of many forecasts at once, by period of the horizon.

Every function takes a `scale` per series: MASE's denominator, or 0 to ask for sMAPE, which runs from 0 to 2
and takes 0/0 as 0. Missing days are left out, and an error with no day to go on is NaN, never 0.

    sMAPE = mean(2 · |forecast − y| / (forecast + y)),    MASE = mean(|forecast − y|) / scale

>>> period_errors(np.array([[[30, 0]]]), np.array([[10, 0]]), np.array([0, 1, 2]), np.zeros(1)).tolist()
[[[1.0, 0.0]]]
"""

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.models.error_predictors.settings import Target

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


def mean_known(values: Floats, weights: Floats | Ints | float = 1.0) -> Floats:
    """Average the last axis over what is not NaN."""
    known = ~np.isnan(values)
    shares = np.full(values.shape[-1], weights, dtype=np.float32)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, values, 0) @ shares / (known @ shares))


def with_whole(by_period: Floats, edges: Ints) -> Floats:
    """Put the whole horizon's value before the periods' on the last axis."""
    return np.concatenate([mean_known(by_period, np.diff(edges))[..., None], by_period], axis=-1)


def period_errors(forecasts: Floats, truth: Floats, edges: Ints, scale: Floats) -> Floats:
    """Score [series, candidate, lead] against [series, lead], giving [series, candidate, period]."""
    forecasts, truth = (np.ascontiguousarray(part, dtype=np.float32) for part in (forecasts, truth))
    return _period_errors(forecasts, truth, edges, scale)


def lag_error(y: Floats, lag: int, days: int, scale: Floats) -> Floats:
    """Return [series] the error, over the last `days` days, of repeating the value `lag` days before."""
    return _lag_error(np.ascontiguousarray(y[:, -(days + lag) :], dtype=np.float64), lag, scale)


@compiled
def _error(forecast: float, actual: float, scale: float) -> float:
    if scale == 0:
        return 2 * abs(forecast - actual) / (forecast + actual + 1e-30)
    return abs(forecast - actual) / scale


@compiled
def _period_errors(forecasts: Floats, truth: Floats, edges: Ints, scale: Floats) -> Floats:
    errors = np.empty((forecasts.shape[0], forecasts.shape[1], len(edges) - 1), dtype=np.float32)
    for series in range(errors.shape[0]):
        for candidate in range(errors.shape[1]):
            for period in range(errors.shape[2]):
                total, count = 0.0, 0.0
                for lead in range(edges[period], edges[period + 1]):
                    error = _error(forecasts[series, candidate, lead], truth[series, lead], scale[series])
                    if not np.isnan(error):
                        total += error
                        count += 1
                errors[series, candidate, period] = np.minimum(total / count, 100.0) if count else np.nan
    return errors


@compiled
def _lag_error(y: Floats, lag: int, scale: Floats) -> Floats:
    errors = np.empty(len(y))
    for series in range(len(y)):
        total, count = 0.0, 0.0
        for day in range(lag, y.shape[1]):
            error = _error(y[series, day - lag], y[series, day], scale[series])
            if not np.isnan(error):
                total += error
                count += 1
        errors[series] = total / count if count else np.nan
    return errors
