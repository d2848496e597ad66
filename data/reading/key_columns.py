"""Finding the columns of a row's day, series and time of departure, where the settings do not name them."""

import re

import numpy as np

from paxcast.data.reading import periods, vocabulary
from paxcast.data.reading.cells import is_blank, key_of, listed, quoted, text_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.layouts import Layout
from paxcast.data.reading.questions import Question, Unclear, which_column
from paxcast.data.store.temporary import Rows


def date_candidates(header: Header, taken: set[str | None]) -> list[str]:
    """List the columns that could hold the day: just one, where a name or the lack of others settles it."""
    free = [name for name in header.names[:100] if name not in taken]
    dated = [name for name in free if header.type_of(name) == "date"]
    named = [name for name in header.among(vocabulary.DATE) if name in free]
    # Serial numbers and Unix times look like any number, so only their column's name shows them to be dates.
    numeric = [
        name
        for name in named
        or [name for name in free if re.search("date|日期?$|일자$", f"{key_of(name)} {name}")]
        if header.may_hold_dates(name) and name not in dated
    ]
    candidates = [name for name in named if name in dated + numeric][:1] or dated or numeric
    arrivals, departures = (
        [name for name in header.among(end) if name in dated + numeric] for end in vocabulary.STAY
    )
    if arrivals and departures and candidates[0] in arrivals + departures:
        # Whichever comes first is the day of travel. Where the days do not show it, it is listed first.
        ends = sorted((arrivals[0], departures[0]), key=free.index)
        candidates = [ends[int(np.nansum(np.sign(header.days_between(*ends))) < 0)]]
    return candidates or [name for name in free if _is_run_of_serials(header, name)]


def date_column(header: Header, taken: set[str | None], optional: bool) -> str | None:
    """Return the column of days, or refuse. With `optional`, a table may have none."""
    candidates = date_candidates(header, taken)
    if len(candidates) == 1 or (optional and not candidates):
        return next(iter(candidates), None)
    if not candidates:
        periods.check_undated(header)
    dated = [name for name in candidates if header.type_of(name) == "date"]
    named = [name for name in header.among(vocabulary.DATE) if name not in taken]
    problem = f"It has several date columns ({listed(dated)})" if dated else "It has no date column"
    fix = "Name the column of days with --date (setting `date`)"
    if named and not dated:
        problem += (
            f": {quoted(named[0])} holds values such as {quoted(header.cells.sample[named[0]].iloc[0])}"
        )
        fix += ", or write the days like 2024-03-13"
    raise header.error(problem, fix, Question("Which column holds the day that counts?", "date", candidates))


def _is_run_of_serials(header: Header, name: str) -> bool:
    """Tell whether a column counts consecutive days as a spreadsheet does, between 1995 and 2050."""
    if vocabulary.RECORD_ID.fullmatch(key_of(name)):
        return False
    texts = {text_of(cell) for cell in header.cells.distinct(name)[:1000]}
    days = [
        int(text) for text in texts if text.isdecimal() and len(text) == 5 and 34_700 < int(text) < 54_800
    ]
    return len(days) >= max(3, len(texts) - 2) and max(days) - min(days) < 1.5 * len(days)


def named_ids(header: Header, free: list[str]) -> tuple[str, ...]:
    """Find the id where a series has many rows a day, so that only its name can give it away."""
    named = _id_columns(header, free, rows_may_be_series=False)
    named = [name for name in named if key_of(name) not in ("segment", "market")]
    ends = tuple(name for name in named if key_of(name) in vocabulary.ENDS)
    return ends if ends and named[0] in ends else tuple(named[:1])


def route_ids(header: Header, free: list[str]) -> tuple[str, ...]:
    """Find a flight or train, or the two ends of a route, under names such as "startingAirport"."""
    texts = [name for name in free[:40] if header.type_of(name) == "text"]
    origins, destinations = (
        [name for name in texts if re.match(words, key_of(name)) and "time" not in key_of(name)]
        for words in ("orig|source|from|start|dep", "dest|to(?:$|city|airport|station)|arr")
    )
    if origins and destinations:
        return origins[0], destinations[0]
    return tuple(name for name in free if re.fullmatch("(?:flight|train)(?:no|number|id)?", key_of(name)))[:1]


