"""Incidents. The first alarm about something opens one, and its repeats only keep it open.

The tables `alarms`, `closures` and `acknowledgements` are the only record of them. The status, the report,
notifications and `acknowledge` all take theirs from `read_incidents`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from paxcast.data.frequency import DAILY, Frequency
from paxcast.data.state.storable import stored
from paxcast.data.store.database import Database
from paxcast.monitoring.alarm import Alarm

STALE_DAYS = 3
"""The age in days at which forecasts are stale. It is 1 on a good night, and one late export is allowed."""
CALM_DAYS = 21
"""A drift or predicted-error incident closes after this many days, or three steps, with no further alarm."""

_ESCALATION = 1.5
"""A drift this many times as large, in logs, opens a new incident. Lower would report every wobble."""


def stale_days(frequency: Frequency) -> int:
    """Return the age at which forecasts are stale: once the next step's data is overdue."""
    return STALE_DAYS if frequency.daily else math.ceil(frequency.days) + frequency.grace_days


@dataclass(frozen=True)
class Incident:
    """The alarm that opened an incident, and whether it has been closed or acknowledged."""

    alarm: Alarm
    closed: int | None
    reason: str | None
    """What was said when it was acknowledged; None if it has not been."""
    expected_until: int | None


@dataclass(frozen=True)
class Health:
    """Whether all is well with a dataset. The status and the report both ask here."""

    age: int | None
    """Days since the last night's cutoff; None before the first."""
    incidents: Sequence[Incident]
    failures: Sequence[str] = ()
    """Sentences on what went wrong outside the data, such as a run or a delivery."""
    frequency: Frequency = DAILY

    @property
    def stale(self) -> bool:
        return self.age is None or self.age >= stale_days(self.frequency)

    @property
    def ok(self) -> bool:
        unanswered = any(each.closed is None and each.reason is None for each in self.incidents)
        return not (self.stale or unanswered or self.failures)


def read_incidents(db: Database, dataset: str, closed_from: int | None = None) -> list[Incident]:
    """List the open incidents, oldest first, and any that closed on or after the day `closed_from`."""
    # A bound parameter would make DuckDB import pandas, which `paxcast status` should not wait for.
    name, earliest = dataset.replace("'", "''"), "NULL" if closed_from is None else closed_from
    # The same alarm can open, close and open again at one cutoff, so the nth closure ends the nth opening.
    query = f"""
        WITH openings AS (
            SELECT *, rowid AS place, (unique_id, kind, detector, cutoff, message) AS incident,
                   row_number() OVER (PARTITION BY incident ORDER BY rowid) AS nth
            FROM alarms WHERE dataset = '{name}'
        ), endings AS (
            SELECT (unique_id, kind, detector, opened, message) AS ended, cutoff AS closed,
                   row_number() OVER (PARTITION BY ended ORDER BY rowid) AS nth_ended
            FROM closures WHERE dataset = '{name}'
        ), answers AS (
            SELECT (unique_id, kind, detector, opened, message) AS answered, arg_max(reason, rowid) AS reason,
                   max(expected_until) AS expected_until
            FROM acknowledgements WHERE dataset = '{name}' GROUP BY answered
        )
        SELECT cutoff - epoch, unique_id, kind, detector, evidence, message, since - epoch, size,
               closed - epoch, reason, expected_until - epoch
        FROM openings CROSS JOIN (SELECT DATE '1970-01-01' AS epoch)
        LEFT JOIN endings ON incident IS NOT DISTINCT FROM ended AND nth = nth_ended
        LEFT JOIN answers ON incident IS NOT DISTINCT FROM answered
        WHERE closed IS NULL OR closed - epoch >= {earliest} ORDER BY cutoff, place
    """
    return [Incident(Alarm(*row[:-3]), *row[-3:]) for row in db.execute(query).fetchall()]


@stored("expected_incident")
@dataclass(frozen=True)
class Expected:
    """An incident that a user marked as expected. Alarms like it open none up to the cutoff `until`."""

    alarm: Alarm
    until: int

    def covers(self, alarm: Alarm) -> bool:
        """Tell whether an alarm is expected too.

        The end of a drift is, but not a much larger drift. A fleet's incident covers those of its series.
        """
        if _subject(alarm)[1:] != _subject(self.alarm)[1:]:
            return False
        if alarm.unique_id != self.alarm.unique_id:
            return self.alarm.unique_id is None
        return alarm.kind != "drift" or abs(log_size(alarm)) <= _ESCALATION * abs(log_size(self.alarm))


@stored("incidents")
@dataclass
class Incidents:
    """What a night must remember to open and close incidents, which a replay does with no database.

    A series has at most one open incident of each kind, and so has the fleet.
    """

    open: list[Alarm] = field(default_factory=list)
    """The alarms that opened them, oldest first."""
    last_heard: list[int] = field(default_factory=list)
    """The cutoff of each one's latest alarm."""
    expected: list[Expected] = field(default_factory=list)

    @classmethod
    def of_shards(cls, shards: list[Self]) -> Self:
        """Join the incidents of a fleet's shards, each of which has a copy of the fleet's own."""
        parts = [shards[0], *(shard._only(lambda alarm: alarm.unique_id is not None) for shard in shards[1:])]
        return cls(*([each for part in parts for each in getattr(part, name)] for name in vars(parts[0])))

    def about(self, wanted: Callable[[str], bool]) -> Self:
        """Return the incidents of the fleet and of the series that are wanted."""
        return self._only(lambda alarm: alarm.unique_id is None or wanted(alarm.unique_id))

    def expect(self, alarms: list[Alarm], until: int) -> None:
        """Close these incidents, and open no more like them up to `until`. Other shards' are passed over."""
        closing = set(map(_subject, alarms)).intersection(map(_subject, self.open))
        kept = self._only(lambda alarm: _subject(alarm) not in closing)
        self.open, self.last_heard = kept.open, kept.last_heard
        self.expected += [Expected(a, until) for a in alarms if a.unique_id is None or _subject(a) in closing]

    def admit(
        self, alarms: list[Alarm], cutoff: int, frequency: Frequency = DAILY
    ) -> tuple[list[Alarm], list[Alarm]]:
        """Take all of a night's alarms, and return the incidents (opened, closed) by them.

        Data alarms repeat for as long as the fault lasts, so a night without one closes its incident.
        A drift that turns round or grows much larger closes its incident and opens another.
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
        calm = cutoff - frequency.night(cutoff, -frequency.steps(CALM_DAYS, least=3))
        # A fleet's data alarm stands in for those of its series, whose data is not back for all that.
        covered = {alarm.detector for alarm in alarms if alarm.kind == "data" and alarm.unique_id is None}
        still = {
            subject: (alarm, heard)
            for subject, (alarm, heard) in held.items()
            if cutoff - heard < (1 if alarm.kind == "data" else calm) or alarm.detector in covered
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
    return alarm.unique_id, alarm.kind, alarm.topic


def _supersedes(new: Alarm, old: Alarm) -> bool:
    if new.kind != "drift":
        return False
    change, known = log_size(new), log_size(old)
    return change * known < 0 or abs(change) > _ESCALATION * abs(known)


def log_size(alarm: Alarm) -> float:
    """Measure an alarm so that a halving and a doubling are equally large."""
    return math.log1p(max(alarm.size, -0.999))
