"""Finding what a table has beside its data: rows of totals or footnotes, and columns that go unused."""

import re

from paxcast.data.errors import PaxcastError
from paxcast.data.reading import cancellations, vocabulary
from paxcast.data.reading.cells import key_of, listed, text_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.hour_columns import hour_columns
from paxcast.data.reading.layouts import NAMES_SHOWN, Layout
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.record_columns import may_count_guests
from paxcast.data.reading.staging import Cells
from paxcast.data.reading.table import is_total
from paxcast.data.store.temporary import Rows


def undated_notes(cells: Cells, days: Rows, layout: Layout) -> list[int]:
    """List the rows with no date that are not faulty data. `days` has each `row` and its `day`."""
    [(begin, end)] = days.fetch("coalesce(min(row), 0), coalesce(max(row), 1e18)", "WHERE day IS NOT NULL")
    undated, notes = days.select("row", "WHERE day IS NULL").stored(), []
    for frame in cells.only([*cells.columns][:40]).frames(f"row IN (FROM {undated})"):
        for number, row in zip(frame.index, frame.to_numpy(), strict=True):
            filled = [text for text in map(text_of, row) if text] or ["#"]
            if begin < number < end and layout.date in filled:
                raise PaxcastError(
                    f"A second table, with other columns, begins at row {number}. "
                    "Put each table in a file of its own."
                )
            units = number < begin and not any(map(looks_like_number, filled))
            note = number > end and len(filled) == 1 and not re.match(r"\d+(?!\d| r(ow|ecord))", filled[0])
            if units or note or any(map(is_total, filled[:3])) or filled[0].startswith("#"):
                notes.append(number)
    return notes


def dated_total(found: Cells, cells: Cells, name: str, day: str, value: str | None) -> str | None:
    """Select in SQL a grand total that repeats the last date. A series called Total has every day.

    `cells` are those `found`, perhaps stacked. `name` is their column of ids, and `day` and `value` are SQL.
    """
    last = f"staged.rowid = (SELECT max(rowid) FROM {found.table})"
    if found.count(f"{found.cell(name)} = (FROM {found.select({'id': found.cell(name)}, last)})") != 1:
        return None
    label = text_of(found.frame(last)[name].iloc[0])
    is_last = cells.passes(name, lambda cell: text_of(cell) == label)
    rows = cells.select(
        {"place": "staged.rowid", "is_last": is_last, "day": day, "y": value or "NULL::DOUBLE"}
    )
    [(is_later, adds_up, size)] = rows.fetch(
        "arg_min_null(day, place) <> arg_max_null(day, place), "
        "max(y) FILTER (is_last) = fsum(y) FILTER (NOT is_last) AND arg_max(is_last, y), "
        "count(*) FILTER (y > 0)"
    )
    is_named = key_of(label) in vocabulary.TOTAL
    return is_last if is_later and (is_named or (adds_up and size > 2 and len(found) > 10)) else None


def unused_columns(header: Header, layout: Layout, rows: Rows) -> list[str]:
    """Write a notice for each kind of such column, with the option that would use it."""
    kinds = _by_kind(header, layout)
    named = {*layout.used, *(name for names, _, _ in kinds for name in names[:5])}
    numbers = [name for name in header.names if name not in named and header.type_of(name) == "number"]
    notices = [
        f"Not used: {listed(names, 5)}, which {what}. If that matters, see {option}."
        for names, what, option in kinds
        if names
    ]
    if numbers:
        option = "--value or --known" if layout.content in ("daily", "known") else "--value or --column"
        option = "--per hour" if hour_columns(header, numbers) else option
        notices.append(
            f"Not used: the numbers in {listed(numbers, NAMES_SHOWN)}. If that matters, see {option}."
        )
    if layout.passed_over and "ds" in rows and len(header.cells) > 1.5 * len(rows.select("DISTINCT ds")):
        ids = listed(list(layout.passed_over), 5)
        notices.append(f"Its rows make one series; to divide them by {ids}, use --id (setting `id`).")
    return notices


def constant_columns(header: Header, layout: Layout) -> dict[str, str]:
    """Find the unused columns that say the same in every row. Numbers count only as the code of a site."""
    if layout.content not in ("daily", "bookings", "snapshots"):
        return {}
    names = [
        name
        for name in header.names[:40]
        if name not in layout.used
        and (header.type_of(name) == "text" or vocabulary.SITE.search(key_of(name)))
    ]
    cells = header.cells
    names = [name for name in names if len(cells.sample[name].unique()) == 1]
    return {name: text_of(found[0]) for name in names if len(found := cells.distinct(name)) == 1}


def _by_kind(header: Header, layout: Layout) -> list[tuple[list[str], str, str]]:
    """List unused columns, with what they may hold and the option that would use them."""
    if layout.content not in ("daily", "bookings", "snapshots") or not layout.date:
        return []
    used, records = layout.used, layout.content == "bookings"
    free = [name for name in header.names[:100] if name not in used and header.type_of(name) != "blank"]
    ended = cancellations.mentions(header, free)
    dates = [
        name
        for name in free
        if header.type_of(name) == "date"
        and name not in ended
        and header.days_between(layout.date, name).any()
    ]
    stays = [*header.matching(vocabulary.NIGHTS), *header.matching(vocabulary.SOME_NIGHTS)]
    ids = [name for name in free if _divides_series(header, layout, name)]
    uncounted = records and not (layout.value or "guests" in layout.columns)
    counts = [name for name in free if uncounted and may_count_guests(header, name)]
    return [
        (counts, "may count the guests", "--value"),
        (ended, "may mark cancellations", "--column status=COLUMN" if records else "--measure guests"),
        (dates, "holds other dates", "--date or --column"),
        ([name for name in stays if name in free], "may hold nights", "--measure room-nights"),
        (
            [name for name in header.matching(vocabulary.LEAD_TIME) if name in free and not layout.columns],
            "may hold lead times",
            "--column lead_time=COLUMN",
        ),
        (ids, "could divide the series", "--id"),
    ]


def _divides_series(header: Header, layout: Layout, name: str) -> bool:
    """Tell whether a column that is named like an id differs among the rows of one series and day."""
    key = key_of(name)
    if name in layout.passed_over or not (key in vocabulary.ID or vocabulary.ID_LIKE.search(key)):
        return False
    sample, keys = header.cells.sample, [*layout.id, *([layout.date] if layout.date else [])]
    few = header.type_of(name) != "date" and sample[name].nunique() <= len(sample) / 2
    return few and bool(sample.duplicated([*keys, name]).sum() < sample.duplicated(keys).sum())
