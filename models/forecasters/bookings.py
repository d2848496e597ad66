"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.data.vintages import Vintages
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Formula
from paxcast.models.shards import shard_rows

_PICKUP_WEEKS = 8
_REGRESSION_DAYS = 546
_PACE_DAYS = 28
_LEAST_ROWS = 42
_RIDGE = 3.0
_NEAR = 3
_AROUND = 14
"""Last year's pickup is averaged over this many days on either side. Fewer follow a peak, and its noise."""
_SERIES_AT_ONCE = 16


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
    """A Huber regression per series and lead on guests and bookings on hand, their pace, the weekday, and
    the yearly shape of the pickup.

    It is solved from the year and a half up to a fixed day of each week.
    """

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        out = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        if panel.bookings is None:
            return out
        longest = int(leads[-1])
        fits, fit = np.unique(origins - origins % 7, return_inverse=True)
        days = np.arange(
            fits[0] - _REGRESSION_DAYS - longest - _PACE_DAYS, origins[-1] + longest + _AROUND + 1
        )
        for rows in shard_rows(len(panel.ids), _SERIES_AT_ONCE):
            bookings, y = panel.bookings.take(rows), panel.at(panel.y[rows], days)
            curves, year_ago = _Curves.of(bookings, days, longest), panel.at(panel.y[rows], days - YEAR)
            intake = _intake(curves, y, longest)
            for column, lead in enumerate(leads.tolist()):
                x = _predictors(curves, Grid(intake[..., lead - 1], int(days[0])), lead)
                gained = year_ago - bookings.lookup(days - YEAR, days - YEAR - lead)[..., 0]
                x = np.dstack([x, _yearly_change(Grid(gained, int(days[0])), days, lead)])
                now, slopes = x[:, origins + lead - days[0]], _regress(x, y, fits - days[0])
                out[rows, :, column] = now[..., 0] + (now * slopes[:, fit]).sum(axis=-1)
        return np.asarray(np.log1p(np.maximum(out, 0)))


@dataclass(frozen=True)
class _Curves:
    """The booking curves of a run of days and their neighbours, looked up once for all leads."""

    days: Ints
    values: Floats
    """[series, lead, day, column], each of lead and day from `_NEAR` before its first."""

    @classmethod
    def of(cls, bookings: Vintages, days: Ints, longest: int) -> Self:
        wide = np.arange(days[0] - _NEAR, days[-1] + max(longest, _NEAR) + 1)[:, None]
        values = bookings.lookup(wide, wide - np.arange(-_NEAR, longest + _PACE_DAYS + 1))
        return cls(days, np.ascontiguousarray(values.swapaxes(1, 2)))

    def at(self, lead: int, later: int = 0) -> Floats:
        """Return [series, day, column]: `lead` days before each day, what stood for `later` days after it."""
        return self.values[:, _NEAR + lead + later, _NEAR + later :][:, : len(self.days)]


def _intake(curves: _Curves, y: Floats, longest: int) -> Floats:
    """Return [series, day, lead]: the guests gained on that day for travel within the lead, less no-shows.

    It averages to the pickup, but does not wait for the days of travel, so it follows a change sooner.
    """
    evening, eve = (np.dstack([curves.at(back, on)[..., 0] for on in range(longest)]) for back in (0, 1))
    evening[..., 0] = y
    return np.cumsum(evening - eve, axis=-1)


def _predictors(curves: _Curves, intake: Grid, lead: int) -> Floats:
    """Return [series, day, predictor], each as it was known `lead` days before the day."""
    origins, state = curves.days - lead, curves.at(lead)
    month = state - curves.at(lead + _PACE_DAYS)
    around = [(curves.at(lead, on) - curves.at(lead + 14, on))[..., 0] for on in range(-_NEAR, _NEAR + 1)]
    # Snapshots may not reach that far ahead; a pace then counts as none.
    paces = [
        month[..., 0],
        month[..., 2],
        np.nan_to_num(around).mean(axis=0),
        intake.mean(np.arange(len(state))[:, None], origins - _PACE_DAYS + 1, origins),
    ]
    weekday = np.broadcast_to(curves.days[:, None] % 7 == np.arange(7), (*state.shape[:2], 7))
    return np.dstack([state[..., 0], *map(np.nan_to_num, [state[..., 1], *paces]), weekday])


def _yearly_change(gained: Grid, days: Ints, lead: int) -> Floats:
    """Return [series, day] how the pickup changed a year ago, from the weeks up to the origin to the day.

    `gained` holds, on each day, the pickup of a year before. The recent pace alone trails every season.
    """
    rows, origins = np.arange(len(gained.values))[:, None], days - lead
    around = gained.mean(rows, days - _AROUND, np.minimum(days + _AROUND, origins + YEAR), least=10)
    return np.nan_to_num(around - gained.mean(rows, origins - _PACE_DAYS + 1, origins, least=10))


def _regress(x: Floats, y: Floats, ends: Ints) -> Floats:
    """Return [series, end, predictor] the slopes of what is gained beyond the guests on hand, x[..., 0]."""
    gained = y - x[..., 0]
    usable = ~np.isnan(gained + x.sum(axis=-1))
    known, gained = np.where(usable[..., None], x, 0), np.where(usable, gained, 0)
    slopes = np.full((len(y), len(ends), x.shape[-1]), np.nan)
    for at, end in enumerate(ends):
        window = slice(end + 1 - _REGRESSION_DAYS, end + 1)
        rows = np.flatnonzero(usable[:, window].sum(axis=1) >= _LEAST_ROWS)
        slopes[rows, at] = _huber(known[rows, window], gained[rows, window], usable[rows, window])
    return slopes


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
