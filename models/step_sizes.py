"""Step sizes for tracking a quantile online, with the reset rule of Xu, Lu and Giannakis (2025)."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

Steps = Literal["constant", "decaying"]


@stored("step_sizes")
@dataclass
class StepSizes:
    """Each stream's step size: a constant, or t^−decay at its t-th label.

    t starts again when the mean size of the last W prediction sets has grown r times running.

    >>> sizes = StepSizes.create((1,), "decaying", decay=1.0, recent=1, patience=2)
    >>> [round(float(sizes.advance(np.array([size]))[0]), 2) for size in (3.0, 2.0, 4.0, 5.0)]
    [1.0, 0.5, 0.33, 1.0]
    """

    steps: Steps
    constant: float
    decay: float
    patience: int
    age: Ints = axes("series", fill=0)
    """Labels since the last reset."""
    rises: Ints = axes("series", fill=0)
    sizes: Floats = axes("series", "recent")
    """The last W, oldest first."""

    @classmethod
    def create(
        cls,
        streams: tuple[int, ...],
        steps: Steps,
        constant: float = 0.05,
        decay: float = 0.6,
        recent: int = 15,
        patience: int = 100,
    ) -> Self:
        """Start with no labels. The defaults are the paper's, where `recent` is W and `patience` is r."""
        if steps not in get_args(Steps):
            raise ValueError(f"steps are 'constant' or 'decaying', not {steps!r}")
        age, rises = np.zeros(streams, dtype=np.int32), np.zeros(streams, dtype=np.int32)
        sizes = np.full((*streams, recent if steps == "decaying" else 0), np.nan, dtype=np.float32)
        return cls(steps, constant, decay, patience, age, rises, sizes)

    def advance(self, size: Floats, delay: Ints | int = 1) -> Floats:
        """Return the step for a label whose prediction set had this `size`; NaN means no label, and no step.

        Labels that come `delay` steps late would all push the same way before the first push is felt.
        So `delay` of them count as one: each takes that share of a step, and of a tick of t.
        """
        labelled = ~np.isnan(size)
        if self.steps == "constant":
            return np.asarray(labelled * self.constant / delay)
        self.age[self._has_kept_growing(size, labelled)] = 0
        step = labelled * (1 + self.age / delay) ** -self.decay / delay
        self.age += labelled
        return np.asarray(step)

    def _has_kept_growing(self, size: Floats, labelled: Flags) -> Flags:
        newest = size[labelled].astype(self.sizes.dtype)
        recent = self.sizes[labelled]
        # A moving mean grows exactly when what enters it exceeds what leaves.
        self.rises[labelled] = (self.rises[labelled] + 1) * (newest > recent[:, 0])
        self.sizes[labelled] = np.column_stack([recent[:, 1:], newest])
        restart = self.rises >= self.patience
        self.rises[restart] = 0
        return restart
