"""Recognising monthly, quarterly and yearly values, which cannot be forecast as if they were daily."""

import re

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import is_blank, key_of, quoted, text_of
from paxcast.data.reading.date_parts import part_columns
from paxcast.data.reading.dates import date_part_names, is_month
from paxcast.data.reading.header import Header
from paxcast.data.store.temporary import Rows, literal

_YEAR, _MONTH = r"(?:19|20)\d\d", r"(?:0?[1-9]|1[0-2])"
_COMPACT_MONTH = rf"(?:{_YEAR}|1[0-3]\d)(?:0[1-9]|1[0-2])"
_SPELLINGS = {
    "monthly": rf"{_COMPACT_MONTH}|{_MONTH}[-/. ]{_YEAR}"
    rf"|(?:{_YEAR}|1[0-3]\d(?!\.))\s*[-/._ M年년]+{_MONTH}\s*[月월]?",
    "quarterly": rf"{_YEAR}\W*[QTK][1-4]|[QTK][1-4]\W*{_YEAR}",
    "yearly": rf"(?:FY\s*)?{_YEAR}(?:\s*[-/–]\s*(?:19|20)?\d\d|[年년])?",
}
_STEPS = {"d": "daily", "w": "weekly", "m": "monthly"}
_GAPS = {"monthly": (26, 35), "quarterly": (85, 97), "yearly": (360, 371)}
"""The days from one row to the next. They allow for rows dated on the first or last working day."""


def check_spacing(days: Floats, familiar: bool) -> None:
    """Refuse days that are months or years apart, unless they share a weekday as a rare sailing's would.

    A few such days in a file of a `familiar` form are more likely corrections.
    """
    distinct = np.sort(pd.unique(days[~np.isnan(days)])).astype(np.int64)
    gaps, dates = np.diff(distinct), distinct.astype("datetime64[D]")
    on_the_first = (dates == dates.astype("datetime64[M]")).all()
    fewest = 4 if familiar else 2 if on_the_first else 3
    if len(distinct) < fewest or gaps.min() < _GAPS["monthly"][0] or not (gaps % 7).any():
        return
    for period, (least, most) in _GAPS.items():
        if ((gaps >= least) & (gaps <= most)).mean() > 0.6:
            raise _refusal(period, f"its dates run {', '.join(map(str, dates[:3]))}")


def check_same_spacing(days: Floats, rows: Rows) -> None:
    """Refuse daily or weekly values that turn into monthly ones, or that follow them."""
    dates = np.unique(days).astype("datetime64[D]")
    gaps, months = np.diff(dates).astype(int), dates.astype("datetime64[M]")
    ends = (dates + 1).astype("datetime64[M]") > months
    same_day = (np.diff(dates - months).astype(int) == 0) | (ends[:-1] & ends[1:])
    steps = np.select([same_day & (np.diff(months).astype(int) == 1), gaps == 7, gaps == 1], [*"mwd"], "?")
    # The first step after a change is only as long as it takes to reach the first of a month.
    if change := re.search(
        r"(wwww|dddd)([^mwd]?)(?=mm|(?<=w\?)m$)|(mm)([^mwd]?)(?=wwww|dddd)", "".join(steps)
    ):
        at = change.start() + len(change[1] or change[3])
        before, after = (
            f"row {rows.fetch('min(row)', f'WHERE ds = {literal(str(day))}')[0][0]} ({day})"
            for day in dates[at : at + 2]
        )
        old, new = (_STEPS[step] for step in (steps[change.start()], steps[change.end()]))
        raise PaxcastError(
            f"Its spacing changes from {old} to {new} at {after}, after {before}. Totals of different "
            "periods cannot be one series, so export all by the same period, or leave out the monthly ones."
        )


def check_compact(header: Header, name: str) -> None:
    """Refuse a column of dates such as 201203, which could otherwise pass for 20 December 2003."""
    texts = _sample(header, name)
    if texts and all(len(text) == 6 and re.fullmatch(_COMPACT_MONTH, text) for text in texts):
        fix = " If they are days after all, give their order with --date-order (setting `date_order`)."
        raise _refusal("monthly", f"{quoted(name)} has months such as {quoted(texts[0])}", fix)


def check_undated(header: Header) -> None:
    """Refuse a table with no column of days, if its columns or their names show it to be by month or year."""
    names = header.names[:60]
    for language in (*vocabulary.YEAR_MONTH_DAY, *date_part_names()):
        for (year,), months, days in part_columns(names, language):
            if months and not any(header.type_of(day) == "number" for day in days):
                raise _refusal("monthly", f"it has {quoted(year)} and {quoted(months[0])} but no day")
    columns = {name: _sample(header, name) for name in names}
    finer = any(re.search("^week|^day$|dayofy|^hour", key_of(name)) for name in names)
    for period in list(_SPELLINGS)[: 2 if finer else None]:
        for name, texts in columns.items():
            if _are(period, texts) and (header.type_of(name) == "text" or _is_calendar(name, names)):
                raise _refusal(period, f"{quoted(name)} has values such as {quoted(texts[0])}")
        across = [name for name in names if _are(period, [name])]
        # Beside a row for each day of the month, such columns hold daily values.
        if len(across) >= 3 and not {"1", "28"} <= {*columns[names[0]]}:
            raise _refusal(period, f"its columns are called {quoted(across[0])} and the like")


def _is_calendar(name: str, names: list[str]) -> bool:
    """Tell whether a column of numbers such as 2019 can be taken for a period, rather than for a count."""
    return name == names[0] or bool(re.search("year|month|period|date|time", key_of(name)))


def _are(period: str, texts: list[str]) -> bool:
    def fits(text: str) -> bool:
        word = re.fullmatch(r"(?:\d{4}|\d\d)?\W*([^\W\d]{2,}[^\d\s-]*)\W*(?:\d{4}|\d\d)?", text)
        named = period == "monthly" and word is not None and is_month(word[1])
        return named or bool(re.fullmatch(_SPELLINGS[period], text, re.IGNORECASE))

    return bool(texts) and sum(map(fits, texts)) >= 0.8 * len(texts)


def _sample(header: Header, name: str) -> list[str]:
    cells = header.cells.sample[name].unique()
    return [text_of(cell) for cell in cells[:200] if not is_blank(cell)]


def _refusal(period: str, evidence: str, fix: str = "") -> PaxcastError:
    return PaxcastError(
        f"It holds {period} values ({evidence}), and paxcast forecasts from daily ones. "
        f"Export a row for each day.{fix}"
    )
