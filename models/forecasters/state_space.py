"""statsforecast's AutoARIMA and AutoTBATS, fitted rarely under a time limit and run by one Kalman filter.

Both are linear innovations models: y = w·x + e, and next day's x = F x + g e. Only F, g and w are kept, so
a forecast costs a millisecond where a fit costs seconds.
"""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.named import gapless
from paxcast.models.forecasters.protocol import Forecaster
from paxcast.models.forecasters.time_limit import check_seconds, isolated, limit

_System = tuple[Floats, Floats, Floats]
_LONGEST_ARIMA_SEASON = 12
_STATES = 32
_DIFFUSE = 1e6


@stored("state_space")
@dataclass
class StateSpace(Forecaster):
    """Each series' ARIMA or TBATS model: the matrices F (`transition`), g (`gain`) and w (`reading`)."""

    method: Literal["arima", "tbats"]
    seconds: float = 30.0
    """The time limit of one series' fit."""
    transition: Floats = axes("series", "state", "state", default=None)
    gain: Floats = axes("series", "state", default=None)
    reading: Floats = axes("series", "state", default=None)
    size: Ints = axes("series", fill=0, default=None)
    """How many of the states the series uses; 0 where it has no model."""
    since: Ints = axes("series", fill=0, default=None)
    """The day on which the filter starts."""
    fit_days: int | None = None
    """How many days a fit sees, in place of a year."""

    def __post_init__(self) -> None:
        check_seconds(self.method, self.seconds)

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        series = len(panel.ids)
        transition = np.zeros((series, _STATES, _STATES))
        gain, reading = np.zeros((2, series, _STATES))
        size, since = np.zeros((2, series), dtype=np.int64)
        for row, name in enumerate(panel.ids):
            # Days after the last actual would be filled with its week, which a model would learn to repeat.
            end = int(np.flatnonzero(~np.isnan(panel.log[row])).max(initial=-1)) + 1
            window = gapless(panel.log[row, :end], panel.season, days=self.fit_days)
            if window is None:
                continue
            system: _System | None = (np.ones((1, 1)), np.ones(1), np.ones(1))
            if np.ptp(window) > 1e-9:
                estimate = _arima if self.method == "arima" else _tbats
                system = isolated(f"{self.method} for {name}", estimate, window, panel.season, self.seconds)
            if system is not None and (used := len(system[1])) <= _STATES:
                transition[row, :used, :used], gain[row, :used], reading[row, :used] = system
                size[row], since[row] = used, panel.start + end - len(window)
        return replace(self, transition=transition, gain=gain, reading=reading, size=size, since=since)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        out = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        for row in np.flatnonzero(self.size):
            used, first = self.size[row], max(self.since[row], panel.start)
            transition = np.ascontiguousarray(self.transition[row, :used, :used])
            reading = self.reading[row, :used]
            log = np.ascontiguousarray(panel.log[row, first - panel.start :])
            states = _filter(log, transition, self.gain[row, :used], reading, origins - first)
            ahead = [reading]
            for _ in range(leads.max() - 1):
                ahead.append(ahead[-1] @ transition)
            out[row] = (states[:, None] * np.array(ahead)[leads - 1]).sum(axis=-1)
        return out


def _arima(window: Floats, season: int, seconds: float) -> _System:
    from statsforecast.models import AutoARIMA

    # A long season makes the search take minutes; such series get a non-seasonal model.
    season = season if season <= _LONGEST_ARIMA_SEASON else 1
    model = AutoARIMA(season_length=season, max_p=3, max_q=3, max_P=1, max_Q=1, approximation=True)
    with limit(seconds):
        fitted = model.fit(window).model_
    parts = fitted["model"]
    ar = -np.convolve(np.r_[1, -parts["phi"]], np.r_[1, -np.asarray(parts["delta"])])[1:]
    order = max(len(ar), len(parts["theta"]), 1)
    # A mean or a drift is one more state, which never changes and is added to the first.
    size = order + int(bool({"intercept", "drift"} & set(fitted["coef"])))
    transition, gain = np.zeros((size, size)), np.zeros(size)
    transition[:order, :order] = np.eye(order, k=1)
    transition[: len(ar), 0] = gain[: len(ar)] = ar
    transition[0, order:] = transition[order:, order:] = 1
    gain[: len(parts["theta"])] += parts["theta"]
    return transition, gain, np.eye(size)[0]


def _tbats(window: Floats, season: int, seconds: float) -> _System:
    from statsforecast.models import AutoTBATS

    # The logarithm has already done Box-Cox's work, and the model must stay linear.
    model = AutoTBATS(season_length=season, use_boxcox=False)
    with limit(seconds):
        fitted = model.fit(window).model_
    return fitted["F"], np.ravel(fitted["g"]), np.ravel(fitted["w_transpose"])


@compiled
def _filter(log: Floats, transition: Floats, gain: Floats, reading: Floats, origins: Ints) -> Floats:
    """Return the state after each of the columns `origins`, starting from no knowledge of it."""
    size = len(gain)
    states = np.full((len(origins), size), np.nan)
    state, variance, noise = np.zeros(size), _DIFFUSE * np.eye(size), np.outer(gain, gain)
    day, seen = 0, 0
    for at, origin in enumerate(origins):
        while day <= origin:
            error = log[day] - reading @ state
            along = variance @ reading
            state = transition @ state
            variance = transition @ variance @ transition.T + noise
            if not np.isnan(error):
                total = reading @ along + 1
                step = (transition @ along + gain) / total
                state += step * error
                variance -= total * np.outer(step, step)
                seen += 1
            variance = (variance + variance.T) / 2
            day += 1
        if seen >= size:
            states[at] = state
    return states
