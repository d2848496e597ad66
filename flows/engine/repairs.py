"""Carrying out the requests of a policy or a user. Their effect shows from the next night."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions, realign
from paxcast.flows.engine.outcome import Action, Outcome, Result
from paxcast.flows.engine.retraining import Trial, mean_error, resplit, retrain
from paxcast.flows.engine.state import State
from paxcast.flows.engine.steps import Night
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import Runner
from paxcast.models.cleaning.cleaned import clean, in_units
from paxcast.models.issuing.combination import Combination
from paxcast.monitoring.policies.protocol import ON_PREDICTED_ERROR, Request


def last_night(state: State, observed: Panel, settings: DatasetSettings, run: Runner) -> Night:
    """Return the last night that was run, with an empty outcome, for a repair to work on."""
    observed = in_units(observed, state.issuer.units_of(observed.ids))
    panel = clean(observed, settings.horizon, settings.capacity, settings.hard_capacity).panel
    state.follow(panel)
    return Night(state, panel, settings, Outcome(state.last_day), run)


def react(night: Night, request: Request) -> None:
    """Carry out one request on the state of the last night, and remove it from the waiting requests."""
    state, panel, settings = night.state, night.panel, night.settings
    rows = np.arange(len(panel.ids)) if request.series is None else positions(panel.ids, request.series)
    rows = np.unique(rows[rows >= 0])
    # A shard may have none of the series.
    match request.work if len(rows) or request.shared else None:
        case "select":
            _select(night, rows, request.reason)
        case "repair":
            repair(night, rows, request)
        case "retrain":
            retrain(night, rows, request.shared, request.reason)
        case "resplit":
            resplit(night, request)
        case "train_errors":
            night.outcome.training = state.errors.train(panel.cutoff, settings.errors, settings.seed)
    state.requests = [waiting for waiting in state.requests if waiting.key != request.key]


def _select(night: Night, rows: Ints, reason: str) -> None:
    """Choose again among the candidates by their predicted errors."""
    state, panel = night.state, night.panel
    assert state.errors.latest is not None
    settings = night.settings.errors
    keep = settings.selection == "by-hand" and reason == ON_PREDICTED_ERROR
    selected = state.issuer.selection.select(rows, state.errors.latest, panel.cutoff, settings, keep)
    night.outcome.selected = selected
    for at, name in enumerate(panel.ids[rows]):
        changed = selected.changed[at]
        why = f"{reason}: {selected.old[at]} → {selected.new[at]}" if changed else reason
        before, after = float(selected.before[at]), float(selected.after[at])
        night.outcome.actions.append(
            Action(name, "select", why, "applied" if changed else "unchanged", before, after)
        )


_USUAL_DAYS = 42
"""The days before a drift that give the usual error. More are steadier, and reach into another season."""
_LEAST_DAYS = 4
"""The least length of a drift, which leaves two days to learn on and two to try on."""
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
    """Recalibrate, reweight and retrain in turn, stopping for each series at the first step that works."""
    state, panel, issuer = night.state, night.panel, night.state.issuer
    drifts = [alarm for alarm in state.incidents.open if alarm.kind == "drift"]
    began = {alarm.unique_id: panel.frequency.step(alarm.since) for alarm in drifts}
    since = np.array([began.get(name, began.get(None, panel.cutoff)) for name in panel.ids[rows]])
    days = np.clip(panel.cutoff - since + 1, _LEAST_DAYS, 2 * night.settings.policy.trial_days)
    first = panel.cutoff - int(days.max()) - panel.frequency.steps(_USUAL_DAYS, least=12)
    trial = Trial.since(first, panel, rows, state.pending.tracked[:3], night.run)
    drift = _Drift(trial, trial.forecasts(issuer.champion.pool), days)

    unresolved = _recalibrate(night, drift, request.reason)
    unresolved = _reweight(night, drift, unresolved, request.reason)
    if unresolved.any():
        retrain(
            night, rows[unresolved], request.shared, request.reason, int(np.median(days[unresolved])) // 2
        )


def _recalibrate(night: Night, drift: _Drift, reason: str) -> Flags:
    """Make the bands forget the errors before the drift. Return [row] where the errors are still large."""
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
    """Favour the members that did well since the change, where that helps. Return what is `unresolved`."""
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
