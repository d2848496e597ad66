"""Every error predictor by its name in the settings. Importing this lets stored ones be loaded."""

from paxcast.models.error_predictors.baselines import Holdout, Recent
from paxcast.models.error_predictors.boosted import Boosted
from paxcast.models.error_predictors.protocol import ErrorPredictor

PREDICTORS: dict[str, type[ErrorPredictor]] = {
    "boosted": Boosted,
    "recent": Recent,
    "holdout": Holdout,
}
BASELINES = ("recent", "holdout")
