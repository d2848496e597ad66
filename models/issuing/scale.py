"""The scale: the expected size of a forecast's log error. Dividing by it makes all series comparable."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.settings import Kind
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import renamed, stored
from paxcast.models.chunks import by_chunk
from paxcast.models.leads import ORIGIN_STEP, SHORT, independent_errors, interpolate, learned_leads
from paxcast.models.seasonality.model import FULL_YEAR
from paxcast.models.settled import Settled
from paxcast.models.statistics import mean_known, quantile, running_mean

_SLOW_RATE, _MEDIUM_RATE, _FAST_RATE = 0.01, 0.07, 0.3
_DISAGREEMENT_SHARE = 0.15
"""The weight of the members' disagreement. More widens a band sooner, and makes its width jumpier."""
_RECENT_SHARE: dict[Kind, float] = {"demand": 0.22, "price": 0.22, "bookings": 0.1}
"""The weight of each running mean of one-day errors. With bookings those are no-shows, which say little."""
_RECENT_LEADS = 7
"""Beyond this lead, that weight falls."""
_ERROR_CAP: dict[Kind, float] = {"demand": 2.5, "price": 2.5, "bookings": 6.0}
"""An error counts as at most this many usual ones. More follows a shock sooner, and a freak day too.
Groups book and cancel as one, so with bookings a few large errors are most of the whole."""
_GROWTH, _CAUTIOUS_GROWTH = 0.05, 0.25
"""The prior power of the lead by which errors grow beyond the short leads. It is the cautious one without
a year of history, and with bookings, which say less the further ahead. Errors that grow faster over the
short leads are expected to go on so."""
_MOST_GROWTH: dict[Kind, float] = {"demand": 0.18, "price": 0.6, "bookings": 1.0}
"""A cap on the power that is learned, so that one pandemic does not widen every band for years."""
_PRIOR_ERRORS = 5.0
"""How many independent errors the prior is worth."""
_WANDERING, _WANDERING_POWER = 2.0, 0.27
"""Errors of more than twice the one-day error come of the level's wandering. A few months hold few separate
moves of it, and seldom a large one, so they are raised by this power of their excess."""
_HOLIDAY_ERROR_SHARE = 0.25
"""The usual error of a holiday's effect, as a share of it."""
_LONGEST_GAP, _GAP_GROWTH = 180, 0.1
_LEAST_SCORES, _LEAST_OWN_SHARE = 14, 0.05
_LARGEST_SCALE = 1.0
"""The cap on a scale. It is exponentiated, so a larger one would give absurd upper quantiles."""
_DEFAULT_SCALE: dict[Kind, float] = {"demand": 0.3, "price": 0.1, "bookings": 0.3}
"""The scale where not one series has a record. A borrowed one lies from a third of it to 1.5 times it."""
_PRIOR_PRICES, _LEAST_PRICE_SCALE = 4, 0.02
"""How many of a young price's actuals count as much as the borrowed scale, and the least that they imply."""
_STEADY_DAYS, _LEAST_CHANGE = 28, 0.0005
_LEVEL_POWER: dict[Kind, float] = {"demand": 0.15, "price": 0.0, "bookings": 0.25}
"""The log error falls with this power of the forecast."""
_ON_HAND_RISK, _SPARE_GUESTS, _UNBOOKED_POWER = 0.2, 2, 0.75
"""A guest on hand is as uncertain as this share of one who has yet to book. Errors grow with this power of
the sum, which a few guests keep above zero."""


