"""The leads at which forecasts are scored and calibrated. Those in between are interpolated."""

import numpy as np

from paxcast.data.arrays import Floats, Ints

_LADDER = (1, 2, 3, 5, 7, 10, 14, 21, 28, 42, 63, 90, 180, 365)


def tracked_leads(horizon: int) -> Ints:
    """Every lead of a horizon up to 14 days, and a thinning ladder for longer ones.

    A forecast waits `lead` days for its actual, so tracking all of 90 leads would hold 4,095 forecasts
    per series and pool member.
    """
    if horizon <= 14:
        return np.arange(1, horizon + 1)
    return np.array([*(lead for lead in _LADDER if lead < horizon), horizon])


def interpolate(values: Floats, tracked: Ints, leads: Ints, axis: int) -> Floats:
    """Carry values at the tracked leads, along `axis`, to `leads`, linearly."""
    if np.isin(leads, tracked).all():
        return np.take(values, np.searchsorted(tracked, leads), axis=axis)
    place = np.interp(leads, tracked, np.arange(len(tracked)))
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    share = np.expand_dims(place - below, tuple(range(1, values.ndim - axis))).astype(values.dtype)
    low = np.take(values, below, axis=axis)
    return low + share * (np.take(values, above, axis=axis) - low)
