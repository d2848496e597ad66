"""Finding the columns to forecast, where the settings do not name them."""

import re
from collections import Counter
from itertools import compress

import numpy as np

from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, listed
from paxcast.data.reading.header import Header
from paxcast.data.reading.hour_columns import hour_columns
from paxcast.data.reading.likeness import COUNTS, PRICES, Columns
from paxcast.data.reading.questions import Question
from paxcast.data.reading.table import is_total
from paxcast.data.settings import Kind


def value_columns(
    header: Header, free: list[str], date: str, kind: Kind, earlier: set[str] | None, beside_known: bool
) -> tuple[str, ...]:
    """Return the one column that can be meant, or several that are plainly alike. Otherwise refuse.

    `earlier` has the keys of the columns that the dataset's files were read from, and is None if it has no
    values yet. A table of columns known ahead, which `beside_known` says it may be, needs no values.
    """
    words = vocabulary.PRICE if kind == "price" else vocabulary.COUNT
    named = [name for name in header.among(words) if name in free]
    if len(named) == 1 or (named and key_of(named[0]) == "y"):
        return (named[0],)
    only_dates_beside = len(header.names) - len(free) == 1
    free = [name for name in free if key_of(name) not in vocabulary.CALENDAR_PARTS]
    numbers = measures(header, free, date)
    familiar = [name for name in numbers if key_of(name) in (earlier or ())]
    if beside_known:
        if earlier is not None or not numbers:
            return tuple(familiar)
        if kind != "price" and not Columns.of(header, numbers, date).look_like_travellers().any():
            return ()
    if len(numbers) == 1:
        return tuple(numbers)
    fix = "Name one or more with --value (setting `value`)"
    fix += "" if kind == "price" else ", or count rows with --measure bookings"
    if not numbers:
        raise header.error("It has no column of numbers", fix)
    columns, hours = Columns.of(header, numbers, date), hour_columns(header, numbers)
    if not familiar and (total := _total_of(columns, [*hours])):
        return (total,)
    held = columns.described(prices=kind == "price")
    group = _likeliest(held, familiar or named)
    is_wide = only_dates_beside and not named
    # A new column does not stop a nightly file: it is a new series if it is like the others.
    if is_wide and (familiar or len(group) == len(held)) and "text" not in map(header.type_of, free):
        # A station has only blanks or zeros before it opens.
        chosen = {*familiar, *group, *(name for name in numbers if name not in held)}
        return tuple(name for name in free if name in chosen or header.type_of(name) == "blank")
    if len(hours) == len(numbers):
        raise header.error(
            "It has a column for each hour, and no total",
            "Make each hour a series with --per hour (setting `per`), or name columns with --value",
            Question("What is to be a series?", "per", ["hour"]),
        )
    guess = (
        group if is_wide else ([name for name in header.among(vocabulary.TOTAL) if name in held] + group)[:1]
    )
    question = Question("Which columns are to be forecast?", "value", numbers, guess)
    raise header.error(f"Several columns could be forecast{_candidates(numbers, held)}", fix, question)


def measures(header: Header, names: list[str], date: str) -> list[str]:
    """List the columns of numbers that are no part of the date. A lone 1, 2, 3 may be counts after all."""
    numbers = [name for name in names if header.type_of(name) == "number"]
    numbers = [name for name in numbers if not name.startswith(("column ", "Unnamed: "))] or numbers
    if not numbers:
        return []
    columns = Columns.of(header, numbers, date)
    parts, years = {*columns.parts_of_the_date()}, {*columns.parts_of_the_date(only_years=True)}
    return [name for name in numbers if name not in parts] or [name for name in numbers if name not in years]


def _total_of(columns: Columns, hours: list[str]) -> str | None:
    """Find the total that stands beside a column for each hour."""
    is_hour = np.isin(columns.names, hours)
    sums = np.nansum(columns.values[:, is_hour], axis=1, keepdims=True)
    adds_up = np.isclose(columns.values, sums, rtol=0.01).mean(axis=0) > 0.8
    totals = [*compress(columns.names, adds_up & ~is_hour)] or [*filter(is_total, columns.names)]
    return totals[0] if hours and len(totals) == 1 else None


def _likeliest(held: dict[str, str], favoured: list[str]) -> list[str]:
    """Return the columns that are alike and most likely meant, with any that are `favoured` first."""
    sizes = Counter(held[name] for name in favoured if name in held) or Counter(held.values())

    def merit(words: str) -> tuple[bool, bool, bool, int]:
        plain = words in (COUNTS, PRICES)
        return words.endswith("travellers"), plain, not re.search("named|flag|zero", words), sizes[words]

    best = max(sizes, key=merit, default="")
    return sorted((name for name in held if held[name] == best), key=lambda name: name not in favoured)


def _candidates(numbers: list[str], held: dict[str, str]) -> str:
    groups = {words: [name for name in held if held[name] == words] for words in held.values()}
    kinds = "; ".join(f"{listed(names, 8)} ({words})" for words, names in groups.items())
    return f", and they are not plainly alike: {kinds}" if len(groups) > 1 else f" ({listed(numbers)})"
