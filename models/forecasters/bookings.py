"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.vintages import Vintages
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Formula
from paxcast.models.shards import shard_rows

_PICKUP_WEEKS = 8
_REGRESSION_DAYS = 546
_PACE_DAYS = 28
_LEAST_ROWS = 42
_RIDGE = 3.0
_FITS_AT_ONCE = 32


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
        longest = int(leads[-1])
        days = np.arange(origins[0] - _REGRESSION_DAYS - longest - _PACE_DAYS, origins[-1] + longest + 1)
        y = panel.at(panel.y, days)
        intake = _intake(panel.bookings, days, y, longest)
        for column, lead in enumerate(leads):
            x = _predictors(panel.bookings, days, Grid(intake[..., lead - 1], int(days[0])), int(lead))
            out[:, :, column] = _regress(x, y, origins - days[0], lead)
        return np.asarray(np.log1p(np.maximum(out, 0)))


def _intake(bookings: Vintages, days: Ints, y: Floats, longest: int) -> Floats:
    """Return [series, day, lead]: the guests gained on that day for travel within the lead, less no-shows.

    It averages to the pickup, but does not wait for the days of travel, so it follows a change sooner.
    """
    travel = days[:, None] + np.arange(longest)
    evening, eve = (bookings.lookup(travel, days[:, None] - back)[..., 0] for back in (0, 1))
    evening[..., 0] = y
    return np.cumsum(evening - eve, axis=-1)


def _predictors(bookings: Vintages, days: Ints, intake: Grid, lead: int) -> Floats:
    """Return [series, day, predictor], each as it was known `lead` days before the day."""
    origins = days - lead
    state = bookings.lookup(days, origins)
    month = state - bookings.lookup(days, origins - _PACE_DAYS)
    week = days[:, None] + np.arange(-3, 4)
    around = bookings.lookup(week, origins[:, None]) - bookings.lookup(week, origins[:, None] - 14)
    # Snapshots may not reach that far ahead; a pace then counts as none.
    paces = [
        month[..., 0],
        month[..., 2],
        np.nan_to_num(around[..., 0]).mean(axis=-1),
        intake.mean(np.arange(len(state))[:, None], origins - _PACE_DAYS + 1, origins),
    ]
    weekday = np.broadcast_to(days[:, None] % 7 == np.arange(7), (*state.shape[:2], 7))
    return np.dstack([state[..., 0], *map(np.nan_to_num, [state[..., 1], *paces]), weekday])


def _regress(x: Floats, y: Floats, origins: Ints, lead: int) -> Floats:
    """Return [series, origin] the guests on hand, x[..., 0], plus the regression of what is gained on `x`."""
    gained = y - x[..., 0]
    usable = ~np.isnan(gained + x.sum(axis=-1))
    known, gained = np.where(usable[..., None], x, 0), np.where(usable, gained, 0)
    out = np.full((len(y), len(origins)), np.nan)
    for cases in shard_rows(out.size, _FITS_AT_ONCE):
        rows, at = np.divmod(cases, len(origins))
        past = rows[:, None], origins[at, None] + np.arange(1 - _REGRESSION_DAYS, 1)
        enough = usable[past].sum(axis=1) >= _LEAST_ROWS
        past, now = (past[0][enough], past[1][enough]), x[rows[enough], origins[at[enough]] + lead]
        slopes = _huber(known[past], gained[past], usable[past])
        out.flat[cases[enough]] = now[:, 0] + (now * slopes).sum(axis=1)
    return out


def _huber(x: Floats, y: Floats, usable: Flags) -> Floats:
    """Fit [fit, predictor] slopes by reweighted ridge regression. `x` and `y` are 0 where not `usable`."""
    count, columns = usable.sum(axis=1, keepdims=True), x.transpose(0, 2, 1)
    gram = columns @ x
    variance = gram.diagonal(axis1=1, axis2=2) / count - (np.einsum("fdp->fp", x) / count) ** 2
    ridge = (_RIDGE * np.maximum(variance, 0) + 1e-6)[..., None] * np.eye(x.shape[-1])
    slopes = np.linalg.solve(gram + ridge, columns @ y[..., None])
    for _ in range(3):
        misses = np.where(usable, np.abs(y - (x @ slopes)[..., 0]), np.inf)
        middle = np.take_along_axis(np.sort(misses), np.hstack([(count - 1) // 2, count // 2]), axis=1)
        bound = 1.5 * middle.mean(axis=1, keepdims=True) + 1e-9
        weighted = columns * (bound / np.maximum(misses, bound))[:, None]
        slopes = np.linalg.solve(weighted @ x + ridge, weighted @ y[..., None])
    return np.asarray(slopes[..., 0])
