"""An alarm: the record of a drift, a large predicted error or a fault in the data."""

from dataclasses import dataclass, replace
from typing import Literal

from paxcast.data.frequency import Frequency
from paxcast.data.state.storable import stored

AlarmKind = Literal["drift", "predicted_error", "data"]


@stored("alarm")
@dataclass(frozen=True)
class Alarm:
    """Something wrong with one series, or with the fleet where `unique_id` is None."""

    cutoff: int
    unique_id: str | None
    kind: AlarmKind
    detector: str
    evidence: float
    """The detector's own statistic; for a martingale, the natural log of its capital."""
    message: str
    """What happened, since when and how large it is, in plain words."""
    since: int
    """The day it most likely began."""
    size: float
    """Relative to what was expected: −0.5 is half."""

    def dated(self, frequency: Frequency) -> "Alarm":
        """Turn the steps that a monitor counted into days."""
        return replace(self, cutoff=frequency.last_day(self.cutoff), since=frequency.first_day(self.since))

    @property
    def scope(self) -> str:
        return "fleet" if self.unique_id is None else "series"

    @property
    def topic(self) -> str:
        """The key by which alarms are grouped: the detector of a data alarm, and "change" for all others."""
        return self.detector if self.kind == "data" else "change"
