"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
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
_LEAST_YEAR_AGO = 10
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
        for row in range(len(out)):
            x, gained = _predictors(panel, row, leads, first, int(origins[-1]))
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
        for row in np.flatnonzero(due).tolist():
            x, gained = _predictors(panel, row, leads, first, fit)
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
        """Run `huber` from each of `firsts`, averaging over the parts. Column 0 is the day `start`."""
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


def _predictors(panel: Panel, row: int, leads: Ints, first: int, last: int) -> tuple[Floats, Floats]:
    """Return a series' x[lead, predictor, day] as known `lead` days before, and the pickup since then.

    The days run from `first` to the leads of the origin `last`. The first predictor is the guests on hand.
    Snapshots may not reach far enough for the others, which then count as 0.
    """
    assert panel.bookings is not None
    longest, read = int(leads[-1]), _days_read(leads, first, last)
    guests, bookings, booked = panel.bookings.curves(row, read, range(-_NEAR, longest + _PACE_DAYS + 1))
    y, days = panel.at(panel.y[[row]], np.array(read))[0], np.arange(first, last + longest + 1)

    def held(curve: Floats, ago: int = 0, later: int = 0) -> Floats:
        """Return [lead, day] what was on hand `ago` days before the origin, for the day so much `later`."""
        return curve[_NEAR + leads + ago + later, first - read.start + later :][:, : len(days)]

    # The intake is what a day gained for travel within the lead, less no-shows. It averages to the pickup,
    # but does not wait for the days of travel, so it follows a change sooner.
    width = len(read) - longest
    gains = [(guests[_NEAR + on] - guests[_NEAR + on + 1])[on : on + width] for on in range(1, longest)]
    intake = Grid(np.cumsum([(y - guests[_NEAR + 1])[:width], *gains], axis=0)[leads - 1], read.start)
    gained, rows = Grid(y - guests[_NEAR + leads], read.start), np.arange(len(leads))[:, None]
    origins, around = days - leads[:, None], np.minimum(_AROUND, YEAR - leads[:, None])
    near = [held(guests, 0, later) - held(guests, 14, later) for later in range(-_NEAR, _NEAR + 1)]
    # The recent pace alone trails every season. So the last predictor is how the pickup changed a year ago,
    # from the weeks up to the origin to those around the day.
    others = [
        held(bookings),
        held(guests) - held(guests, _PACE_DAYS),
        held(booked) - held(booked, _PACE_DAYS),
        np.nansum(near, axis=0) / len(near),
        intake.mean(rows, origins - _PACE_DAYS + 1, origins),
        gained.mean(rows, days - YEAR - _AROUND, days - YEAR + around, _LEAST_YEAR_AGO)
        - gained.mean(rows, origins - YEAR - _PACE_DAYS + 1, origins - YEAR, _LEAST_YEAR_AGO),
    ]
    x = np.stack([held(guests), *(np.where(np.isnan(each), 0, each) for each in others)], axis=1)
    return x, gained.at(rows, days)
