"""The protocol of an error predictor, and every predictor by its name in the settings.

Importing this module lets stored predictors be loaded.
"""

from typing import Protocol, Self

from paxcast.data.arrays import Floats
from paxcast.models.error_predictors.baselines import Consensus, Holdout, Recent
from paxcast.models.error_predictors.boosted import BoostedErrors
from paxcast.models.error_predictors.cases import ErrorFeatures
from paxcast.models.error_predictors.deep import BayesLeNet, Deep, LeNet, Lstm, require_torch
from paxcast.models.error_predictors.gp import SparseGp


class ErrorPredictor(Protocol):
    """A stored dataclass that maps a series and a forecast of it to that forecast's error."""

    @classmethod
    def fit(cls, cases: ErrorFeatures, actual: Floats, seed: int) -> Self:
        """Learn from `actual` [case, candidate, period], which is NaN where it is not known."""

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        """Return the expected error and its spread, each [case, candidate, period].

        The spread need only be proportional to the uncertainty: conformal scores give it its size.
        """


PREDICTORS: dict[str, type[ErrorPredictor]] = {
    "boosted": BoostedErrors,
    "gp": SparseGp,
    "lstm": Lstm,
    "lenet": LeNet,
    "bayes-lenet": BayesLeNet,
    "consensus": Consensus,
    "recent": Recent,
    "holdout": Holdout,
}
BASELINES = ("consensus", "recent", "holdout")
NETWORKS = tuple(name for name, predictor in PREDICTORS.items() if issubclass(predictor, Deep))


def check_installed(name: str) -> None:
    """Refuse a predictor whose library is missing, long before there is enough to train it on."""
    if name in NETWORKS:
        require_torch(name)
