"""Statistics of many series at once. NaN is left out, and a result with nothing to go on is NaN.

NumPy's `nanmedian` and `nanquantile` warn of such a result, and take long over many short rows.
"""

import numpy as np
from numpy.typing import ArrayLike

from paxcast.data.arrays import Floats, Ints


def mean_known(values: Floats, weights: Floats | Ints | float = 1.0) -> Floats:
    """Average the last axis."""
    known = ~np.isnan(values)
    shares = np.full(values.shape[-1], weights, dtype=np.float32)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, values, 0) @ shares / (known @ shares))


def median(values: list[Floats]) -> Floats:
    """Take the median of a few arrays, element by element."""
    ordered = np.sort(np.stack(np.broadcast_arrays(*values), axis=-1))
    count = sum(~np.isnan(each) for each in values)
    middles = np.stack([(count - 1) // 2, count // 2], axis=-1)
    return np.asarray(np.take_along_axis(ordered, middles, axis=-1).sum(axis=-1) / 2)


def quantile(values: Floats, level: float, axis: int = -1) -> Floats:
    """Return the smallest value along `axis` that has more than the share `level` at or below it.

    >>> quantile(np.array([[4.0, np.nan, 1.0, 2.0, 3.0]]), 0.5).tolist()
    [3.0]
    """
    rank = (level * (~np.isnan(values)).sum(axis=axis, keepdims=True)).astype(int)
    return np.take_along_axis(np.sort(values, axis=axis), rank, axis=axis).squeeze(axis)


def conformal_quantiles(ordered: Floats, count: Ints, levels: Floats) -> Floats:
    """Return [..., level] from ascending [..., score], of which the first `count` [...] are real.

    The rank is level · (count + 1), rounded away from the middle; beyond the scores lie −∞ and ∞.
    """
    count = count[..., None]
    # 0.95 · 20 must count as 19, whatever its last binary digit.
    place = np.round(levels * (count + 1), 9)
    rank = np.where(levels < 0.5, np.floor(place), np.ceil(place)).astype(np.int64)
    found = np.take_along_axis(ordered, np.clip(rank - 1, 0, ordered.shape[-1] - 1), axis=-1)
    return np.where(rank < 1, -np.inf, np.where(rank > count, np.inf, found))


def running_mean(mean: Floats, value: Floats, rate: float, count: Ints) -> Floats:
    """Update an exponential moving average with its `count`-th value. Up to 1 / rate, it is a plain mean."""
    moved = mean + np.maximum(rate, 1 / np.maximum(count, 1)) * (value - mean)
    return np.where(np.isnan(mean), value, np.where(np.isnan(value), mean, moved))


def checked_levels(levels: ArrayLike) -> Floats:
    """Return quantile levels as an array, refusing any that is not strictly between 0 and 1."""
    wanted = np.atleast_1d(np.asarray(levels, dtype=float))
    if not ((wanted > 0) & (wanted < 1)).all():
        raise ValueError("quantile levels must lie strictly between 0 and 1")
    return wanted


def other_years(values: Floats, year: int, years: int = 3) -> Floats:
    """Return [year, series, step] the same step's values in so many earlier years, and then later ones."""
    padded = np.pad(values, ((0, 0), (years * year, years * year)), constant_values=np.nan)
    return np.array(
        [padded[:, year * at :][:, : values.shape[1]] for at in range(2 * years + 1) if at != years]
    )
