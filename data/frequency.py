"""A dataset's step, and the mapping between its steps and dates.

Panels, models, monitors and their state count steps. Whatever is recorded or shown has dates: a step is dated
by its first day, and a cutoff by the last day of its step. For daily data, steps and days are the same.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from paxcast.data.days import to_date
from paxcast.data.state.storable import stored

if TYPE_CHECKING:
    from paxcast.data.arrays import Ints

FrequencyName = Literal["day", "week", "month", "quarter"]
_Count = TypeVar("_Count", int, "Ints")
_FIRST_MONDAY = 4


@stored("frequency")
@dataclass(frozen=True)
class Frequency:
    """Days, weeks, months or quarters, counted from 1970. The methods take whole numbers or arrays of them.

    >>> month = Frequency("month")
    >>> march = month.step(19_797)
    >>> month.label(march), str(to_date(month.first_day(march))), str(to_date(month.last_day(march)))
    ('March 2024', '2024-03-01', '2024-03-31')
    """

    name: FrequencyName = "day"
    offset: int = 0
    """The days after Monday on which a week begins, or the months after January in which the year does."""

    @property
    def daily(self) -> bool:
        return self.name == "day"

    @property
    def adjective(self) -> str:
        return "daily" if self.daily else f"{self.name}ly"

    @property
    def days(self) -> float:
        """The mean length of a step."""
        return {"day": 1, "week": 7, "month": 365.25 / 12, "quarter": 365.25 / 4}[self.name]

    @property
    def year(self) -> int:
        """The steps back to the same time last year, which for a day keeps its weekday."""
        return 364 if self.daily else self.steps(365)

    @property
    def season(self) -> int:
        """The steps of the shortest cycle: the week for days, and else the year."""
        return 7 if self.daily else self.year

    @property
    def grace_days(self) -> int:
        """How long after a step's end its values may take to come. Monthly statistics often take weeks."""
        return {"day": 0, "week": 7, "month": 31, "quarter": 61}[self.name]

    def steps(self, days: int, least: int = 1) -> int:
        """Count the steps that last about so many days. Steps longer than a day are at `least` so many."""
        return days if self.daily else max(round(days / self.days), least)

    def step(self, day: _Count) -> _Count:
        """Return the step that a day lies in."""
        if self.daily:
            return day
        if self.name == "week":
            return (day - _FIRST_MONDAY - self.offset) // 7
        months: _Count = _recounted(day, "D", "M")
        return months if self.name == "month" else (months - self.offset) // 3

    def first_day(self, step: _Count) -> _Count:
        if self.daily:
            return step
        if self.name == "week":
            return 7 * step + _FIRST_MONDAY + self.offset
        day: _Count = _recounted(step if self.name == "month" else 3 * step + self.offset, "M", "D")
        return day

    def last_day(self, step: _Count) -> _Count:
        return self.first_day(step + 1) - 1

    def cutoff(self, day: int) -> int:
        """Return the last step that has ended by the end of a day."""
        return self.step(day + 1) - 1

    def night(self, day: int, later: int = 0) -> int:
        """Return the last day of that step, or of one so many steps `later`."""
        return self.last_day(self.cutoff(day) + later)

    def dates(self, steps: Any, last: bool = False) -> Any:
        """Return NumPy's dates for an array of steps: their first days, or as for cutoffs their `last`."""
        return (self.last_day(steps) if last else self.first_day(steps)).astype("datetime64[D]")

    def nights(self, first: int, last: int) -> list[int]:
        """List the days from `first` to `last` on which a step ends."""
        return [self.last_day(step) for step in range(self.step(first), self.cutoff(last) + 1)]

    def label(self, step: int) -> str:
        """Name a step in a message."""
        first = to_date(self.first_day(step))
        if self.name == "quarter":
            return f"the quarter from {first:%B %Y}"
        return {"day": str(first), "week": f"the week of {first}", "month": f"{first:%B %Y}"}[self.name]

    def step_sql(self, date: str) -> str:
        """Return `step` of a date in SQL."""
        days, months = f"({date} - DATE '1970-01-01')", f"(12 * year({date}) + month({date}) - 23641)"
        return {
            "day": days,
            "week": f"floor(({days} - {_FIRST_MONDAY + self.offset}) / 7)::INTEGER",
            "month": months,
            "quarter": f"floor(({months} - {self.offset}) / 3)::INTEGER",
        }[self.name]

    def first_day_sql(self, date: str) -> str:
        """Return in SQL the first day of the step that a date lies in."""
        shift = f"INTERVAL {self.offset} {'DAY' if self.name == 'week' else 'MONTH'}"
        return f"(date_trunc('{self.name}', {date} - {shift}) + {shift})::DATE"


DAILY = Frequency()


def _recounted(count: Any, unit: str, other: str) -> Any:
    """Turn days since 1970 into months, or the reverse."""
    # `paxcast status` should not wait for this import.
    import numpy as np

    counted = np.asarray(count).astype(f"datetime64[{unit}]").astype(f"datetime64[{other}]").astype(np.int64)
    return counted if np.ndim(count) else int(counted)
