"""Retraining on the next k rows after an alarm (Eliades and Papadopoulos, 2021)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.monitoring.policies.protocol import Request, Situation
from paxcast.monitoring.settings import PolicySettings


@stored("next_k_policy")
@dataclass
class NextK:
    """After a drift alarm at row i, fit on rows i + 1 to i + k alone, and go live without a trial.

    The paper predicts nothing while it waits. Here the old models go on issuing, and further alarms in that
    time start no new wait. A fleet's alarm counts for every series.

    >>> from paxcast.data.panel import Panel
    >>> policy, panel = NextK(np.array([9])), Panel(np.array(["Dover"], dtype=object), 0, np.ones((1, 24)))
    >>> (request,) = policy.plan(Situation(panel, [], [], [], None, 0), PolicySettings(training_days=14))
    >>> np.flatnonzero(request.training)[[0, -1]].tolist()
    [10, 23]
    """

    alarmed: Ints = axes("series", fill=NEVER)
    """The cutoff of the alarm after which each series is collecting actuals."""

    @classmethod
    def create(cls, series: int, cutoff: int, settings: PolicySettings) -> Self:
        return cls(np.full(series, NEVER))

    def plan(self, situation: Situation, settings: PolicySettings) -> list[Request]:
        panel = situation.panel
        self.alarmed[situation.flags(situation.opened, "drift") & (self.alarmed == NEVER)] = panel.cutoff
        rows = np.flatnonzero((self.alarmed > NEVER) & ~situation.flags(situation.incidents, "data"))
        since = ~np.isnan(panel.y[rows]) & (
            np.arange(panel.start, panel.cutoff + 1) > self.alarmed[rows, None]
        )
        ready = since.sum(axis=1) >= settings.training_days
        if not ready.any():
            return []
        self.alarmed[rows[ready]] = NEVER
        reason = f"{settings.training_days} actuals after a drift alarm"
        series = panel.ids[rows[ready]].tolist()
        return [Request("resplit", panel.cutoff, reason, series, True, training=since[ready])]
