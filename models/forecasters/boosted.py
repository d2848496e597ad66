"""One gradient-boosted model for all series and leads, which corrects a smoother."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.boosting import import_lightgbm, predict_trees
from paxcast.models.forecasters.grid import Cases
from paxcast.models.forecasters.learner import LEAST_EXAMPLES, Features, Learner, full_features
from paxcast.models.forecasters.protocol import Traits

_EXAMPLES = 100_000
_ROUNDS = 120
_PARAMETERS = {
    # Nearly the absolute error, and twice as fast to fit. A round moves a forecast by at most alpha · rate.
    "objective": "huber",
    "alpha": 0.05,
    "learning_rate": 0.4,
    "feature_fraction": 0.6,
    "max_bin": 63,
    "bin_construct_sample_cnt": 10_000,
    "deterministic": True,
    "force_col_wise": True,
    # A second thread saves a quarter on idle cores, but doubles the time if either core is busy.
    "num_threads": 1,
    "verbosity": -1,
}
_LARGE_STEPS, _LARGE_STEP_ROUNDS = {"alpha": 0.8, "learning_rate": 0.2}, 20
"""A user's column or event may mark a closure, which small steps cannot reach, so large ones go first."""


@stored("boosted")
@dataclass
class Boosted(Learner):
    """LightGBM with the Huber loss, on the features of `full_features`."""

    traits = Traits(shared=True, sees="no named days", prior=2.0, reads_bookings=True)

    names: list[str] = field(default_factory=list)
    text: bytes = b""
    """LightGBM's text format; empty where there was too little to learn from."""

    def features(self, panel: Panel, cases: Cases) -> Features:
        return full_features(panel, cases)

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        lightgbm = import_lightgbm()
        past = self.examples(panel, horizon, _EXAMPLES, seed)
        if len(past.target) < LEAST_EXAMPLES:
            return type(self)()
        # Examples of one day at several leads share their noise, so small fleets get small trees.
        leaves = int(np.clip(np.sqrt(len(past.target)) / 10, 6, 31))
        parameters = _PARAMETERS | {"num_leaves": leaves, "min_data_in_leaf": 60, "seed": seed}
        stages = [(_LARGE_STEPS, _LARGE_STEP_ROUNDS)] if panel.known or panel.calendar.events else []
        booster = None
        for changes, rounds in [*stages, ({}, _ROUNDS)]:
            dataset = lightgbm.Dataset(past.x, past.target, weight=past.weight)
            booster = lightgbm.train(parameters | changes, dataset, rounds, init_model=booster)
        assert booster is not None
        return type(self)(past.names, booster.model_to_string().encode())

    def regress(self, x: Floats) -> Floats:
        return predict_trees(self.text.decode(), x)
