"""Times of day: which column has them, and a series for each hour or departure."""

import re

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import is_blank, listed, text_of
from paxcast.data.reading.header import Header
from paxcast.data.settings import Per


def departure_column(header: Header, free: list[str], date: str | None) -> str | None:
    """Find the column with the time of departure, unless it is in `date` or there is none."""
    named = [name for name in header.matching(vocabulary.DEPARTURE_TIME) if name in free]
    named = [name for name in named if header.type_of(name) != "date" or header.has_times(name)]
    named = [
        name for name in named if re.search(r"\d", "".join(map(text_of, header.cells.first[name].iloc[:20])))
    ]
    if date and header.has_times(date) and not named:
        return None
    clocks = [name for name in named if _shows_times(header, name)] or named
    clocks = clocks[:1] or [name for name in header.among(vocabulary.CLOCK) if name in free][:1]
    clocks = clocks or [name for name in free[:40] if _shows_times(header, name)]
    if len(clocks) > 1:
        raise header.error(
            f"Several columns could hold the time of departure ({listed(clocks)})",
            "Name one with --column time=COLUMN (setting `columns`)",
        )
    return next(iter(clocks), None)


def slots(seconds: Floats, per: Per) -> "pd.Categorical[str]":
    """Name each row's hour or departure, as in "07:30", from its seconds into the day."""
    minutes = np.nan_to_num(seconds).astype(np.int64) // 60
    codes, times = pd.factorize(minutes - minutes % 60 if per == "hour" else minutes)
    return pd.Categorical.from_codes(codes, pd.Index([f"{time // 60:02d}:{time % 60:02d}" for time in times]))


def _shows_times(header: Header, name: str) -> bool:
    texts = [text_of(cell) for cell in header.cells.first[name].iloc[:20] if not is_blank(cell)]
    return bool(texts) and all(re.match(r"\d\d?[:h]\d\d", text) for text in texts)
