"""Reading weeks, months and quarters however they are written, and telling a file's frequency."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.errors import OtherFrequency, PaxcastError
from paxcast.data.frequency import DAILY, Frequency
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import is_blank, key_of, quoted, text_of
from paxcast.data.reading.date_parts import whole_numbers
from paxcast.data.reading.dates import is_month, words_for
from paxcast.data.reading.header import Header
from paxcast.data.reading.table import Table, stacked_days
from paxcast.data.store.temporary import Rows, literal

_YEAR, _MONTH = r"(?P<year>(?:19|20)\d\d)", r"(?P<part>0?[1-9]|1[0-2])"
_ANY_YEAR = r"(?P<year>(?:19|20)\d\d|1[0-3]\d(?!\.))"
"""Taiwan's years have three digits."""
_NAME, _SHORT_YEAR = r"(?P<part>[^\W\d]{2,}[^\d\s,/-]*)", r"(?P<year>(?:19|20)?\d\d)"
_QUARTER, _WEEK = r"(?:[QTK]|Qtr\W?|Quarter )(?P<part>[1-4])", r"(?:[CK]?W|Wk\W?|Week )(?P<part>[0-5]?\d)"
_SPELLINGS = {
    "week": (rf"{_YEAR}\W*{_WEEK}", rf"{_WEEK}\W+{_YEAR}", r"(?P<day>\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d"),
    "quarter": (rf"{_YEAR}\W*{_QUARTER}", rf"{_QUARTER}\W*{_YEAR}"),
    "month": (
        rf"{_ANY_YEAR}(?P<part>0[1-9]|1[0-2])",
        rf"{_MONTH}[-/. ]{_YEAR}",
        rf"{_ANY_YEAR}\s*[-/._ M年년]+{_MONTH}\s*[月월]?",
        rf"{_NAME}\W*{_SHORT_YEAR}",
        rf"{_SHORT_YEAR}\W*{_NAME}",
    ),
    "year": (rf"(?:FY\s*)?{_YEAR}(?:\s*[-/–]\s*(?:19|20)?\d\d|[年년])?",),
}
_GAPS = {"week": (7, 7), "month": (26, 35), "quarter": (85, 97), "year": (360, 371)}
"""The days from one row to the next. They allow for rows dated on the first or last working day."""
_STEPS = {"d": "daily", "w": "weekly", "m": "monthly"}


def with_periods_dated(table: Table, frequency: Frequency, told: str | None = None) -> Table:
    """Give a table of periods a column of their first days. Refuse periods other than the dataset's.

    The periods may stand in one column, in one for the year and one for its part, or across the columns.
    """
    names = [*table.cells.columns]
    across = [name for name in names if _period(name) or (_period(f"2000 {name}") and not name.isdigit())]
    # Beside a row for each day of the month, such columns hold daily values.
    stack = len(across) >= 3 and not {"1", "28"} <= {*_sample(Header(table.cells), names[0])}
    stack = stack and "date" not in map(Header(table.cells).type_of, names[:5])
    cells = (stacked := stacked_days(table.cells, across) if stack else table).cells
    if not (found := _find(Header(cells))):
        if stack and is_month(across[0]):
            raise PaxcastError(f"Its monthly columns, such as {quoted(across[0])}, lack a column of years.")
        return table
    period, columns, link, example = found
    if period != frequency.name:
        raise mismatch(period, f"{quoted(columns[-1])} has values such as {quoted(example)}", frequency)
    text = f" || '{link}' || ".join(cells.parsed(column, whole_numbers) for column in columns)
    name = told if told in columns else columns[0] if len(columns) == 1 else "ds"
    cells = cells.restaged({name: text} | {other: None for other in cells.columns if other not in columns})
    dates = cells.parsed(name, lambda texts: [(_period(text) or (None, text))[1] for text in texts])
    notices = [*table.notices, f"Periods are dated by their first day, as in {quoted(example)}."]
    notices += stacked.notices[1:] if stack else []
    cells = cells.restaged(dict.fromkeys(cells.columns) | {name: dates})
    return replace(table, cells=cells, notices=notices, headings={}, above={}, after_gaps=frozenset())


def check_undated(header: Header, frequency: Frequency = DAILY) -> None:
    """Refuse a table with no column of days, if it is one of other periods."""
    with_periods_dated(Table(header.cells), frequency)


def check_compact(header: Header, name: str) -> None:
    """Refuse a column of dates such as 201203, which could otherwise pass for 20 December 2003."""
    texts = _sample(header, name)
    if texts and all(len(text) == 6 and text.isdecimal() and _period(text) for text in texts):
        fix = " If they are days after all, give their order with --date-order (setting `date_order`)."
        raise mismatch("month", f"{quoted(name)} has months such as {quoted(texts[0])}", DAILY, fix)


def spacing(days: Floats, fewest: int) -> str | None:
    """Name the period that lies between most of these days, if they are at least so many."""
    gaps = np.diff(np.unique(days))
    for period, (least, most) in _GAPS.items() if len(gaps) + 1 >= fewest else ():
        if gaps.min() >= min(least, _GAPS["month"][0]) and ((gaps >= least) & (gaps <= most)).mean() > 0.6:
            return period
    return None


