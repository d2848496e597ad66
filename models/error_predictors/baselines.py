"""Two baseline predictors that need no training. A trained predictor must beat both to go live.

`Holdout` is the baseline of Candela et al. (2020). Both read their answer from `ErrorHistory`.
"""

from dataclasses import dataclass
from typing import Self

from paxcast.data.arrays import Floats
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.cases import ErrorFeatures


class _Untrained:
    @classmethod
    def fit(cls, cases: ErrorFeatures, actual: Floats, seed: int) -> Self:
        return cls()


@stored("holdout_error")
@dataclass(frozen=True)
class Holdout(_Untrained):
    """Predicts that a model's error over the latest whole horizon will recur."""

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        return cases.last, (cases.last + cases.recent) / 2


@stored("recent_error")
@dataclass(frozen=True)
class Recent(_Untrained):
    """Predicts the running mean of a model's errors over about the last four horizons."""

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        return cases.recent, cases.recent
