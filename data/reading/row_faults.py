"""Why rows cannot be used."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from paxcast.data.arrays import Ints
from paxcast.data.reading.cells import quoted, text_of


class Faults:
    """The first fault of each row that has one. Nearly all have none, and take no memory."""

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._reasons: dict[int, str] = {}

    def note(self, rows: Ints, reasons: Iterable[str]) -> None:
        for at, reason in zip(rows.tolist(), reasons, strict=True):
            self._reasons.setdefault(at, reason)

    def repeat(self, times: int) -> None:
        """Follow the rows as they are stacked, once for each of several columns."""
        starts = range(0, self._rows * times, self._rows)
        self._reasons = {start + at: reason for at, reason in self._reasons.items() for start in starts}
        self._rows *= times

    def column(self) -> "pd.Categorical[str]":
        places, reasons = pd.factorize(np.array([*self._reasons.values()], dtype=object))
        codes = np.full(self._rows, -1, np.min_scalar_type(-len(reasons) - 2))
        codes[np.array([*self._reasons], int)] = places
        return pd.Categorical.from_codes(codes, pd.Index(reasons))


def fault(column: str, cell: object, expected: str) -> str:
    return f"{column}: {quoted(cell)} is not {expected}" if text_of(cell) else f"{column} is empty"