def check_spacing(days: Floats, frequency: Frequency, familiar: bool, summed: bool) -> None:
    """Refuse days that are spaced as other periods are. A few in a `familiar` file are likely corrections.

    Days that share a weekday may be a rare sailing's. So they count as days in a daily dataset, and where
    rows are to be `summed`.
    """
    dates = np.unique(days).astype("datetime64[D]")
    on_the_first = (dates == dates.astype("datetime64[M]")).all()
    period = spacing(days, 4 if familiar else 2 if on_the_first else 3)
    rare = (period == "week" or not (np.diff(dates).astype(int) % 7).any()) and (frequency.daily or summed)
    if period not in (None, frequency.name) and not rare:
        fix = " If they are single days, add them up with --repeats sum." * (period == "week")
        raise mismatch(str(period), f"its dates run {', '.join(map(str, dates[:3]))}", frequency, fix)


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


def mismatch(period: str, evidence: str, frequency: Frequency, fix: str = "") -> PaxcastError:
    """Make the refusal of a file whose rows are of another period than the dataset's."""
    problem = f"It holds {period}ly values ({evidence}), and the dataset is {frequency.adjective}."
    if period == "year":
        return PaxcastError(f"{problem} paxcast forecasts days, weeks, months and quarters.")
    advice = f"Use --frequency {period} (setting `frequency`), which in a workspace takes a new dataset."
    return OtherFrequency(f"{problem} {advice}{fix}", period)


def _find(header: Header) -> tuple[str, list[str], str, str] | None:
    """Return the table's period, the columns that give it, what links their cells, and an example."""
    names = header.names[:60]
    samples = {name: _sample(header, name) for name in names}
    years = [name for name in names if _common(samples[name]) == "year" and _is_calendar(name, names)]
    links = {"": " ", "Q": " Q", "W": " W"}
    choices = [([name], "") for name in names if header.type_of(name) == "text" or _is_calendar(name, names)]
    choices += [
        ([year, name], links[mark])
        for year in years[:1]
        for name in names
        if name != year and (mark := _part_of_year(name, samples[name])) is not None
    ]
    found = []
    for columns, link in choices:
        texts = [
            link.join([*(samples[year][0] for year in columns[:-1]), text]) for text in samples[columns[-1]]
        ]
        if period := _common(texts):
            found.append((period, columns, link, texts[0]))
    # A finer column says that the rows are finer too.
    days = words_for("day") | words_for("hour") | {"dayofmonth", "dayofyear"}
    if not found or any(key_of(name) in days and header.type_of(name) == "number" for name in names):
        return None
    best = min(found, key=lambda each: list(_GAPS).index(each[0]))
    dated = [header.cells.nunique(name) for name in names if header.type_of(name) == "date"]
    return None if max(dated, default=0) >= max(header.cells.count_distinct(best[1]), 2) else best


def _part_of_year(name: str, texts: list[str]) -> str | None:
    """Return the mark that makes a column's cells parts of a year, or None. Numbers need a telling name."""
    if not any(map(str.isdecimal, texts)):
        return ""
    words = {"": words_for("month") | {"mon", "mm"}, "Q": {"quarter", "qtr"}, "W": words_for("week")}
    key = re.sub("^iso|(?:number|no|ofyear)$", "", key_of(name))
    return next((mark for mark in words if key in words[mark]), None)


def _is_calendar(name: str, names: list[str]) -> bool:
    """Tell whether a column of numbers such as 2019 can be taken for a period, rather than for a count."""
    key = key_of(name)
    named = key in vocabulary.DATE or key in words_for("year") | words_for("month")
    return name == names[0] or named or bool(re.search("year|month|period|date|time", key))


def _common(texts: list[str]) -> str | None:
    """Return the period that most of these texts name."""
    # "Mar-01" and then "Mar-02" are days with no year.
    if len(texts) > 1 and all(
        map(partial(re.fullmatch, rf"{texts[0][:3]}\D*\d\d|\d\d\D*{texts[0][-3:]}"), texts[:2])
    ):
        return None
    periods = pd.Series([(_period(text) or (None,))[0] for text in texts], dtype=object).value_counts()
    return str(periods.index[0]) if len(periods) and periods.iloc[0] >= 0.8 * len(texts) else None


def _period(text: str) -> tuple[str, str] | None:
    """Return the period that a text names, and its first day as `read_dates` takes it."""
    for period, patterns in _SPELLINGS.items():
        for match in filter(None, (re.fullmatch(pattern, text, re.IGNORECASE) for pattern in patterns)):
            with suppress(ValueError):
                return period, _first_day(period, **match.groupdict())
    return None


def _first_day(period: str, year: str = "", part: str = "1", day: str = "") -> str:
    if day:
        return day
    number = datetime.strptime(year, "%y").year if len(year) == 2 else int(year) + 1911 * (len(year) == 3)
    if period == "week":
        return str(date.fromisocalendar(number, int(part), 1))
    if is_month(part):
        return f"1 {part} {number}"
    return str(date(number, 3 * int(part) - 2 if period == "quarter" else int(part), 1))


def _sample(header: Header, name: str) -> list[str]:
    cells = header.cells.sample[name].unique()[:200]
    return whole_numbers(pd.Series([text_of(cell) for cell in cells if not is_blank(cell)], dtype=object))
