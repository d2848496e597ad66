"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.draws import Keys, keys_of
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Forecaster, Traits

_PICKUP_WEEKS = 8
_PACE_DAYS = 28
_NEAR = 3
_AROUND = 14
"""Last year's pickup is averaged over this many days on either side. Fewer follow a peak, and its noise."""
_LEAST_DAYS = 10.0
_PREDICTORS = 7
DAYS, LEAST_DAYS = 546, 42
"""The days that a regression learns from."""
RIDGE = 3.0
"""The penalty on a coefficient, in units of its predictor's variance."""
BOUND, ROUNDS = 1.5, 3
"""A residual beyond this many times the median one counts for no more than that, after so many refits."""


@stored("pickup")
@dataclass
class Pickup(Forecaster):
    """Guests on hand, plus what the last eight same weekdays gained from the same lead to the day."""

    traits = Traits(sees="observed", prior=0.0, needs="bookings")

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
    return panel.to_log(np.maximum(on_hand + usual, 0), cases.rows)


@stored("booking_regression")
@dataclass
class BookingRegression(Forecaster):
    """A Huber regression per series and lead on guests and bookings on hand, their pace, the weekday, and
    the yearly shape of the pickup.

    It is solved from the year and a half up to a fixed day of each week.
    """

    # It is favoured, because the other members that read bookings share its errors and add their own.
    traits = Traits(sees="observed", prior=-2.5, needs="bookings")

    training: tuple[int, int] | None = None
    """The first and last day to solve it from instead, as strategies S1 to S6 ask. A longer span is cut into
    parts of a year and a half, whose coefficients are averaged by their lengths."""
    coefficients: Floats | None = axes("series", "lead", "term", default=None)
    """The latest solution, which saves solving it again on the other nights of its week."""
    solved_from: Keys | None = axes("series", fill=0, default=None)
    """A hash of all that went into it, so that it is never used once anything has been corrected."""

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        out = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        if panel.bookings is None:
            return out
        fits, fit = np.unique(self._fit_days(origins), return_inverse=True)
        kept = None
        if self.solved_from is not None and len(fits) == 1:
            unchanged = np.array_equal(self.solved_from, self._hashes(panel, int(fits[0]), leads))
            kept = self.coefficients if unchanged else None
        first = self._first_day(int(fits[0])) if kept is None else int(origins[0]) + 1
        (origin, lead), days = np.indices(out.shape[1:], sparse=True), origins[:, None] + leads
        for row, x, gained in _tables(panel, range(len(out)), leads, first, int(origins[-1])):
            fitted = self._solve(x, gained, fits - fits[0], first) if kept is None else kept[row][:, None]
            weekday, slopes = fitted[lead, fit[origin], (days - 1) % 7], fitted[lead, fit[origin], 7:]
            now = x[lead, :, days - first]
            out[row] = now[..., 0] + weekday + (now * slopes).sum(axis=-1)
        return panel.to_log(np.maximum(out, 0))

    def solved(self, panel: Panel, leads: Ints) -> Self:
        if panel.bookings is None:
            return self
        fit = int(self._fit_days(np.array(panel.cutoff)))
        hashes, first = self._hashes(panel, fit, leads), self._first_day(fit)
        coefficients = np.empty((len(hashes), len(leads), 7 + _PREDICTORS))
        due = hashes != self.solved_from
        if self.coefficients is not None and not due.all():
            coefficients[~due] = self.coefficients[~due]
        for row, x, gained in _tables(panel, np.flatnonzero(due).tolist(), leads, first, fit):
            coefficients[row] = self._solve(x, gained, np.zeros(1, np.int64), first)[:, 0]
        return replace(self, coefficients=coefficients, solved_from=hashes)

    @property
    def _parts(self) -> int:
        return (self.training[1] - self.training[0]) // DAYS + 1 if self.training else 1

    def _fit_days(self, origins: Ints) -> Ints:
        """Return the last day that each origin's solution learns from."""
        ends = np.minimum(origins, self.training[1]) if self.training else origins
        return np.asarray(ends - ends % 7)

    def _first_day(self, fit: int) -> int:
        return fit + 1 - self._parts * DAYS

    def _hashes(self, panel: Panel, fit: int, leads: Ints) -> Keys:
        assert panel.bookings is not None
        days = _days_read(leads, self._first_day(fit), fit)
        y, books = panel.at(panel.y, np.arange(days.start, fit + 1)), panel.bookings.until(fit)
        common = (fit, leads.tolist(), self.training, books.absent)
        return keys_of(f"{common}{sha256(own.tobytes()).digest()!r}" for own in y) ^ books.checksums(days)

    def _solve(self, x: Floats, gained: Floats, firsts: Ints, start: int) -> Floats:
        """As `huber`, over each part from each of `firsts`. Column 0 is the day `start`."""
        if self.training is None:
            return huber(x, gained, firsts)
        begin, firsts = max(self.training[0] - start, 0), firsts[:, None] + DAYS * np.arange(self._parts)
        gained[:, :begin] = np.nan
        fitted = huber(x, gained, firsts.ravel()).reshape(len(x), *firsts.shape, -1)
        lengths = np.clip(firsts + DAYS - begin, 0, DAYS)[..., None] * ~np.isnan(fitted)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(lengths * fitted, axis=2) / lengths.sum(axis=2))


