"""How holidays bend the week: which weekday each day acts as, and which day matched it a year ago."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.calendar.countries import working_week
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date

YEAR = 364
"""A year that keeps the weekday."""
_REACH = 4
_BLOCK = 512


class DayType(IntEnum):
    ORDINARY = 0
    EVE = 1
    """The last working day before a break, which is a run of days off with a holiday in it."""
    FIRST = 2
    MIDDLE = 3
    LAST = 4
    ALONE = 5
    RETURN = 6
    """The first working day after a break."""
    WORKED_WEEKEND = 7
    EVENT = 8


@dataclass(frozen=True)
class DayTypes:
    """Arrays over days, from `start`."""

    start: int
    type: Ints
    acts_as: Ints
    """The position in the season, day % season, whose pattern the day follows."""
    holiday: Flags
    break_length: Ints
    """The length of the break that the day is in or next to."""
    from_holiday: Ints
    """Days since the nearest holiday or event, negative before it, and capped."""
    year_ago: Ints
    """The matching day a year earlier: by the holiday's name near one, since many move, else by weekday."""


def day_types(calendar: Calendar, first: int, last: int, season: int) -> DayTypes:
    """Describe at least the days `first` to `last`. Only a weekly season knows holidays."""
    first, last = first // _BLOCK * _BLOCK, (last // _BLOCK + 1) * _BLOCK
    if season != 7:
        calendar = Calendar()
    return _describe(calendar.country, tuple(sorted(calendar.events.items())), first, last, season)


@lru_cache(maxsize=16)
def _describe(
    country: str | None, events: tuple[tuple[int, str], ...], first: int, last: int, season: int
) -> DayTypes:
    days = np.arange(first, last + 1)
    public = Calendar(country).names(first, last)
    holiday = np.isin(days, list(public))
    kind, acts_as, length = np.zeros_like(days), days % season, np.zeros_like(days)
    if country:
        weekend, worked = working_week(country, to_date(first).year, to_date(last).year)
        opens = next((day for day in weekend if (day - 1) % 7 not in weekend), 2)
        closes = (opens + len(weekend) - 1) % 7
        swapped = np.isin(days, worked)
        kind[swapped], acts_as[swapped] = DayType.WORKED_WEEKEND, (opens - 1) % 7
        off = (np.isin(days % 7, weekend) & ~swapped) | holiday
        edges = np.flatnonzero(np.diff(off, prepend=False, append=False)).reshape(-1, 2)
        for begin, end in edges:
            if holiday[begin:end].any() and begin > 0 and end < len(days):
                length[begin - 1 : end + 1] = end - begin
                kind[begin:end], acts_as[begin:end] = DayType.MIDDLE, opens
                kind[[begin, end - 1]] = DayType.ALONE if end - begin == 1 else (DayType.FIRST, DayType.LAST)
                kind[[begin - 1, end]] = DayType.EVE, DayType.RETURN
                acts_as[[begin - 1, end - 1, end]] = (opens - 1) % 7, closes, (closes + 1) % 7
    kind[np.isin(days, [day for day, _ in events])] = DayType.EVENT
    named = Calendar(country, dict(events)).names(first - 2 * YEAR, last + _REACH)
    year = YEAR if season == 7 else season
    return DayTypes(first, kind, acts_as, holiday, length, _offsets(days, named), _match(days, named, year))


def _offsets(days: Ints, named: dict[int, str]) -> Ints:
    offsets = np.full(len(days), _REACH + 1)
    for distance in range(_REACH, -1, -1):
        for offset in (distance, -distance):
            offsets[np.isin(days - offset, list(named))] = offset
    return offsets


def _match(days: Ints, named: dict[int, str], year: int) -> Ints:
    shifts = {}
    for day, name in named.items():
        begin = min(other for other in range(day - 7, day + 1) if named.get(other) == name)
        earlier = [other for other in range(begin - 400, begin - 330) if named.get(other) == name]
        if earlier:
            shifts[day] = begin - earlier[0]
    matched = days - year
    # An ordinary day is not matched with last year's holiday, but with the week before it.
    matched[np.isin(matched, list(named))] -= 7
    for distance in (2, 1, 0):
        for day, shift in shifts.items():
            near = np.abs(days - day) == distance
            matched[near] = days[near] - shift
    return matched
