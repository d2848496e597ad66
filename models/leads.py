"""The leads at which forecasts are scored and calibrated. Those in between are interpolated."""

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints

_TRACKED = (1, 2, 3, 5, 7, 10, 14, 21, 28, 42, 63, 90, 180, 365)

SHORT = 14
"""Up to this lead, there are enough independent errors to learn from without a prior."""
ORIGIN_STEP = 5
"""Longer leads are learned from every fifth origin only. Their errors overlap, so little is lost, and running
means then remember five times as far back. It is prime to 7, so that every weekday gets its turn."""
_LONG = 42
MONTH, _SEASON = 28, 90
_TREND_ERROR = 0.03
"""The usual error of a year's growth. A history holds too few years to show it, however quiet its days."""


def prior_share(leads: Ints) -> Floats:
    """Return the weight of the priors at each lead: 0 for short leads, rising to 1 at six weeks."""
    return np.asarray(np.clip(np.log(leads / SHORT) / np.log(_LONG / SHORT), 0, 1), dtype=np.float32)


def trend_error(leads: Ints) -> Floats:
    """Return the mean absolute log error that a misjudged trend adds at each lead beyond a month."""
    return np.asarray(_TREND_ERROR * np.maximum(leads - MONTH, 0) / 365, dtype=np.float32)


def damping(leads: Ints) -> Floats:
    """Return the Box-Cox power of a rise at each lead: next to 0 up to a month, and 1 from a season on.

    Far ahead, the large errors are floods and strikes. Demand falls to a tenth, but does not rise tenfold.
    """
    return np.asarray(np.clip(np.log(leads / MONTH) / np.log(_SEASON / MONTH), 1e-9, 1), dtype=np.float32)


def learned_leads(day: int, leads: Ints) -> Flags:
    """Flag the leads whose forecasts of `day` the weights and the scale learn from."""
    return np.asarray((leads <= SHORT) | ((day - leads) % ORIGIN_STEP == 0))


def independent_errors(count: Ints, leads: Ints) -> Floats:
    """Estimate how many separate errors `count` learned ones are worth: those within a lead overlap."""
    return np.asarray(count * np.minimum(np.where(leads > SHORT, ORIGIN_STEP, 1) / leads, 1))


def tracked_leads(horizon: int) -> Ints:
    """Return the leads to track: all of a horizon up to 14 days, and ever fewer of a longer one.

    A forecast waits `lead` days for its actual, so tracking all of 90 leads would hold 4,095 forecasts
    per series and pool member.
    """
    if horizon <= 14:
        return np.arange(1, horizon + 1)
    return np.array([*(lead for lead in _TRACKED if lead < horizon), horizon])


def interpolate(values: Floats, tracked: Ints, leads: Ints, axis: int) -> Floats:
    """Interpolate linearly along `axis`, from the tracked leads to `leads`."""
    at = tracked.searchsorted(leads)
    if (tracked.take(at, mode="clip") == leads).all():
        return values.take(at, axis=axis)
    place = np.interp(leads, tracked, np.arange(len(tracked)))
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    share = np.expand_dims(place - below, tuple(range(1, values.ndim - axis))).astype(values.dtype)
    low = np.take(values, below, axis=axis)
    return low + share * (np.take(values, above, axis=axis) - low)
