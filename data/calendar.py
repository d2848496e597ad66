"""Public holidays and the user's own events: what is known about a day before it comes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError

if TYPE_CHECKING:
    from holidays import HolidayBase


@dataclass(frozen=True)
class Calendar:
    """A country code such as "TW" or "CA-ON", and named events by day."""

    country: str | None = None
    events: dict[int, str] = field(default_factory=dict)

    def names(self, first: int, last: int) -> dict[int, str]:
        """Name every holiday and event from day `first` to day `last`."""
        named: dict[int, str] = {}
        if self.country:
            for year in range(to_date(first).year, to_date(last).year + 1):
                named |= public_holidays(self.country, year)
        return {day: name for day, name in (named | self.events).items() if first <= day <= last}

    def special(self, days: Ints, within: int = 0) -> Flags:
        """Flag the days that lie at most `within` days from a holiday or event."""
        named = np.array(list(self.names(int(days.min()) - within, int(days.max()) + within)), dtype=np.int64)
        return np.isin(days, named[:, None] + np.arange(-within, within + 1))


@cache
def public_holidays(country: str, year: int) -> dict[int, str]:
    """Name a year's public holidays by day."""
    return {to_day(day): name for day, name in _holidays(country, [year]).items()}


def working_week(country: str, first_year: int, last_year: int) -> tuple[list[int], list[int]]:
    """Return the country's weekend as values of day % 7, and the weekend days worked to bridge holidays."""
    found = _holidays(country, range(first_year, last_year + 1))
    thursday = 3  # Day 0 was a Thursday.
    weekend = sorted((weekday - thursday) % 7 for weekday in found.weekend)
    return weekend, sorted(to_day(day) for day in found.weekend_workdays)


def _holidays(country: str, years: Iterable[int]) -> "HolidayBase":
    import holidays

    code, _, region = country.upper().partition("-")
    try:
        return holidays.country_holidays(code, subdiv=region or None, years=years, language="en_US")
    except NotImplementedError:
        raise PaxcastError(
            f"No public holidays are known for country {country!r}. "
            "Use an ISO 3166 code such as GB, or one with a region such as CA-ON."
        ) from None
