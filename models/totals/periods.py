"""The days, weeks, months, quarters and years that a night gives totals for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.errors import PaxcastError
from paxcast.data.frequency import DAILY, Frequency
from paxcast.models.totals.settings import MONTHS, PERIODS, WEEKDAYS, AggregationSettings

_FIRST_MONDAY = 4


@dataclass(frozen=True)
class Periods:
    """Some calendar periods, each with its kind and its first and last day."""

    names: Texts
    """[period] each one of `PERIODS`."""
    start: Ints
    end: Ints
    """The last day, which is included."""

    @classmethod
    def ahead(
        cls,
        cutoff: int,
        horizon: int,
        names: Sequence[str],
        settings: AggregationSettings,
        frequency: Frequency = DAILY,
    ) -> Self:
        """List the periods of these kinds that end after the cutoff and within the horizon.

        They count the steps of `frequency`, for which "day" stands. A week lies where its middle day does.
        """
        days = np.arange(frequency.last_day(cutoff) - 370, frequency.last_day(cutoff + horizon) + 5)
        months = np.unique(days.astype("datetime64[D]").astype("datetime64[M]"))
        firsts = months.astype("datetime64[D]").astype(np.int64)
        into_year = months.astype(np.int64) - MONTHS.index(settings.year_starts)
        begins = {
            "day": days,
            "week": days[(days - _FIRST_MONDAY) % 7 == WEEKDAYS.index(settings.week_starts)],
            "month": firsts,
            "quarter": firsts[into_year % 3 == 0],
            "year": firsts[into_year % 12 == 0],
        }
        middle = 3 * (frequency.name == "week")
        begins = {name: np.unique(frequency.step(each + middle)) for name, each in begins.items()}
        spans = [
            (name, start, following - 1)
            for name in checked_periods(names)
            for start, following in zip(begins[name], begins[name][1:], strict=False)
            if cutoff < following - 1 <= cutoff + horizon
        ]
        kinds, start, end = np.array(spans, dtype=object).reshape(-1, 3).T
        return cls(kinds, start.astype(np.int64), end.astype(np.int64))

    def add(self, values: Floats, first: int) -> Floats:
        """Sum [series, day, path], whose days begin with `first`, into [series, period, path]."""
        sums = np.empty((len(values), len(self.names), values.shape[2]), values.dtype)
        for at, (start, end) in enumerate(zip(self.start - first, self.end - first, strict=True)):
            values[:, max(start, 0) : end + 1].sum(axis=1, out=sums[:, at])
        return sums

    def hold(self, days: Ints) -> Flags:
        """Return [period, day]: whether the day lies in the period."""
        return (self.start[:, None] <= days) & (days <= self.end[:, None])

    def days_so_far(self, cutoff: int) -> Ints:
        """Return the days up to the cutoff that lie in any of the periods, and at least the last 30."""
        return np.arange(self.start.min(initial=cutoff - 29), cutoff + 1)


def shown_periods(horizon: int, frequency: Frequency = DAILY) -> Sequence[str]:
    """Name the periods that pages show: weeks and months, and beyond 90 days quarters and years too."""
    return PERIODS[max(PERIODS.index(frequency.name), 1) : None if horizon * frequency.days > 90 else 3]


def checked_periods(names: Sequence[str], frequency: Frequency = DAILY) -> list[str]:
    """Return each name once, shortest period first."""
    possible = PERIODS[PERIODS.index(frequency.name) :]
    if unknown := [name for name in names if name not in possible]:
        raise PaxcastError(f"There are no totals by {unknown[0]!r}. Choose from {', '.join(possible)}.")
    return [name for name in PERIODS if name in names]
