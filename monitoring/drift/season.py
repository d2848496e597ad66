"""Telling a season from drift, by asking whether the series made the same change last year.

The detectors expect only what most earlier years did, since one may have been odd. But one year is enough to
show that a change is no news, so each is checked here before it is reported.
"""

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.models.statistics import quantile
from paxcast.monitoring.drift.baseline import Baseline
from paxcast.monitoring.drift.reference import YEAR

_LATEST_DAYS = 14
"""Days of the change that are compared with last year. More would understate a slide."""
_GROWTH_DAYS, _MIN_GROWTH_DAYS = 56, 5
"""The most and the fewest days on which growth since last year is measured."""
_SHIFTS = (-7, 0, 7)
"""Timetables and school holidays may come a week earlier or later than last year."""
_FIRST_WEEKS_REACH = 154
"""Days before its start for which a history's first weeks stand in: the length of a winter timetable."""
_NEW_SHARE = 0.4
"""The least share of a change that must be new. A higher one would dismiss real falls in noisy series."""


def is_seasonal(log_size: Floats, new: Floats, smallest_change: float) -> Flags:
    """Flag the changes of level of which too little is `new`, as `new_since_last_year` measures it."""
    least, size = np.log1p(smallest_change), np.abs(log_size)
    return np.asarray((size >= least) & (np.sign(log_size) * new < np.maximum(_NEW_SHARE * size, least)))


def new_since_last_year(
    baseline: Baseline, rows: Ints, since: Ints, log_size: Floats, alarmed: Ints, day: int
) -> Floats:
    """Return [row] how far the days `since` a change lie from last year's, in logs, beyond earlier growth.

    It is NaN where last year is unknown. `alarmed` is [row] the alarm before, up to which no day is used.
    """
    start, sign, since = baseline.panel.start, np.sign(log_size), since[:, None]
    log = np.where(baseline.holiday[rows], np.nan, baseline.panel.log[rows])
    first = start + (~np.isnan(log)).argmax(axis=1, keepdims=True)

    def at(days: Ints) -> Floats:
        columns = np.clip(days - start, 0, day - start)
        return np.where(columns == days - start, np.take_along_axis(log, columns, axis=1), np.nan)

    # A change that began in the first year cannot be told from growth, which may then only excuse it.
    early = since < first + YEAR + _LATEST_DAYS
    last = np.where(early, np.minimum(first + YEAR + 2 * _LATEST_DAYS, day - _LATEST_DAYS), since - 1)
    before = last - np.arange(_GROWTH_DAYS)
    grown = np.where(before > alarmed[:, None], at(before) - at(before - YEAR), np.nan)
    growth = np.where((~np.isnan(grown)).sum(axis=1) >= _MIN_GROWTH_DAYS, quantile(grown, 0.5), 0)
    growth[early[:, 0] & (sign * growth < 0)] = 0

    latest = day - np.arange(_LATEST_DAYS)[None]
    now, distances = np.where(latest >= since, at(latest), np.nan), []
    for shift in _SHIFTS:
        then = latest - YEAR + shift
        stand_in = first + (then - first) % 7 + shift - min(_SHIFTS)
        then = np.where((then < first) & (then >= first - _FIRST_WEEKS_REACH), stand_in, then)
        distances.append(quantile(sign[:, None] * (now - at(then) - growth[:, None]), 0.5))
    return np.asarray(sign * np.fmin.reduce(distances))
