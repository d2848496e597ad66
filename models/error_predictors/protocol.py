"""What every error predictor does."""

from typing import Protocol, Self

from paxcast.data.arrays import Floats
from paxcast.models.error_predictors.cases import ErrorFeatures


class ErrorPredictor(Protocol):
    """A stored dataclass that maps a series and a forecast of it to that forecast's error."""

    @classmethod
    def fit(cls, cases: ErrorFeatures, actual: Floats, seed: int) -> Self:
        """Learn from `actual` [case, candidate, period], which is NaN where it is not known."""

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        """Return the expected error and its spread, each [case, candidate, period].

        The spread need only be proportional to the uncertainty: conformal scores give it its size.
        """
