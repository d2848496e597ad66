"""Two policies that ignore alarms: never retrain, and retrain every week."""

from dataclasses import dataclass
from typing import Self

from paxcast.data.state.storable import stored
from paxcast.monitoring.policies.protocol import Request, Situation
from paxcast.monitoring.settings import PolicySettings


@stored("never_policy")
@dataclass
class Never:
    """Keep the first fit. Weights and calibration still follow the actuals."""

    @classmethod
    def create(cls, series: int, cutoff: int, settings: PolicySettings) -> Self:
        return cls()

    def plan(self, situation: Situation, settings: PolicySettings) -> list[Request]:
        return []


@stored("weekly_policy")
@dataclass
class Weekly:
    """Retrain everything every seventh night, or on the first night after it with sound data."""

    last: int

    @classmethod
    def create(cls, series: int, cutoff: int, settings: PolicySettings) -> Self:
        return cls(cutoff)

    def plan(self, situation: Situation, settings: PolicySettings) -> list[Request]:
        cutoff = situation.panel.cutoff
        if cutoff - self.last < 7 or situation.flags(situation.incidents, "data").all():
            return []
        self.last = cutoff
        return [Request("retrain", cutoff, "weekly retraining", shared=True)]
