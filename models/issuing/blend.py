"""Blending the costly members' distributions with the calibrated one, by learned shares.

A costly member is scored on few nights, so its errors cannot be set beside the others' running ones. Instead,
each night that it forecasts scores every share that it could have had, against the rest of the pool on the
same day. Its median and its spread have a share each, as a model can be good at one and poor at the other.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.distribution import Distribution
from paxcast.models.forecasters.costly import Costly
from paxcast.models.issuing.costly_forecasts import MemberForecast
from paxcast.models.issuing.pending import LATE_DAYS
from paxcast.models.leads import interpolate
from paxcast.models.settled import Settled

_SHARES = np.linspace(0, 1, 11, dtype=np.float32)
_PRIOR_WIDTH = 0.25
"""The standard deviation of the prior on a share."""
_OWN_WEIGHT, _FLEET_WEIGHT = 0.5, 0.5
"""What an error counts for, as those of one origin go together."""
_MOST_FLEET_ERRORS = 40.0
"""The most that the fleet's record counts for. More would leave a series no share of its own."""
_LEAD_REACH = np.log(4)
"""A lead also learns from those within about this factor of it."""
_MEMORY_DAYS, _MEMORY_LEADS = 60, 2
"""A record fades within these days and so many times its lead."""
_LOSS_RANGE = 0.01, 20.0
"""In scales. The cap lets a member recover from one wild night, and the floor keeps ratios finite."""
_LEAST_SCALE = 0.003
_GAIN_PRIOR_ERRORS = 2.0
"""Bands narrow by half of a blend's gain, in logs, when this many errors have shown it."""
_CHANCE_GAIN = 0.15
"""So much of a gain, in logs, narrows no band: the shares were chosen on the errors that show it."""
_MEDIAN, _SPREAD = 0, 1


@stored("blended_forecast")
@dataclass(frozen=True)
class PairedForecast:
    """A costly member's forecast of one day at one lead, beside that of the rest of the pool, in logs."""

    weight: float
    """Below 1 where the member last ran within the lead, so that their errors overlap."""
    medians: Floats = axes("series", "the rest's and the member's")
    scales: Floats = axes("series", "the rest's, the calibrated one's and the member's")


@stored("blend_record")
@dataclass
class ShareLosses:
    """How each share of one member would have done."""

    prior: float
    loss: Floats = axes("series", "tracked", "median and spread", "share", fill=0)
    """A fading sum, in scales: of the absolute error, and of the CRPS."""
    count: Floats = axes("series", "tracked", "median and spread", fill=0)
    last_cutoff: int = NEVER
    waiting: dict[int, dict[int, PairedForecast]] = field(default_factory=dict)
    """By day, then by lead."""

    @classmethod
    def create(cls, series: int, leads: int, prior: float) -> Self:
        count = np.zeros((series, leads, 2), np.float32)
        return cls(prior, np.zeros((*count.shape, len(_SHARES)), np.float32), count)

    def update(self, settled: Settled, column: int, pair: PairedForecast) -> None:
        """Score every share on one lead's forecasts of the day."""
        actual, (rest, own) = settled.to_log(settled.y[:, None]), pair.medians.T[..., None]
        unit, calibrated, implied = np.maximum(pair.scales, _LEAST_SCALE).T[..., None]
        missed = np.abs(actual - rest - _SHARES * (own - rest))
        error, scale = np.abs(settled.error[:, column, None]), calibrated + _SHARES * (implied - calibrated)
        # The CRPS of a Laplace distribution with that mean absolute error.
        crps = error + scale * (np.exp(-error / scale) - 0.75)
        loss = np.stack([missed / unit, crps / calibrated], axis=1)
        # All shares are scaled down together, so that a freak day still says which were better.
        loss /= np.maximum(loss.min(axis=-1, keepdims=True) / 4, 1)
        known = ~np.isnan(loss).any(axis=-1)
        kept = np.where(known, np.exp(-1 / (_MEMORY_DAYS + _MEMORY_LEADS * settled.leads[column])), 1)
        self.count[:, column] = kept * self.count[:, column] + pair.weight * known
        added = pair.weight * np.where(known[..., None], np.clip(loss, *_LOSS_RANGE), 0)
        self.loss[:, column] = kept[..., None] * self.loss[:, column] + added

    def posterior(self, part: int, tracked: Ints) -> tuple[Floats, Floats]:
        """Return [series, tracked, share] each share's chance, and the log of its loss over that of none.

        Under Laplace errors of unknown size, the likelihood of a share is its mean loss to the power of minus
        the number of errors. A series has its own, times that of the fleet's mean log loss.
        """
        near = np.exp(-np.abs(np.log(tracked[:, None] / tracked)) / _LEAD_REACH).astype(np.float32)
        loss, count = near @ self.loss[:, :, part], near @ self.count[:, :, part, None]
        own = count * np.log((loss + 1e-9) / (loss[..., :1] + 1e-9))
        total = count.sum(axis=0)
        # A series alone is its own fleet, and must not count twice.
        others = _FLEET_WEIGHT * (total - count)
        others = others / (1 + others / _MOST_FLEET_ERRORS)
        evidence = _OWN_WEIGHT * own + others * (own.sum(axis=0) - own) / np.maximum(total - count, 1e-3)
        log_chance = -evidence - ((_SHARES - self.prior) / _PRIOR_WIDTH) ** 2 / 2
        chance = np.exp(log_chance - log_chance.max(axis=-1, keepdims=True))
        errors = _OWN_WEIGHT * count + others + _GAIN_PRIOR_ERRORS
        return chance / chance.sum(axis=-1, keepdims=True), evidence / errors


