"""Strategies S1 to S6 as policies of the nightly loop."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.monitoring.policies.protocol import Request, Situation
from paxcast.monitoring.policies.werner import Name, Split, Strategy
from paxcast.monitoring.settings import PolicySettings


@stored("published_policy")
@dataclass
class Published:
    """Runs a strategy as a nightly policy, on the p-values of one-day forecasts, which do not overlap."""

    strategy: Strategy

    @classmethod
    def create(cls, name: Name, series: int, cutoff: int, settings: PolicySettings) -> Self:
        splits = settings.every, settings.window, settings.calibration_share
        return cls(Strategy.create(name, series, *splits, settings.jump_rate, settings.threshold))

    def first(self, panel: Panel, seed: int) -> Request:
        """Ask for the split that the strategy starts from."""
        return self._request(panel, self.strategy.first_split(panel, seed))

    def plan(self, situation: Situation, settings: PolicySettings) -> list[Request]:
        p_values = np.full(len(situation.panel.ids), np.nan)
        for settled in situation.settled:
            p_values = np.where(np.isnan(settled.pit[:, 0]), p_values, settled.pit[:, 0])
        p_values[situation.flags(situation.incidents, "data")] = np.nan
        split = self.strategy.observe(situation.panel, p_values, situation.seed)
        return [] if split is None else [self._request(situation.panel, split)]

    def _request(self, panel: Panel, split: Split) -> Request:
        reason, series = f"strategy {self.strategy.name}", panel.ids[split.rows].tolist()
        return Request("resplit", panel.cutoff, reason, series, True, split.calibration, split.training)
