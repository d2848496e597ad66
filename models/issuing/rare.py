"""Counts so small that most days are 0, 1 or 2. The pool's medians of logs say little about those."""

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel

_RARE = 2.0
"""The mean a day below which this model is used. Above it, the pool's holidays and seasons matter more."""
_RATES = np.array([0.003, 0.01, 0.03, 0.1, 0.25])
_MARGIN = 2.0
"""The log likelihood that a faster smoothing rate must gain, so that a chance cluster is not chased."""
_DAYS = 730


def rare_counts(panel: Panel, rows: Ints, leads: Ints) -> tuple[Floats, Floats]:
    """Return [row, lead] the mean and the size of a negative binomial forecast; NaN unless counts are rare.

    The mean is an exponentially smoothed level times a weekday factor that is shrunk toward 1. The variance
    is that of the past one-day errors, and never less than Poisson's with the level's own uncertainty.
    """
    y = np.ascontiguousarray(panel.y[rows, -_DAYS:])
    level, factors, size = _fit(y)
    rate = level[:, None] * factors[:, (y.shape[1] - 1 + leads) % 7]
    return rate, np.where(np.isnan(rate), np.nan, size[:, None])


@compiled
def _fit(y: Floats) -> tuple[Floats, Floats, Floats]:
    levels, factors, sizes = np.full(len(y), np.nan), np.ones((len(y), 7)), np.ones(len(y))
    for row in range(len(y)):
        days = np.flatnonzero(~np.isnan(y[row]))
        counts = y[row][days]
        if not len(days) or counts[-28:].mean() >= 1.5 * _RARE or counts.max() == counts.min():
            continue
        factors[row] = _weekday_factors(counts, days % 7)
        exposure, best = factors[row][days % 7], -np.inf
        for rate in _RATES:
            likelihood, level, size = _smooth(counts, exposure, rate)
            if likelihood > best + _MARGIN:
                best, levels[row], sizes[row] = likelihood, level if level < _RARE else np.nan, size
    return levels, factors, sizes


@compiled
def _weekday_factors(counts: Floats, weekdays: Ints) -> Floats:
    """Shrink each weekday's ratio to the mean by the share of their variance that chance explains."""
    totals, days = np.zeros(7), np.zeros(7)
    for count, weekday in zip(counts, weekdays):  # noqa: B905  numba has no `strict`.
        totals[weekday] += count
        days[weekday] += 1
    expected = days * counts.mean()
    chi_square = ((totals - expected) ** 2 / np.maximum(expected, 1e-9)).sum() * counts.mean() / counts.var()
    trust = min(max(1 - 8 / max(chi_square, 1e-9), 0.0), 0.97)
    return np.asarray(1 + trust * np.where(days > 0, totals / np.maximum(expected, 1e-9) - 1, 0.0))


@compiled
def _smooth(counts: Floats, exposure: Floats, rate: float) -> tuple[float, float, float]:
    """Return the Poisson log likelihood of the one-day forecasts, the last level, and the size."""
    events, weight, likelihood, excess, squares = 0.5, 0.5 / (counts[:28].mean() + 0.05), 0.0, 0.0, 0.0
    for day, count in enumerate(counts):
        mean = exposure[day] * (events + 0.05) / weight
        likelihood += count * np.log(mean) - mean
        excess += (count - mean) ** 2 - count - 0.003 * excess
        squares += mean**2 - 0.003 * squares
        events, weight = (1 - rate) * events + count, (1 - rate) * weight + exposure[day]
    size = 1 / max(excess / squares, 1 / (events + 1), 0.01)
    return likelihood, (events + 0.05) / weight, max(size, 0.02)
