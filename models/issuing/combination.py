"""Online combination of the pool, per series and lead."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.state.axes import axes, realign
from paxcast.data.state.storable import stored
from paxcast.models.chunks import by_chunk
from paxcast.models.leads import SHORT, independent_errors, interpolate, learned_leads, prior_share
from paxcast.models.settled import Settled

_SLOW_RATE, _FAST_RATE, _FAST_SHARE = 0.01, 0.1, 0.35
"""Two running means of the error. A larger fast share drops a failing member sooner, and chases luck."""
_POWER, _LONG_POWER = 12.0, 6.0
"""A higher power nears picking the best member, and a lower one the plain mean."""
_PRIOR_ERRORS, _LONG_PRIOR_ERRORS = 3.0, 5.0
"""The record counts half when it is worth this many independent errors."""
_ALL_LEADS_SHARE, _FIRST_LEAD_SHARE = 0.3, 0.4
"""How much a lead borrows from other leads. More steadies the weights, and blurs their differences."""
_SHARED_ERROR_CAP, _OWN_ERROR_CAP = 5.0, 12.0
"""Caps, in units of the best member's running error, on the error that all share and on a member's excess."""
_NEW_MEMBER_PENALTY = 0.2
"""A member with no record counts as this much worse, in log error, than the average one."""
_FAR_MEMBER = 2.0
"""A member this many mean distances from the others' mean has its weight halved."""
_EPSILON = 1e-5
_LEAST_LOG_WEIGHT = -80.0
"""No weight rounds to zero, so that the worst members still combine when they are all that is left."""


def _upgrade(fields: dict[str, Any]) -> None:
    for name in ("harm", "gradient"):
        fields.pop(name, None)


@stored("combination", _upgrade)
@dataclass
class Combination:
    """A weighted mean of the members, in which those that have done well lately count for more.

    Weights fall with the 12th power of each member's running absolute log error. Each lead also uses the
    errors of the other leads, which are more evidence, and of the first, which are fresher.
    Long leads have few independent errors, so there the power is lower and the members' `priors` count.
    """

    tracked: Ints
    loss: Floats = axes("series", "tracked", "member")
    """The slow running error."""
    recent: Floats = axes("series", "tracked", "member")
    count: Ints = axes("series", "tracked", "member", fill=0)
    priors: Floats | None = axes("member", fill=0, default=None)
    """How far each log weight is lowered at long leads, where the errors are too few to go by.

    A negative one raises it, at every lead."""

    @classmethod
    def create(cls, series: int, tracked: Ints, members: int, priors: Floats | None = None) -> Self:
        loss = np.full((series, len(tracked), members), np.nan, dtype=np.float32)
        return cls(tracked, loss, loss.copy(), np.zeros(loss.shape, dtype=np.uint8), priors)

    def update(self, settled: Settled) -> None:
        """Learn from `settled.y` and `settled.members`."""
        errors = settled.members - settled.to_log(settled.y[:, None])[..., None]
        errors[:, ~learned_leads(settled.day, self.tracked)] = np.nan
        _learn(errors, self.loss, self.recent, self.count)

    def reweight(self, rows: Ints, loss: Floats) -> None:
        """Let the members' `loss` since a change, [row, member], count as much as all before it."""
        loss = np.where(np.isnan(loss[:, None]), self.loss[rows], loss[:, None])
        self.loss[rows] = np.where(np.isnan(self.loss[rows]), loss, (self.loss[rows] + loss) / 2)
        self.recent[rows] = loss

    def weights(self) -> Floats:
        """Return [series, tracked, member], summing to 1 over members."""
        far = prior_share(self.tracked)
        fast = (_FAST_SHARE * (1 - far))[:, None]
        log_loss = (1 - fast) * np.log(self.loss + _EPSILON) + fast * np.log(self.recent + _EPSILON)
        errors = independent_errors(self.count.max(axis=-1), self.tracked)
        trust = errors / (errors + _PRIOR_ERRORS + far * (_LONG_PRIOR_ERRORS - _PRIOR_ERRORS))
        power = trust * (_POWER + far * (_LONG_POWER - _POWER))
        known = ~np.isnan(log_loss)
        average = np.einsum("slm->sl", np.where(known, log_loss, 0)) / np.maximum(known.sum(axis=-1), 1)
        log_loss = np.where(known, log_loss - average[..., None], _NEW_MEMBER_PENALTY)
        log_loss = _mixing(self.tracked, far) @ log_loss
        logs = (power[..., None] * (log_loss.min(axis=-1, keepdims=True) - log_loss)).astype(np.float32)
        if self.priors is not None:
            logs -= np.where(self.priors > 0, far[:, None], 1) * self.priors.astype(np.float32)
        weights = np.exp(np.maximum(logs, _LEAST_LOG_WEIGHT))
        return np.asarray(weights / np.einsum("...m->...", weights)[..., None])

    def combine(self, members: Floats, leads: Ints) -> Floats:
        """Turn [series, ..., lead, member] into [series, ..., lead], leaving out members with no forecast."""

        def blend(part: Floats, weights: Floats) -> Floats:
            # Each layout of an array would be compiled anew.
            return _blend(np.ascontiguousarray(part), interpolate(weights, self.tracked, leads, axis=1))

        stacked = members.reshape(len(members), math.prod(members.shape[1:-2]), *members.shape[-2:])
        return by_chunk(blend, stacked, self.weights()).reshape(members.shape[:-1])

    def error_of_the_rest(self, members: Floats, leads: Ints) -> Floats:
        """Return [series, lead] the usual log error of the members that forecast, if they hold little weight.

        The combination's own record then belongs to members that are missing, as when bookings are unknown.
        Elsewhere the result is NaN. `members` is [series, lead, member].
        """
        error = np.full(members.shape[:2], np.nan, np.float32)
        rows = np.flatnonzero(np.isnan(members).any(axis=(1, 2)))
        if not len(rows):
            return error
        own = realign(self, "series", rows)
        weights, loss = (interpolate(each, self.tracked, leads, axis=1) for each in (own.weights(), own.loss))
        weights = np.where(np.isnan(members[rows]), 0, weights)
        few = weights.sum(axis=-1) < 0.5
        error[rows] = np.where(few, _blend(loss[:, None], weights)[:, 0], np.nan)
        return error


