"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.vintages import Vintages
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Formula

_PICKUP_WEEKS = 8
_REGRESSION_DAYS = 546
_LONGEST_MEAN = 56
_LEAST_ROWS = 42
_RIDGE = 3.0


@stored("pickup")
@dataclass
class Pickup(Formula):
    """Guests on hand, plus what the last eight same weekdays gained from the same lead to the day."""

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        return pickup(panel, Cases.every(panel, origins, leads))


def pickup(panel: Panel, cases: Cases) -> Floats:
    """Return the additive pickup forecast of log(1 + y)."""
    if panel.bookings is None:
        return np.full(cases.shape, np.nan)
    rows, past = cases.rows[..., None], cases.last_like(7)[..., None] - 7 * np.arange(_PICKUP_WEEKS)
    then = panel.bookings.lookup(past, past - cases.leads[..., None], rows)[..., 0]
    gained = Grid(panel.y, panel.start).at(rows, past) - then
    count = (~np.isnan(gained)).sum(axis=-1)
    usual = np.nansum(gained, axis=-1) / np.where(count > 0, count, np.nan)
    on_hand = panel.bookings.lookup(cases.days, cases.origins, cases.rows)[..., 0]
    return np.asarray(np.log1p(np.maximum(on_hand + usual, 0)))


@stored("booking_regression")
@dataclass
class BookingRegression(Formula):
    """A Huber regression per series and lead on guests and bookings on hand, their pace, and the weekday.

    It is solved afresh at each origin, from the last year and a half.
    """

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        out = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        if panel.bookings is None:
            return out
        for column, lead in enumerate(leads):
            days = np.arange(origins[0] - _REGRESSION_DAYS - lead - _LONGEST_MEAN, origins[-1] + lead + 1)
            y = panel.at(panel.y, days)
            x = _predictors(panel.bookings, days, y, int(lead))
            out[:, :, column] = _regress(x, y, origins - days[0], lead)
        return np.log1p(np.maximum(out, 0))


def _predictors(bookings: Vintages, days: Ints, y: Floats, lead: int) -> Floats:
    """Return [series, day, predictor], each as it was known `lead` days before the day."""
    origins = days - lead
    state = bookings.lookup(days, origins)
    guests = state[..., 0]
    week = days[:, None] + np.arange(-3, 4)
    around = bookings.lookup(week, origins[:, None]) - bookings.lookup(week, origins[:, None] - 14)
    gained, rows = Grid(y - guests, int(days[0])), np.arange(len(y))[:, None]
    # Snapshots may not reach that far ahead; a pace then counts as none.
    paces = [
        guests - bookings.lookup(days, origins - 28)[..., 0],
        np.nan_to_num(around[..., 0]).mean(axis=-1),
        *(gained.mean(rows, origins - length + 1, origins) for length in (28, _LONGEST_MEAN)),
    ]
    weekday = np.broadcast_to(days[:, None] % 7 == np.arange(7), (*guests.shape, 7))
    return np.dstack([state, *map(np.nan_to_num, paces), weekday])


@compiled
def _regress(x: Floats, y: Floats, origins: Ints, lead: int) -> Floats:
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
            weights = np.ones(len(days))
            ridge = np.diag(np.array([_RIDGE * column.var() + 1e-6 for column in design.T]))
            for _ in range(4):
                weighted = design.T * weights
                slopes = np.linalg.solve(weighted @ design + ridge, weighted @ gained)
                misses = np.abs(gained - design @ slopes)
                bound = 1.5 * np.median(misses) + 1e-9
                weights = bound / np.maximum(misses, bound)
            out[row, at] = x[row, origin + lead, 0] + (x[row, origin + lead] * slopes).sum()
    return out
