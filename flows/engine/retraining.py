"""Fitting models again: as a challenger that must win a trial, or on the days that a policy chooses.

The second way, `resplit`, is that of strategies S1 to S6 and the next-k policy.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions, realign
from paxcast.flows.engine.outcome import Action, Version, candidate_metrics
from paxcast.flows.engine.steps import Night
from paxcast.models.calibrators.split import SplitCalibrator
from paxcast.models.chunks import Runner
from paxcast.models.issuing.combination import Combination
from paxcast.models.issuing.issuer import Champion, Issuer
from paxcast.models.issuing.pool import Pool
from paxcast.monitoring.policies.protocol import Request

_LEAST_TRIAL_DAYS = 2
"""The shortest trial. One day is a coin's toss, and more would put off repairs after a refresh."""
_JUDGING_SERIES = 1000
"""The most series on which the shared models are tried. More would be surer, and slower."""


@dataclass(frozen=True)
class Trial:
    """A trial of forecasts for some series, from every origin since day `first` up to the cutoff.

    For a pool fitted on nothing after `first`, each forecast is one that it could have issued.
    """

    panel: Panel
    rows: Ints
    origins: Ints
    leads: Ints
    run: Runner

    @classmethod
    def since(cls, first: int, panel: Panel, rows: Ints, leads: Ints, run: Runner) -> Self:
        origins = np.arange(max(first, panel.start), panel.cutoff)
        return cls(panel.chunk(rows), rows, origins, leads[leads <= len(origins)], run)

    @property
    def days(self) -> Ints:
        """Return [origin, lead] the day that each forecast is for."""
        return self.origins[:, None] + self.leads

    def forecasts(self, pool: Pool) -> Floats:
        """Return [series, origin, lead, member] for a pool of the whole fleet."""
        return pool.take(self.rows).predict(self.panel, self.origins, self.leads, self.run)

    def combined(self, members: Floats, combination: Combination) -> Floats:
        """Return [series, origin, lead] under the weights of the whole fleet's `combination`."""
        return realign(combination, "series", self.rows).combine(members, self.leads)

    def errors(self, forecasts: Floats) -> Floats:
        """Return the absolute log errors of [series, origin, lead] forecasts; NaN past the cutoff."""
        return np.abs(self.panel.at(self.panel.log, self.days) - forecasts)


def mean_error(errors: Floats) -> Floats:
    """Average [series, origin, lead, ...] over origins and leads; NaN where there is nothing."""
    count = (~np.isnan(errors)).sum(axis=(1, 2))
    return np.asarray(np.nansum(errors, axis=(1, 2)) / np.where(count > 0, count, np.nan))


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
        # A series that never had local models has no champion to beat.
        won = (after < before) | (old.local_through[rows] == NEVER)
        # The version's figure is that of the models that it goes live with, if any do.
        if not compared or (won.any() and live.pool is old.pool):
            kept = np.where(won, after, before) if won.any() else after
            compared = _comparison(trial, refitted, members, before, kept)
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
    return candidate_metrics({"champion": before, "challenger": after, **losses})


def resplit(night: Night, request: Request, first: bool = False) -> None:
    """Refit on the request's training days and calibrate on its calibration days, with no trial."""
    issuer, panel = night.state.issuer, night.panel
    rows = positions(panel.ids, request.series)
    if request.training is not None:
        night.state.versions += not first
        _refit(night, rows, request.training, strategy=request.calibration is not None)
        night.outcome.version = Version(issuer, True, request.reason)
    if request.calibration is not None:
        _freeze(issuer)
        _calibrate(night, rows, request.calibration)
    else:
        issuer.scale.forget(rows, night.settings.policy.training_days)
        issuer.calibrator.forget(rows, night.settings.policy.training_days)

    version, fits = issuer.champion.version, len(issuer.champion.pool.local)
    for name in panel.ids[rows]:
        if request.training is None:
            action = Action(name, "recalibrate", request.reason, "applied", model_version=version)
        else:
            action = Action(name, "retrain", request.reason, "promoted", fits=fits, model_version=version)
        night.outcome.actions.append(action)


def _refit(night: Night, rows: Ints, days: Flags, strategy: bool) -> None:
    """Refit the local models of `rows` on `days`, and the shared models too if most series are refitted."""
    state, panel, settings = night.state, night.panel, night.settings
    old, y = state.issuer.champion, panel.y.copy()
    y[rows] = np.where(days, y[rows], np.nan)
    training, shared = replace(panel, y=y), 2 * len(rows) >= len(panel.ids)
    # The policy chooses the training days, so members that would take only the latest are given them all.
    pool = old.pool.told(fit_days=y.shape[1]).refit(
        training, rows, settings.horizon, settings.seed, night.run, shared
    )
    if strategy and shared and days.any():
        first, last = (panel.start + np.flatnonzero(days.any(axis=0))[[0, -1]]).tolist()
        pool = pool.told(training=(first, last))
    through = old.local_through.copy()
    through[rows] = panel.cutoff
    state.issuer.champion = Champion(
        state.versions, pool.told(fit_days=None), panel.cutoff if shared else old.shared_through, through
    )


def _freeze(issuer: Issuer) -> None:
    """Stop all learning between splits, since a calibration set holds only for the model that made it."""
    issuer.frozen = True
    issuer.champion.pool = issuer.champion.pool.told(frozen=True)


def _calibrate(night: Night, rows: Ints, flagged: Flags) -> None:
    """Replace the calibration scores of `rows` by their errors on the `flagged` days."""
    issuer, panel, tracked = night.state.issuer, night.panel, night.state.pending.tracked
    assert isinstance(issuer.calibrator, SplitCalibrator)
    days = panel.start + np.flatnonzero(flagged.any(axis=0))
    if not len(days):
        return
    trial = Trial.since(int(days[0] - tracked[-1]), panel, rows, tracked, night.run)
    point = trial.panel.from_log(trial.combined(trial.forecasts(issuer.champion.pool), issuer.combination))
    held_out = trial.panel.at(np.where(flagged, trial.panel.y, np.nan), trial.days)
    residuals = np.full((len(rows), len(tracked), len(trial.origins)), np.nan)
    residuals[:, : len(trial.leads)] = (held_out - point).transpose(0, 2, 1)
    issuer.calibrator.replace(rows, residuals)
