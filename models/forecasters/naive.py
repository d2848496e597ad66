"""Forecasts that only repeat the past."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Formula


@stored("seasonal_naive")
@dataclass
class SeasonalNaive(Formula):
    """The latest actual on the same weekday, looking back up to four weeks past gaps."""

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
