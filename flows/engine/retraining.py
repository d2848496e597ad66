"""Retraining: a challenger goes live only where it beats the champion on days that neither has seen."""

from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.flows.engine.outcome import Action, Version, standings
from paxcast.flows.engine.steps import Night
from paxcast.models.issuing.issuer import Champion
from paxcast.models.issuing.pool import Pool
from paxcast.monitoring.trial import Trial, mean_error

_LEAST_TRIAL_DAYS = 2
"""A trial of one day is a coin's toss; asking for more would put off repairs after a refresh."""
_JUDGING_SERIES = 1000
"""More series judge the shared models more surely, and each costs a trial."""


def retrain(night: Night, rows: Ints, shared: bool, reason: str, most_days: int | None = None) -> None:
    """Challenge the local models of `rows`, each series on its own, and the shared models as one.

    The challenger is fitted up to the start of the trial, and goes live just as it was tried.
    """
    state, panel, settings = night.state, night.panel, night.settings
    issuer, old, actions = state.issuer, state.issuer.champion, night.outcome.actions
    rows = rows if old.pool.local else rows[:0]
    shared = shared and bool(old.pool.shared)
    # A series that was fitted only last night must not shorten everyone else's trial to nothing.
    seen = np.maximum(old.local_through[rows], old.shared_through)
    waiting = panel.cutoff - seen < _LEAST_TRIAL_DAYS
    actions += [Action(name, "retrain", reason, "deferred") for name in panel.ids[rows[waiting]]]
    if shared and panel.cutoff - old.shared_through < _LEAST_TRIAL_DAYS:
        actions.append(Action(None, "retrain", reason, "deferred"))
        shared = False
    rows = rows[~waiting]
    if not (shared or len(rows)):
        return
    days = min(settings.policy.trial_days, most_days or panel.cutoff)
    days = min(days, panel.cutoff - int(seen[~waiting].max(initial=old.shared_through)))
    first, number = panel.cutoff - days, state.versions + 1
    challenger = old.pool.refit(panel.before(first), rows, settings.horizon, settings.seed, night.run, shared)

    def errors(trial: Trial, pool: Pool) -> tuple[Floats, Floats]:
        members = trial.forecasts(pool)
        return mean_error(trial.errors(trial.combined(members, issuer.combination))), members

    live, compared = replace(old, version=number), {}
    if shared:
        judges = np.sort(np.argsort(panel.keys)[:_JUDGING_SERIES])
        trial = Trial.since(first, panel, judges, state.pending.tracked, night.run)
        tried = old.pool.sharing(challenger)
        (before, _), (after, members) = errors(trial, old.pool), errors(trial, tried)
        compared = _comparison(trial, tried, members, before, after)
        held, new = (compared.get(name, {}).get("log_mae", np.inf) for name in ("champion", "challenger"))
        wins = new < held
        if wins:
            live = replace(live, pool=tried, shared_through=first)
        actions.append(_action(None, reason, wins, held, new, days, len(tried.shared), number))
    if len(rows):
        trial = Trial.since(first, panel, rows, state.pending.tracked, night.run)
        refitted = challenger.sharing(live.pool)
        (before, _), (after, members) = errors(trial, live.pool), errors(trial, refitted)
        compared = compared or _comparison(trial, refitted, members, before, after)
        # A series that never had local models has no champion to beat.
        won = (after < before) | (old.local_through[rows] == NEVER)
        through = old.local_through.copy()
        through[rows[won]] = first
        live = replace(live, pool=live.pool.adopt(rows[won], refitted.take(rows[won])), local_through=through)
        for at, name in enumerate(panel.ids[rows]):
            actions.append(
                _action(name, reason, won[at], before[at], after[at], days, len(challenger.local), number)
            )

    state.versions = number
    promoted = any(action.outcome == "promoted" for action in actions)
    if promoted:
        issuer.champion = live
    lost = Champion(number, challenger, first, np.maximum(old.local_through, first))
    night.outcome.version = Version(
        issuer if promoted else replace(issuer, champion=lost), promoted, reason, compared
    )


def _action(
    name: str | None, reason: str, won: bool, before: float, after: float, days: int, fits: int, number: int
) -> Action:
    losses = [float(loss) if np.isfinite(loss) else None for loss in (before, after)]
    return Action(
        name, "retrain", reason, "promoted" if won else "rejected", losses[0], losses[1], days, fits, number
    )


def _comparison(
    trial: Trial, pool: Pool, members: Floats, before: Floats, after: Floats
) -> dict[str, dict[str, float]]:
    """Return the mean absolute log error of the champion, the challenger and each of its members."""
    losses = {name: mean_error(trial.errors(members[..., at])) for at, name in enumerate(pool.names)}
    return standings({"champion": before, "challenger": after, **losses})