def huber(x: Floats, y: Floats, firsts: Ints) -> Floats:
    """Regress y[model, day] on x[model, predictor, day] over the `DAYS` from each of `firsts`, robustly.

    Return [model, first, term]: an intercept for each weekday, starting with the first day's, and then the
    slopes. Days with a NaN are left out, and fewer than `LEAST_DAYS` give NaN.
    """
    models, terms = len(x), 7 + x.shape[1]
    table, fitted = np.empty((models, terms + 1, DAYS)), np.empty((models, len(firsts), terms))
    for at, first in enumerate(firsts):
        table[:, :7] = np.arange(DAYS) % 7 == np.arange(7)[:, None]
        table[:, 7:-1], table[:, -1] = x[..., first : first + DAYS], y[:, first : first + DAYS]
        unusable = np.isnan(table[:, 7:]).any(axis=1, keepdims=True)
        np.copyto(table, 0, where=unusable)
        count = np.maximum((~unusable).sum(axis=-1, keepdims=True), 1)
        middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
        design = table[:, :-1]
        products = design @ table.swapaxes(1, 2)
        # The weekdays' columns add up to one, so their products with a term add up to its sum.
        mean = products[..., :7].sum(axis=-1, keepdims=True) / count
        ridge = np.eye(terms) * (RIDGE * np.maximum(products[..., :-1] / count - mean**2, 0) + 1e-6)
        for done in range(ROUNDS + 1):
            solution = np.linalg.solve(products[..., :-1] + ridge, products[..., -1:])
            if done < ROUNDS:
                residuals = np.where(
                    unusable, np.inf, np.abs(table[:, -1:] - solution.swapaxes(1, 2) @ design)
                )
                median = np.take_along_axis(np.sort(residuals), middle, -1).mean(axis=-1, keepdims=True)
                bound = BOUND * np.nan_to_num(median, posinf=0) + 1e-9
                products = design * (bound / np.maximum(residuals, bound)) @ table.swapaxes(1, 2)
        fitted[:, at] = np.where(count >= LEAST_DAYS, solution, np.nan)[..., 0]
    return fitted


def _days_read(leads: Ints, first: int, last: int) -> range:
    longest = int(leads[-1])
    return range(first - longest - _PACE_DAYS - YEAR, last + longest + _NEAR + 1)


