"""Doing what a policy or a user asked for. Its effect shows from the next night."""

import numpy as np

from paxcast.data.arrays import Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.flows.night.outcome import Action, Outcome
from paxcast.flows.night.state import State
from paxcast.flows.night.steps import Night
from paxcast.flows.repair.drift import repair
from paxcast.flows.repair.resplit import resplit
from paxcast.flows.repair.retraining import retrain
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.cleaning.cleaned import clean
from paxcast.models.shards import Runner
from paxcast.monitoring.policies.protocol import ON_PREDICTED_ERROR, Request


def last_night(state: State, observed: Panel, settings: DatasetSettings, run: Runner) -> Night:
    """Return the last night that was run, with an empty outcome, for a repair to work on."""
    panel = clean(observed, settings.horizon, settings.capacity, settings.hard_capacity).panel
    state.follow(panel)
    return Night(state, panel, settings, Outcome(state.cutoff), run)


def react(night: Night, request: Request) -> None:
    """Carry out one request on the state of the last night, and strike it from those that wait."""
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
