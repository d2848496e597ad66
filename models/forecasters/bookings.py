"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.models.forecasters.protocol import Formula

_PICKUP_WEEKS = 8
_REGRESSION_DAYS = 365
_LEAST_ROWS = 42


@stored("pickup")
@dataclass
class Pickup(Formula):
    """Guests on hand, plus what the last eight same weekdays gained from the same lead to the day."""

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        if panel.bookings is None:
            return np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        days = origins[:, None] + leads
        past = (origins[:, None] - (-leads) % 7)[..., None] - 7 * np.arange(_PICKUP_WEEKS)
        gained = panel.at(panel.y, past) - panel.bookings.lookup(past, past - leads[:, None])[..., 0]
        count = (~np.isnan(gained)).sum(axis=-1)
        pickup = np.nansum(gained, axis=-1) / np.where(count > 0, count, np.nan)
        return np.log1p(np.maximum(panel.bookings.lookup(days, origins[:, None])[..., 0] + pickup, 0))


@stored("booking_regression")
@dataclass
class BookingRegression(Formula):
    """A Huber regression per series and lead on guests and bookings on hand, their pace, and the weekday.

    It is solved afresh at each origin from the last year, with recent days weighing more.
    """

    half_life: float = 150.0

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        out = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        if panel.bookings is None:
            return out
        for column, lead in enumerate(leads):
            days = np.arange(origins[0] - _REGRESSION_DAYS - lead - 28, origins[-1] + lead + 1)
            y = panel.at(panel.y, days)
            x = _predictors(panel, days, y, int(lead))
            out[:, :, column] = _regress(x, y, origins - days[0], lead, self.half_life)
        return np.log1p(np.maximum(out, 0))


def _predictors(panel: Panel, days: Ints, y: Floats, lead: int) -> Floats:
    """Return [series, day, predictor], each as it was known `lead` days before the day."""
    assert panel.bookings is not None
    earlier = np.array([0, 7, 28, 70])
    state = panel.bookings.lookup(days[:, None], days[:, None] - lead - earlier)
    guests, bookings = state[:, :, 0, 0], state[:, :, 0, 1]
    # Snapshots may not reach that far ahead; the pace then counts as none.
    pace = np.nan_to_num(guests[..., None] - state[:, :, 1:, 0])
    gained = y - guests
    seen = ~np.isnan(gained)
    sums, counts = (np.cumsum(values, axis=1) for values in (np.where(seen, gained, 0), seen))
    end = np.maximum(np.arange(len(days)) - lead, 0)
    begin = np.maximum(end - 28, 0)
    recent = (sums[:, end] - sums[:, begin]) / np.maximum(counts[:, end] - counts[:, begin], 1)
    weekday = np.broadcast_to(days[:, None] % 7 == np.arange(7), (*guests.shape, 7))
    return np.dstack([guests, bookings, pace, recent, weekday])


@compiled
def _regress(x: Floats, y: Floats, origins: Ints, lead: int, half_life: float) -> Floats:
    """Iteratively reweighted least squares for what is gained beyond the guests on hand, x[..., 0]."""
    out = np.full((len(y), len(origins)), np.nan)
    for row in range(len(y)):
        usable = ~np.isnan(y[row] + x[row].sum(axis=1))
        for at, origin in enumerate(origins):
            first = origin - _REGRESSION_DAYS + 1
            days = first + np.flatnonzero(usable[first : origin + 1])
            if len(days) < _LEAST_ROWS:
                continue
            design = x[row][days]
            gained = y[row][days] - design[:, 0]
            recency = 0.5 ** ((origin - days) / half_life)
            weights = recency
            ridge = np.diag((design**2).sum(axis=0) * 0.01 / len(days) + 1e-6)
            for _ in range(4):
                weighted = design.T * weights
                slopes = np.linalg.solve(weighted @ design + ridge, weighted @ gained)
                misses = np.abs(gained - design @ slopes)
                bound = 1.5 * np.median(misses) + 1e-9
                weights = recency * bound / np.maximum(misses, bound)
            out[row, at] = x[row, origin + lead, 0] + (x[row, origin + lead] * slopes).sum()
    return out