def _tables(
    panel: Panel, rows: Iterable[int], leads: Ints, first: int, last: int
) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield each row with what `_predictors` fills, from day `first` to the leads of the origin `last`.

    The next row overwrites the arrays.
    """
    assert panel.bookings is not None
    longest, days, leads = int(leads[-1]), _days_read(leads, first, last), leads.astype(np.int64)
    y = np.array(panel.at(panel.y, np.array(days)), dtype=float, order="C")
    x = np.zeros((len(leads), _PREDICTORS, last + longest + 1 - first))
    gained, intake = np.zeros((len(leads), x.shape[-1])), np.empty((longest, len(days) - longest))
    for row in rows:
        curves = panel.bookings.curves(row, days, range(-_NEAR, longest + _PACE_DAYS + 1))
        _intake(curves[0], y[row], intake)
        _predictors(curves, y[row], intake, leads, first - days.start, x, gained)
        yield row, x, gained


@compiled
def _intake(guests: Floats, y: Floats, intake: Floats) -> None:
    """Fill [lead - 1, day] with the guests gained on that day for travel within the lead, less no-shows.

    It averages to the pickup, but does not wait for the days of travel, so it follows a change sooner.
    """
    for day in range(intake.shape[1]):
        intake[0, day] = y[day] - guests[_NEAR + 1, day]
    for on in range(1, len(intake)):
        evening, eve = guests[_NEAR + on, on:], guests[_NEAR + on + 1, on:]
        nearer, further = intake[on - 1], intake[on]
        for day in range(len(further)):
            further[day] = nearer[day] + (evening[day] - eve[day])


@compiled
def _predictors(
    curves: Floats, y: Floats, intake: Floats, leads: Ints, first: int, x: Floats, gained: Floats
) -> None:
    """Fill x[lead, predictor, day] as known `lead` days before, and `gained` with the pickup since then.

    Their day 0 is column `first` of the other arrays, and the leads of `curves` begin at -`_NEAR`. The first
    predictor is the guests on hand. Snapshots may not reach far enough for the others, which then count as 0.
    """
    guests, bookings, booked, picked_up = curves[0], curves[1], curves[2], np.empty(len(y))
    for at, lead in enumerate(leads):
        own, now, count = x[at], _NEAR + lead, x.shape[2] - (leads[-1] - lead)
        for day in range(len(y)):
            picked_up[day] = y[day] - guests[now, day]
        on_hand, held, since = guests[now, first:], bookings[now, first:], picked_up[first:]
        for day in range(count):
            own[0, day], own[1, day], gained[at, day] = on_hand[day], _or_zero(held[day]), since[day]
        for day in range(count):
            own[2, day] = own[3, day] = own[4, day] = 0.0
        _add_change(own[2, :count], on_hand, guests[now + _PACE_DAYS, first:], 1.0)
        _add_change(own[3, :count], booked[now, first:], booked[now + _PACE_DAYS, first:], 1.0)
        for on in range(-_NEAR, _NEAR + 1):
            later, earlier = guests[now + on, first + on :], guests[now + on + 14, first + on :]
            _add_change(own[4, :count], later, earlier, 1 / (2 * _NEAR + 1))
        # The recent pace alone trails every season. So the last predictor is how the pickup changed a year
        # ago, from the weeks up to the origin to those around the day.
        begin, width = first - lead + 1 - _PACE_DAYS, _AROUND + 1 + min(_AROUND, YEAR - lead)
        recent, year_ago = (
            _running(intake[lead - 1, begin:]),
            _running(picked_up[begin - YEAR : -YEAR + _AROUND]),
        )
        around = first - _AROUND - begin
        for day in range(count):
            own[5, day] = _or_zero(_mean(recent, day, _PACE_DAYS, 1.0))
            then = _mean(year_ago, day, _PACE_DAYS, _LEAST_DAYS)
            own[6, day] = _or_zero(_mean(year_ago, around + day, width, _LEAST_DAYS) - then)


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
def _mean(running: Floats, first: int, days: int, least: float) -> float:
    begin, end = np.uint64(first), np.uint64(first + days)
    total, count = running[0, end] - running[0, begin], running[1, end] - running[1, begin]
    return total / count if count >= least else np.nan


@compiled
def _or_zero(value: float) -> float:
    return 0.0 if np.isnan(value) else value
