"""A table's columns by name and by type."""

import re

import pandas as pd

from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import is_blank, key_of, listed, quoted, text_of
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.numbers import looks_like_number


class Header:
    """A table's columns, found by name whatever the case or spacing, and typed by a sample of their cells."""

    def __init__(self, cells: pd.DataFrame) -> None:
        self.cells = cells
        self.names: list[str] = list(cells.columns)
        self._by_key: dict[str, list[str]] = {}
        for name in self.names:
            self._by_key.setdefault(key_of(name), []).append(name)
        self._sample = cells.iloc[:: max(len(cells) // 60, 1)]
        self._types: dict[str, str] = {}

    def find(self, name: str | None) -> str | None:
        if name is None:
            return None
        name = " ".join(text_of(name).split())
        alike = self._by_key.get(key_of(name), [])
        twin = f"{alike[0]} (2)" if alike else None
        if twin in self.cells and not self.cells[alike[0]].equals(self.cells[twin]):
            raise PaxcastError(f"Two different columns are called {quoted(name)}. Rename one of them.")
        return name if name in alike else next(iter(alike), None)

    def among(self, words: tuple[str, ...]) -> list[str]:
        """List the columns called by any of these names, best first."""
        return [name for word in words if (name := self.find(word))]

    def type_of(self, name: str) -> str:
        """Return "date", "number", "text" or "blank"."""
        if name not in self._types:
            cells = [cell for cell in self._sample[name].tolist() if not is_blank(cell)]
            cells = cells or [cell for cell in self.cells[name].unique()[:60] if not is_blank(cell)]
            dates = sum(map(looks_like_date, cells))
            # A leading zero marks a code, such as bus line 007.
            numbers = sum(looks_like_number(cell) and not re.match(r"0\d", text_of(cell)) for cell in cells)
            type_ = "date" if 2 * dates >= len(cells) else "number" if 2 * numbers > len(cells) else "text"
            self._types[name] = type_ if cells else "blank"
        return self._types[name]

    def error(self, problem: str, fix: str) -> PaxcastError:
        return PaxcastError(f"{problem}. Its columns are {listed(self.names, 60)}. {fix}.")
