"""Taking out of each error what the errors before it foretold, since detectors assume independent days."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

_MEMORY = 365
"""Days in the regression. A longer memory is steadier, and slower to follow a series whose habits change."""
_SPREAD_MEMORY = 240
"""Likewise for the size of an ordinary error."""
_SMOOTHING = 0.25
"""The second regressor spans about a week; a slower one would explain a real change away."""
_CLIP = 3.0
"""In spreads. A wider clip whitens wild series better, and lets a collapse foretell itself."""
_RIDGE = 5.0
"""In days. More steadies a young series' regression, and leaves its errors correlated for longer."""
_MOST_PERSISTENCE = 0.9
"""Keeps a division by 1 − persistence finite."""
_LEAST_SPREAD = 0.005


@stored("whitener")
@dataclass
class Whitener:
    """A running regression of each error on the last one and on a smoothed mean of those before.

    Past errors enter clipped to an ordinary size. Otherwise the first day of a collapse would explain away
    the second. An error of exactly 0 is one that was excused: it is no surprise, and says nothing of the
    size of the others.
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
        """Return [series] the surprising part of each error, NaN for NaN, and `learn` from those flagged."""
        return _whiten(errors, learn, self.lagged, self.moments, self.spread, self.seen)

    def persistence(self) -> Floats:
        """Return [series] the covariance of an error with the mean of those before, over its variance."""
        return np.clip(self.moments[:, 4] / (self.moments[:, 0] + 1e-12), 0, _MOST_PERSISTENCE)

    def forget_last(self, rows: Ints) -> None:
        self.lagged[rows] = 0.0


@compiled
def _whiten(
    errors: Floats, learn: Flags, lagged: Floats, moments: Floats, spread: Floats, seen: Ints
) -> Floats:
    surprises = errors.copy()
    for series, error in enumerate(errors):
        if np.isnan(error):
            continue
        rate = 1 / min(seen[series] + 1, _MEMORY)
        a, b = lagged[series]
        aa, ab, bb, ae, be = moments[series]
        ridge = _RIDGE * rate * aa
        determinant = (aa + ridge) * (bb + ridge) - ab * ab
        explained = 0.0
        if determinant > 0:
            on_a, on_b = (
                (ae * (bb + ridge) - be * ab) / determinant,
                (be * (aa + ridge) - ae * ab) / determinant,
            )
            if error != 0:
                surprises[series] -= on_a * a + on_b * b
            explained = min((on_a * ae + on_b * be) / aa, 1.0)
        # A series that wanders by nature strays further from its level, and is given more room.
        limit = (_CLIP + explained) * max(spread[series], _LEAST_SPREAD) if seen[series] > 7 else np.inf
        clipped = min(max(error, -limit), limit)
        if learn[series]:
            seen[series] += 1
            if error != 0:
                spread[series] += (abs(clipped) - spread[series]) / min(1 + seen[series] / 2, _SPREAD_MEMORY)
            weight = max(spread[series], _LEAST_SPREAD) ** -2
            for at, product in enumerate((a * a, a * b, b * b, a * clipped, b * clipped)):
                moments[series, at] += rate * (weight * product - moments[series, at])
        lagged[series, 0], lagged[series, 1] = clipped, b + _SMOOTHING * (clipped - b)
    return surprises
