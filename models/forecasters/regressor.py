"""A scikit-learn regressor across all series and leads, on calendar and booking-state features."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.boosting import rounded_down
from paxcast.models.forecasters.learner import LEAST_EXAMPLES, Learner

_EXAMPLES = 20_000
_FORESTS = ("RandomForestRegressor", "ExtraTreesRegressor")
_TRUSTED = ("sklearn.", "numpy.", "scipy.", "_loss.", "functools.partial")
_BLOCK = 256
"""So many cases go through a tree together, so that the processor has no branch to guess."""


@stored("forest")
@dataclass(frozen=True)
class Forest:
    """A scikit-learn forest as arrays over all its nodes. A leaf is its own child."""

    roots: Ints
    depths: Ints
    feature: Ints
    threshold: Floats
    children: Ints
    """[node, left or right]"""
    value: Floats

    @classmethod
    def of(cls, forest: Any) -> Self:
        trees = [estimator.tree_ for estimator in forest.estimators_]
        sizes = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])
        children = np.concatenate([np.c_[tree.children_left, tree.children_right] for tree in trees])
        own = np.arange(len(children))[:, None]
        return cls(
            roots.astype(np.uint32),
            np.array([tree.max_depth for tree in trees]),
            np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.uint32),
            rounded_down(np.concatenate([tree.threshold for tree in trees])),
            np.where(children < 0, own, children + roots.repeat(sizes)[:, None]).astype(np.uint32),
            np.concatenate([tree.value[:, 0, 0] for tree in trees]),
        )

    def predict(self, x: Floats) -> Floats:
        """Predict from [case, feature], in single precision and without NaN."""
        nodes = self.feature, self.threshold, self.children, self.value
        return _walk(np.ascontiguousarray(x.T), self.roots, self.depths, *nodes) / len(self.roots)


@stored("regressor")
@dataclass
class Regressor(Learner):
    """Any scikit-learn regressor, fitted once for the whole fleet."""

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
        past = self.examples(panel, horizon, _EXAMPLES, seed)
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

    def regress(self, x: Floats) -> Floats:
        return np.asarray((self.forest or self._model).predict(np.nan_to_num(x)))

    @cached_property
    def _model(self) -> Any:
        import skops.io

        asked = skops.io.get_untrusted_types(data=self.packed)
        return skops.io.loads(self.packed, trusted=[name for name in asked if name.startswith(_TRUSTED)])


def random_forest() -> Regressor:
    arguments = {"n_estimators": 24, "min_samples_leaf": 12, "max_depth": 10, "max_features": 0.5}
    return Regressor("RandomForestRegressor", arguments | {"max_samples": 0.5})


@compiled
def _walk(
    x: Floats, roots: Ints, depths: Ints, feature: Ints, threshold: Floats, children: Ints, value: Floats
) -> Floats:
    """Return the sum of the trees' leaves for each case of [feature, case]."""
    total, nodes = np.zeros(x.shape[1]), np.empty(_BLOCK, dtype=np.uint32)
    for first in range(0, len(total), _BLOCK):
        sums = total[first : first + _BLOCK]
        for tree in range(len(roots)):
            for case in range(_BLOCK):
                nodes[case] = roots[tree]
            for _ in range(depths[tree]):
                for case in range(len(sums)):
                    node = nodes[case]
                    right = x[feature[node], np.uint64(first + case)] > threshold[node]
                    nodes[case] = children[node, np.uint32(right)]
            for case in range(len(sums)):
                sums[case] += value[nodes[case]]
    return total
