"""Finding the pool members that a library upgrade has broken, and fitting them again."""

import logging
from contextlib import suppress

import numpy as np

from paxcast.data.arrays import Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import realign
from paxcast.flows.engine.outcome import Action
from paxcast.flows.engine.preparation import change_pool
from paxcast.flows.engine.steps import Night
from paxcast.models.forecasters.protocol import Forecaster
from paxcast.models.issuing.pool import Pool

_TRIED_SERIES = 3
"""Series that each member is tried on. With only one, a bad series would pass for a broken member."""
_NOTHING = "it gave no forecast"
_log = logging.getLogger(__name__)


def refit_broken_members(night: Night) -> None:
    """Try each fitted member on a few series. Refit those that fail and that a refit mends, and say so."""
    champion, panel = night.state.issuer.champion, night.panel
    fitted = np.flatnonzero(champion.local_through > NEVER)
    rows = np.sort(fitted[np.argsort(-panel.counts[fitted], kind="stable")[:_TRIED_SERIES]])
    pool = champion.pool
    names = [name for name in (*pool.shared, *pool.local) if pool.traits(name).keeps_fit]
    mended = {}
    for name in names if len(rows) else ():
        model = pool.models[name]
        fault = _fault(model, panel, rows)
        # A shared model with too little to learn from rightly gives nothing.
        if fault is None or (model.traits.shared and fault == _NOTHING):
            continue
        if _refit_helps(night, name, rows):
            mended[name] = fault
        elif fault != _NOTHING:
            _log.warning("%s is left out of the forecasts, and refitting does not mend it: %s.", name, fault)
    if not mended:
        return
    change_pool(night.state, panel, night.settings, night.outcome, night.run, refit=mended)
    for name, fault in mended.items():
        reason = f"{name} no longer worked ({fault})"
        version = night.state.issuer.champion.version
        night.outcome.actions.append(
            Action(None, "retrain", reason, "promoted", fits=1, model_version=version)
        )
        _log.warning("%s, so it was fitted again. A library may have been upgraded.", reason)


def _fault(model: Forecaster, panel: Panel, rows: Ints) -> str | None:
    """Say why a model forecasts none of these series, or return None if it forecasts one."""
    fault = _NOTHING
    for row in rows[:, None]:
        try:
            own = model if model.traits.shared else realign(model, "series", row)
            if np.isfinite(own.predict(panel.chunk(row), np.array([panel.cutoff]), np.array([1]))).any():
                return None
        except Exception as error:
            fault = " ".join(f"{type(error).__name__}: {error}".split())[:200].rstrip(".")
    return fault


def _refit_helps(night: Night, name: str, rows: Ints) -> bool:
    """Tell whether a newly fitted member forecasts any of these series."""
    settings, panel = night.settings, night.panel
    model = Pool.create([name], settings.forecast.arguments).models[name]
    with suppress(Exception):  # The caller reports the member's first fault.
        if model.traits.shared:
            return _fault(model.fit(panel, settings.horizon, settings.seed), panel, rows) is None
        # With later data, a series that was too short for the member would look mended.
        tried, fitted_on = panel.take(rows), int(night.state.issuer.champion.local_through[rows].min())
        refitted = model.fit(tried.before(fitted_on), settings.horizon, settings.seed)
        return _fault(refitted, tried, np.arange(len(rows))) is None
    return False
