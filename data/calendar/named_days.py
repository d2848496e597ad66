"""Public holidays and the user's own events: what is known about a day before it comes."""

from dataclasses import dataclass, field

import numpy as np

from paxcast.data.arrays import Flags, Ints
from paxcast.data.calendar.countries import public_holidays
from paxcast.data.days import to_date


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
