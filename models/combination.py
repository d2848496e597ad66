"""Online combination of the pool, per series and lead."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Floats, Ints
from paxcast.data.axes import axes
from paxcast.models.leads import interpolate
from paxcast.models.settled import Settled


@stored("combination")
@dataclass
class Combination:
    tracked: Ints
    loss: Floats = axes("series", "tracked", "member")

    @classmethod
    def create(cls, series: int, tracked: Ints, members: int) -> Self:
        return cls(tracked, np.full((series, len(tracked), members), np.nan))

    def update(self, settled: Settled) -> None:
        """Learn from `settled.y` and `settled.members`."""
        miss = np.abs(np.log1p(settled.y)[:, None, None] - settled.members)
        moved = np.where(np.isnan(self.loss), miss, self.loss + 0.03 * (miss - self.loss))
        self.loss = np.where(np.isnan(miss), self.loss, moved)

    def combine(self, members: Floats, leads: Ints) -> Floats:
        """Turn [series, lead, member] into [series, lead], on the log scale."""
        weights = np.nan_to_num((self.loss + 1e-6) ** -6.0, nan=1e-9)
        weights = interpolate(weights, self.tracked, leads, axis=1) * ~np.isnan(members)
        total = weights.sum(axis=-1)
        return np.asarray(
            (weights * np.nan_to_num(members)).sum(axis=-1) / np.where(total > 0, total, np.nan)
        )

    def reweight(self, rows: Ints, loss: Floats) -> None:
        """Replace what is remembered of the series at `rows` by the members' `loss`, [row, member]."""
        self.loss[rows] = loss[:, None]
