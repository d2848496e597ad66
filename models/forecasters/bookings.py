"""Forecasts from the bookings on hand, using only what was booked or cancelled by the origin."""

from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Self

import numpy as np
from scipy.ndimage import maximum_filter1d

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.day_types import YEAR, day_types
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.draws import Keys, keys_of
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.statistics import mean_known

_PICKUP_WEEKS = 8
_PACE_DAYS = 28
_NEAR = 3
_AROUND = 14
"""Last year is averaged over this many days on either side. Fewer follow a peak, and its noise."""
_LEAST_YEAR_AGO = 10
_WEEKS_AROUND = (-14, -7, 7, 14)
_FILLING = 0.7
"""Beyond this share of the year's record, a day may run out of room and gain less."""
_OFFSET = 10
"""The guests added before taking logs, so that one booking on an empty day is no large change."""
_PREDICTORS = 10
DAYS, LEAST_DAYS, HALF_LIFE = 546, 42, 240
"""The days that a regression learns from, and the age at which one counts half."""
RIDGE = 3.0
"""The penalty on a coefficient, in units of its predictor's variance."""
SEASON_TERMS, SEASON_RIDGE = 2, 30.0
"""The last terms have a further penalty, in units of the squared bound on residuals. They are 0 throughout
a series' first year, so when they begin to move, few days have shown their worth."""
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
    """A Huber regression of the pickup, per series and lead, on the books and the calendar.

    It is solved from the year and a half up to a fixed day of each week.
    """

    training: tuple[int, int] | None = None
    """The first and last day to solve it from instead, as strategies S1 to S6 ask. A longer span is cut into
    parts of a year and a half, whose coefficients are averaged by their lengths."""
    coefficients: Floats | None = axes("series", "lead", "term", default=None)
    """The latest solution, which saves solving it again on the other nights of its week."""
    solved_from: Keys | None = axes("series", fill=0, default=None)
    """A hash of all that went into it, so that it is never used once anything has been corrected."""
    multiplicative: bool = False
    """Whether it works on logs, which suits a series whose busy days also gain the most."""

    @property
    def traits(self) -> Traits:
        # It is favoured, because the other members that read bookings share its errors and add their own.
        # Weights go by log errors, which flatter the multiplicative one.
        return Traits(sees="observed", prior=-0.3 if self.multiplicative else -1.0, needs="bookings")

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
            x, gained = self._design(panel, row, leads, first, int(origins[-1]))
            fitted = self._solve(x, gained, fits - fits[0], first) if kept is None else kept[row][:, None]
            now = x[lead, :, days - first]
            out[row] = now[..., 7] + (now * fitted[lead, fit[origin]]).sum(axis=-1)
        return panel.to_log(np.maximum(_OFFSET * panel.from_log(out) if self.multiplicative else out, 0))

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
            x, gained = self._design(panel, row, leads, first, fit)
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
        common = (fit, leads.tolist(), self.training, books.absent, _PREDICTORS)
        series = zip(map(panel.calendar.country_of, panel.ids), map(sha256, y.copy(order="C")), strict=True)
        return keys_of(f"{common}{land}{own.hexdigest()}" for land, own in series) ^ books.checksums(days)

    def _design(self, panel: Panel, row: int, leads: Ints, first: int, last: int) -> tuple[Floats, Floats]:
        """Return x[lead, term, day], which is a flag for each weekday and then `_predictors`, and the pickup.

        A day in or next to a holiday's break counts as the weekday that it acts as.
        """
        predictors, gained = _predictors(panel, row, leads, first, last, self.multiplicative)
        types = day_types(Calendar(panel.calendar.country_of(panel.ids[row])), first, last + leads[-1], 7)
        weekdays = types.acts_as[first - types.start :][: gained.shape[1]] == np.arange(7)[:, None]
        return np.stack(np.broadcast_arrays(*weekdays, *predictors), axis=1), gained

    def _solve(self, x: Floats, gained: Floats, firsts: Ints, start: int) -> Floats:
        """Run `huber` from each of `firsts`, averaging over the parts. Column 0 is the day `start`."""
        if self.training is None:
            return huber(x, gained, firsts, HALF_LIFE)
        begin, firsts = max(self.training[0] - start, 0), firsts[:, None] + DAYS * np.arange(self._parts)
        gained[:, :begin] = np.nan
        fitted = huber(x, gained, firsts.ravel()).reshape(len(x), *firsts.shape, -1)
        lengths = np.clip(firsts + DAYS - begin, 0, DAYS)[..., None] * ~np.isnan(fitted)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nansum(lengths * fitted, axis=2) / lengths.sum(axis=2))


