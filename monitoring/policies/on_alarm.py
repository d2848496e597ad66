"""The default policy: repair what an alarm is about, and refresh the rest now and then."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import LEAST_ACTUALS
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.monitoring.policies.protocol import ON_PREDICTED_ERROR, Request, Situation
from paxcast.monitoring.settings import PolicySettings


@stored("on_alarm_policy")
@dataclass
class OnAlarm:
    """Repairs a series that has an open drift incident, and again after each cool-down while it lasts.

    A series with a data incident is left alone: there is nothing to learn from a faulty file.
    """

    shared_tried: int
    tried: Ints = axes("series", fill=NEVER)
    """The cutoff of the series' last refresh."""
    repaired: Ints = axes("series", fill=NEVER)
    fleet_repaired: int = NEVER

    @classmethod
    def create(cls, series: int, cutoff: int, settings: PolicySettings) -> Self:
        return cls(cutoff, np.full(series, cutoff), np.full(series, NEVER))

    def plan(self, situation: Situation, settings: PolicySettings) -> list[Request]:
        sound = ~situation.flags(situation.incidents, "data")
        fitting = self._repair(situation, sound, settings) or self._refresh(situation, sound, settings)
        return [*self._select(situation, sound), *fitting] if sound.any() else []

    def _select(self, situation: Situation, sound: Flags) -> list[Request]:
        series = situation.panel.ids[sound & situation.flags(situation.opened, "predicted_error")].tolist()
        return [Request("select", situation.panel.cutoff, ON_PREDICTED_ERROR, series)] if series else []

    def _repair(self, situation: Situation, sound: Flags, settings: PolicySettings) -> list[Request]:
        cutoff = situation.panel.cutoff
        drifts = [alarm for alarm in situation.incidents if alarm.kind == "drift"]
        shock = any(alarm.unique_id is None for alarm in drifts)
        # In a fleet of one or two, a series' drift is all that the shared models know of.
        wide = shock or situation.flags(drifts, "drift").mean() >= 0.5
        shared = wide and sound.any() and cutoff - self.fleet_repaired >= settings.cooldown_days
        due = shared or cutoff - self.repaired >= settings.cooldown_days
        rows = np.flatnonzero(sound & due & situation.flags(drifts, "drift"))[: settings.nightly_budget]
        if not len(rows):
            return []
        self.repaired[rows] = cutoff
        if shared:
            self.fleet_repaired = cutoff
        reason = "fleet drift alarm" if shock else "drift alarm"
        return [Request("repair", cutoff, reason, situation.panel.ids[rows].tolist(), bool(shared))]

    def _refresh(self, situation: Situation, sound: Flags, settings: PolicySettings) -> list[Request]:
        """Ask to retrain the oldest models. `sound` flags the series with no data incident."""
        panel, champion = situation.panel, situation.champion
        fitted = champion.local_through > NEVER
        age = panel.cutoff - np.maximum(self.tried, champion.local_through)
        due = sound & (age >= np.where(fitted, settings.refresh_days, settings.cooldown_days))
        # Series that fall due on different days are gathered, so that there is one retraining a week at most.
        shared = panel.cutoff - max(self.shared_tried, champion.shared_through) >= settings.refresh_days
        if not sound.any() or not (shared or panel.cutoff % 7 == 0 or due.sum() > settings.nightly_budget):
            return []
        due |= sound & shared & (age >= settings.refresh_days / 2)
        rows = np.flatnonzero(due)
        rows = rows[panel.counts[rows] >= LEAST_ACTUALS + settings.trial_days]
        rows = np.sort(rows[np.argsort(-age[rows], kind="stable")][: settings.nightly_budget])
        if not (shared or len(rows)):
            return []
        self.tried[rows] = panel.cutoff
        if shared:
            self.shared_tried = panel.cutoff
        return [Request("retrain", panel.cutoff, "scheduled refresh", panel.ids[rows].tolist(), shared)]
