"""Online quantile tracking (Xu, Lu and Giannakis, 2025), for every level, series and lead at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.calibrators.normalised import NormalisedCalibrator
from paxcast.models.distribution import GRID, Distribution
from paxcast.models.settled import Settled
from paxcast.models.step_sizes import StepSizes


@stored("tracking_calibrator")
@dataclass
class TrackingCalibrator:
    """Moves each of the fleet's quantiles, for one series and lead, by step · (level − 1[actual ≤ quantile]).

    The actual is compared with the quantile as it was issued, however long ago. With a constant step, the
    share of n actuals at or below a quantile is then exactly level − offset / (n · step), on any sequence.
    It tends to the level so long as the offset stays bounded.

    >>> tracker = TrackingCalibrator.create(1, np.array([1]), 28, StepSizes.create((1, 1), "constant"))
    >>> one = np.ones((1, 1))  # an actual above every quantile moves the median by 0.05 · 0.5
    >>> tracker.update(Settled(0, np.array([1]), np.array([9.0]), one, one, one[None], one[None], one, one))
    >>> round(float(tracker.offsets[0, 0, len(GRID) // 2]), 3)
    0.025
    """

    fleet: NormalisedCalibrator
    step_sizes: StepSizes
    offsets: Floats = axes("series", "tracked", "grid", fill=0.0)
    """In scales. They may make quantiles cross: only what is issued is put in order, so no step is lost."""

    @classmethod
    def create(cls, series: int, tracked: Ints, window: int, step_sizes: StepSizes) -> Self:
        fleet = NormalisedCalibrator.create(series, tracked, window)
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
        pooled = self.fleet.distribution(leads, point, scale)
        own = (pooled.shapes + self.offsets).astype(np.float32, order="C")
        _put_in_order(own.reshape(-1, len(GRID)))
        return replace(pooled, own=own)


@compiled
def _put_in_order(quantiles: Floats) -> None:
    """Replace each row by the nearest that never decreases, by pooling adjacent violators."""
    means, ends = np.empty(quantiles.shape[1]), np.zeros(quantiles.shape[1] + 1, dtype=np.int64)
    for row in quantiles:
        blocks = 0
        for at, value in enumerate(row):
            mean, size = float(value), 1
            while blocks and means[blocks - 1] > mean:
                blocks -= 1
                before = ends[blocks + 1] - ends[blocks]
                mean = (mean * size + means[blocks] * before) / (size + before)
                size += before
            means[blocks], ends[blocks + 1] = mean, at + 1
            blocks += 1
        for block in range(blocks):
            row[ends[block] : ends[block + 1]] = means[block]
