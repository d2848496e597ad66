"""Forecasts that only repeat the past."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Forecaster, Traits


@stored("seasonal_naive")
@dataclass
class SeasonalNaive(Forecaster):
    """The latest actual on the same weekday, looking back up to four weeks past gaps."""

    traits = Traits(sees="no named days", prior=5.0)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        cases, log = Cases.every(panel, origins, leads), Grid.of_logs(panel)
        latest = cases.last_like(panel.season)
        forecast = log.at(cases.rows, latest)
        for back in range(1, 4):
            if not np.isnan(forecast).any():
                break
            forecast = np.where(
                np.isnan(forecast), log.at(cases.rows, latest - back * panel.season), forecast
            )
        return forecast


@stored("random_walk")
@dataclass
class RandomWalk(Forecaster):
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
            first = following[rows, np.maximum(latest - YEAR, 0)]
            slope = (value - panel.log[rows, first]) / np.maximum(latest - first, 1)
        return np.asarray(value[..., None] + slope[..., None] * ((columns - latest)[..., None] + leads))
