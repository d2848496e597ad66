"""Whether a series runs on a day, apart from how many travel when it does."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.models.cleaning.timetable import (
    ABSENT,
    IDLE,
    NOBODY,
    RAN,
    UNKNOWN,
    Earlier,
    cycle_of,
    exceptions,
    in_season,
    long_gaps,
    miss_rates,
    on_date,
    on_weekday,
    run_lengths,
)

DISCONTINUED_DAYS = 28
"""A series that has missed its running days for longer is forecast as 0 until it is heard of again."""

_BUSY = 10.0
"""Where this many usually travel, a zero is too unlikely to be chance, and means that nothing ran."""
_LEAST_CANCELLED = 0.03
"""A smaller share of cancelled days is not forecast: it would change no published quantile by much."""
_STOP_DAYS = 3
"""Zeros in a row that make a stop news. Storms often take two days."""


@dataclass(frozen=True)
class Running:
    """What the past says of the series at `rows`, which are those that have had days off."""

    rows: Ints
    idle: Flags
    """[row, day] the days up to the cutoff on which it did not run, whether they are zeros or absent."""
    chance: Floats
    """[row, lead] that it will run."""
    missed: Ints
    """[row] the running days that it has missed since it last ran, if they are zeros and unusually many."""
    since: Ints
    """[row] the first running day that it missed since it last ran; the day after the cutoff if none."""
    discontinued: Flags
    """[row]"""


def running_days(panel: Panel, accounted: Flags | None, horizon: int) -> Running:
    """Learn each series' running days, without the days [series, day] that plans have `accounted` for."""
    rows = np.flatnonzero(_has_days_off(panel.y)) if panel.kind != "price" else np.arange(0)
    idle, chance = np.zeros((len(rows), panel.y.shape[1]), dtype=bool), np.ones((len(rows), horizon))
    stops = np.zeros((3, len(rows)), dtype=np.int64)
    if len(rows):
        status = _statuses(panel.y, rows)
        if accounted is not None:
            status[accounted[rows]] = UNKNOWN
        # After the fleet's last actual it is the file that is missing, and not the service.
        heard = next(day for day in reversed(range(idle.shape[1])) if not np.isnan(panel.y[:, day]).all())
        status[:, heard + 1 :] = UNKNOWN
        _learn(status, Earlier.of(panel.calendar, panel.start, panel.cutoff + horizon), idle, chance, stops)
    return Running(rows, idle, chance, stops[0], panel.start + stops[1], stops[2] > 0)


@compiled
def _has_days_off(y: Floats) -> Flags:
    found = np.zeros(len(y), dtype=np.bool_)
    for row in range(len(y)):
        first = 0
        while first < y.shape[1] and np.isnan(y[row, first]):
            first += 1
        ran = 0
        for value in y[row, first:]:
            ran += value > 0
        found[row] = 0 < ran < y.shape[1] - first
    return found


@compiled
def _statuses(y: Floats, rows: Ints) -> Ints:
    status = np.zeros((len(rows), y.shape[1]), dtype=np.int8)
    for at, row in enumerate(rows):
        values, begun = y[row], False
        opening = values[values > 0][:7]
        level, whole = np.median(opening), (opening % 1 == 0).all()
        for day, value in enumerate(values):
            begun |= not np.isnan(value)
            if value > 0:
                status[at, day], whole = RAN, whole and value == np.floor(value)
                level += 0.2 * (min(value, 3 * _BUSY) - level) if level <= 3 * _BUSY else 3 * _BUSY - level
            elif value == 0:
                status[at, day] = NOBODY if whole and level < _BUSY else IDLE
            elif begun:
                status[at, day] = ABSENT
    return status