def huber(x: Floats, y: Floats, firsts: Ints, half_life: float = np.inf) -> Floats:
    """Regress y[model, day] on x[model, term, day] over the `DAYS` from each of `firsts`, robustly.

    The first seven terms flag the weekdays. Return [model, first, term]. Days with a NaN are left out, and
    fewer than `LEAST_DAYS` give NaN.
    """
    (models, terms, _), recency = x.shape, 0.5 ** (np.arange(DAYS)[::-1] / half_life)
    table, fitted = np.empty((models, terms + 1, DAYS)), np.empty((models, len(firsts), terms))
    for at, first in enumerate(firsts):
        table[:, :-1], table[:, -1] = x[..., first : first + DAYS], y[:, first : first + DAYS]
        unusable = np.isnan(table[:, 7:]).any(axis=1, keepdims=True)
        np.copyto(table, 0, where=unusable)
        count = np.maximum((~unusable).sum(axis=-1, keepdims=True), 1)
        middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
        weights = recency * count / np.maximum((recency * ~unusable).sum(axis=-1, keepdims=True), 1e-9)
        design = table[:, :-1]
        products = design * weights @ table.swapaxes(1, 2)
        # The weekdays' columns add up to one, so their products with a term add up to its sum.
        mean = products[..., :7].sum(axis=-1, keepdims=True) / count
        ridge = np.eye(terms) * (RIDGE * np.maximum(products[..., :-1] / count - mean**2, 0) + 1e-6)
        # The weekdays are drawn toward their mean, which is free.
        ridge[:, :7, :7] = RIDGE / 7 * (np.eye(7) - 1 / 7) + 1e-6 * np.eye(7)
        seasonal, bound = np.diag(np.arange(terms) >= terms - SEASON_TERMS), 0.0
        for done in range(ROUNDS + 1):
            penalty = ridge + SEASON_RIDGE * bound**2 * seasonal
            solution = np.linalg.solve(products[..., :-1] + penalty, products[..., -1:])
            if done < ROUNDS:
                residuals = np.where(
                    unusable, np.inf, np.abs(table[:, -1:] - solution.swapaxes(1, 2) @ design)
                )
                median = np.take_along_axis(np.sort(residuals), middle, -1).mean(axis=-1, keepdims=True)
                bound = BOUND * np.nan_to_num(median, posinf=0) + 1e-9
                products = design * (weights * bound / np.maximum(residuals, bound)) @ table.swapaxes(1, 2)
        fitted[:, at] = np.where(count >= LEAST_DAYS, solution, np.nan)[..., 0]
    return fitted


def _days_read(leads: Ints, first: int, last: int) -> range:
    longest = int(leads[-1])
    return range(first - longest - _PACE_DAYS - YEAR, last + longest + _WEEKS_AROUND[-1] + 1)


def _predictors(
    panel: Panel, row: int, leads: Ints, first: int, last: int, logs: bool
) -> tuple[list[Floats], Floats]:
    """Return a series' predictors [lead, day] as known `lead` days before, and the pickup since then.

    The days run from `first` to the leads of the origin `last`. The first predictor is the guests on hand.
    Snapshots may not reach far enough for the others, which then count as 0.
    """
    assert panel.bookings is not None

    def scaled(values: Floats) -> Floats:
        return panel.to_log(values / _OFFSET, np.array(row)) if logs else values

    longest, read, after = int(leads[-1]), _days_read(leads, first, last), -_WEEKS_AROUND[0]
    curves = panel.bookings.curves(row, read, range(-after, longest + _PACE_DAYS + 1))
    actuals, days = panel.at(panel.y[[row]], np.array(read))[0], np.arange(first, last + longest + 1)
    record = maximum_filter1d(np.nan_to_num(actuals), YEAR, mode="constant", origin=YEAR // 2 - 1)
    (guests, bookings, booked), y = scaled(curves), scaled(actuals)

    def held(curve: Floats, ago: int = 0, later: int = 0) -> Floats:
        """Return [lead, day] what was on hand `ago` days before the origin, for the day so much `later`."""
        return curve[after + leads + ago + later, first - read.start + later :][:, : len(days)]

    # The intake is what a day gained for travel within the lead, less no-shows. It averages to the pickup,
    # but does not wait for the days of travel, so it follows a change sooner.
    width = len(read) - longest
    gains = [(guests[after + on] - guests[after + on + 1])[on : on + width] for on in range(1, longest)]
    intake = Grid(np.cumsum([(y - guests[after + 1])[:width], *gains], axis=0)[leads - 1], read.start)
    gained, rows = Grid(y - guests[after + leads], read.start), np.arange(len(leads))[:, None]
    origins, around = days - leads[:, None], np.minimum(_AROUND, YEAR - leads[:, None])
    near = [held(guests, 0, later) - held(guests, 14, later) for later in range(-_NEAR, _NEAR + 1)]

    def beside(offsets: tuple[int, ...]) -> Floats:
        """Return how much more the days around hold. A day far ahead of them may owe that to one group."""
        return mean_known(np.stack([held(guests, 0, later) for later in offsets], axis=-1)) - held(guests)

    def season(values: Grid, rows: Ints) -> Floats:
        """Return the change a year ago, from the weeks up to the origin to those around the day."""
        coming = values.mean(rows, days - YEAR - _AROUND, days - YEAR + around, _LEAST_YEAR_AGO)
        return coming - values.mean(rows, origins - YEAR - _PACE_DAYS + 1, origins - YEAR, _LEAST_YEAR_AGO)

    others = [
        held(bookings),
        held(booked) - held(booked, _PACE_DAYS),
        np.nansum(near, axis=0) / len(near),
        beside((-1, 1)),
        beside(_WEEKS_AROUND),
        np.maximum(held(guests) - scaled(_FILLING * record[origins - read.start]), 0),
        intake.mean(rows, origins - _PACE_DAYS + 1, origins),
        # The recent pace alone trails every season. In logs, what is on hand already carries its level.
        season(gained, rows),
        season(Grid(y[None], read.start), 0 * rows) * (not logs),
    ]
    return [held(guests), *(np.where(np.isnan(each), 0, each) for each in others)], gained.at(rows, days)
