"""Incidents: an alarm is news once, and not again every night."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from paxcast.data.state.storable import stored
from paxcast.monitoring.alarm import Alarm

CALM_DAYS = 21
"""A drift or predicted-error incident closes after this many days without a further alarm."""

_ESCALATION = 1.5
"""A drift this many times as large, in logs, is news again. Lower would report every wobble of one drift."""


@stored("expected_incident")
@dataclass(frozen=True)
class Expected:
    """An incident that a user marked as expected. More of the same is no news up to the cutoff `until`."""

    alarm: Alarm
    until: int

    def covers(self, alarm: Alarm) -> bool:
        """A drift's end is expected too, but not a much larger drift. The fleet's covers its series'."""
        if _subject(alarm)[1:] != _subject(self.alarm)[1:]:
            return False
        if alarm.unique_id != self.alarm.unique_id:
            return self.alarm.unique_id is None
        return alarm.kind != "drift" or abs(_log_size(alarm)) <= _ESCALATION * abs(_log_size(self.alarm))


@stored("incidents")
@dataclass
class Incidents:
    """The open incidents: one at most for each series and kind of alarm, and likewise for the fleet."""

    open: list[Alarm] = field(default_factory=list)
    """The alarms that opened them, oldest first."""
    last_heard: list[int] = field(default_factory=list)
    """The cutoff of each one's latest alarm."""
    expected: list[Expected] = field(default_factory=list)

    @classmethod
    def joined(cls, shards: list[Self]) -> Self:
        """Join the incidents of a fleet's shards, each of which has a copy of the fleet's own."""
        parts = [shards[0], *(shard._only(lambda alarm: alarm.unique_id is not None) for shard in shards[1:])]
        return cls(*([each for part in parts for each in getattr(part, name)] for name in vars(parts[0])))

    @property
    def of_series(self) -> list[Alarm]:
        """Those that are open, without the fleet's."""
        return [alarm for alarm in self.open if alarm.unique_id is not None]

    def about(self, wanted: Callable[[str], bool]) -> Self:
        """Return the incidents of the fleet and of the series that are wanted."""
        return self._only(lambda alarm: alarm.unique_id is None or wanted(alarm.unique_id))

    def expect(self, alarms: list[Alarm], until: int) -> None:
        """Close these incidents, and open no more like them up to the cutoff `until`."""
        closing = set(alarms)
        kept = [at for at, alarm in enumerate(self.open) if alarm not in closing]
        self.open, self.last_heard = [self.open[at] for at in kept], [self.last_heard[at] for at in kept]
        self.expected += [Expected(alarm, until) for alarm in alarms]

    def admit(self, alarms: list[Alarm], cutoff: int) -> tuple[list[Alarm], list[Alarm]]:
        """Take all of a night's alarms, and return the incidents (opened, closed) by them.

        Data alarms repeat for as long as the fault lasts, so a night without one closes its incident.
        A drift that turns round or grows much larger is news: it closes its incident and opens another.
        """
        self.expected = [mark for mark in self.expected if cutoff <= mark.until]
        alarms = self._unexpected(alarms)
        held = {
            _subject(alarm): (alarm, heard) for alarm, heard in zip(self.open, self.last_heard, strict=True)
        }
        before = {subject: alarm for subject, (alarm, _) in held.items()}
        for alarm in alarms:
            subject = _subject(alarm)
            if subject in held and not _supersedes(alarm, held[subject][0]):
                held[subject] = (held[subject][0], cutoff)
            else:
                held.pop(subject, None)
                held[subject] = (alarm, cutoff)
        # A fleet's data alarm stands in for those of its series, whose data is not back for all that.
        covered = {alarm.detector for alarm in alarms if alarm.kind == "data" and alarm.unique_id is None}
        still = {
            subject: (alarm, heard)
            for subject, (alarm, heard) in held.items()
            if cutoff - heard < (1 if alarm.kind == "data" else CALM_DAYS) or alarm.detector in covered
        }
        after = {subject: alarm for subject, (alarm, _) in still.items()}
        self.open, self.last_heard = list(after.values()), [heard for _, heard in still.values()]
        return (
            [alarm for subject, alarm in after.items() if before.get(subject) is not alarm],
            [alarm for subject, alarm in before.items() if after.get(subject) is not alarm],
        )

    def _only(self, wanted: Callable[[Alarm], bool]) -> Self:
        kept = [at for at, alarm in enumerate(self.open) if wanted(alarm)]
        marks = [mark for mark in self.expected if wanted(mark.alarm)]
        return type(self)([self.open[at] for at in kept], [self.last_heard[at] for at in kept], marks)

    def _unexpected(self, alarms: list[Alarm]) -> list[Alarm]:
        marks = defaultdict(list)
        for mark in self.expected:
            marks[mark.alarm.unique_id].append(mark)
        return [
            alarm
            for alarm in alarms
            if not any(mark.covers(alarm) for mark in (*marks[alarm.unique_id], *marks[None]))
        ]


def _subject(alarm: Alarm) -> tuple[str | None, str, str]:
    """Missing data and a jump in units are different faults; two drift detectors see the same drift."""
    return alarm.unique_id, alarm.kind, alarm.detector if alarm.kind == "data" else ""


def _supersedes(new: Alarm, old: Alarm) -> bool:
    if new.kind != "drift":
        return False
    change, known = _log_size(new), _log_size(old)
    return change * known < 0 or abs(change) > _ESCALATION * abs(known)


def _log_size(alarm: Alarm) -> float:
    return math.log1p(max(alarm.size, -0.999))
