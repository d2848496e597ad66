"""Forecasts made elsewhere, as a pool member named "outside:NAME"."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.protocol import Forecaster, Traits


@stored("outside")
@dataclass
class Outside(Forecaster):
    """The latest forecast for each day that had been made by the origin, or NaN if there was none."""

    traits = Traits(sees="observed", prior=0.0, needs="outside forecasts")

    name: str

    @classmethod
    def checked(cls, name: str, arguments: dict[str, Any]) -> Self:
        if arguments:
            raise PaxcastError(f"forecast.arguments: outside:{name} takes no arguments. Remove them.")
        return cls(name)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        if self.name not in panel.outside:
            return np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        made = panel.outside[self.name].lookup(origins[:, None] + leads, origins[:, None])
        return panel.to_log(np.maximum(made[..., 0], 0))
