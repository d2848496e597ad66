"""The fallback forecast, and limits that keep any forecast near the range of its history."""

from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.distribution import Distribution
from paxcast.models.seasonality.model import FULL_YEAR, Seasonality

_MARGIN, _MARGIN_A_YEAR = np.log(1.25), np.log(1.25)
"""How far a median may pass the history's highest or lowest day. Less would hold back a growing series."""
_BAND_MARGIN, _YOUNG_BAND_MARGIN = np.log(1.5), np.log(3.0)
"""How far the top of a 90% band may pass the highest day, or the median if that is higher. A history
of less than a year says little."""
_LIMIT, _YOUNG_LIMIT = 2.0, 4.0
"""The same for any quantile at all."""
_SPARE_UNITS = 3
"""Units allowed beyond that. Among small counts, one group of travellers is many times the highest day."""
_Q95_IN_SCALES = 2.1
"""The 95% quantile of an error, in mean absolute errors."""


def fallback(panel: Panel, days: Ints, seasonality: Seasonality | None) -> Floats:
    """Return [series, day]: the median of the last seven actuals, however old, with the calendar's effects.

    It is the forecast of last resort. A new series has the effects of its fleet, or of the one it is like.
    """
    if not len(panel.ids):
        return np.empty((0, len(days)))
    adjusted = seasonality and seasonality.adjust(panel, year=True)
    latest = (row[~np.isnan(row)][-7:] for row in (adjusted.panel if adjusted else panel).log)
    level = np.repeat([[np.median(row)] for row in latest], len(days), axis=1)
    return np.asarray(np.maximum(adjusted.restore(level, days), 0) if adjusted else level)


def plausible(
    log: Floats, panel: Panel, leads: Ints, seasonality: Seasonality | None
) -> tuple[Floats, Floats]:
    """Hold log forecasts [series, lead] near the range of the history. Return them, and its maximum.

    The calendar and the bookings on hand are reasons to go further.
    """
    days, margin = panel.cutoff + leads, _MARGIN + _MARGIN_A_YEAR * leads * panel.frequency.days / 365
    lowest, log_max = (extreme.reduce(panel.log, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    low, high = lowest - margin, log_max + margin
    rows = np.flatnonzero(((log < low) | (log > high)).any(axis=1))
    if len(rows):
        part = panel.take(rows)
        reasons = [fallback(part, days, seasonality)]
        if part.bookings is not None:
            reasons.append(part.to_log(part.bookings.lookup(days, np.array(panel.cutoff))[..., 0]))
        for reason in reasons:
            low[rows], high[rows] = np.fmin(low[rows], reason - margin), np.fmax(high[rows], reason + margin)
    if panel.bookings is None:
        # A series that has never moved shows no sign of its fleet's week.
        steady = (lowest == log_max)[:, 0]
        low[steady] = high[steady] = log_max[steady]
    return np.clip(log, low, high).astype(log.dtype), log_max


def widest_scale(log: Floats, panel: Panel, log_max: Floats) -> Floats:
    """Return the largest scale allowed: that at which the top of the 90% band reaches its limit."""
    margin = np.where(
        panel.span[:, None] < panel.frequency.steps(FULL_YEAR), _YOUNG_BAND_MARGIN, _BAND_MARGIN
    )
    return np.asarray((np.maximum(log_max - log, 0) + margin) / _Q95_IN_SCALES)


def limited(distribution: Distribution, panel: Panel) -> Distribution:
    """Hold the whole distribution near the range of the history and of the point forecasts.

    Only a price has a lower limit, as demand can fall to nothing on any day.
    """
    margin = np.where(panel.span < panel.frequency.steps(FULL_YEAR), _YOUNG_LIMIT, _LIMIT)[:, None]
    low, high = (
        extreme(*(extreme.reduce(values, axis=1, keepdims=True) for values in (panel.y, distribution.point)))
        for extreme in (np.fmin, np.fmax)
    )
    spare = _SPARE_UNITS * distribution.read("unit")[:, :1]
    lowest = (low / margin).astype(np.float32) if panel.kind == "price" else None
    return replace(distribution, lowest=lowest, highest=(high * margin + spare).astype(np.float32))