def separating_ids(header: Header, free: list[str], when: list[str]) -> tuple[str, ...]:
    """Find the columns that tell apart the rows of one day."""
    cells = header.cells
    one_day = cells.sample[when[0]].nunique() <= 1 and cells.nunique(when[0]) == 1
    named = _id_columns(header, free, rows_may_be_series=one_day)
    if len(named) == 1:
        return tuple(named)

    def separate(names: tuple[str, ...]) -> bool:
        return header.share_repeated([*when, *names]) < 0.1

    texts = [name for name in free[:40] if header.type_of(name) == "text"]
    if not named and separate(()):
        # One series: a column that always says the same thing names it.
        first = cells.sample.iloc[: max(len(cells) // 2, 2)]
        return tuple(texts) if len(texts) == 1 and first[texts[0]].nunique() == 1 < len(first) else ()
    candidates = tuple(named or texts)
    ends = tuple(name for name in named if key_of(name) in vocabulary.ENDS)
    choices = [ends if name in ends else (name,) for name in candidates] + [candidates]
    # A column of numbers is a code for the series if the same few come round every day.
    days = cells.count_distinct(when) if not named else 0
    numbers = [name for name in free[:40] if days > 1 and header.type_of(name) == "number"]
    numbers = [name for name in numbers if key_of(name) not in (*vocabulary.COUNT, *vocabulary.PRICE)]
    codes = [name for name in numbers if cells.nunique(name) * days < 1.5 * len(cells)]
    choices += [(name,) for name in codes[:1] if name != free[-1] or len(free) == 1]
    return next(filter(separate, choices), candidates if named or len(texts) == 1 else ())


def possible_ids(header: Header, free: list[str]) -> list[str]:
    """List the columns of text that divide the rows into a few groups."""
    cells = header.cells
    texts = [name for name in free[:40] if header.type_of(name) == "text"]
    return [name for name in texts if 1 < cells.nunique(name) <= len(cells) / 2]


def check_rows_apart(header: Header, layout: Layout, rows: Rows, prices: bool) -> None:
    """Refuse daily values of which most would be set aside, because they share their series and day."""
    for some in (rows.select("*", "LIMIT 10000"), rows):
        days = some.select(
            "count(y) AS size, min(y) <> max(y) AS differ", "WHERE fault IS NULL GROUP BY unique_id, ds"
        )
        [(disputed,)] = days.fetch("coalesce(sum(size) FILTER (differ), 0)")
        if disputed < 10 or disputed <= len(some) / 2:
            return
    sample, ids = header.cells.sample, [*layout.id]
    free = possible_ids(header, [name for name in header.names if name not in layout.used])
    for name in free:
        if sample.duplicated([layout.date, *ids, name]).sum() < sample.duplicated([layout.date, *ids]).sum():
            ids.append(name)
    problem = f"{disputed:,} of its {len(rows):,} rows cannot be used: they have different values for one day"
    if len(ids) > len(layout.id):
        question = Question("Which columns name the series?", "id", [*layout.id, *free], ids)
        reason = (
            f"{problem}. Name what tells them apart with --id (setting `id`), or combine them with --repeats."
        )
    else:
        ways = ["mean", "sum", "max"] if prices else ["sum", "mean", "max"]
        question = Question("How do the rows of one series and day combine?", "repeats", ways)
        reason = (
            f"{problem} and series. Combine them with --repeats sum, mean or max (setting `repeats`), "
            "name what tells them apart with --id or --per, or count them with --measure bookings."
        )
    raise Unclear(reason, [question])


def _id_columns(header: Header, free: list[str], rows_may_be_series: bool) -> list[str]:
    named = [name for name in header.among(vocabulary.ID) if name in free]
    # "From" and "To" may as well bound a period or a band of prices.
    ends = [name for name in header.among(("from", "to")) if name in free and header.type_of(name) == "text"]
    if not named and len(ends) == 2:
        return ends
    if named and key_of(named[0]) == "uniqueid":
        return named[:1]
    # An "id" that differs in every row numbers the rows, and such a "name" is a customer's.
    vague = [] if rows_may_be_series else [name for name in named if key_of(name) in ("id", "name")]
    cells = header.cells
    return [name for name in named if name not in vague or cells.nunique(name) < 0.9 * len(cells)]


def departure_column(header: Header, free: list[str], date: str | None) -> str | None:
    """Find the column with the time of departure, unless it is in `date` or there is none."""
    named = [name for name in header.matching(vocabulary.DEPARTURE_TIME) if name in free]
    named = [name for name in named if header.type_of(name) != "date" or header.has_times(name)]
    named = [
        name for name in named if re.search(r"\d", "".join(map(text_of, header.cells.sample[name].iloc[:20])))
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
            which_column("time", "the time of departure", clocks),
        )
    return next(iter(clocks), None)


def _shows_times(header: Header, name: str) -> bool:
    texts = [text_of(cell) for cell in header.cells.sample[name].iloc[:20] if not is_blank(cell)]
    return bool(texts) and all(re.match(r"\d\d?[:h]\d\d", text) for text in texts)
