"""Doing what a policy or a user asked for. Its effect shows from the next night."""

from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Ints
from paxcast.data.axes import positions, realign
from paxcast.flows.outcome import Action
from paxcast.flows.resplit import resplit
from paxcast.flows.retraining import retrain
from paxcast.flows.steps import Night
from paxcast.monitoring.policies.protocol import Request
from paxcast.monitoring.trial import Trial, mean_miss

_USUAL_DAYS = 42
_LEAST_DAYS = 4
_GOOD_ENOUGH = 1.25
"""A step has worked when the error since the drift began is within this factor of the error before it."""


def react(night: Night, request: Request) -> None:
    """Carry out one request on the state of the last night, and strike it from those that wait."""
    state, panel, settings = night.state, night.panel, night.settings
    rows = np.arange(len(panel.ids)) if request.series is None else positions(panel.ids, request.series)
    rows = np.unique(rows[rows >= 0])
    match request.work:
        case "select":
            _select(night, rows, request.reason)
        case "repair":
            _repair(night, rows, request)
        case "retrain":
            retrain(night, rows, request.shared, request.reason)
        case "resplit":
            resplit(night, request)
        case "train_errors":
            night.outcome.training = state.errors.train(panel.cutoff, settings.errors, settings.seed)
    state.requests = [waiting for waiting in state.requests if waiting is not request]


def _select(night: Night, rows: Ints, reason: str) -> None:
    state, panel = night.state, night.panel
    assert state.errors.latest is not None
    selected = state.issuer.selection.select(rows, state.errors.latest, panel.cutoff, night.settings.errors)
    night.outcome.selected = selected
    for at, name in enumerate(panel.ids[rows]):
        changed = selected.changed[at]
        why = f"{reason}: {selected.old[at]} → {selected.new[at]}" if changed else reason
        before, after = float(selected.before[at]), float(selected.after[at])
        night.outcome.actions.append(
            Action(name, "select", why, "applied" if changed else "unchanged", before, after)
        )


def _repair(night: Night, rows: Ints, request: Request) -> None:
    """Take the cheapest step that works for each series: recalibrate, then re-weight, then retrain."""
    state, panel, reason = night.state, night.panel, request.reason
    issuer, actions = state.issuer, night.outcome.actions
    began = {alarm.unique_id: alarm.since for alarm in state.incidents.open if alarm.kind == "drift"}
    since = np.array([began.get(name, began.get(None, panel.cutoff)) for name in panel.ids[rows]])
    days = np.clip(panel.cutoff - since + 1, _LEAST_DAYS, 2 * night.settings.policy.trial_days)
    trial = Trial.since(
        panel.cutoff - int(days.max()) - _USUAL_DAYS, panel, rows, state.pending.tracked[:3], night.run
    )
    members = trial.forecasts(issuer.champion.pool)
    age = panel.cutoff - trial.days
    drifted, tested = age < days[:, None, None], age < days[:, None, None] // 2
    misses = trial.misses(trial.combined(members, issuer.combination))
    usual, now = (mean_miss(np.where(when, misses, np.nan)) for when in (~drifted, tested))

    for length in np.unique(days).tolist():
        issuer.scale.forget(rows[days == length], length)
        issuer.calibrator.forget(rows[days == length], length)
    if issuer.protection is not None:
        issuer.protection.forget(rows)
    ailing = ~(now <= _GOOD_ENOUGH * usual)
    for at, name in enumerate(panel.ids[rows]):
        outcome = "not enough" if ailing[at] else "applied"
        actions.append(Action(name, "recalibrate", reason, outcome, usual[at], now[at], days[at] // 2))

    # New weights are learned on the first half of the drift and tried on the second.
    each = np.abs(trial.panel.at(trial.panel.log, trial.days)[..., None] - members)
    learned = mean_miss(np.where((drifted & ~tested)[..., None], each, np.nan))
    weights = realign(issuer.combination, "series", rows)
    weights.reweight(np.arange(len(rows)), learned)
    alone = replace(trial, rows=np.arange(len(rows)))
    after = mean_miss(np.where(tested, trial.misses(alone.combined(members, weights)), np.nan))
    better = ailing & (after < now)
    mended = better & (after <= _GOOD_ENOUGH * usual)
    issuer.combination.reweight(rows[better], learned[better])
    for at in np.flatnonzero(ailing):
        outcome = "applied" if mended[at] else "not enough" if better[at] else "rejected"
        actions.append(
            Action(panel.ids[rows[at]], "select", reason, outcome, now[at], after[at], days[at] // 2)
        )

    left = ailing & ~mended
    if left.any():
        retrain(night, rows[left], request.shared, reason, most_days=int(np.median(days[left])) // 2)
