"""The split conformal predictive system (Werner et al., 2021), alone and for each series and lead of a fleet.

If the calibration scores and the next one are exchangeable, its smoothed p-value is exactly uniform, and
quantiles, which are rounded outwards, cover at least what they say.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.calibrators.pooled import PooledCalibrator
from paxcast.models.distribution import GRID, Distribution
from paxcast.models.leads import interpolate
from paxcast.models.settled import Settled
from paxcast.models.statistics import checked_levels, conformal_quantiles


@stored("predictive_system")
@dataclass(frozen=True)
class PredictiveSystem:
    """Turns a point forecast into the distribution of point + scale · score, over held-out scores.

    `y`, `point` and `scale` broadcast together. Leave every scale at 1 for the plain system.

    >>> system = PredictiveSystem.calibrate(np.arange(-9, 10))
    >>> system.quantiles([0.01, 0.05, 0.95], point=100).tolist()
    [-inf, 91.0, 109.0]
    >>> float(system.p_value(100, point=100, tie_break=0.5))
    0.5
    """

    scores: Floats
    """[score], ascending."""

    @classmethod
    def calibrate(cls, residuals: ArrayLike, scale: ArrayLike = 1.0) -> Self:
        """Take actual − forecast on examples that the model was not fitted on."""
        scores = _scores(residuals, 0.0, scale).ravel()
        if not len(scores) or not np.isfinite(scores).all():
            raise ValueError("calibration needs at least one residual, and all must be finite")
        return cls(np.sort(scores))

    def p_value(self, y: ArrayLike, point: ArrayLike, tie_break: ArrayLike, scale: ArrayLike = 1.0) -> Floats:
        """Return (scores below y's + τ · (scores equal to it + 1)) / (n + 1), for τ = `tie_break`."""
        score = _scores(y, point, scale)
        below = np.searchsorted(self.scores, score, side="left")
        equal = np.searchsorted(self.scores, score, side="right") - below
        p = (below + np.asarray(tie_break) * (equal + 1)) / (len(self.scores) + 1)
        return np.where(np.isnan(score), np.nan, p)

    def cdf(self, y: ArrayLike, point: ArrayLike, scale: ArrayLike = 1.0) -> Floats:
        """Return the share of the distribution at or below `y`. It is the p-value at some τ."""
        score = _scores(y, point, scale)
        share = np.searchsorted(self.scores, score, side="right") / len(self.scores)
        return np.where(np.isnan(score), np.nan, share)

    def quantiles(self, levels: ArrayLike, point: ArrayLike, scale: ArrayLike = 1.0) -> Floats:
        """Return [..., level], infinite where there are too few scores to vouch for a level."""
        z = conformal_quantiles(self.scores, np.array(len(self.scores)), checked_levels(levels))
        return np.asarray(np.asarray(point)[..., None] + _positive(scale)[..., None] * z)

    def crps(self, y: ArrayLike, point: ArrayLike, scale: ArrayLike = 1.0) -> Floats:
        """Return the exact integral of (`cdf` − step at y)², which is E|X − y| − E|X − X′| / 2."""
        score, count = _scores(y, point, scale), len(self.scores)
        below = np.searchsorted(self.scores, score)
        sums = np.concatenate([[0], np.cumsum(self.scores)])
        distance = (score * (2 * below - count) + sums[-1] - 2 * sums[below]) / count
        spread = self.scores @ (2 * np.arange(count) - count + 1) / count**2
        return np.asarray(np.asarray(scale) * (distance - spread))


@stored("split_calibrator")
@dataclass
class SplitCalibrator:
    """A predictive system per series and lead, on raw residuals or on normalised scores.

    A set slides over the latest `window` scores. If `frozen`, it stays as it is once full or replaced.
    A level that a set is too small for is the fleet's quantile, or the set's extreme if that is wider.
    """

    normalised: bool
    frozen: bool
    fleet: PooledCalibrator
    tracked: Ints = axes("tracked")
    scores: Floats = axes("series", "tracked", "window")
    """A ring buffer of scores for each series and lead."""
    written: Ints = axes("series", "tracked", fill=0)
    sealed: Flags = axes("series", "tracked", fill=False)
    """The frozen sets, which take no more scores."""

    @classmethod
    def create(cls, series: int, tracked: Ints, window: int, normalised: bool, frozen: bool = False) -> Self:
        sets = (series, len(tracked))
        scores = np.full((*sets, window), np.nan, dtype=np.float32)
        fleet = PooledCalibrator.create(series, tracked, window)
        return cls(normalised, frozen, fleet, tracked, scores, np.zeros(sets, np.int64), np.zeros(sets, bool))

    def update(self, settled: Settled) -> None:
        self.fleet.update(settled)
        score = settled.score if self.normalised else settled.y[:, None] - settled.point
        new = np.nonzero(np.isfinite(score) & ~self.sealed)
        self.scores[*new, self.written[new] % self._window] = score[new]
        self.written[new] += 1
        if self.frozen:
            self.sealed |= self.written >= self._window

    def forget(self, rows: Ints, days: int) -> None:
        self.fleet.forget(rows, days)
        age = (self.written[rows, :, None] - 1 - np.arange(self._window)) % self._window
        # A sealed set holds nothing recent, so it starts again.
        self.scores[rows] = np.where((age >= days) | self.sealed[rows, :, None], np.nan, self.scores[rows])
        self.written[rows] *= ~self.sealed[rows]
        self.sealed[rows] = False

    def replace(self, rows: Ints, residuals: Floats) -> None:
        """Set the sets of `rows` to [row, tracked, n], oldest first; NaN is left out wherever it stands.

        Give scores in place of residuals if normalised. A frozen calibrator grows to hold them all.
        A lead with no residual at all keeps the set it has.
        """
        known = np.isfinite(residuals)
        count = known.sum(axis=-1)
        short = count.max(initial=0) - self._window
        if self.frozen and short > 0:
            self.scores = np.pad(self.scores, ((0, 0), (0, 0), (0, short)), constant_values=np.nan)
        row, lead = np.nonzero(count)
        sets = (rows[row], lead)
        self.scores[sets], self.written[sets], self.sealed[sets] = np.nan, count[row, lead], self.frozen
        place = np.cumsum(known, axis=-1) - 1
        kept = np.nonzero(known & (place >= count[..., None] - self._window))
        self.scores[rows[kept[0]], kept[1], place[kept] % self._window] = residuals[kept]

    def distribution(self, leads: Ints, point: Floats, scale: Floats) -> Distribution:
        pooled = self.fleet.distribution(leads, point, scale)
        borrowed = pooled.shapes
        if not self.normalised:
            level, size = (interpolate(part, leads, self.tracked, axis=1) for part in (point, scale))
            growth = np.expm1(np.minimum(size[..., None] * borrowed, 20))
            borrowed = np.where(level > 0, level, 1)[..., None] * growth
            pooled = replace(pooled, scale=np.ones_like(scale), logged=False)
        ordered = np.sort(self.scores, axis=-1)
        count = self._window - np.isnan(ordered).sum(axis=-1)
        own = conformal_quantiles(ordered, count, GRID)
        lowest, highest = ordered[..., :1], np.take_along_axis(ordered, count[..., None] - 1, axis=-1)
        own = np.where(own == -np.inf, np.fmin(borrowed, lowest), own)
        own = np.where(own == np.inf, np.fmax(borrowed, highest), own)
        return replace(pooled, own=own.astype(np.float32))

    @property
    def _window(self) -> int:
        return int(self.scores.shape[-1])


def _scores(y: ArrayLike, point: ArrayLike, scale: ArrayLike) -> Floats:
    return np.asarray((np.asarray(y, dtype=float) - np.asarray(point)) / _positive(scale))


def _positive(scale: ArrayLike) -> Floats:
    sizes = np.asarray(scale, dtype=float)
    if (sizes <= 0).any():
        raise ValueError("scales must be positive")
    return sizes
