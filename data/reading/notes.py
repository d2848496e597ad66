"""The rows of a table that are totals or footnotes, and not data."""

import re
from collections.abc import Callable
from itertools import islice

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags
from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, text_of
from paxcast.data.reading.dates import Dates
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.table import is_total


class TotalsAndNotes:
    """Finds the rows with no date that are not faulty data, in each partition of a table in turn."""

    def __init__(self, cells: Partitions, layout: Layout, dates_of: Callable[[pd.DataFrame], Dates]) -> None:
        self._cells, self._layout, self._dates_of = cells, layout, dates_of
        self.count = 0
        """Of those found so far."""
        self._done, self._data_has_begun = 0, False
        self._first_day, self._sum, self._largest = np.nan, 0.0, 0.0

    def among(self, cells: pd.DataFrame, dates: Dates, rows: pd.DataFrame) -> Flags:
        """Flag them among the next partition's `cells`, which have been read as `dates` and `rows`."""
        self._first_day = self._first_day if self._done else dates.distinct_days[dates.codes[0]]
        self._done += 1
        aside, undated = np.zeros(len(cells), bool), dates.undated
        if undated.any():
            self._flag_undated(cells, undated, aside)
        self._data_has_begun |= not undated.all()
        is_last = self._done == self._cells.npartitions
        y = rows["y"].to_numpy() if "y" in rows and len(rows) == len(cells) else np.full(1, np.nan)
        above = y[:-1] if is_last else y
        self._sum += np.sum(above, where=~np.isnan(above))
        self._largest = np.fmax.reduce(above, initial=self._largest)
        aside[-1] |= is_last and self._ends_in_dated_total(cells, dates, y[-1])
        self.count += int(aside.sum())
        return aside

    def _flag_undated(self, cells: pd.DataFrame, undated: Flags, aside: Flags) -> None:
        dated = np.flatnonzero(~undated)
        later = undated[-1] and any(
            not self._dates_of(rows).undated.all() for rows in islice(self._cells, self._done, None)
        )
        begin = -1 if self._data_has_begun else dated[0] if len(dated) else len(cells) if later else 0
        end = len(cells) if later else dated[-1] + 1 if len(dated) else 0 if begin < 0 else len(cells)
        rows = cells.take(np.flatnonzero(undated)).iloc[:, :40].to_numpy(object)
        for at, row in zip(np.flatnonzero(undated).tolist(), rows, strict=True):
            filled = [text for text in map(text_of, row) if text] or ["#"]
            if begin < at < end and self._layout.date in filled:
                raise PaxcastError(
                    f"A second table, with other columns, begins at row {cells.index[at]}. "
                    "Put each table in a file of its own."
                )
            units = at < begin and not any(map(looks_like_number, filled))
            note = at >= end and len(filled) == 1 and not re.match(r"\d+(?!\d| r(ow|ecord))", filled[0])
            aside[at] = units or note or any(map(is_total, filled[:3])) or filled[0].startswith("#")

    def _ends_in_dated_total(self, cells: pd.DataFrame, dates: Dates, value: float) -> bool:
        """Tell a grand total that repeats the last date from a series called Total, which has every day."""
        if not self._layout.id:
            return False
        name = self._layout.id[0]
        label = cells[name].iloc[-1]
        adds_up = len(self._cells) > 10 and self._largest < value == self._sum
        return bool(
            (adds_up or key_of(text_of(label)) in vocabulary.TOTAL)
            and self._first_day != dates.distinct_days[dates.codes[-1]]
            and self._cells.count(lambda rows: rows[name].isin([label])) == 1
        )
