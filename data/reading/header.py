"""A table's columns by name and by type."""

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import is_blank, key_of, listed, quoted, text_of
from paxcast.data.reading.dates import Dates, looks_like_date, read_dates
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.questions import Question, Unclear
from paxcast.data.reading.staging import Cells


class Header:
    """A table's columns, found by name whatever the case or spacing, and typed by a sample of their cells."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.names = [*cells.columns]
        self._types: dict[str, str] = {}

    def find(self, name: str | None) -> str | None:
        if name is None:
            return None
        name = " ".join(text_of(name).split())
        alike = self._by_key.get(key_of(name), [])
        if alike and (twin := f"{alike[0]} (2)") in self.cells and self._differ(alike[0], twin):
            raise PaxcastError(f"Two different columns are called {quoted(name)}. Rename one of them.")
        return name if name in alike else next(iter(alike), None)

    def _differ(self, *names: str) -> bool:
        return (
            self.cells.count(" <> ".join(f"trim(coalesce({self.cells.text(name)}, ''))" for name in names))
            > 0
        )

    def among(self, words: tuple[str, ...]) -> list[str]:
        """List the columns called by any of these names, best first."""
        return [name for word in words if (name := self.find(word))]

    def matching(self, pattern: re.Pattern[str]) -> list[str]:
        """List the columns whose whole name fits a pattern, from left to right."""
        return [names[0] for key, names in self._by_key.items() if pattern.fullmatch(key)]

    def may_hold_dates(self, name: str) -> bool:
        """Tell whether a column holds dates, or numbers long enough to be serials or Unix times."""
        first = text_of(next((cell for cell in self.cells.sample[name].iloc[:200] if not is_blank(cell)), ""))
        return self.type_of(name) == "date" or bool(re.fullmatch(r"\d{5,}(?:[.,]\d+)?", first))

    def has_times(self, name: str) -> bool:
        """Tell whether a column of dates gives times other than midnight."""
        return bool(np.nansum(self._dates([name])[0].clock))

    def first_days(self, name: str, rows: int = 200) -> Floats:
        """Read the days in a column's first rows."""
        return self._dates([name], rows)[0].days

    def days_between(self, start: str, end: str) -> Floats:
        """Count the days from one column to another, in those of the first rows that have both."""
        first, last = (dates.days for dates in self._dates([start, end]))
        return np.asarray(last - first)[~np.isnan(last - first)]

    def _dates(self, names: list[str], rows: int = 200) -> list[Dates]:
        """Read the first rows, only to compare them, so the order of day and month need not be settled."""
        columns = [self.cells.sample[name].iloc[:rows] for name in names]
        try:
            return read_dates(columns, None, "dmy", None)[0]
        except PaxcastError:
            return read_dates([column.iloc[:0] for column in columns], None, None, None)[0]

    def type_of(self, name: str) -> str:
        """Return "date", "number", "text" or "blank"."""
        if name not in self._types:
            cells = [*filter(None, map(_type_of, self._spread[name]))]
            if not cells and name in self.names[:100]:
                cells = [*filter(None, map(_type_of, self.cells.distinct(name)[:60]))]
            dates, numbers = map(sum, zip(*cells, (0, 0), strict=True))
            type_ = "date" if 2 * dates >= len(cells) else "number" if 2 * numbers > len(cells) else "text"
            self._types[name] = type_ if cells else "blank"
        return self._types[name]

    def share_repeated(self, names: Sequence[str]) -> float:
        """Return the share of the rows whose cells in these columns stand in an earlier row too."""
        return (len(self.cells) - self.cells.count_distinct(names)) / len(self.cells)

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        by_key: dict[str, list[str]] = {}
        for name in self.names:
            by_key.setdefault(key_of(name), []).append(name)
        return by_key

    @cached_property
    def _spread(self) -> dict[str, list[object]]:
        return dict(zip(self.names, self.cells.spread.to_numpy().T.tolist(), strict=True))

    def error(self, problem: str, fix: str, question: Question | None = None) -> PaxcastError:
        reason = f"{problem}. Its columns are {listed(self.names, 60)}. {fix}."
        return Unclear(reason, [question]) if question and question.choices else PaxcastError(reason)


@lru_cache(maxsize=2**16, typed=True)
def _type_of(cell: object) -> tuple[bool, bool] | None:
    """Tell whether a cell is a date and whether it is a number, unless it is blank."""
    if is_blank(cell):
        return None
    # A leading zero marks a code, such as bus line 007.
    return looks_like_date(cell), looks_like_number(cell) and not re.match(r"0\d", text_of(cell))
