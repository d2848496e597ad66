"""The random walk forecast."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.protocol import Formula

_DRIFT_DAYS = 364


@stored("random_walk")
@dataclass
class RandomWalk(Formula):
    """The latest actual, however old."""

    drift: bool = False
    """Carry on at the mean rate of change of the last 364 days."""

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        rows, width = np.arange(len(panel.ids))[:, None], panel.y.shape[1]
        seen = np.where(np.isnan(panel.y), -1, np.arange(width))
        columns = origins - panel.start
        latest = np.maximum.accumulate(seen, axis=1)[:, np.maximum(columns, 0)]
        value = np.where((latest >= 0) & (columns >= 0), panel.log[rows, latest], np.nan)
        slope = np.zeros(value.shape)
        if self.drift:
            following = np.minimum.accumulate(np.where(seen < 0, width - 1, seen)[:, ::-1], axis=1)[:, ::-1]
            first = following[rows, np.maximum(latest - _DRIFT_DAYS, 0)]
            slope = (value - panel.log[rows, first]) / np.maximum(latest - first, 1)
        return np.asarray(value[..., None] + slope[..., None] * ((columns - latest)[..., None] + leads))
