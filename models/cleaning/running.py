"""Forecasting whether a series runs on a day, from its past and from columns such as sailings."""

import re
from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.models.cleaning.timetable import (
    ABSENT,
    CHANCE_ZERO,
    IDLE,
    RAN,
    UNKNOWN,
    Counterparts,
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
SURELY_IDLE = 0.05
"""Below this chance of running the 90% band is 0 to 0, and the day counts as known to be idle."""

BUSY_LEVEL = 10.0
"""Where this many usually travel, a zero is too unlikely to be chance, and means that nothing ran."""
_LEAST_CANCELLED = 0.03
"""A smaller share of cancelled days is not forecast: it would change no published quantile by much."""
_DISCONTINUED_LOG_EVIDENCE = 9.0
"""Minus the log of the chance of so many misses by accident. It keeps rare counts from being written off."""
_STOP_DAYS = 3
"""Zeros in a row after which a stop is reported. Storms often take two days."""
_SUPPLY_WORDS = re.compile(
    r"(?<![a-z])(sailings|departures|flights|trains|buses|trips|crossings|services|voyages|frequency|seats"
    r"|berths|beds|rooms|capacity|open|running|operating|abfahrten|fahrten|salidas|vuelos|departs)(?![a-z])"
)
"""Words in the name of a column known ahead that counts the service on offer."""
_OTHER_WORDS = re.compile(
    r"cancel|extra|add|block|group|compet|rival|sold|book|closed|out|delay|relief|other"
)
"""Words that turn a count of services into something whose 0 is no closure."""
_LEAST_ZEROS = 3
_AGREEMENT = 0.9


@dataclass(frozen=True)
class Running:
    """The past and coming running days of the series at `rows`, which are those that have had days off."""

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
    ran = (panel.y > 0).sum(axis=1)
    rows = np.flatnonzero((ran > 0) & (ran < panel.span) & (panel.kind != "price"))
    width, count = panel.y.shape[1], len(rows)
    idle, chance = np.zeros((count, width), dtype=bool), np.ones((count, horizon))
    missed, since, discontinued = np.zeros(count, int), np.full(count, width), np.zeros(count, dtype=bool)
    if count:
        statuses = _statuses(panel.y, rows)
        if accounted is not None:
            statuses[accounted[rows]] = UNKNOWN
        # After the fleet's last actual it is the file that is missing, and not the service.
        heard = next(day for day in reversed(range(width)) if not np.isnan(panel.y[:, day]).all())
        statuses[:, heard + 1 :] = UNKNOWN
        earlier = Counterparts.of(panel.calendar, panel.start, panel.cutoff + horizon)
        for at in np.flatnonzero((statuses == RAN).any(axis=1) & (statuses > RAN).any(axis=1)):
            idle[at], chance[at], missed[at], since[at], discontinued[at] = _learn(statuses[at], earlier)
    return Running(rows, idle, chance, missed, panel.start + since, discontinued)


def supply(panel: Panel, horizon: int) -> Floats | None:
    """Return [series, day] up to the horizon: 0 where a known column says that nothing runs, 1 if it runs.

    A column counts if the series stood still whenever it was 0. Until that has happened a few times its name
    must say so, since a discount or a temperature can be 0 for the first time too.
    """
    columns = {name: column for name, column in panel.known.items() if (column == 0).any()}
    if panel.kind == "price" or not columns:
        return None
    width, ran = panel.y.shape[1], panel.y > 0
    days = np.arange(panel.start, panel.cutoff + horizon + 1)
    begun = np.logical_or.accumulate(~np.isnan(panel.y), axis=1)
    said = None
    for name, column in columns.items():
        values = panel.at(column, days)
        none, some = (values[:, :width] == 0) & begun, values[:, :width] > 0
        zeros, despite = none.sum(axis=1), (none & ran).sum(axis=1)
        reliable = (some & ran).sum(axis=1) > _AGREEMENT * (some & begun).sum(axis=1)
        proven = (zeros >= _LEAST_ZEROS) & reliable
        named = bool(_SUPPLY_WORDS.search(name.casefold())) and not _OTHER_WORDS.search(name.casefold())
        counts = (despite <= (1 - _AGREEMENT) * zeros) & (proven | named)
        if counts.any():
            said = np.full(values.shape, np.nan, dtype=np.float32) if said is None else said
            said[(values > 0) & (counts & proven)[:, None] & (said != 0)] = 1
            said[(values == 0) & counts[:, None]] = 0
    return said


@compiled
def _statuses(y: Floats, rows: Ints) -> Ints:
    """Classify each day of the series at `rows` as one of the statuses in `timetable`."""
    status = np.zeros((len(rows), y.shape[1]), dtype=np.int8)
    for at, row in enumerate(rows):
        # Zeros before the first travellers are judged by the days that follow.
        level, count, whole, begun = 0.0, 0, True, False
        for value in y[row]:
            if value > 0 and count < 7:
                level, count = level + (min(value, 3 * BUSY_LEVEL) - level) / (count + 1), count + 1
                whole &= value == np.floor(value)
        for day in range(y.shape[1]):
            value = y[row, day]
            begun |= not np.isnan(value)
            if value > 0:
                status[at, day], whole = RAN, whole and value == np.floor(value)
                level += 0.2 * (min(value, 3 * BUSY_LEVEL) - level)
            elif value == 0:
                status[at, day] = CHANCE_ZERO if whole and level < BUSY_LEVEL else IDLE
            elif begun:
                status[at, day] = ABSENT
    return status


def _learn(status: Ints, earlier: Counterparts) -> tuple[Flags, Floats, int, int, bool]:
    """Return one series' part of `Running`, with `since` as a column."""
    width, cycle, lengths = len(status), cycle_of(status), run_lengths(status)
    miss, misses = miss_rates(status, cycle)
    gaps = long_gaps(status, lengths, cycle, miss)
    odd = exceptions(status, gaps, cycle)
    date = on_date(status, odd, miss, earlier)
    # A week in which nothing ran says nothing about weekdays, unless such weeks are common.
    paused = gaps | (lengths >= cycle) if miss < 0.5 else gaps
    informative = (status != UNKNOWN) & ~paused & (date[:width] > 0.5)
    timetable = on_weekday(status, informative, misses, len(date)) * date
    season = _extend_season(in_season(status, gaps, earlier), status, timetable)
    due, zeros = season * timetable, status == IDLE

    idle = zeros | ((status != RAN) & (due[:width] < 0.5)) | (gaps & (status == CHANCE_ZERO))
    counted = (due[:width] > 0.7) & (status != UNKNOWN) & (status != ABSENT)
    cancelled = zeros & counted & ~paused & (odd | (miss > 0.2))
    chance = _not_cancelled(cancelled | (counted & ~zeros), cancelled, cycle, len(due))
    count, days, since = _current_stop(status, season, timetable)
    if days > DISCONTINUED_DAYS and count * -np.log(max(miss, 0.1)) > _DISCONTINUED_LOG_EVIDENCE * (1 + miss):
        return idle, 0 * chance, 0, since, True
    if not (count and zeros[since]):
        return idle, chance * due[width:], 0, since, False
    chance, precedents = _after_stop(chance, zeros[:since], counted[:since], count)
    news = count >= _STOP_DAYS and precedents < 3
    return idle, chance * due[width:], count * news, since, False


def _chance_to_continue(count: int, leads: int) -> Floats:
    """Return [lead] the chance that a surprise of `count` days goes on: a Lomax tail that grows heavier.

    One day is most likely over tomorrow, and after a week most of the next month is lost too.
    """
    return np.asarray((count / (count + np.arange(1, leads + 1))) ** (1.5 / count))


def _extend_season(season: Floats, status: Ints, timetable: Floats) -> Floats:
    """Where a series is running out of season, expect it to go on the longer it has."""
    width = len(status)
    if season[width - 1] == 1:
        return season
    as_expected = (season[:width] == 1) | ((status > RAN) & (timetable[:width] > 0.5))
    count = int((status == RAN)[np.flatnonzero(as_expected).max(initial=0) :][1:].sum())
    if count:
        coming = season[width:]
        coming += (
            (1 - coming) * _chance_to_continue(count, len(coming)) * np.logical_and.accumulate(coming < 1)
        )
    return season


def _not_cancelled(due: Flags, cancelled: Flags, cycle: int, days: int) -> Floats:
    """Return for each coming day the share of the last year's `due` days that were not cancelled."""
    width, lost = len(due), cancelled[-365:].sum()
    if lost < max(3, _LEAST_CANCELLED * due[-365:].sum()):
        return np.ones(days - width)
    places = np.arange(width)[-365:] % cycle
    losses, chances = (np.bincount(places, flags[-365:], cycle) for flags in (cancelled, due))
    shrunk = (losses + 20 * lost / chances.sum()) / (chances + 20)
    return np.asarray(1 - shrunk[np.arange(width, days) % cycle])


@compiled
def _current_stop(status: Ints, season: Floats, timetable: Floats) -> tuple[int, int, int]:
    """Return the running days missed since the last that ran, the days that they span, and the first."""
    width = last = len(status)
    while status[last - 1] != RAN:
        last -= 1
    count, days, since = 0, 0, width
    for day in range(last, width):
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


def _after_stop(chance: Floats, zeros: Flags, counted: Flags, count: int) -> tuple[Floats, int]:
    """Lower `chance` after `count` missed days, by how earlier stops of that length ended. Count those."""
    days = np.flatnonzero(counted)
    places = np.arange(len(days))
    streaks = places - np.maximum.accumulate(np.where(zeros[days], -1, places))
    later = days[streaks == count, None] + np.arange(1, len(chance) + 1)
    seen, ran = (np.pad(flags, (0, len(chance)))[later].sum(axis=0) for flags in (counted, counted & ~zeros))
    return (ran + 3 * chance * (1 - _chance_to_continue(count, len(chance)))) / (seen + 3), len(later)
