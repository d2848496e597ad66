"""Making one column of dates from columns for the year, the month and the day."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

import pandas as pd

from paxcast.data.reading import locales, vocabulary
from paxcast.data.reading.cells import Column, key_of, labels
from paxcast.data.reading.dates import looks_like_date

_BESIDE_THE_POINT = re.compile(r"status|book|reserv|creat|updat|modif|cancel|checkout|extract|export|load")
"""Dates so named are not the day that a row is about."""


def with_dates_joined(body: pd.DataFrame) -> pd.DataFrame:
    """Join `year`, `month` and `day` into `ds`, and `arrival_year` and its like into `arrival_date`.

    A table that already has its date is left alone.
    """
    head = body.iloc[:20, :60]
    dated = [name for name in head.columns if head[name].map(looks_like_date).to_numpy().any()]
    if not all(_BESIDE_THE_POINT.search(key_of(name)) for name in dated):
        return body
    joined = _joined(body, vocabulary.YEAR_MONTH_DAY, dated)
    return _joined(body, locales.date_part_names(), dated) if joined is body and not dated else joined


def part_columns(names: Sequence[str], language: tuple[tuple[str, ...], ...]) -> Iterator[list[list[str]]]:
    """Yield each column of years, with the columns of months and of days that are named like it."""
    by_key = {key_of(name): name for name in names[:60]}
    years, *others = language
    for (key, name), word in product(by_key.items(), years):
        if word in (key[: len(word)], key[-len(word) :]):
            before, _, after = key.partition(word) if key.startswith(word) else key.rpartition(word)
            alike = [[by_key.get(before + word + after) for word in words] for words in others]
            yield [[name], *([name for name in found if name] for found in alike)]


def _joined(
    body: pd.DataFrame, languages: Sequence[tuple[tuple[str, ...], ...]], dated: list[str]
) -> pd.DataFrame:
    for language in languages:
        for candidates in part_columns(list(body.columns), language):
            for parts in product(*candidates):
                if {*parts} <= {*body.columns} - {*dated} and _are_dates(body.iloc[:40], parts):
                    name = _name(parts[0], language[0])
                    if name in parts or name not in body:
                        dates, at = _spelled(body, parts), list(body.columns).index(parts[0])
                        body = body.drop(columns=list(parts))
                        body.insert(min(at, body.shape[1]) if name != "ds" else body.shape[1], name, dates)
    return body


def _spelled(body: pd.DataFrame, parts: tuple[str, ...]) -> Column:
    year, month, day = (pd.Series(labels(body[name]), body.index, dtype=object) for name in parts)
    spelled: Column = year + "-" + month + "-" + day
    return spelled


def _are_dates(head: pd.DataFrame, parts: tuple[str, ...]) -> bool:
    return len({*parts}) == 3 and bool(_spelled(head, parts).map(looks_like_date).mean() > 0.5)


def _name(year_column: str, words: tuple[str, ...]) -> str:
    if key_of(year_column) in words:
        return "ds"
    rest = re.sub("year", "", year_column, flags=re.IGNORECASE).strip(" _-.")
    return "ds" if rest == year_column else rest if "date" in rest.lower() else f"{rest}_date"
