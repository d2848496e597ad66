"""Predictors that need no training. They serve until a trained one beats `Recent` and `Holdout`.

`Holdout` is the baseline of Candela et al. (2020).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.cases import FLOOR, ErrorFeatures
from paxcast.models.statistics import mean_known, quantile

_USUAL_SKILL = 0.7
"""The combination's error over the seasonal naive's on ordinary series. Below it, guesses are scaled."""
_FURTHEST = float(np.log(2))
"""How far in logs a guess may lie from the median one. Without it, a single guess of 0 would decide."""
_LASTING_SHARE = 0.5
"""The least share of the last days' error that is expected to last. More would alarm after each storm."""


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


@stored("consensus_error")
@dataclass(frozen=True)
class Consensus(_Untrained):
    """Predicts the `consensus` for the combination, and scales it by each member's recent errors."""

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        mean = consensus(cases)[:, None] * (cases.recent + FLOOR) / (cases.recent[:, -1:] + FLOOR)
        return np.maximum(mean - FLOOR, 0), mean


def consensus(cases: ErrorFeatures) -> Floats:
    """Return [case, period] the geometric mean of seven guesses at the combination's error.

    Past errors are a horizon old, and were made by a pool that knew less. So three guesses come from
    tonight's series and forecasts. They are scaled down where the pool far outdoes the naive, as it does
    with bookings. The anchor stands in for past errors that are not known yet.
    """
    skill = np.fmin(cases.named("usual") - cases.named("naive_usually") - np.log(_USUAL_SKILL), 0)
    tonight = cases.named("weekly_4", "disagreement", "from_naive") + skill
    past = np.nan_to_num(cases.named("last", "recent", "usual", "latest"))
    logs = np.concatenate([past, tonight], axis=-1)
    middle = quantile(logs, 0.5)[..., None]
    mean = mean_known(np.clip(logs, middle - _FURTHEST, middle + _FURTHEST))
    return np.maximum(cases.anchor * np.exp(mean), lasting_error(cases), dtype=np.float32)


def lasting_error(cases: ErrorFeatures) -> Floats:
    """Return [case, period] the least error to expect, given that of the last few days.

    Just after a shock no other guess shows it yet, and any average of them would hide it.
    """
    return np.asarray(_LASTING_SHARE * cases.anchor * np.nan_to_num(np.exp(cases.named("latest")[..., 0])))