def _mixing(tracked: Ints, far: Floats) -> Floats:
    """Return [lead, lead] the share that each lead gives to the log losses at each.

    A short lead goes by the short ones and the first; a long one by those within a factor of two or so.
    """
    short, first = tracked <= 2 * SHORT, np.arange(len(tracked)) == 0
    own = (1 - _ALL_LEADS_SHARE - _FIRST_LEAD_SHARE) * np.eye(len(tracked))
    near = own + _ALL_LEADS_SHARE * short / short.sum() + _FIRST_LEAD_SHARE * first
    around = np.exp(-np.abs(np.log(tracked[:, None] / tracked)) / np.log(2))
    around /= around.sum(axis=1, keepdims=True)
    return np.asarray(near + far[:, None] * (around - near))


@compiled
def _blend(members: Floats, weights: Floats) -> Floats:
    """Average [series, origin, lead, member] by [series, lead, member], over the members that are not NaN.

    One that lies far from the rest counts for less, as when it alone has followed a freak day.
    """
    out = np.full(members.shape[:3], np.nan, members.dtype)
    for row, origin, lead in np.ndindex(out.shape):
        values, shares = members[row, origin, lead], weights[row, lead]
        total, weight, distance = 0.0, 0.0, 1e-300
        for member, value in enumerate(values):
            if not np.isnan(value):
                total, weight = total + np.float64(shares[member]) * value, weight + shares[member]
        if not weight > 0:
            continue
        mean = total / weight
        for member, value in enumerate(values):
            if not np.isnan(value):
                distance += shares[member] / weight * abs(value - mean)
        total, weight = 0.0, 0.0
        for member, value in enumerate(values):
            if not np.isnan(value):
                share = shares[member] / (1 + abs(value - mean) / (_FAR_MEMBER * distance))
                total, weight = total + share * value, weight + share
        out[row, origin, lead] = total / weight
    return out


@compiled
def _learn(errors: Floats, loss: Floats, recent: Floats, count: Ints) -> None:
    """Update the running errors in place. Errors are capped, so an outlier counts little."""
    for row, lead in np.ndindex(errors.shape[:2]):
        least, unit = np.inf, np.inf
        for member, error in enumerate(errors[row, lead]):
            if not np.isnan(error):
                least = min(least, abs(error))
                if count[row, lead, member] > 7:
                    unit = min(unit, max(loss[row, lead, member], recent[row, lead, member], 0.01))
        for member, error in enumerate(errors[row, lead]):
            at = row, lead, member
            if np.isnan(error):
                continue
            size = min(least, _SHARED_ERROR_CAP * unit) + min(abs(error) - least, _OWN_ERROR_CAP * unit)
            count[at] = min(count[at] + 1, 200)
            if count[at] == 1:
                loss[at] = recent[at] = size
            loss[at] += max(_SLOW_RATE, 1 / count[at]) * (size - loss[at])
            recent[at] += max(_FAST_RATE, 1 / count[at]) * (size - recent[at])
