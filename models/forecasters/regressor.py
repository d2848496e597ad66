"""A scikit-learn regressor across all series and leads, on calendar and booking-state features."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.features import calendar_features
from paxcast.models.forecasters.learner import LEAST_EXAMPLES, examples, forecasts
from paxcast.models.forecasters.trees import Forest

_EXAMPLES = 20_000
_FORESTS = ("RandomForestRegressor", "ExtraTreesRegressor")
_TRUSTED = ("sklearn.", "numpy.", "scipy.", "_loss.", "functools.partial")


@stored("regressor")
@dataclass
class Regressor:
    shared: ClassVar[bool] = True

    estimator: str
    """The name of a scikit-learn regressor class."""
    arguments: dict[str, Any] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    packed: bytes = b""
    """The fitted estimator in skops format; empty for a forest, or with too little to learn from."""
    forest: Forest | None = None
    """As arrays, a forest runs sooner, and spares each night the seconds that skops takes to import."""

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        model = self.unfitted()
        past = examples(panel, calendar_features, horizon, _EXAMPLES, seed)
        if len(past.target) < LEAST_EXAMPLES:
            return replace(self, names=[], packed=b"", forest=None)
        if "random_state" in model.get_params() and "random_state" not in self.arguments:
            model.set_params(random_state=seed)
        model.fit(np.nan_to_num(past.x), past.target)
        if self.estimator in _FORESTS:
            return replace(self, names=past.names, packed=b"", forest=Forest.of(model))
        import skops.io

        fitted = replace(self, names=past.names, packed=skops.io.dumps(model))
        fitted.__dict__["_model"] = model
        return fitted

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        if not self.names:
            return np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        return forecasts(panel, calendar_features, self.names, self._correct, origins, leads)

    def roll(self, panel: Panel) -> None:
        return None

    def unfitted(self) -> Any:
        from sklearn import ensemble
        from sklearn.utils.discovery import all_estimators

        # Listing the regressors imports all of scikit-learn.
        known = vars(ensemble) if self.estimator in _FORESTS else dict(all_estimators("regressor"))
        if self.estimator not in known:
            raise PaxcastError(
                f"scikit-learn has no regressor {self.estimator!r}. It has: {', '.join(known)}."
            )
        try:
            return known[self.estimator](**self.arguments)
        except TypeError as error:
            raise PaxcastError(f"{self.estimator} refuses {json.dumps(self.arguments)}: {error}") from None

    def _correct(self, x: Floats) -> Floats:
        return np.asarray((self.forest or self._model).predict(np.nan_to_num(x)))

    @cached_property
    def _model(self) -> Any:
        import skops.io

        asked = skops.io.get_untrusted_types(data=self.packed)
        return skops.io.loads(self.packed, trusted=[name for name in asked if name.startswith(_TRUSTED)])


def random_forest() -> Regressor:
    arguments = {"n_estimators": 24, "min_samples_leaf": 12, "max_depth": 10, "max_features": 0.5}
    return Regressor("RandomForestRegressor", arguments | {"max_samples": 0.5})
