"""Answering a drift with the cheapest step that works: recalibrate, then re-weight, then retrain."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import realign
from paxcast.flows.night.outcome import Action, Result
from paxcast.flows.night.steps import Night
from paxcast.flows.repair.retraining import retrain
from paxcast.models.issuing.combination import Combination
from paxcast.monitoring.policies.protocol import Request
from paxcast.monitoring.trial import Trial, mean_error

_USUAL_DAYS = 42
"""The days before a drift that give the usual error. More are steadier, and reach into another season."""
_LEAST_DAYS = 4
"""A drift counts as this long at least, which leaves two days to learn on and two to try on."""
_GOOD_ENOUGH = 1.25
"""A step has worked when the error since the drift began is within this factor of the error before it."""


@dataclass(frozen=True)
class _Drift:
    """The champion's forecasts around a drift. A step learns on its first half and is tried on the rest."""

    trial: Trial
    members: Floats
    """[series, origin, lead, member]"""
    days: Ints
    """[series] how long it has lasted."""

    def mean(self, errors: Floats, newest: Ints | int, oldest: Ints | float) -> Floats:
        """Average [series, origin, lead, ...] over the days at least `newest` and under `oldest` days ago."""
        age = self.trial.panel.cutoff - self.trial.days
        wanted = (age >= np.reshape(newest, (-1, 1, 1))) & (age < np.reshape(oldest, (-1, 1, 1)))
        return mean_error(np.where(np.expand_dims(wanted, tuple(range(3, errors.ndim))), errors, np.nan))

    def losses(self, weights: Combination) -> tuple[Floats, Floats]:
        """Return each series' error before the drift, and in its second half."""
        errors = self.trial.errors(weights.combine(self.members, self.trial.leads))
        return self.mean(errors, self.days, np.inf), self.mean(errors, 0, self.days // 2)


def repair(night: Night, rows: Ints, request: Request) -> None:
    """Take each series through only as many of the steps as it needs."""
    state, panel, issuer = night.state, night.panel, night.state.issuer
    began = {alarm.unique_id: alarm.since for alarm in state.incidents.open if alarm.kind == "drift"}
    since = np.array([began.get(name, began.get(None, panel.cutoff)) for name in panel.ids[rows]])
    days = np.clip(panel.cutoff - since + 1, _LEAST_DAYS, 2 * night.settings.policy.trial_days)
    first = panel.cutoff - int(days.max()) - _USUAL_DAYS
    trial = Trial.since(first, panel, rows, state.pending.tracked[:3], night.run)
    drift = _Drift(trial, trial.forecasts(issuer.champion.pool), days)

    unresolved = _recalibrate(night, drift, request.reason)
    unresolved = _reweight(night, drift, unresolved, request.reason)
    if unresolved.any():
        retrain(
            night, rows[unresolved], request.shared, request.reason, int(np.median(days[unresolved])) // 2
        )


def _recalibrate(night: Night, drift: _Drift, reason: str) -> Flags:
    """Let the bands forget the old errors. That is enough where the forecasts have followed by themselves."""
    issuer, rows = night.state.issuer, drift.trial.rows
    for length in np.unique(drift.days).tolist():
        issuer.scale.forget(rows[drift.days == length], length)
        issuer.calibrator.forget(rows[drift.days == length], length)
    if issuer.protection is not None:
        issuer.protection.forget(rows)
    usual, now = drift.losses(realign(issuer.combination, "series", rows))
    unresolved = ~(now <= _GOOD_ENOUGH * usual)
    for at, name in enumerate(drift.trial.panel.ids):
        result: Result = "not enough" if unresolved[at] else "applied"
        action = Action(name, "recalibrate", reason, result, usual[at], now[at], drift.days[at] // 2)
        night.outcome.actions.append(action)
    return unresolved


def _reweight(night: Night, drift: _Drift, unresolved: Flags, reason: str) -> Flags:
    """Favour the members that have done well since the change, where that proves better."""
    combination, trial = night.state.issuer.combination, drift.trial
    each = np.abs(trial.panel.at(trial.panel.log, trial.days)[..., None] - drift.members)
    learned = drift.mean(each, drift.days // 2, drift.days)
    weights = realign(combination, "series", trial.rows)
    usual, now = drift.losses(weights)
    weights.reweight(np.arange(len(trial.rows)), learned)
    _, after = drift.losses(weights)
    better = unresolved & (after < now)
    resolved = better & (after <= _GOOD_ENOUGH * usual)
    combination.reweight(trial.rows[better], learned[better])
    for at in np.flatnonzero(unresolved):
        result: Result = "applied" if resolved[at] else "not enough" if better[at] else "rejected"
        action = Action(
            trial.panel.ids[at], "select", reason, result, now[at], after[at], drift.days[at] // 2
        )
        night.outcome.actions.append(action)
    return unresolved & ~resolved
