"""Public holidays and the user's own events: what is known about a day before it comes."""

from collections import defaultdict
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.calendar.countries import observances, public_holidays
from paxcast.data.days import to_date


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
        """List the days of each event, and of each public holiday and observance of `country`."""
        pairs = {(day, name) for day, names in self.events.items() for name in names.split(" + ")}
        for year in _years(first, last) if self.country else ():
            pairs |= public_holidays(self.country, year) | observances(self.country, year)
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