@stored("scale", renamed(discord="disagreement"))
@dataclass
class Scale:
    """A series' usual error at each lead, raised when its latest errors are large or the pool disagrees."""

    tracked: Ints
    usual: Floats = axes("series", "tracked")
    disagreement: Floats = axes("series", "tracked")
    """How far the members usually lie from the point forecast."""
    count: Ints = axes("series", "tracked", fill=0)
    medium: Floats = axes("series")
    """A running mean of the errors one day ahead, the freshest there are."""
    fast: Floats = axes("series")
    level: Floats = axes("series")
    """The usual log of the actuals."""

    @classmethod
    def create(cls, series: int, tracked: Ints) -> Self:
        by_lead, single = np.full((series, len(tracked)), np.nan), np.full(series, np.nan)
        count = np.zeros(by_lead.shape, dtype=np.int64)
        return cls(tracked, by_lead, by_lead.copy(), count, single, single.copy(), single.copy())

    def borrowed(self, panel: Panel) -> Flags:
        """Flag the series with too short a record of their own, whose scale is at least the fleet's."""
        return np.asarray((self.count[:, 0] < _LEAST_SCORES) | panel.short)

    def guessed(self) -> Flags:
        """Flag [series, tracked] where the errors just learned had a borrowed scale.

        Such a scale is wide on purpose, so its scores would make everyone's bands too narrow.
        """
        return np.asarray(self.count <= _LEAST_SCORES)

    def steady(self, panel: Panel) -> Flags:
        """Flag the series that mostly repeat the day or the week before.

        Their scale is near 0, so their scores are 0 on most days and thousands on the day of a step.
        """
        log = panel.at(panel.log, np.arange(-_STEADY_DAYS - 6, 1) + panel.cutoff)
        change = np.fmin(np.abs(log[:, 7:] - log[:, 6:-1]), np.abs(log[:, 7:] - log[:, :-7]))
        return np.asarray((change < _LEAST_CHANGE).sum(axis=1) > (change >= _LEAST_CHANGE).sum(axis=1))

    def tested(self) -> Ints:
        """Return [series] the longest lead at which enough forecasts have been scored to go by."""
        enough = (independent_errors(self.count, self.tracked) >= 1) | (self.tracked <= SHORT)
        return np.asarray(self.tracked[np.cumprod(enough, axis=1).sum(axis=1) - 1])

    def update(self, settled: Settled, panel: Panel, noise: Floats | float = 1.0) -> None:
        """Learn from a day's errors, net of the factor `noise` [series, 1] of its weekday and season."""
        point = settled.to_log(settled.point)
        noise = noise * _unbooked_factor(panel, np.array(settled.day), self.tracked, point)
        error = np.abs(settled.error) / (noise * self._level_factor(point, panel.kind))
        # Gaps in the known columns are allowed for each night, so their share must not be learned as well.
        added = settled.added_scale / np.fmax(settled.scale, 1e-9)
        error *= np.sqrt(np.maximum(1 - added**2, _LEAST_OWN_SHARE))
        error[:, ~learned_leads(settled.day, self.tracked)] = np.nan
        bound = _ERROR_CAP[panel.kind] * np.fmax(self.usual, self.fast[:, None]) + 0.003
        error = np.where(self.count > 7, np.minimum(error, bound), error)
        self.count += ~np.isnan(error)
        self.usual = running_mean(self.usual, error, _SLOW_RATE, self.count)
        self.disagreement = running_mean(
            self.disagreement, _disagreement(settled.members, point), _SLOW_RATE, self.count
        )
        self.medium = running_mean(self.medium, error[:, 0], _MEDIUM_RATE, self.count[:, 0])
        self.fast = running_mean(self.fast, error[:, 0], _FAST_RATE, self.count[:, 0])
        self.level = running_mean(
            self.level, settled.to_log(settled.y[:, None])[:, 0], _SLOW_RATE, self.count[:, 0]
        )

    def forget(self, rows: Ints, days: int) -> None:
        """Cut the weight of past errors to that of 30 + `days` of them, so new ones soon outweigh them."""
        self.count[rows] = np.minimum(self.count[rows], 30 + days)

    def expected(
        self,
        panel: Panel,
        leads: Ints,
        point: Floats,
        members: Floats,
        named: Floats | float = 0.0,
        noise: Floats | float = 1.0,
    ) -> Floats:
        """Return the scales of the log forecasts `point` [series, lead], given the pool's `members`.

        `named` is the effect of holidays and events, which is itself uncertain. `noise` is the factor of
        each day's weekday and season.
        """
        borrowed = self.borrowed(panel)
        recent = np.where(borrowed, 2, _ratio(self.medium + self.fast, self.usual[:, 0], 2))[:, None] - 2
        share = _RECENT_SHARE[panel.kind] * np.minimum(_RECENT_LEADS / self.tracked, 1)
        # A day is never surer than the days before it, but for what is known of that day itself.
        usual = np.fmax.accumulate(self._usual(borrowed, panel) * (1 + share * recent), axis=1)
        usual, disagreement = (
            interpolate(each, self.tracked, leads, axis=1) for each in (usual, self.disagreement)
        )
        apart = np.minimum(_ratio(by_chunk(_disagreement, members, point), disagreement), 8)
        factor = noise * (1 + _DISAGREEMENT_SHARE * (apart - 1))
        factor *= _unbooked_factor(panel, panel.cutoff + leads, leads, point)
        # A series that is back from a long gap is in effect forecast from its last actual.
        gap = np.isnan(panel.y[:, -_LONGEST_GAP:][:, ::-1]).cumprod(axis=1).sum(axis=1, keepdims=True)
        factor *= (1 + np.maximum(gap - 7, 0) / leads) ** _GAP_GROWTH
        if panel.bookings is not None:
            # The bookings on hand show what a holiday will bring.
            named = named * panel.unknown_bookings(panel.cutoff + leads)
        scale = np.hypot(usual * factor * self._level_factor(point, panel.kind), _HOLIDAY_ERROR_SHARE * named)
        return np.asarray(_LARGEST_SCALE * np.tanh(scale / _LARGEST_SCALE))

    def _usual(self, borrowed: Flags, panel: Panel) -> Floats:
        """Return the usual errors, filled in from shorter leads, and for a new series from the fleet.

        Beyond the short leads, each grows from the one before by a power between the prior's and its own.
        """
        usual = np.where(self.count >= _LEAST_SCORES, self.usual, np.nan)
        tracked, most = self.tracked, _MOST_GROWTH[panel.kind]
        short = int((tracked <= SHORT).sum())
        for at in range(1, short):
            grown, own = usual[:, at - 1] * (tracked[at] / tracked[at - 1]) ** 0.3, self.usual[:, at]
            usual[:, at] = np.where(np.isnan(usual[:, at]), np.fmax(grown, own), own)
        if short < len(tracked):
            prior = np.where((panel.span < FULL_YEAR) | (panel.kind == "bookings"), _CAUTIOUS_GROWTH, _GROWTH)
            start, end = short // 2, short - 1
            prior = np.maximum(
                prior, _growth(usual[:, start], usual[:, end], tracked[end] / tracked[start], most)
            )
            errors = independent_errors(self.count, tracked)
            trust = errors / (errors + _PRIOR_ERRORS)
            for at in range(short, len(tracked)):
                before, step = usual[:, at - 1], tracked[at] / tracked[at - 1]
                seen = _growth(before, self.usual[:, at], step, most)
                usual[:, at] = before * step ** (prior + trust[:, at] * (seen - prior))
        if panel.kind != "bookings":
            usual *= np.clip(_ratio(usual, usual[:, :1]) / _WANDERING, 1, 10) ** _WANDERING_POWER
        if borrowed.any():
            proven, unknown = usual[~borrowed & ~self.steady(panel)], _DEFAULT_SCALE[panel.kind]
            # A fallback is cruder than the pool, so it borrows from the noisier part of the fleet.
            fleet = 1.5 * np.quantile(proven, 0.75, axis=0) if len(proven) else np.array(unknown)
            fleet = np.clip(fleet, unknown / 3, 1.5 * unknown)
            if panel.kind == "price":
                fleet = _with_own_spread(fleet, panel.log[borrowed], self.tracked)
            usual[borrowed] = np.fmax(fleet, self.usual[borrowed])
        return usual

    def _level_factor(self, point: Floats, kind: Kind) -> Floats:
        """Return the factor on the error for a forecast above or below the series' usual level."""
        return np.asarray(
            np.exp(-_LEVEL_POWER[kind] * np.clip(np.nan_to_num(point - self.level[:, None]), -2, 2))
        )


