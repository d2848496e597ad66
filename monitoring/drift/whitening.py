"""Taking out of each error what the errors before it foretold, since detectors assume independent days."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

_REGRESSION_DAYS = 365
"""Days that the regression remembers. More are steadier, and slower to follow new habits."""
_SPREAD_DAYS = 240
"""Days that the running size of an ordinary error remembers."""
_SMOOTHING = 0.25
"""Smoothing rate of the second regressor, about a week. A slower one would explain a real change away."""
_CLIP = 3.0
"""Past errors are clipped to this many spreads. A wider clip would let a collapse predict itself."""
_RIDGE = 5.0
"""Ridge penalty, in days. More steadies a young series' regression, but whitens it less."""
_MAX_PERSISTENCE = 0.9
"""Keeps a division by 1 − persistence finite."""
_MIN_SPREAD = 0.005


@stored("whitener")
@dataclass
class Whitener:
    """Removes autocorrelation from errors, since the detectors assume that days are independent.

    It regresses each error on the last one and on a smoothed mean of those before. Past errors are clipped,
    or the first day of a collapse would explain away the second. An error of exactly 0 was put down to the
    season, so it stays 0 and does not count towards the spread.
    """

    lagged: Floats = axes("series", "regressor", fill=0.0)
    moments: Floats = axes("series", "moment", fill=0.0)
    """Running means of a², ab, b², a × error and b × error, for the regressors a and b.

    They are taken in units of the spread at the time, so that one wild spell does not rule for years.
    """
    spread: Floats = axes("series", fill=0.0)
    seen: Ints = axes("series", fill=0)

    @classmethod
    def create(cls, series: int) -> Self:
        return cls(np.zeros((series, 2)), np.zeros((series, 5)), np.zeros(series), np.zeros(series, np.int64))

    def whiten(self, errors: Floats, learn: Flags) -> Floats:
        """Return [series] each error less its prediction, NaN for NaN, and `learn` from those flagged."""
        return _whiten(errors, learn, self.lagged, self.moments, self.spread, self.seen)

    def persistence(self) -> Floats:
        """Return [series] the covariance of an error with the mean of those before, over its variance."""
        return np.clip(self.moments[:, 4] / (self.moments[:, 0] + 1e-12), 0, _MAX_PERSISTENCE)

    def forget_last(self, rows: Ints) -> None:
        self.lagged[rows] = 0.0


@compiled
def _whiten(
    errors: Floats, learn: Flags, lagged: Floats, moments: Floats, spread: Floats, seen: Ints
) -> Floats:
    whitened = errors.copy()
    for series, error in enumerate(errors):
        if np.isnan(error):
            continue
        rate = 1 / min(seen[series] + 1, _REGRESSION_DAYS)
        a, b = lagged[series]
        aa, ab, bb, ae, be = moments[series]
        ridge = _RIDGE * rate * aa
        determinant = (aa + ridge) * (bb + ridge) - ab * ab
        explained = 0.0
        if determinant > 0:
            on_a = (ae * (bb + ridge) - be * ab) / determinant
            on_b = (be * (aa + ridge) - ae * ab) / determinant
            if error != 0:
                whitened[series] -= on_a * a + on_b * b
            explained = min((on_a * ae + on_b * be) / aa, 1.0)
        # A series that wanders by nature strays further from its level, and is given more room.
        limit = (_CLIP + explained) * max(spread[series], _MIN_SPREAD) if seen[series] > 7 else np.inf
        clipped = min(max(error, -limit), limit)
        if learn[series]:
            seen[series] += 1
            if error != 0:
                spread[series] += (abs(clipped) - spread[series]) / min(1 + seen[series] / 2, _SPREAD_DAYS)
            weight = max(spread[series], _MIN_SPREAD) ** -2
            for at, product in enumerate((a * a, a * b, b * b, a * clipped, b * clipped)):
                moments[series, at] += rate * (weight * product - moments[series, at])
        lagged[series, 0], lagged[series, 1] = clipped, b + _SMOOTHING * (clipped - b)
    return whitened
