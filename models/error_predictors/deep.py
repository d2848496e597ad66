"""The networks of Candela et al. (2020), which read a series followed by its forecast.

They need paxcast[deep]. Each minimises Σ unit · (f(sequence) − error / unit)², where the unit is a first
guess at the error. Bayes-LeNet keeps dropout on, and gives the mean and the sd of f over 100 samples.

>>> sequences(np.array([[0.5, np.nan]]), np.array([[1.0]])).tolist()  # value, is known, is forecast
[[[0.5, 0.0, 1.0], [1.0, 0.0, 1.0], [0.0, 0.0, 1.0]]]
"""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import ClassVar, Self

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.errors import PaxcastError
from paxcast.data.state.storable import stored
from paxcast.models.chunks import chunk_rows
from paxcast.models.error_predictors.cases import ErrorFeatures, sample, unit

_MAX_ROWS = 30_000
"""Rows used in training. More would cost memory, and training is too short to use them."""


def require_torch(name: str) -> None:
    if find_spec("torch") is None:
        raise PaxcastError(
            f"The {name} error predictor needs PyTorch, which comes with paxcast[deep]. In the checkout, run "
            'pip install ".[deep]", or choose the predictor "boosted".'
        )


@dataclass(frozen=True)
class Deep:
    """A trained network's weights."""

    name: ClassVar[str]
    weights: dict[str, Floats]
    steps: tuple[int, int] | None = None
    """The lengths of history and forecast it was trained on. Models from 0.1.0 read 56 and at most 16."""

    @classmethod
    def fit(cls, cases: ErrorFeatures, actual: Floats, seed: int) -> Self:
        require_torch(cls.name)
        from paxcast.models.error_predictors.networks import trained

        case, candidate, target = sample(cases, actual, _MAX_ROWS, seed)
        importance = unit(cases)[case, candidate]
        inputs = sequences(cases.history[case], cases.forecast[case, candidate])
        return cls(trained(cls.name, inputs, target, importance, seed), cases.steps)

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        require_torch(self.name)
        from paxcast.models.error_predictors.networks import restored

        case, candidate = np.nonzero(~np.isnan(cases.recent).all(axis=-1))
        cases = cases.resized(self.steps or (56, min(cases.steps[1], 16)))
        run = restored(self.name, self.weights, sum(cases.steps), cases.recent.shape[2])
        mean, spread = np.full((2, *cases.recent.shape), np.nan)
        for chunk in chunk_rows(len(case)):
            rows = case[chunk], candidate[chunk]
            mean[rows], spread[rows] = run(sequences(cases.history[rows[0]], cases.forecast[rows]))
        return mean * unit(cases), spread * unit(cases)


@stored("lstm_error")
class Lstm(Deep):
    """One LSTM layer of 32 units."""

    name = "lstm"


@stored("lenet_error")
class LeNet(Deep):
    """LeNet with one-dimensional filters."""

    name = "lenet"


@stored("bayes_lenet_error")
class BayesLeNet(Deep):
    """LeNet with dropout left on: the mean and the sd of 100 samples."""

    name = "bayes-lenet"


def sequences(history: Floats, forecast: Floats) -> Floats:
    """Return the network's input, [row, channel, step]. The channels are value, is known and is forecast."""
    values = np.concatenate([history, forecast], axis=1, dtype=np.float32)
    ahead = np.broadcast_to(np.arange(values.shape[1]) >= history.shape[1], values.shape)
    return np.stack(
        [np.clip(np.nan_to_num(values), -8, 8), ~np.isnan(values), ahead], axis=1, dtype=np.float32
    )
