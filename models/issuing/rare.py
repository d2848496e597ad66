"""Counts so small that most days are 0, 1 or 2. The pool's medians of logs say little about those."""

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel

_RARE = 2.0
"""The mean a day below which this model is used. Above it, the pool's holidays and seasons matter more."""
_RATES = np.array([0.003, 0.01, 0.03, 0.1, 0.25])
_MARGIN = 2.0
"""The log likelihood that a faster smoothing rate must gain, so that a chance cluster is not chased."""
_LEAST_EVENTS = 0.05
"""Added to the smoothed count, so that a long quiet spell never makes an event impossible."""
_DAYS = 730


def rare_counts(panel: Panel, rows: Ints, leads: Ints) -> tuple[Floats, Floats]:
    """Return [row, lead] the mean and the size of a negative binomial forecast; NaN unless counts are rare.

    The mean is an exponentially smoothed level times a weekday factor that is shrunk toward 1. The variance
    is that of the past one-day errors, and never less than Poisson's with the level's own uncertainty.
    """
    y = panel.y[rows, -_DAYS:]
    rate, size = np.full((2, len(rows), len(leads)), np.nan)
    seen = ~np.isnan(y)
    latest = seen & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] <= 28)
    varied = np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1)
    few = np.flatnonzero(varied & (y.sum(axis=1, where=latest) < 1.5 * _RARE * latest.sum(axis=1)))
    if len(few):
        factors = _weekday_factors(y[few])
        level, sizes = _fit(y[few], factors, np.nanmean(y[few], axis=1))
        rare = level < _RARE
        rate[few[rare]] = (level[:, None] * factors[:, (y.shape[1] - 1 + leads) % 7])[rare]
        size[few[rare]] = sizes[rare, None]
    return rate, size


def _weekday_factors(y: Floats) -> Floats:
    """Shrink each weekday's ratio to the mean by the share of their variance that chance explains."""
    totals, days = (
        np.column_stack([np.nansum(part[:, place::7], axis=1) for place in range(7)])
        for part in (y, ~np.isnan(y))
    )
    mean, variance = np.nanmean(y, axis=1, keepdims=True), np.nanvar(y, axis=1, keepdims=True)
    excess = np.where(days > 0, totals / np.maximum(days, 1) - mean, 0)
    chi_square = (days * excess**2).sum(axis=1, keepdims=True) / variance
    trust = np.clip(1 - 8 / np.maximum(chi_square, 1e-9), 0, 0.97)
    return np.asarray(1 + trust * excess / mean)


@compiled
def _fit(y: Floats, factors: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Return the last level and the size, at the smoothing rate whose one-day forecasts were likeliest."""
    levels, sizes = np.zeros(len(y)), np.zeros(len(y))
    for row in range(len(y)):
        best = -np.inf
        for rate in _RATES:
            events, exposure, likelihood, excess, squares = 0.5, 0.5 / means[row], 0.0, 0.0, 0.0
            for day in range(y.shape[1]):
                count, factor = y[row, day], factors[row, day % 7]
                if not np.isnan(count):
                    mean = factor * (events + _LEAST_EVENTS) / exposure
                    likelihood += (count * np.log(mean) if count else 0.0) - mean
                    excess += (count - mean) ** 2 - count - _RATES[0] * excess
                    squares += mean**2 - _RATES[0] * squares
                    events, exposure = (1 - rate) * events + count, (1 - rate) * exposure + factor
            if likelihood > best + _MARGIN:
                best, levels[row] = likelihood, (events + _LEAST_EVENTS) / exposure
                sizes[row] = 1 / min(max(excess / squares, 1 / (events + 1), 0.01), 50.0)
    return levels, sizes
