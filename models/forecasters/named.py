"""Any statsforecast model, named in the settings as "statsforecast:AutoCES"."""

import inspect
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.forecasters.time_limit import check_seconds, isolated, limit

_SECONDS = 30.0
_REFIT_DAYS = 28
_DAYS, LEAST_OBSERVATIONS = 365, 12


def _upgrade(fields: dict[str, Any]) -> None:
    if "training" in fields:
        fields["spans"] = fields.pop("training")
    elif "spans" not in fields and fields.get("usable") is not None:
        fields["spans"] = np.full((len(fields["usable"]), 2), NEVER)


@stored("statsforecast", _upgrade)
@dataclass
class Named(Forecaster):
    """A statsforecast model, fitted anew for each `predict` because it could be kept only as a pickle.

    The fits fall on fixed days, every `refit_days`, and serve the origins up to the next. So a hundred
    origins cost a few fits, and a forecast does not depend on which other origins were asked for.
    """

    traits = Traits(keeps_fit=False)

    model: str
    arguments: dict[str, Any] = field(default_factory=dict)
    """The model's own, and two of ours: `seconds` for each fit, and `refit_days`."""
    usable: Flags = axes("series", fill=False, default=None)
    """False where the trial in `fit` failed, so that a series that hangs does not hold up every night."""
    fit_days: int | None = None
    """Given by a policy that chooses the training days. `fit` then keeps their span for all later fits."""
    spans: Ints = axes("series", "first last", fill=NEVER, default=None)
    """No fit reaches back before the first day, nor beyond the last if the model has `forward`."""

    @classmethod
    def checked(cls, model: str, arguments: dict[str, Any]) -> Self:
        """Make the member, refusing a wrong name or argument now instead of forecasting nothing later."""
        member = f"statsforecast:{model}"
        check_seconds(member, arguments.get("seconds", _SECONDS))
        days = arguments.get("refit_days", 1)
        if not isinstance(days, int) or days < 1:
            raise PaxcastError(f"forecast.arguments.{member}: refit_days must be a whole number from 1 up.")
        try:
            _build(model, arguments, season=7)
        except (TypeError, ValueError) as error:
            raise PaxcastError(f"forecast.arguments.{member}: {error}") from None
        return cls(model, arguments)

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        training = np.full((len(panel.ids), 2), NEVER)
        for row, log in enumerate(panel.log if self.fit_days else ()):
            seen = panel.start + np.flatnonzero(~np.isnan(log))
            if len(seen):
                training[row] = max(seen[0], seen[-1] + 1 - self.fit_days), seen[-1]
        untried = replace(self, usable=np.ones(len(panel.ids), dtype=bool), spans=training)
        trial = untried.predict(panel, np.array([panel.cutoff]), np.array([1]))
        return replace(untried, usable=np.isfinite(trial[:, 0, 0]))

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        out = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        for row in np.flatnonzero(self.usable):
            series = (panel.log[row], panel.start, panel.season, self.spans[row])
            what = f"{self.model} for {panel.ids[row]}"
            made = isolated(what, _forecast, self.model, self.arguments, *series, origins, leads)
            if made is not None:
                out[row] = made
        return out


def gapless(log: Floats, season: int, extra: int = 0, days: int | None = None) -> Floats | None:
    """Return the last `days`, by default a year or four seasons, and `extra` more; None if too few.

    The window begins with its first actual. A gap takes the latest actual on the same weekday, or else the
    latest of all.
    """
    window = log[-(days or max(_DAYS, 4 * season)) - extra :]
    seen = np.flatnonzero(~np.isnan(window))
    if len(seen) < LEAST_OBSERVATIONS:
        return None
    window = window[seen[0] :]
    if len(seen) == len(window):
        return window
    return np.asarray(pd.Series(window).groupby(np.arange(len(window)) % season).ffill().ffill())


def _build(name: str, arguments: dict[str, Any], season: int) -> Any:
    from statsforecast import models

    known = {
        key: value
        for key, value in vars(models).items()
        if inspect.isclass(value) and hasattr(value, "forecast") and not key.startswith("_")
    }
    if name not in known:
        raise PaxcastError(f"statsforecast has no model {name!r}. It has: {', '.join(sorted(known))}.")
    own = {key: value for key, value in arguments.items() if key not in ("seconds", "refit_days")}
    if "season_length" in inspect.signature(known[name]).parameters:
        own.setdefault("season_length", season)
    return known[name](**own)


def _forecast(
    name: str,
    arguments: dict[str, Any],
    log: Floats,
    start: int,
    season: int,
    training: Ints,
    origins: Ints,
    leads: Ints,
) -> Floats:
    """Return [origin, lead] for one series. By default a model with no `forward` is fitted daily."""
    model, seconds = _build(name, arguments, season), arguments.get("seconds", _SECONDS)
    # In statsforecast 2.1, AutoCES.forward can diverge a day after a sound fit.
    rolls = hasattr(model, "forward") and name != "AutoCES"
    every = arguments.get("refit_days", _REFIT_DAYS if rolls else 1)
    out = np.full((len(origins), len(leads)), np.nan)
    fitted_on, failure = None, None
    first, last = training.tolist()

    def until(day: int, extra: int = 0) -> Floats | None:
        known = log[: max(day - start + 1, 0)]
        if first == NEVER:
            return gapless(known, season, extra)
        return gapless(known[max(first - start, 0) :], season, days=len(known))

    for at, origin in enumerate(origins.tolist()):
        day = last if rolls and NEVER < last <= origin else origin - origin % every
        if (window := until(day)) is None:
            day, window = origin, until(origin)
        if window is None:
            continue
        try:
            with limit(seconds):
                if day != fitted_on:
                    fitted_on, model = None, _build(name, arguments, season).fit(window)
                    fitted_on = day
                if rolls and origin > day:
                    # The window grows instead of sliding: the fitted seasonal states belong to its first day.
                    longer = until(origin, origin - day)
                    out[at] = model.forward(y=longer, h=int(leads.max()))["mean"][leads - 1]
                else:
                    out[at] = model.predict(h=origin - day + int(leads.max()))["mean"][
                        origin - day + leads - 1
                    ]
        except Exception as error:  # statsforecast raises bare exceptions; only this origin is lost.
            failure = error
    if failure and np.isnan(out).all():
        raise failure
    return out
