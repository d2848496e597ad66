"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.huber import DAYS, huber
from paxcast.models.forecasters.protocol import Formula

_PICKUP_WEEKS = 8
_PACE_DAYS = 28
_NEAR = 3
_AROUND = 14
"""Last year's pickup is averaged over this many days on either side. Fewer follow a peak, and its noise."""
_LEAST_DAYS = 10.0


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
        longest, fitted_on = int(leads[-1]), origins - origins % 7
        first = int(fitted_on[0]) + 1 - DAYS
        days = range(first - longest - _PACE_DAYS - YEAR, int(origins[-1]) + longest + _NEAR + 1)
        y = panel.at(panel.y, np.array(days))
        when = [part.astype(np.int64) for part in (origins - days.start, fitted_on - days.start, leads)]
        for row in range(len(panel.ids)):
            curves = panel.bookings.curves(row, days, range(-_NEAR, longest + _PACE_DAYS + 1))
            _forecast(curves, np.array(y[row], dtype=float), *when, out[row])
        return np.asarray(np.log1p(np.maximum(out, 0)))


@compiled
def _forecast(curves: Floats, y: Floats, origins: Ints, fitted_on: Ints, leads: Ints, out: Floats) -> None:
    """Fill out[origin, lead] for one series. Days are columns of `y` and of `curves`, whose leads begin at
    -`_NEAR`.
    """
    intake, first = _intake(curves[0], y, leads[-1]), fitted_on[0] + 1 - DAYS
    for column, lead in enumerate(leads):
        x, gained = _predictors(curves, y, intake[lead - 1], lead, first, origins[-1] + lead + 1 - first)
        coefficients = np.empty(0)
        for at, origin in enumerate(origins):
            if at == 0 or fitted_on[at] != fitted_on[at - 1]:
                coefficients = huber(x, gained, fitted_on[at] - fitted_on[0])
            day = origin + lead - first
            forecast = x[0, day] + coefficients[day % 7]
            for predictor in range(len(x)):
                forecast += coefficients[7 + predictor] * x[predictor, day]
            out[at, column] = forecast


@compiled
def _intake(guests: Floats, y: Floats, longest: int) -> Floats:
    """Return [lead - 1, day]: the guests gained on that day for travel within the lead, less no-shows.

    It averages to the pickup, but does not wait for the days of travel, so it follows a change sooner.
    """
    intake = np.empty((longest, len(y) - longest))
    for day in range(intake.shape[1]):
        intake[0, day] = y[day] - guests[_NEAR + 1, day]
    for on in range(1, longest):
        evening, eve = guests[_NEAR + on, on:], guests[_NEAR + on + 1, on:]
        nearer, further = intake[on - 1], intake[on]
        for day in range(len(further)):
            further[day] = nearer[day] + (evening[day] - eve[day])
    return intake


@compiled
def _predictors(
    curves: Floats, y: Floats, intake: Floats, lead: int, first: int, count: int
) -> tuple[Floats, Floats]:
    """Return x[predictor, day] as known `lead` days before each day, and what the day then gained.

    They cover `count` days from `first`. The first predictor is the guests on hand. Snapshots may not reach
    far enough ahead for the others, which then count as 0.
    """
    x, now, origin = np.zeros((7, count)), _NEAR + lead, first - lead
    guests, bookings, booked = curves[0], curves[1], curves[2]
    gained = np.empty(len(y))
    for day in range(len(y)):
        gained[day] = y[day] - guests[now, day]
    on_hand, held = guests[now, first:], bookings[now, first:]
    for day in range(count):
        x[0, day], x[1, day] = on_hand[day], _or_zero(held[day])
    _add_change(x[2], guests[now, first:], guests[now + _PACE_DAYS, first:], 1.0)
    _add_change(x[3], booked[now, first:], booked[now + _PACE_DAYS, first:], 1.0)
    for on in range(-_NEAR, _NEAR + 1):
        _add_change(
            x[4], guests[now + on, first + on :], guests[now + on + 14, first + on :], 1 / (2 * _NEAR + 1)
        )
    # The recent pace alone trails every season. So the last predictor is how the pickup changed a year ago,
    # from the weeks up to the origin to those around the day.
    begin, width = origin + 1 - _PACE_DAYS, _AROUND + 1 + min(_AROUND, YEAR - lead)
    recent, year_ago = _running(intake[begin:]), _running(gained[begin - YEAR :])
    pace, before = recent[:, _PACE_DAYS:], year_ago[:, _PACE_DAYS:]
    begun = year_ago[:, first - _AROUND - begin :]
    around = begun[:, width:]
    for day in range(count):
        x[5, day] = _or_zero(_mean(pace[0, day] - recent[0, day], pace[1, day] - recent[1, day], 1.0))
        x[6, day] = _or_zero(
            _mean(around[0, day] - begun[0, day], around[1, day] - begun[1, day], _LEAST_DAYS)
            - _mean(before[0, day] - year_ago[0, day], before[1, day] - year_ago[1, day], _LEAST_DAYS)
        )
    return x, gained[first:]


@compiled
def _add_change(total: Floats, later: Floats, earlier: Floats, weight: float) -> None:
    for day in range(len(total)):
        total[day] += weight * _or_zero(later[day] - earlier[day])


@compiled
def _running(values: Floats) -> Floats:
    """Return [2, day] the sum and the number of the values before each day, leaving out NaN."""
    running, total, count = np.zeros((2, len(values) + 1)), 0.0, 0
    for day in range(len(values)):
        total += _or_zero(values[day])
        count += not np.isnan(values[day])
        running[0, day + 1], running[1, day + 1] = total, count
    return running


@compiled
def _mean(total: float, count: float, least: float) -> float:
    return total / count if count >= least else np.nan


@compiled
def _or_zero(value: float) -> float:
    return 0.0 if np.isnan(value) else value