@dataclass(frozen=True)
class Shares:
    """One night's shares of the members that gave a forecast. Arrays are [member, series, lead]."""

    forecasts: dict[str, MemberForecast]
    median: Floats
    spread: Floats
    gain: Floats
    """[series, lead] the blend's usual error over that of the rest of the pool."""

    def scale(self, rest: Floats) -> Floats:
        """Return the blend's scale, given that of the rest of the pool."""
        return np.asarray((1 - self.spread.sum(axis=0)) * self.gain * rest + self._scale_parts().sum(axis=0))

    def shaped(self, calibrated: Distribution, rest: Floats) -> Distribution:
        """Give the members their part in the shape, so that the quantiles are a weighted mean of all."""
        if not (calibrated.logged and self.spread.any()):
            return calibrated
        at = np.searchsorted(calibrated.leads, calibrated.tracked)
        parts = (self._scale_parts() / np.maximum(self.scale(rest), 1e-9))[:, :, at, None]
        own, scale = (1 - parts.sum(axis=0)) * calibrated.shapes, calibrated.scale[:, at, None] + 1e-9
        for part, forecast in zip(parts, self.forecasts.values(), strict=True):
            errors = scale * np.nan_to_num(forecast.shape)
            own += part * calibrated.undamped(errors, calibrated.tracked[:, None]) / scale
        return replace(calibrated, own=np.sort(own).astype(np.float32))

    def _scale_parts(self) -> Floats:
        return np.asarray(
            self.spread * np.nan_to_num([forecast.scale for forecast in self.forecasts.values()])
        )


