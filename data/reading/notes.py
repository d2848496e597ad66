"""The rows of a table that are totals or footnotes, and not data."""

import re

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import counted
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, text_of
from paxcast.data.reading.dates import Dates
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.table import Table, is_total


def totals_and_notes(table: Table, layout: Layout, dates: Dates, frame: pd.DataFrame) -> Flags:
    """Flag the totals and footnotes: rows with no date that are not faulty data."""
    aside = np.zeros(len(table.cells), bool)
    undated = dates.undated
    begin, end = (~undated).argmax(), len(aside) - (~undated)[::-1].argmax()
    rows = table.cells.take(np.flatnonzero(undated)).iloc[:, :40].to_numpy(object)
    for at, row in zip(np.flatnonzero(undated).tolist(), rows, strict=True):
        filled = [text for text in map(text_of, row) if text] or ["#"]
        if begin < at < end and layout.date in filled:
            raise PaxcastError(
                f"A second table, with other columns, begins at row {table.cells.index[at]}. "
                "Put each table in a file of its own."
            )
        units = at < begin and not any(map(looks_like_number, filled))
        note = at >= end and len(filled) == 1 and not re.match(r"\d+(?!\d| r(ow|ecord))", filled[0])
        aside[at] = units or note or any(map(is_total, filled[:3])) or filled[0].startswith("#")
    aside[-1] |= _ends_in_dated_total(table, layout, dates, frame)
    if aside.any():
        table.notices.append(f"Skipped {counted(int(aside.sum()), 'row')} of totals or notes.")
    return aside


def _ends_in_dated_total(table: Table, layout: Layout, dates: Dates, frame: pd.DataFrame) -> bool:
    """Tell a grand total that repeats the last date from a series called Total, which has every day."""
    if not layout.id:
        return False
    ids = table.cells[layout.id[0]]
    total = key_of(text_of(ids.iloc[-1])) in vocabulary.TOTAL
    if "y" in frame and len(frame) == len(ids) > 10:
        y = frame["y"].to_numpy()
        total |= bool(y[-1] > np.fmax.reduce(y[:-1], initial=0) and y[-1] == np.nansum(y[:-1]))
    first, last = dates.distinct_days[dates.codes[[0, -1]]]
    return bool(total and (ids == ids.iloc[-1]).sum() == 1 and first != last)
