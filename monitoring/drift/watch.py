"""Watching every series, and the fleet as a whole, for a lasting change."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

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
from paxcast.monitoring.drift.fleet import FleetWatch
from paxcast.monitoring.drift.messages import drift_message
from paxcast.monitoring.drift.reference import Reference
from paxcast.monitoring.drift.streams import ErrorStreams
from paxcast.monitoring.settings import AlarmSettings

_LATEST_NEWS = 7
"""What is found further back than this, in the history of a new series, is learned from in silence."""
_LONGEST_HOLIDAY = 14


@dataclass(frozen=True)
class Evidence:
    """How near each detector is to an alarm, in natural logs of capital."""

    log_capital: Floats
    """[series]"""
    log_threshold: float
    fleet_log_capital: float
    fleet_log_threshold: float


@stored("drift_watch")
@dataclass
class DriftWatch:
    """The drift detectors of a fleet, with all that they need from night to night."""

    watching: str
    """The settings that the detectors were made with."""
    reference: Reference
    streams: ErrorStreams
    fleet: FleetWatch
    last_day: Ints = axes("series", fill=NEVER)
    """The latest day that the reference has been shown."""

    @classmethod
    def create(cls, series: int, settings: AlarmSettings) -> Self:
        streams = ErrorStreams.create(series, DETECTORS[settings.detector](series, settings))
        return cls(
            _made_with(settings),
            Reference.create(series),
            streams,
            FleetWatch.create(),
            np.full(series, NEVER),
        )

    def observe(
        self, panel: Panel, settled: list[Settled], settings: AlarmSettings, seed: int
    ) -> list[Alarm]:
        """Bet on every day that is new tonight, which for a new series is its whole history.

        If another detector has been chosen since last night, the watch starts again.
        """
        if self.watching != _made_with(settings):
            vars(self).update(vars(self.create(len(panel.ids), settings)))
        if settings.watch == "reference":
            news_from = np.where(self.last_day == NEVER, panel.cutoff - _LATEST_NEWS, NEVER)
            days = self._reference_errors(panel)
        else:
            news_from, days = np.full(len(panel.ids), NEVER), _forecast_errors(panel, settled)
        alarms: list[Alarm] = []
        for day, errors in days:
            rows = self.streams.bet(day, errors, draws.uniform(panel.keys, day, seed, "drift"), settings)
            shock = self.fleet.observe(panel, day, self.streams, rows, settings, seed)
            if shock and day >= news_from.min():
                alarms.append(shock)
            if len(rows):
                alarms += self._alarms(panel, day, rows[day >= news_from[rows]], settings)
                self.streams.restart(rows, day)
                self.reference.reanchor(rows)
        return alarms

    def evidence(self, settings: AlarmSettings) -> Evidence:
        threshold = settings.log_threshold
        return Evidence(
            self.streams.detector.log_capital.copy(), threshold, self.fleet.log_capital, threshold
        )

    def _reference_errors(self, panel: Panel) -> Iterator[tuple[int, Floats]]:
        first = max(int(self.last_day.min(initial=panel.cutoff)) + 1, panel.start)
        days = np.arange(first, panel.cutoff + 1)
        if not len(days):
            return
        new = ~np.isnan(panel.y[:, first - panel.start :])
        new &= (days > self.last_day[:, None]) & (days < suspect_from(panel)[:, None])
        # What did come in a partial file may be cut short too, so it waits a night for a better one.
        new[:, -1] &= not incomplete(panel)
        holiday = _holidays(panel, days)
        for at in np.flatnonzero(new.any(axis=0)):
            day, rows = int(days[at]), np.flatnonzero(new[:, at])
            self.last_day[rows] = day
            if not holiday[at]:
                yield day, self.reference.learn(panel, day, rows)

    def _alarms(self, panel: Panel, day: int, rows: Ints, settings: AlarmSettings) -> list[Alarm]:
        began, log_sizes = self.streams.change(rows, day)
        evidence = self.streams.detector.log_capital[rows]
        alarms = []
        for name, capital, since, size in zip(
            panel.ids[rows], evidence, began, np.expm1(log_sizes), strict=True
        ):
            message = drift_message(panel.kind, name, since, size, settings.smallest_change)
            alarms.append(
                Alarm(
                    panel.cutoff,
                    name,
                    "drift",
                    settings.detector,
                    float(capital),
                    message,
                    int(since),
                    float(size),
                )
            )
        return alarms


def _made_with(settings: AlarmSettings) -> str:
    return settings.model_dump_json(include={"detector", "watch", "jump_rate", "jump_range", "bins", "floor"})


def _forecast_errors(panel: Panel, settled: list[Settled]) -> Iterator[tuple[int, Floats]]:
    """Only the one-day errors: those of longer leads overlap, and a detector would take that for drift."""
    suspect = suspect_from(panel)
    for scored in settled:
        yield scored.day, np.where(scored.day < suspect, scored.error[:, 0], np.nan)


def _holidays(panel: Panel, days: Ints) -> Flags:
    """Flag holidays, events and their neighbours, but only the start of a long one, lest the watch sleep."""
    special = panel.calendar.special(np.arange(days[0] - _LONGEST_HOLIDAY, days[-1] + 1), within=1)
    runs = np.lib.stride_tricks.sliding_window_view(special, _LONGEST_HOLIDAY + 1)
    return np.asarray(runs[:, -1] & ~runs.all(axis=1))
