"""Carrying out a split of strategies S1 to S6: refit on its training days, calibrate on the others."""

from dataclasses import replace

import numpy as np

from paxcast.data.state.axes import positions
from paxcast.flows.night.outcome import Action, Version
from paxcast.flows.night.steps import Night
from paxcast.models.calibrators.split import SplitCalibrator
from paxcast.models.issuing.issuer import Champion
from paxcast.monitoring.policies.protocol import Request
from paxcast.monitoring.trial import Trial


def resplit(night: Night, request: Request, first: bool = False) -> None:
    """As published, the new model goes live without a trial.

    The shared models serve every series, so they are refitted only when most of the fleet is.
    """
    state, panel, settings = night.state, night.panel, night.settings
    issuer = state.issuer
    assert request.calibration is not None and isinstance(issuer.calibrator, SplitCalibrator)
    rows = positions(panel.ids, request.series)
    fits = 0
    if request.training is not None:
        old = issuer.champion
        y = panel.y.copy()
        y[rows] = np.where(request.training, y[rows], np.nan)
        training, shared = replace(panel, y=y), 2 * len(rows) >= len(panel.ids)
        pool = old.pool.refit(training, rows, settings.horizon, settings.seed, night.run, shared)
        through = old.local_through.copy()
        through[rows] = panel.cutoff
        state.versions += not first
        issuer.champion = Champion(
            state.versions, pool, panel.cutoff if shared else old.shared_through, through
        )
        night.outcome.version = Version(issuer, True, request.reason)
        fits = len(pool.local)

    tracked = state.pending.tracked
    days = panel.start + np.flatnonzero(request.calibration.any(axis=0))
    if len(days):
        trial = Trial.since(int(days[0] - tracked[-1]), panel, rows, tracked, night.run)
        point = np.expm1(trial.combined(trial.forecasts(issuer.champion.pool), issuer.combination))
        held_out = trial.panel.at(np.where(request.calibration, trial.panel.y, np.nan), trial.days)
        residuals = np.full((len(rows), len(tracked), len(trial.origins)), np.nan)
        residuals[:, : len(trial.leads)] = (held_out - point).transpose(0, 2, 1)
        issuer.calibrator.replace(rows, residuals)

    version = issuer.champion.version
    for name in panel.ids[rows]:
        if request.training is None:
            action = Action(name, "recalibrate", request.reason, "applied", model_version=version)
        else:
            action = Action(name, "retrain", request.reason, "promoted", fits=fits, model_version=version)
        night.outcome.actions.append(action)
