"""Every error predictor by its name in the settings. Importing this lets stored ones be loaded."""

from paxcast.models.error_predictors.baselines import Holdout, Recent
from paxcast.models.error_predictors.boosted import BoostedErrors
from paxcast.models.error_predictors.deep import BayesLeNet, Deep, LeNet, Lstm, require_torch
from paxcast.models.error_predictors.gp import SparseGp
from paxcast.models.error_predictors.protocol import ErrorPredictor

PREDICTORS: dict[str, type[ErrorPredictor]] = {
    "boosted": BoostedErrors,
    "gp": SparseGp,
    "lstm": Lstm,
    "lenet": LeNet,
    "bayes-lenet": BayesLeNet,
    "recent": Recent,
    "holdout": Holdout,
}
BASELINES = ("recent", "holdout")
NETWORKS = tuple(name for name, predictor in PREDICTORS.items() if issubclass(predictor, Deep))


def check_installed(name: str) -> None:
    """Refuse a predictor whose library is missing, long before there is enough to train it on."""
    if name in NETWORKS:
        require_torch(name)