@compiled
def _learn(statuses: Ints, earlier: Earlier, idle: Flags, chance: Floats, stops: Ints) -> None:
    width = statuses.shape[1]
    stops[1] = width
    for row, status in enumerate(statuses):
        if not (status == RAN).any() or not (status > RAN).any():
            continue
        cycle, lengths = cycle_of(status), run_lengths(status)
        miss, misses = miss_rates(status, cycle)
        gaps = long_gaps(status, lengths, cycle, miss)
        odd = exceptions(status, gaps, cycle)
        season, date = in_season(status, gaps, earlier), on_date(status, odd, miss, earlier)
        # A week in which nothing ran says nothing about weekdays, unless such weeks are common.
        paused = gaps | ((lengths >= cycle) & (miss < 0.5))
        informative = (status != UNKNOWN) & ~paused & (date[:width] > 0.5)
        timetable = on_weekday(status, informative, cycle, misses, len(date)) * date
        _extend_season(status, timetable, season)
        due = season * timetable

        idle[row] = (status == IDLE) | ((status > RAN) & (due[:width] < 0.5)) | (gaps & (status == NOBODY))
        counted = (due[:width] > 0.7) & (status != UNKNOWN) & (status != ABSENT)
        cancelled = (status == IDLE) & (odd | (miss > 0.2))
        chance[row] = _kept(counted & ~paused & (cancelled | (status != IDLE)), cancelled, cycle, len(due))
        count, days, since = _stop(status, season, timetable)
        stops[1, row] = since
        if days > DISCONTINUED_DAYS and count * -np.log(max(miss, 0.1)) > 9:
            chance[row], stops[2, row] = 0, 1
        elif count and status[since] == IDLE:
            precedents = _resume(status, counted, since, count, chance[row])
            stops[0, row] = count if count >= _STOP_DAYS and precedents < 3 else 0
        chance[row] *= due[width:]


@compiled
def _lasts(count: int, lead: int) -> float:
    """The chance that a surprise of `count` days goes on for `lead` more: a Lomax tail that grows heavier.

    One day is most likely over tomorrow, and after a week most of the next month is lost too.
    """
    return float((count / (count + lead)) ** (1.5 / count))


@compiled
def _extend_season(status: Ints, timetable: Floats, season: Floats) -> None:
    """Where a series is running out of season, expect it to go on the longer it has."""
    width, count = len(status), 0
    for day in range(width - 1, -1, -1):
        if season[day] == 1 or (status[day] > RAN and timetable[day] > 0.5):
            break
        count += status[day] == RAN
    for day in range(width, len(season) if count else 0):
        if season[day] == 1:
            break
        season[day] += (1 - season[day]) * _lasts(count, day - width + 1)


@compiled
def _kept(counted: Flags, cancelled: Flags, cycle: int, days: int) -> Floats:
    """Return for each coming day the share of the last year's running days that were not cancelled."""
    width = len(counted)
    due, lost = np.zeros(cycle), np.zeros(cycle)
    for day in range(max(width - 365, 0), width):
        due[day % cycle] += counted[day]
        lost[day % cycle] += counted[day] and cancelled[day]
    overall = lost.sum() / max(due.sum(), 1)
    if lost.sum() < 3 or overall < _LEAST_CANCELLED:
        return np.ones(days - width)
    return np.asarray(1 - ((lost + 20 * overall) / (due + 20))[np.arange(width, days) % cycle])


@compiled
def _stop(status: Ints, season: Floats, timetable: Floats) -> tuple[int, int, int]:
    """Return the running days missed since the last that ran, the days that they span, and the first."""
    width, last = len(status), np.flatnonzero(status == RAN)[-1]
    count, days, since = 0, 0, width
    for day in range(last + 1, width):
        if status[day] == UNKNOWN:
            continue
        if season[day] < 0.5 and width - last < 365:
            # A season that ended early is forgiven as the usual break goes by.
            count, days = max(count - 1, 0), max(days - 1, 0)
        else:
            if timetable[day] > 0.5:
                count, since = count + 1, since if count else day
            days += count > 0
    return (count, days, since) if count else (0, 0, width)


@compiled
def _resume(status: Ints, counted: Flags, since: int, count: int, chance: Floats) -> int:
    """Lower `chance` after `count` missed days, by how earlier stops of that length ended. Count those."""
    ran, seen, streak, precedents = np.zeros(len(chance)), np.zeros(len(chance)), 0, 0
    for day in np.flatnonzero(counted[:since]):
        streak = streak + 1 if status[day] == IDLE else 0
        if streak == count:
            precedents += 1
            for later in range(day + 1, min(day + 1 + len(chance), since)):
                seen[later - day - 1] += counted[later]
                ran[later - day - 1] += counted[later] and status[later] != IDLE
    for at in range(len(chance)):
        chance[at] = (ran[at] + 3 * chance[at] * (1 - _lasts(count, at + 1))) / (seen[at] + 3)
    return precedents
