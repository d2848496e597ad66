"""Watching every series, and the fleet as a whole, for a lasting change."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from paxcast.data import draws
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.settled import Settled
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.data_watch import incomplete, suspect_from
from paxcast.monitoring.detectors.registry import DETECTORS
from paxcast.monitoring.drift.baseline import Baseline
from paxcast.monitoring.drift.change import Changes, series_alarms
from paxcast.monitoring.drift.fleet import FleetWatch
from paxcast.monitoring.drift.reference import Reference
from paxcast.monitoring.drift.season import is_seasonal, new_since_last_year
from paxcast.monitoring.drift.slow import SlowWatch
from paxcast.monitoring.drift.streams import ErrorStreams
from paxcast.monitoring.settings import AlarmSettings

_REPORTED_DAYS = 7
"""Days before the cutoff in which a new series can raise alarms. Its earlier history only trains."""


def _upgrade(fields: dict[str, Any]) -> None:
    if "slow_watch" not in fields:
        fields["slow_watch"] = SlowWatch.create(len(fields["last_day"]))


@stored("drift_watch", _upgrade)
@dataclass
class DriftWatch:
    """The drift detectors of a fleet, with all that they need from night to night.

    `streams` finds a large change within days, `slow_watch` a modest or gradual one within weeks, and `fleet`
    one that many series share.
    """

    watching: str
    """The settings that the detectors were made with."""
    reference: Reference
    streams: ErrorStreams
    slow_watch: SlowWatch
    fleet: FleetWatch
    last_day: Ints = axes("series", fill=NEVER)
    """The latest day that the reference has been shown."""

    @classmethod
    def create(cls, series: int, settings: AlarmSettings) -> Self:
        streams = ErrorStreams.create(series, DETECTORS[settings.detector](series, settings))
        return cls(
            _settings_key(settings),
            Reference.create(series),
            streams,
            SlowWatch.create(series),
            FleetWatch.create(),
            np.full(series, NEVER),
        )

    def observe(
        self,
        panel: Panel,
        settled: list[Settled],
        settings: AlarmSettings,
        seed: int,
        first_night: int = NEVER,
    ) -> list[Alarm]:
        """Bet on every day that is new tonight, which for a new series is its whole history.

        That history raises no alarm before `first_night`. If another detector has been chosen since last
        night, the watch starts again.
        """
        if self.watching != _settings_key(settings):
            vars(self).update(vars(self.create(len(panel.ids), settings)))
        baseline = Baseline.of(panel, self.slow_watch.trust())
        if settings.watch == "reference":
            earliest = max(panel.cutoff - _REPORTED_DAYS, first_night)
            report_from = np.where(self.last_day == NEVER, earliest, NEVER)
            days = self._reference_errors(baseline)
        else:
            report_from, days = np.full(len(panel.ids), NEVER), _forecast_errors(panel, settled)
        alarms: list[Alarm] = []
        for day, errors in days:
            baseline = replace(baseline, trust=self.slow_watch.trust())
            alarms += self._bet(baseline, day, errors, day >= report_from, settings, seed)
        return alarms

    def log_capital(self, settings: AlarmSettings) -> Floats:
        """Return [series] the log capital of whichever of its two detectors is nearer to an alarm."""
        sudden = self.streams.detector.log_capital
        return np.maximum(sudden, self.slow_watch.log_capital) if settings.watches_slowly else sudden.copy()

    @property
    def fleet_log_capital(self) -> float:
        return self.fleet.log_capital

    def _bet(
        self, baseline: Baseline, day: int, errors: Floats, live: Flags, settings: AlarmSettings, seed: int
    ) -> list[Alarm]:
        """Bet on one day, and return its alarms. Series that are not `live` learn from it, but raise none."""
        panel, watch = baseline.panel, self.slow_watch
        tie_break = draws.uniform(panel.keys, day, seed, "drift")
        sudden = self.streams.bet(day, errors, tie_break, settings)
        lasting = sudden[:0]
        shock = self.fleet.observe(baseline, day, self.streams, settings, seed)
        if settings.watches_slowly:
            rows, persistence = np.flatnonzero(~np.isnan(errors)), self.streams.whitener.persistence()
            lasting = watch.bet(baseline, day, rows, persistence, tie_break, settings)
        found = [self.streams.change(sudden, day)] if len(sudden) else []
        if len(lasting) and len(lasting := np.setdiff1d(lasting, sudden)):
            found.append(watch.change(baseline, lasting, day))
            watch.reset(lasting)
        if settings.watch == "reference":
            found = [changes.take(~self._seasonal(baseline, changes, day, settings)) for changes in found]

        alarms: list[Alarm] = []
        for changes in (changes for changes in found if len(changes.rows)):
            alarms += series_alarms(baseline, changes.take(live[changes.rows]), watch.alarmed, day, settings)
            watch.restart(changes.rows, day)
            shock = shock or self.fleet.breadth(panel, day, self.streams, watch.alarmed, changes)
        if len(sudden):
            self.streams.restart(sudden, day)
            self.reference.restart(sudden)
        return [shock, *alarms] if shock and live.any() else alarms

    def _seasonal(self, baseline: Baseline, changes: Changes, day: int, settings: AlarmSettings) -> Flags:
        rows, alarmed = changes.rows, self.slow_watch.alarmed[changes.rows]
        new = new_since_last_year(baseline, rows, changes.since, changes.log_size, alarmed, day)
        return is_seasonal(changes.log_size, new, settings.smallest_change)

    def _reference_errors(self, baseline: Baseline) -> Iterator[tuple[int, Floats]]:
        """Teach the reference model each day that is new, and yield the day with its errors."""
        panel = baseline.panel
        first = max(int(self.last_day.min(initial=panel.cutoff)) + 1, panel.start)
        days = np.arange(first, panel.cutoff + 1)
        if not len(days):
            return
        new = ~np.isnan(panel.y[:, first - panel.start :])
        new &= (days > self.last_day[:, None]) & (days < suspect_from(panel)[:, None])
        # What did come in a partial file may be cut short too, so it waits a night for a better one.
        new[:, -1] &= not incomplete(panel)
        for at in np.flatnonzero(new.any(axis=0)):
            day, rows = int(days[at]), np.flatnonzero(new[:, at])
            self.last_day[rows] = day
            rows = rows[~baseline.holiday[rows, day - panel.start]]
            if len(rows):
                yield day, self.reference.learn(panel, day, rows)


def _settings_key(settings: AlarmSettings) -> str:
    names = {"detector", "watch", "jump_rate", "jump_range", "bins", "floor"}
    return settings.model_dump_json(include=names | {"slow_changes"} if settings.watches_slowly else names)


def _forecast_errors(panel: Panel, settled: list[Settled]) -> Iterator[tuple[int, Floats]]:
    """Yield the one-day errors. Those of longer leads overlap, which a detector would take for drift."""
    suspect = suspect_from(panel)
    for scored in settled:
        yield scored.day, np.where(scored.day < suspect, scored.error[:, 0], np.nan)
