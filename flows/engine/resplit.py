"""Refitting on given days and calibrating on others, for strategies S1 to S6 and the next-k policy."""

from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.state.axes import positions
from paxcast.flows.engine.outcome import Action, Version
from paxcast.flows.engine.steps import Night
from paxcast.models.calibrators.split import SplitCalibrator
from paxcast.models.issuing.issuer import Champion, Issuer
from paxcast.monitoring.policies.protocol import Request
from paxcast.monitoring.trial import Trial


def resplit(night: Night, request: Request, first: bool = False) -> None:
    """As published, the new model goes live without a trial."""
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
    """The shared models serve every series, so they are refitted only when most of the fleet is."""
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
    """A calibration set holds only for the model that it was made with, so nothing learns between splits."""
    issuer.frozen = True
    issuer.champion.pool = issuer.champion.pool.told(frozen=True)


def _calibrate(night: Night, rows: Ints, flagged: Flags) -> None:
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
