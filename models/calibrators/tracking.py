"""The online methods of Xu, Lu and Giannakis (2025): quantile tracking, and the conformal sets of a GP."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.calibrators.pooled import PooledCalibrator
from paxcast.models.distribution import GRID, NORMAL, Distribution
from paxcast.models.forecasters.gp import GaussianProcess
from paxcast.models.forecasters.protocol import Forecaster
from paxcast.models.leads import interpolate
from paxcast.models.settled import Settled
from paxcast.models.step_sizes import StepSizes

_COVERAGES = 2 * GRID[GRID > 0.5] - 1
_SQUARES = NORMAL[GRID > 0.5] ** 2
_STEP_SHARES = np.minimum(_SQUARES / _SQUARES[np.isclose(_COVERAGES, 0.9)], 1)
"""The paper's step suits a 90% set. A narrower set takes less of it, or a step would empty or double it."""


@stored("tracking_calibrator")
@dataclass
class TrackingCalibrator:
    """Moves each of the fleet's quantiles, for one series and lead, by step · (level − 1[actual ≤ quantile]).

    The actual is compared with the quantile as it was issued, however long ago. With a constant step, the
    share of n actuals at or below a quantile is then exactly level − offset / (n · step), on any sequence.
    It tends to the level so long as the offset stays bounded.

    >>> tracker = TrackingCalibrator.create(1, np.array([1]), 28, StepSizes.create((1, 1), "constant"))
    >>> one = np.ones((1, 1))  # an actual above every quantile moves the median by 0.05 · 0.5
    >>> from types import SimpleNamespace
    >>> above = SimpleNamespace(quantiles=one[None], base_pit=one)
    >>> tracker.update(Settled(0, np.array([1]), np.array([9.0]), one, one, one[None], above))
    >>> round(float(tracker.offsets[0, 0, len(GRID) // 2]), 3)
    0.025
    """

    fleet: PooledCalibrator
    step_sizes: StepSizes
    offsets: Floats = axes("series", "tracked", "grid", fill=0.0)
    """In scales. They may make quantiles cross: only what is issued is put in order, so no step is lost."""

    @classmethod
    def create(cls, series: int, tracked: Ints, window: int, step_sizes: StepSizes) -> Self:
        fleet = PooledCalibrator.create(series, tracked, window)
        offsets = np.zeros((series, len(tracked), len(GRID)), dtype=np.float32)
        return cls(fleet, step_sizes, offsets)

    def update(self, settled: Settled) -> None:
        self.fleet.update(settled)
        # Without a scale no offset can move a quantile, so steps would pile up unanswered.
        step = self.step_sizes.advance(settled.width, delay=settled.leads)
        self.offsets += step[..., None] * (GRID - (settled.base_pit[..., None] <= GRID))

    def forget(self, rows: Ints, days: int) -> None:
        self.fleet.forget(rows, days)
        self.offsets[rows] = 0.0
        self.step_sizes.age[rows] = np.minimum(self.step_sizes.age[rows], days)

    def distribution(self, leads: Ints, point: Floats, scale: Floats) -> Distribution:
        from scipy.optimize import isotonic_regression

        pooled = self.fleet.distribution(leads, point, scale)
        own = (pooled.shapes + self.offsets).astype(np.float32)
        for row, lead in np.argwhere((np.diff(own) < 0).any(axis=-1)):
            own[row, lead] = isotonic_regression(own[row, lead]).x
        return replace(pooled, own=own)


@stored("conformal_gp_calibrator")
@dataclass
class ConformalGpCalibrator:
    """Each central band is the set of values whose negative log likelihood is at most a threshold q.

        band = forecast ± σ · √(2q − log 2πσ²),    q ← q + step · (1[actual is outside] − α)

    There is a q for each series, lead and band. It starts where the band would be right if the GP knew the
    function. As with `ConformalGP`, a band's long-run coverage tends to 1 − α on any sequence with bounded
    scores. An empty set is issued as the forecast alone, and a band is widened to hold those inside it.

    >>> sets = ConformalGpCalibrator.create(1, np.array([1]), StepSizes.create((1, 1), "constant"))
    >>> issued = sets.distribution(np.array([1]), point=np.array([[99.0]]), scale=np.array([[0.1]]))
    >>> issued.quantiles([0.05, 0.95]).round().tolist()  # 100 · exp(± 1.645 · 0.1) − 1
    [[[84.0, 117.0]]]
    """

    step_sizes: StepSizes
    tracked: Ints = axes("tracked")
    moved: Floats = axes("series", "tracked", "band", fill=0.0)
    """How far each q has moved from its start."""

    @classmethod
    def create(cls, series: int, tracked: Ints, step_sizes: StepSizes) -> Self:
        return cls(step_sizes, tracked, np.zeros((series, len(tracked), len(_COVERAGES)), dtype=np.float32))

    def update(self, settled: Settled) -> None:
        step = self.step_sizes.advance(settled.width, delay=settled.leads)
        outside = np.abs(2 * settled.base_pit[..., None] - 1) > _COVERAGES
        self.moved += step[..., None] * _STEP_SHARES * (outside - (1 - _COVERAGES))

    def forget(self, rows: Ints, days: int) -> None:
        """Keep the thresholds, which hold what the GP gets wrong, and let a decaying step grow again."""
        self.step_sizes.age[rows] = np.minimum(self.step_sizes.age[rows], days)

    def from_gp(
        self, gp: Forecaster, panel: Panel, leads: Ints, point: Floats, scale: Floats
    ) -> Distribution:
        """Wrap the forecasts in the GP's sets. The fleet's `scale` stands in where the GP has no variance."""
        assert isinstance(gp, GaussianProcess)
        sd, inflation = gp.uncertainty(panel, self.tracked)
        sd = interpolate(sd, self.tracked, leads, axis=1)
        return self.distribution(
            leads, point, np.where(np.isnan(sd), scale, sd).astype(np.float32), inflation
        )

    def distribution(
        self, leads: Ints, point: Floats, scale: Floats, inflation: Floats | None = None
    ) -> Distribution:
        """Build the bands. `scale` is σ, and `inflation` [series, tracked] is σ² / the noise's variance."""
        squares = _SQUARES + 2 * self.moved
        if inflation is not None:
            squares -= np.log(inflation)[..., None]
        radii = np.maximum.accumulate(np.sqrt(np.maximum(squares, 0)), axis=-1)
        own = np.concatenate([-radii[..., ::-1], np.zeros_like(radii[..., :1]), radii], axis=-1)
        shape = np.tile(NORMAL, (len(self.tracked), 1))
        return Distribution(leads, point, scale, self.tracked, shape, own.astype(np.float32))
