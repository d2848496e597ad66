"""A fleet's data at one cutoff, handed out shard by shard."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.capacities import SharedCapacities
from paxcast.data.panel import Panel
from paxcast.data.plans import Planned
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.chunks import chunk_rows
from paxcast.models.cleaning.cleaned import clean
from paxcast.models.cleaning.running import SURELY_IDLE
from paxcast.models.totals.sharing import shared_capacities


@dataclass
class Fleet:
    """The series of one night, and a way to read their data."""

    ids: Texts
    """The series that the models see at the cutoff, sorted."""
    cutoff: int
    days: int
    """How many steps the models see. The cutoff counts steps too."""
    read: Callable[[Texts], Panel]
    """Gives a panel with at least these series. Its actuals may be in single precision."""
    at_once: int
    """How many series to read together."""
    _placed: tuple[tuple[int, dict[str, str]], Ints] | None = field(default=None, init=False)
    _held: tuple[range, Panel] | None = field(default=None, init=False)
    _shared: list[SharedCapacities | None] = field(default_factory=list, init=False)
    """Empty until they have been looked for."""

    @classmethod
    def of(cls, whole: Panel, night: int, days: int) -> Self:
        """Take the fleet from a panel that is in memory. `night` is the cutoff's last day."""
        cutoff = whole.frequency.cutoff(night)
        end = max(cutoff - whole.start + 1, 0)
        seen = ~np.isnan(whole.y[:, max(end - days, 0) : end]).all(axis=1)
        return cls(whole.ids[seen], cutoff, days, lambda ids: whole, len(whole.ids))

    def panel(self, sharding: Sharding, shard: int, settings: DatasetSettings | None = None) -> Panel:
        """Return a shard's panel. Asking for the shards in order reads each series once.

        With the `settings`, it has the capacities that groups share.
        """
        if sharding.count == 1:
            held = self.read(self.ids)
            part = _in_double_precision(held)
        else:
            held, own = self._held_with(sharding, shard)
            part = held.take(np.searchsorted(held.ids, own))
            part = _own_series_only(_in_double_precision(part), sharding.count)
        part = part.until(self.cutoff, self.days)
        if settings and not self._shared:
            days, given = np.arange(self.cutoff - self.days + 1, self.cutoff + 1), settings.capacity
            sales = partial(self._actuals, days)
            self._shared = [shared_capacities(held, self.ids, days, sales, given, settings.horizon)]
        return replace(part, shared=self._shared[0]) if settings and self._shared[0] else part

    def _held_with(self, sharding: Sharding, shard: int) -> tuple[Panel, Texts]:
        """Return a panel of several shards, and the ids of the one that is wanted."""
        if self._placed is None or self._placed[0] != (sharding.count, sharding.beside):
            self._placed, self._held = ((sharding.count, sharding.beside), sharding.of(self.ids)), None
        places = self._placed[1]
        if self._held is None or shard not in self._held[0]:
            self._held = None
            shards = range(shard, shard + max(sharding.count * self.at_once // len(self.ids), 1))
            self._held = shards, self.read(self.ids[(shard <= places) & (places < shards.stop)])
        return self._held[1], self.ids[places == shard]

    def _actuals(self, days: Ints, ids: Texts) -> Floats:
        parts = []
        for rows in chunk_rows(len(ids), self.at_once):
            panel = self.read(ids[rows])
            parts.append(panel.at(panel.y[np.searchsorted(panel.ids, ids[rows])], days))
        return np.vstack(parts)


def _in_double_precision(panel: Panel) -> Panel:
    return panel if panel.y.dtype == float else replace(panel, y=panel.y.astype(float))


def _own_series_only(part: Panel, shards: int) -> Panel:
    """Drop other shards' capacities and group members, so that they are not sent to every worker."""
    own, daily = set(part.ids), part.daily_capacities
    if daily is not None:
        rows = np.flatnonzero([name in own for name in daily.ids])
        daily = replace(daily, ids=daily.ids[rows], values=daily.values[rows], usual=daily.usual[rows])
    return replace(
        part,
        shards=shards,
        capacities={name: part.capacities[name] for name in part.ids if name in part.capacities},
        daily_capacities=daily if daily and len(daily.ids) else None,
        groups={group: [name for name in names if name in own] for group, names in part.groups.items()},
    )


_LONGEST_BREAK = 366


def idle_through(fleet: Fleet, settings: DatasetSettings, until: int) -> int:
    """Return the last day, up to `until`, of the days after the cutoff on which no series is due to run.

    An export may have no rows for such days. Waiting for them would leave a summer route with no forecast of
    its opening.
    """
    sharding = Sharding().resized(len(fleet.ids), settings.forecast.shard_series, {})
    for shard in range(sharding.count):
        if until > fleet.cutoff:
            until = _idle_through(fleet.panel(sharding, shard), settings, until)
    return until


def _idle_through(panel: Panel, settings: DatasetSettings, until: int) -> int:
    days = min(until - panel.cutoff, _LONGEST_BREAK)
    cleaned = clean(panel, days, settings.capacity, settings.hard_capacity)
    idle = np.zeros((len(panel.ids), days), dtype=bool)
    idle[cleaned.running.rows] = cleaned.running.chance < SURELY_IDLE
    if cleaned.supply is not None:
        idle = np.where(np.isnan(cleaned.supply), idle, cleaned.supply == 0)
    coming = Planned(cleaned.plans, panel.ids, panel.cutoff + 1, panel.cutoff + days)
    idle = (idle & ~coming.flags("open") & ~coming.flags("set")) | coming.flags("closed")
    return panel.cutoff + int(np.logical_and.accumulate(idle.all(axis=0)).sum())
