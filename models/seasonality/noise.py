"""How a series' noise differs by weekday and by time of year, as the log of a factor on its usual size."""

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.models.statistics import mean_known, median

_WEEKDAYS, _PARTS, _YEAR_DAYS = 7, 122, 365.25
NOISE_TERMS = _WEEKDAYS + _PARTS
"""The weekdays by day % 7, and then the year in parts of three days."""
_LARGEST_SCORE, _HALF_LIFE, _PRIOR_DAYS = 4.0, 180, 6.0
_REACH = 4
"""Parts on each side in the running median, which unlike a mean keeps the edge of a season sharp."""
_CHANCE_SPREAD = 0.4
"""How much one year's log noise varies by accident. A pattern must stand out of that to count."""
_LEAST_NOISE = 0.002


def fit_noise(residuals: Floats, local: Floats, days: Ints) -> Floats:
    """Return [series, term] from [series, day] residuals and their `local` mean size."""
    sizes = np.abs(residuals)
    return np.hstack([_by_weekday(sizes / local, days), _by_season(sizes, days)])


def noise_factor(terms: Floats, rows: Ints, days: Ints) -> Floats:
    """Return [row, day] the factor on the usual noise."""
    week, year = (terms[rows[:, None], columns] for columns in (days % 7, _WEEKDAYS + _parts(days) % _PARTS))
    return np.asarray(np.exp(week + year))


def _parts(days: Ints) -> Ints:
    return np.floor(days * _PARTS / _YEAR_DAYS).astype(np.int64)


def _sums(values: Floats, groups: Ints, count: int) -> Floats:
    """Add up [series, day] by each day's group, as [series, group]."""
    cells = np.arange(len(values))[:, None] * count + groups
    return np.asarray(np.bincount(cells.ravel(), values.ravel(), len(values) * count), float).reshape(
        -1, count
    )


def _by_weekday(scores: Floats, days: Ints) -> Floats:
    weights = ~np.isnan(scores) * 0.5 ** ((days[-1] - days) / _HALF_LIFE)
    capped = np.fmin(scores, _LARGEST_SCORE)
    total, count = (_sums(each, days % 7, _WEEKDAYS) for each in (weights * capped, weights))
    mean = total.sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True) + 0.01
    return np.asarray(np.log((total + _PRIOR_DAYS * mean) / (count + _PRIOR_DAYS) / mean))


def _by_season(sizes: Floats, days: Ints) -> Floats:
    """Take the median of the whole years before the last day. With no whole year there is no pattern."""
    back, seen = _parts(days[-1:]) - _parts(days), ~np.isnan(sizes)
    years = int(back[0]) // _PARTS + 1
    total, count = (_sums(each, back, years * _PARTS) for each in (np.nan_to_num(sizes), seen))
    logs = np.log(total / np.where(count > 0, count, np.nan) + _LEAST_NOISE).reshape(-1, years, _PARTS)
    whole = (back[seen.argmax(axis=1)] + 2) // _PARTS
    logs[np.arange(years) >= whole[:, None]] = np.nan
    logs -= mean_known(logs)[..., None]
    typical = median(list(logs.swapaxes(0, 1)))
    pattern = median([np.roll(typical, shift, axis=1) for shift in range(-_REACH, _REACH + 1)])
    pattern = np.nan_to_num(pattern - mean_known(pattern)[:, None])
    evidence = whole[:, None] * pattern.var(axis=1, keepdims=True)
    pattern *= evidence / (evidence + _CHANCE_SPREAD**2)
    return np.asarray(pattern[:, (_parts(days[-1:]) - np.arange(_PARTS)) % _PARTS])