@stored("blend")
@dataclass
class Blend:
    """The records of the costly members, by name."""

    records: dict[str, ShareLosses] = field(default_factory=dict)

    def follow(self, members: dict[str, Costly], series: int, tracked: Ints) -> None:
        """Keep a record of each of these members, and of no others."""
        self.records = {
            name: self.records.get(name) or ShareLosses.create(series, len(tracked), member.prior_share)
            for name, member in members.items()
        }

    def without(self, members: Floats, names: list[str]) -> Floats:
        """Blank the costly ones among [..., member]."""
        return np.where(np.isin(names, list(self.records)), np.nan, members) if self.records else members

    def point(self, rest: Floats, members: Floats, names: list[str], tracked: Ints, leads: Ints) -> Floats:
        """Blend the costly ones of `members` [series, lead, member] into the log forecast of the rest."""
        own = {name: members[..., at] for at, name in enumerate(names) if name in self.records}
        own = {name: median for name, median in own.items() if not np.isnan(median).all()}
        if not own:
            return rest
        shares = self._shares(own, _MEDIAN, tracked, leads, alone=np.isnan(rest))
        total, weighted = shares.sum(axis=0), (shares * np.nan_to_num(list(own.values()))).sum(axis=0)
        return np.where(total > 0, (1 - total) * np.nan_to_num(rest) + weighted, rest)

    def shares(
        self, forecasts: dict[str, MemberForecast], alone: Flags, tracked: Ints, leads: Ints
    ) -> Shares:
        """Weigh tonight's forecasts. They make the whole median where they are `alone`, [series, lead]."""
        median = self._shares(
            {name: a.median for name, a in forecasts.items()}, _MEDIAN, tracked, leads, alone
        )
        spread = self._shares({name: a.scale for name, a in forecasts.items()}, _SPREAD, tracked, leads)
        log_gain = np.zeros(alone.shape)
        for name, part in zip(forecasts, _normalised(median), strict=True):
            chance, log_ratio = self.records[name].posterior(_MEDIAN, tracked)
            ratios = np.minimum((chance * log_ratio).sum(axis=-1) + _CHANCE_GAIN, 0), log_ratio[..., -1]
            expected, whole = (interpolate(each, tracked, leads, axis=1) for each in ratios)
            log_gain += part * np.where(alone, whole, expected)
        return Shares(forecasts, median, spread, np.exp(log_gain))

    def weights(self, combined: Floats, names: list[str], tracked: Ints) -> Floats:
        """Lay the shares over the combination's weights [series, tracked, member], as when all forecast."""
        at = {name: place for place, name in enumerate(names) if name in self.records}
        if not at:
            return combined
        rest = np.nan_to_num(self.without(combined, names))
        given: dict[str, Floats] = dict.fromkeys(at, np.zeros(rest.shape[:2]))
        shares = self._shares(given, _MEDIAN, tracked, tracked, alone=rest.sum(axis=-1) == 0)
        weights = rest * ((1 - shares.sum(axis=0)) / np.maximum(rest.sum(axis=-1), 1e-37))[..., None]
        weights[..., list(at.values())] = np.moveaxis(shares, 0, -1)
        return np.asarray(weights)

    def add_pending(
        self, cutoff: int, shares: Shares, rest: Floats, scale: Floats, tracked: Ints, leads: Ints
    ) -> None:
        """Keep tonight's forecasts beside the `rest` of the pool and its `scale`, until the actuals come."""
        for name, forecast in shares.forecasts.items():
            record = self.records[name]
            medians = np.stack([rest, forecast.median], axis=-1, dtype=np.float32)
            scales = np.stack([scale, shares.gain * scale, forecast.scale], axis=-1, dtype=np.float32)
            for lead, at in zip(tracked.tolist(), np.searchsorted(leads, tracked), strict=True):
                weight = min(max(cutoff - record.last_cutoff, 1) / lead, 1.0)
                pair = PairedForecast(weight, medians[:, at].copy(), scales[:, at].copy())
                record.waiting.setdefault(cutoff + lead, {})[lead] = pair
            record.last_cutoff = cutoff

    def update(self, settled: Settled, names: list[str], frozen: bool) -> Settled:
        """Learn from one day's actuals. Return them beside the forecasts of the rest of the pool alone."""
        if not self.records:
            return settled
        point, oldest = settled.point.copy(), settled.day - LATE_DAYS
        for record in self.records.values():
            for lead, pair in record.waiting.get(settled.day, {}).items():
                column = int(np.searchsorted(settled.leads, lead))
                if not frozen:
                    record.update(settled, column, pair)
                rest = np.expm1(pair.medians[:, :1]) * settled.unit
                point[:, column] = np.where(np.isnan(point[:, column]), np.nan, rest[:, 0])
            record.waiting = {day: leads for day, leads in record.waiting.items() if day > oldest}
        return replace(settled, point=point, members=self.without(settled.members, names))

    def _shares(
        self, given: dict[str, Floats], part: int, tracked: Ints, leads: Ints, alone: Flags | bool = False
    ) -> Floats:
        """Return [member, series, lead] the shares of the median or the spread; 0 where one is NaN.

        Each keeps the odds against the rest of the pool that it would have as the only costly member.
        """
        own = np.array([self.records[name].posterior(part, tracked)[0] @ _SHARES for name in given])
        own = np.clip(interpolate(own, tracked, leads, axis=2), 1e-6, 1 - 1e-6)
        odds = np.where(np.isnan(list(given.values())), 0, own / (1 - own))
        return np.where(alone, _normalised(odds), odds / (1 + odds.sum(axis=0)))


def _normalised(shares: Floats) -> Floats:
    """Scale [member, ...] to add up to 1, unless all are 0."""
    return np.asarray(shares / np.maximum(shares.sum(axis=0), 1e-30))
