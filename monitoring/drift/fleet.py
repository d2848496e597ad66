"""Detecting a shock that many series share, which shows in the fleet sooner than in any one of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data import draws
from paxcast.data.arrays import Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.statistics import quantile
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.data_watch import describe_count
from paxcast.monitoring.detectors.tail import TailBet
from paxcast.monitoring.drift.baseline import Baseline
from paxcast.monitoring.drift.change import Changes, breadth_message, drift_message
from paxcast.monitoring.drift.season import is_seasonal, new_since_last_year
from paxcast.monitoring.drift.streams import ErrorStreams
from paxcast.monitoring.settings import AlarmSettings

_KEY = draws.keys_of(["fleet"])
_ONLY_ROW = np.array([0])
_MAX_PAYOFF = 12.0
"""Cap on the payoff, twice a series': a median has few odd days, and a fleet's shock is urgent."""
_BROAD_SHARE, _BROAD_COUNT, _BROAD_DAYS = 0.2, 5, 7
"""Share and count of series that must alarm within so many days to make an alarm for the fleet."""


@stored("fleet_watch")
@dataclass
class FleetWatch:
    """A tail CUSUM on the fleet's median error, and a count of alarms for narrower shocks."""

    median: tuple[ErrorStreams]
    """The stream of median errors. The tuple hides it from `realign`, as its one row is not a series."""
    last_day: int = NEVER

    @classmethod
    def create(cls) -> Self:
        return cls((ErrorStreams.create(1, TailBet.create(1, most=_MAX_PAYOFF)),))

    @property
    def log_capital(self) -> float:
        return float(self.median[0].detector.log_capital[0])

    def observe(
        self, baseline: Baseline, day: int, series: ErrorStreams, settings: AlarmSettings, seed: int
    ) -> Alarm | None:
        """Bet on the fleet's median error, once `series` has bet on `day`."""
        (median,), errors = self.median, series.on(day)
        # A day waits until half of the usual series are in, so that a few early ones cannot speak for all.
        if day <= self.last_day or len(errors) < max(_usual_count(series, day) / 2, 2):
            return None
        self.last_day = day
        middle = np.array([np.median(errors)], dtype=float)
        if not len(median.bet(day, middle, draws.uniform(_KEY, day, seed, "fleet drift"), settings)):
            return None
        change, rows = median.change(_ONLY_ROW, day), baseline.sample
        first, alarmed = np.repeat(change.since, len(rows)), np.repeat(median.alarmed, len(rows))
        log_size = np.repeat(change.log_size, len(rows))
        new = quantile(new_since_last_year(baseline, rows, first, log_size, alarmed, day), 0.5)
        median.restart(_ONLY_ROW, day)
        if settings.watch == "reference" and is_seasonal(change.log_size, new, settings.smallest_change):
            return None
        panel, since, size = baseline.panel, int(change.since[0]), float(np.expm1(change.log_size[0]))
        message = drift_message(panel, None, since, size, settings.smallest_change)
        return Alarm(
            panel.cutoff, None, "drift", "fleet-median", change.log_capital.item(), message, since, size
        )

    def breadth(
        self, panel: Panel, day: int, series: ErrorStreams, alarmed: Ints, latest: Changes
    ) -> Alarm | None:
        """Raise a fleet alarm if many series' last alarms, `alarmed`, fell within a week of `day`."""
        if day <= max(self.median[0].alarmed[0] + _BROAD_DAYS, self.last_day - _BROAD_DAYS):
            return None
        count = int((abs(day - alarmed) < _BROAD_DAYS).sum())
        watched = int((series.days.max(axis=1) > day - 2 * _BROAD_DAYS).sum())
        if count < max(_BROAD_SHARE * watched, _BROAD_COUNT):
            return None
        since = int(np.median(latest.since))
        size = float(np.expm1(np.quantile(latest.log_size, 0.5, method="lower")))
        message = breadth_message(panel, describe_count(count, watched, panel), since, size)
        self.median[0].restart(_ONLY_ROW, day)
        return Alarm(panel.cutoff, None, "drift", "fleet-breadth", count / watched, message, since, size)


def _usual_count(series: ErrorStreams, day: int) -> int:
    return max(len(series.on(day - back)) for back in (7, 14, 21))
