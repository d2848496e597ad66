"""A small feed-forward network across all series and leads, on the latest actuals and the calendar."""

import warnings
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.learner import LEAST_EXAMPLES, Features, Learner, calendar_features

_EXAMPLES = 20_000
_LAGS = 7
_HIDDEN = (32,)
_UPDATES = 4000
"""A fixed number of gradient steps bounds the time of a fit without making its result depend on a clock."""
_BATCH = 100
_CLIP = 5.0


@stored("network")
@dataclass
class Network(Learner):
    """scikit-learn's MLPRegressor, kept as plain arrays."""

    names: list[str] = field(default_factory=list)
    centre: Floats = field(default_factory=lambda: np.empty(0))
    spread: Floats = field(default_factory=lambda: np.empty(0))
    layers: list[tuple[Floats, Floats]] = field(default_factory=list)
    """Weights and biases; empty where there was too little to learn from."""

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor

        past = self.examples(panel, horizon, _EXAMPLES, seed, a_day=7)
        if len(past.target) < LEAST_EXAMPLES:
            return type(self)()
        x = np.nan_to_num(past.x)
        fitted = type(self)(past.names, x.mean(axis=0), x.std(axis=0) + 1e-6)
        target = np.clip(past.target, *np.quantile(past.target, [0.005, 0.995]))
        unit = target.std() + 1e-9
        epochs = min(_UPDATES * _BATCH // len(x), 200)
        model = MLPRegressor(hidden_layer_sizes=_HIDDEN, alpha=0.05, batch_size=_BATCH, max_iter=epochs)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.set_params(random_state=seed).fit(fitted._standardised(x), target / unit)
        *hidden, (weights, bias) = zip(model.coefs_, model.intercepts_, strict=True)
        fitted.layers = [*hidden, (weights * unit, bias * unit)]
        return fitted

    def features(self, panel: Panel, cases: Cases) -> Features:
        features, log = calendar_features(panel, cases), Grid(panel.log, panel.start)
        lags = {
            f"lag_{back}": log.at(cases.rows, cases.origins - back) - features.base for back in range(_LAGS)
        }
        return Features(features.base, features.unit, features.columns | lags)

    def _standardised(self, x: Floats) -> Floats:
        return np.asarray(np.clip((np.nan_to_num(x) - self.centre) / self.spread, -_CLIP, _CLIP), float)

    def regress(self, x: Floats) -> Floats:
        x = self._standardised(x)
        for weights, bias in self.layers[:-1]:
            x = np.maximum(x @ weights + bias, 0)
        weights, bias = self.layers[-1]
        return np.asarray(x @ weights + bias)[:, 0]
