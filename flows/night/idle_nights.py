"""Nights for which no data will come, because nothing runs."""

import numpy as np

from paxcast.data.panel import Panel
from paxcast.data.plans import Planned
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.shards.fleet import Fleet
from paxcast.flows.shards.sharding import Sharding
from paxcast.models.cleaning.cleaned import clean
from paxcast.models.cleaning.running import SURELY_IDLE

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
