"""The calendar's effects on a slow level."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.seasonality import Seasonality

_WINDOWS = np.array([7, 42, 240])


@stored("structural")
@dataclass
class Structural:
    shared: ClassVar[bool] = True
    seasonality: Seasonality | None = None

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        return type(self)(Seasonality.fit(panel))

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        assert self.seasonality is not None
        effects = self.seasonality.at(panel, np.arange(panel.start, panel.cutoff + leads[-1] + 1))
        adjusted = panel.log - effects[:, : panel.y.shape[1]]
        week, weeks, months = _medians(adjusted, origins - panel.start, _WINDOWS)[..., None]
        level = months + (weeks - months) * (0.35 + 0.65 * np.exp(-leads / 90))
        level += 0.8 * (week - weeks) * np.exp(-leads / 14)
        return np.asarray(level + panel.at(effects, origins[:, None] + leads))

    def roll(self, panel: Panel) -> None:
        return None


@compiled
def _medians(values: Floats, origins: Ints, windows: Ints) -> Floats:
    """Return [window, series, origin] the median of the last so many values, however old."""
    out = np.full((len(windows), len(values), len(origins)), np.nan)
    latest = np.empty(windows.max())
    for row in range(len(values)):
        for at, origin in enumerate(origins):
            count, column = 0, origin
            while column >= 0 and count < len(latest):
                latest[count] = values[row, column]
                count, column = count + (not np.isnan(values[row, column])), column - 1
            for window, size in enumerate(windows):
                if count:
                    out[window, row, at] = np.median(latest[: min(size, count)])
    return out
