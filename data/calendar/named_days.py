"""What is known about a day before it comes: public holidays, the user's events, and recurring days.

Those are named as people say them: "25 December", "last Monday of May".
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, timedelta
from fnmatch import fnmatchcase
from functools import cache, partial
from math import floor

import numpy as np
from dateutil.easter import easter  # type: ignore[import-untyped, unused-ignore]

from paxcast.data.arrays import Flags, Ints
from paxcast.data.calendar.countries import listed_holidays, observances, public_holidays
from paxcast.data.days import to_date, to_day

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_PLACES = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}
_FROM_EASTER = {
    "Carnival Monday": -48,
    "Carnival Tuesday": -47,
    "Maundy Thursday": -3,
    "Good Friday": -2,
    "Holy Saturday": -1,
    "Easter Sunday": 0,
    "Easter Monday": 1,
    "Ascension Day": 39,
    "Whit Monday": 50,
    "Corpus Christi": 60,
}

YEAR_END = (*(f"{day} December" for day in range(22, 32)), "1 January", "2 January")
"""Travel is odd on these dates nearly everywhere, whether they are holidays or not."""

_RAMADAN_2022, _LUNAR_MONTH = 19084.95, 29.530589
"""The mean moon, which is within a day of the announced calendars."""
_RAMADAN_EDGES = ("first day of Ramadan", "day after Ramadan")


@dataclass(frozen=True)
class Calendar:
    """A country code such as "TW", "CA-ON" or "GB,FR", and named events by day."""

    country: str | None = None
    events: dict[int, str] = field(default_factory=dict)
    """Several on one day are joined by " + "."""
    countries: dict[str, str] = field(default_factory=dict)
    """The country of the series that have another, by id or by a pattern such as "Calais/*"."""

    def country_of(self, series: str) -> str | None:
        if series in self.countries:
            return self.countries[series]
        matching = (country for pattern, country in self.countries.items() if fnmatchcase(series, pattern))
        return next(matching, self.country)

    def names(self, first: int, last: int) -> dict[int, str]:
        """Name every public holiday, of any series, and every event from day `first` to day `last`."""
        named: dict[int, str] = {}
        for country in sorted(filter(None, {self.country, *self.countries.values()})):
            for year in _years(first, last):
                named |= dict(sorted(public_holidays(country, year), reverse=True))
        return {day: name for day, name in sorted((named | self.events).items()) if first <= day <= last}

    def days_by_name(self, first: int, last: int) -> dict[str, list[int]]:
        """List the days of each event, and of each public holiday and observance of `country`.

        Ramadan is an observance wherever the feast that ends it is a holiday.
        """
        pairs = {(day, name) for day, names in self.events.items() for name in names.split(" + ")}
        for year in _years(first, last) if self.country else ():
            off = public_holidays(self.country, year)
            pairs |= off | observances(self.country, year)
            if any("Eid al-Fitr" in name for _, name in off):
                pairs |= {(day, "Ramadan") for edges in _ramadans(year) for day in range(*edges)}
        days = defaultdict(list)
        for day, name in sorted(pairs):
            if first <= day <= last:
                days[name].append(day)
        return dict(days)

    def special(self, days: Ints, within: int = 0) -> Flags:
        """Flag the days that lie at most `within` days from a holiday or event."""
        named = np.array(list(self.names(int(days.min()) - within, int(days.max()) + within)), dtype=np.int64)
        return np.isin(days, named[:, None] + np.arange(-within, within + 1))


def _years(first: int, last: int) -> range:
    return range(to_date(first).year, to_date(last).year + 1)


def days_of_rule(rule: str, first: int, last: int) -> list[int]:
    """List the days from `first` to `last` that one of `rules()` names."""
    if rule in _RAMADAN_EDGES:
        # Some years have two.
        edge = _RAMADAN_EDGES.index(rule)
        days = sorted({edges[edge] for year in _years(first, last) for edges in _ramadans(year)})
    else:
        days = [_day_in(rule, year) for year in _years(first, last)]
    return [day for day in days if first <= day <= last]


def lunar_new_years(first: int, last: int) -> list[int]:
    """List the first days of the Chinese year, in the years of the days `first` to `last`."""
    named = (each for year in _years(first, last) for each in listed_holidays("SG", year))
    days = {day for day, name in named if name == "Chinese New Year"}
    return sorted(day for day in days if days.isdisjoint(range(day - 7, day)))


def rule_columns(first: int, last: int) -> Ints:
    """Return [rule, year] the days of all `rules()`, counted from `first`; -1 outside `first` to `last`."""
    days = np.column_stack([_days_in(year) for year in _years(first, last)])
    return np.where((days >= first) & (days <= last), days - first, -1)


@cache
def rules() -> dict[str, Callable[[int], date]]:
    """Return, by name, what gives each rule's date in a year."""
    made: dict[str, Callable[[int], date]] = {
        name: partial(_from_easter, days) for name, days in _FROM_EASTER.items()
    }
    for day in (date(2001, 1, 1) + timedelta(passed) for passed in range(365)):
        made[f"{day.day} {_MONTHS[day.month - 1]}"] = partial(date, month=day.month, day=day.day)
    for month, month_name in enumerate(_MONTHS, 1):
        for weekday, day_name in enumerate(_WEEKDAYS):
            for word, place in _PLACES.items():
                made[f"{word} {day_name} of {month_name}"] = partial(_weekday_in, month, weekday, place)
    return made | {name: partial(_ramadan_edge, edge) for edge, name in enumerate(_RAMADAN_EDGES)}


@cache
def _day_in(rule: str, year: int) -> int:
    return to_day(rules()[rule](year))


@cache
def _days_in(year: int) -> Ints:
    return np.array([_day_in(rule, year) for rule in rules()])


def _ramadans(year: int) -> list[tuple[int, int]]:
    """List the first day of each Ramadan that reaches into a year, with the day after its last."""
    first, last = to_day(date(year, 1, 1)), to_day(date(year, 12, 31))
    latest = (last + 1 - _RAMADAN_2022) // (12 * _LUNAR_MONTH)
    moons = (_RAMADAN_2022 + 12 * _LUNAR_MONTH * count for count in (latest - 1, latest))
    return [(floor(moon), floor(moon + _LUNAR_MONTH)) for moon in moons if moon + _LUNAR_MONTH >= first]


def _ramadan_edge(edge: int, year: int) -> date:
    return next(day for day in (to_date(edges[edge]) for edges in _ramadans(year)) if day.year == year)


def _from_easter(days: int, year: int) -> date:
    sunday: date = easter(year)
    return sunday + timedelta(days)


def _weekday_in(month: int, weekday: int, place: int, year: int) -> date:
    first = date(year, month, 1)
    days = (first + timedelta((weekday - first.weekday()) % 7 + 7 * week) for week in range(5))
    return [day for day in days if day.month == month][place]
