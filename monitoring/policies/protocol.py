"""The protocol of a policy: it reads the night's `Situation` and returns `Request`s for work."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from paxcast.data.arrays import Flags
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.issuing.issuer import Champion
from paxcast.models.settled import Settled
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.settings import PolicySettings

Work = Literal["select", "repair", "retrain", "resplit", "train_errors"]
ON_PREDICTED_ERROR = "predicted-error alarm"
"""The `reason` of an automatic selection, as opposed to one that a person asked for."""


@stored("request")
@dataclass(frozen=True)
class Request:
    """Work that waits in the state until it is done, so that it happens exactly once."""

    work: Work
    """The kind of work. A repair tries recalibrating, re-weighting, then retraining; a resplit refits."""
    cutoff: int
    reason: str
    series: list[str] | None = None
    """None for all."""
    shared: bool = False
    """Whether the fleet-wide models may be retrained too."""
    calibration: Flags | None = None
    """For resplit: [series, day] on the grid of the cutoff's panel."""
    training: Flags | None = None

    @property
    def key(self) -> str:
        """Identify the request within its dataset. A policy asks for each kind of work once a night."""
        return f"{self.work}-{self.cutoff}"


@dataclass(frozen=True)
class Situation:
    """What a policy is told about the night."""

    panel: Panel
    settled: list[Settled]
    opened: list[Alarm]
    """The alarms that opened an incident tonight."""
    incidents: list[Alarm]
    """The alarms of all open incidents."""
    champion: Champion
    seed: int

    def flags(self, alarms: list[Alarm], kind: str) -> Flags:
        """Flag the series that alarms of this kind are about. A fleet alarm is about all."""
        named = {alarm.unique_id for alarm in alarms if alarm.kind == kind}
        return np.array([None in named or name in named for name in self.panel.ids])


class Policy(Protocol):
    """A stored dataclass, made by `create(series, cutoff, settings)`."""

    def plan(self, situation: Situation, settings: PolicySettings) -> list[Request]:
        """Say what should be done after tonight's forecasts are out."""