def _unbooked_factor(panel: Panel, days: Ints, leads: Ints, point: Floats) -> Floats | float:
    """Return [series, lead] the factor on the scale for how much of the log forecast was not yet on hand.

    It is 1 where that is as in the last year, or unknown.
    """
    if (books := panel.bookings) is None:
        return 1.0

    def unbooked(total: Floats, days: Ints) -> Floats:
        on_hand = books.lookup(days, days - leads)[..., 0]
        uncertain = np.abs(total - on_hand) + _ON_HAND_RISK * on_hand
        return _UNBOOKED_POWER * (panel.to_log(uncertain + _SPARE_GUESTS) - panel.to_log(total))

    past = panel.cutoff - np.arange(panel.cutoff % ORIGIN_STEP, FULL_YEAR, ORIGIN_STEP)[:, None]
    usual = mean_known(unbooked(panel.at(panel.y, past), past).swapaxes(1, 2))
    return np.asarray(np.exp(np.nan_to_num(unbooked(panel.from_log(point), days) - usual)))


def _with_own_spread(borrowed: Floats, log: Floats, leads: Ints) -> Floats:
    """Draw a young price's scale toward how far its actuals have moved, which goes on as a random walk.

    Prices differ too much to go by the fleet alone: fuel moves by 1% in a week, and a fare by 30%.
    """
    count = (~np.isnan(log)).sum(axis=1, keepdims=True)
    spread = np.nanmean(np.abs(log - np.nanmedian(log, axis=1, keepdims=True)), axis=1, keepdims=True)
    own = np.maximum(1.5 * spread, _LEAST_PRICE_SCALE) * np.sqrt(1 + leads / (count + 7))
    share = (count - 1) / (count - 1 + _PRIOR_PRICES)
    return np.asarray(own**share * borrowed ** (1 - share))


def _disagreement(members: Floats, point: Floats) -> Floats:
    """Return the members' median distance from the point."""
    return quantile(np.abs(members - point[..., None], order="C"), 0.5)


def _growth(before: Floats, after: Floats, step: float, most: float) -> Floats:
    """Return the power, from 0 to `most`, by which errors grew over a lead `step` times as long."""
    return np.asarray(np.minimum(np.log(np.maximum(_ratio(after, before), 1)) / np.log(step), most))


def _ratio(now: Floats, usual: Floats, otherwise: float = 1.0) -> Floats:
    ratio = now / np.where(usual > 1e-4, usual, np.nan)
    return np.where(np.isnan(ratio), otherwise, ratio)
