"""The expected size of each forecast's log error."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.axes import axes
from paxcast.data.panel import Panel
from paxcast.models.leads import interpolate
from paxcast.models.settled import Settled


@stored("scale")
@dataclass
class Scale:
    tracked: Ints
    slow: Floats = axes("series", "tracked")
    count: Ints = axes("series", fill=0)

    @classmethod
    def create(cls, series: int, tracked: Ints) -> Self:
        return cls(tracked, np.full((series, len(tracked)), np.nan), np.zeros(series, np.int64))

    @property
    def borrowed(self) -> Flags:
        return self.count < 14

    def update(self, settled: Settled, panel: Panel) -> None:
        miss = np.abs(settled.error)
        moved = np.where(np.isnan(self.slow), miss, self.slow + 0.05 * (miss - self.slow))
        self.slow = np.where(np.isnan(miss), self.slow, moved)
        self.count += ~np.isnan(miss[:, 0])

    def forget(self, rows: Ints, days: int) -> None:
        pass

    def expected(self, panel: Panel, leads: Ints, point: Floats, members: Floats) -> Floats:
        return interpolate(np.nan_to_num(self.slow, nan=0.3), self.tracked, leads, axis=1)
