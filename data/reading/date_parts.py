"""Making one column of dates from columns for the year, the month and the day."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import Column, is_blank, key_of, labels, text_of, where
from paxcast.data.reading.dates import date_part_names, looks_like_date
from paxcast.data.reading.staging import Cells, stage_frame

_DAY_NUMBER = re.compile(r"(?:day|d)?[ _]?0?([1-9]\d?)[.日일]?", re.IGNORECASE)
_BESIDE_THE_POINT = re.compile(r"status|book|reserv|creat|updat|modif|cancel|checkout|extract|export|load")
"""Dates so named are not the day that a row is about."""


def with_dates_joined(body: Cells) -> Cells:
    """Join `year`, `month` and `day` into `ds`, and `arrival_year` and its like into `arrival_date`.

    A table that already has its date is left alone.
    """
    head = body.sample.iloc[:20, :60]
    dated = [name for name in head.columns if head[name].map(looks_like_date).to_numpy().any()]
    if not all(_BESIDE_THE_POINT.search(key_of(name)) for name in dated):
        return body
    joined = _joined(body, vocabulary.YEAR_MONTH_DAY, dated)
    return _joined(body, date_part_names(), dated) if joined is body and not dated else joined


def stacked_months(body: Cells) -> Cells | None:
    """Give a row to each day of a table that has a row for each month and a column for each of its days."""
    numbered = {name: _DAY_NUMBER.fullmatch(name) for name in [*body.columns][:60]}
    days = {name: int(match[1]) for name, match in numbered.items() if match}
    if len(days) < 28 or [*days.values()] != [*range(1, min(len(days), 31) + 1)]:
        return None
    rest = [name for name in body.columns if name not in days and key_of(name) not in vocabulary.TOTAL]
    for parts in _month_columns(rest):
        if where(_months(body.sample, parts) + "-28", looks_like_date).mean() > 0.5:
            others = [name for name in rest if name not in parts]
            return stage_frame(body.db, _by_day(body.frame(), parts, days, others))
    return None


def _by_day(rows: pd.DataFrame, parts: list[str], days: dict[str, int], others: list[str]) -> pd.DataFrame:
    cells = rows[others].iloc[np.arange(len(rows)).repeat(len(days))]
    dates = [f"{month}-{day}" for month in _months(rows, parts) for day in days.values()]
    cells = cells.assign(ds=dates, y=rows[list(days)].to_numpy(object).ravel())
    # A short month's last cells are filled with nothing, or with zeros.
    filler = where(cells["y"], lambda cell: is_blank(cell) or text_of(cell) == "0")
    return cells[where(cells["ds"], looks_like_date) | ~filler]


def _months(rows: pd.DataFrame, parts: list[str]) -> Column:
    return _spelled(rows, parts).str.replace(r"^(\d{4}-\d\d)-01$", r"\1", regex=True)


def _month_columns(names: list[str]) -> Iterator[list[str]]:
    """Yield the columns that could give a month: a year and a month, or one column for both."""
    for language in (*vocabulary.YEAR_MONTH_DAY, *date_part_names()):
        yield from ([year, months[0]] for (year,), months, _ in part_columns(names, language) if months)
    # Beside a column of days, those called 1 to 31 are bus lines.
    yield from ([name] for name in names[:5] if key_of(name) not in vocabulary.DATE)


def part_columns(names: Sequence[str], language: tuple[tuple[str, ...], ...]) -> Iterator[list[list[str]]]:
    """Yield each column of years, with the columns of months and of days that are named like it."""
    by_key = {key_of(name): name for name in names[:60]}
    years, *others = language
    for (key, name), word in product(by_key.items(), years):
        if word in (key[: len(word)], key[-len(word) :]):
            before, _, after = key.partition(word) if key.startswith(word) else key.rpartition(word)
            alike = [[by_key.get(before + word + after) for word in words] for words in others]
            yield [[name], *([name for name in found if name] for found in alike)]


def _joined(body: Cells, languages: Sequence[tuple[tuple[str, ...], ...]], dated: list[str]) -> Cells:
    for language in languages:
        for candidates in part_columns([*body.columns], language):
            for parts in product(*candidates):
                if {*parts} <= {*body.columns} - {*dated} and _are_dates(body.sample.iloc[:40], parts):
                    name = _name(parts[0], language[0])
                    if name in parts or name not in body:
                        body = _with_column(body, name, parts)
    return body


def _with_column(body: Cells, name: str, parts: tuple[str, ...]) -> Cells:
    dates = " || '-' || ".join(body.parsed(part, whole_numbers) for part in parts)
    names = [other for other in body.columns if other not in parts]
    names.insert(len(names) if name == "ds" else [*body.columns].index(parts[0]), name)
    return body.restaged(dict.fromkeys(names) | {name: dates})


def _spelled(rows: pd.DataFrame, parts: Sequence[str]) -> Column:
    return pd.Series(
        [*map("-".join, zip(*(whole_numbers(rows[name]) for name in parts), strict=True))], dtype=object
    )


def whole_numbers(column: Column) -> list[str]:
    """Drop the ".0" with which a column that has a gap is often exported."""
    return [re.sub(r"(?<=\d)[.,]0+$", "", text) for text in labels(column)]


def _are_dates(head: pd.DataFrame, parts: tuple[str, ...]) -> bool:
    return len({*parts}) == 3 and bool(where(_spelled(head, parts), looks_like_date).mean() > 0.5)


def _name(year_column: str, words: tuple[str, ...]) -> str:
    if key_of(year_column) in words:
        return "ds"
    rest = re.sub("year", "", year_column, flags=re.IGNORECASE).strip(" _-.")
    return "ds" if rest == year_column else rest if "date" in rest.lower() else f"{rest}_date"
