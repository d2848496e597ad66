"""Pointing out the columns that were left unused, although they could change how a file is read."""

from paxcast.data.partitions import Partitions
from paxcast.data.reading import cancellations, vocabulary
from paxcast.data.reading.cells import key_of, listed, text_of
from paxcast.data.reading.header import Header
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.records_or_days import may_count_guests

_ROWS = 100_000


def unused_columns(header: Header, layout: Layout, rows: Partitions) -> list[str]:
    """Write a notice for each kind of such column, with the option that would use it."""
    notices = _by_kind(header, layout)
    if layout.passed_over and "ds" in rows and len(header.cells) > 1.5 * len(rows.unique("ds")):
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
    return {name: text_of(cells[0]) for name in names if len(cells := header.distinct(name)) == 1}


def _by_kind(header: Header, layout: Layout) -> list[str]:
    if layout.content not in ("daily", "bookings", "snapshots") or not layout.date:
        return []
    header = Header(header.cells.first.iloc[:_ROWS]) if len(header.cells) > _ROWS else header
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
    kinds = [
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
    return [
        f"Not used: {listed(names, 5)}, which {what}. If that matters, see {option}."
        for names, what, option in kinds
        if names
    ]


def _divides_series(header: Header, layout: Layout, name: str) -> bool:
    """Tell whether a column that is named like an id differs among the rows of one series and day."""
    key = key_of(name)
    if name in layout.passed_over or not (key in vocabulary.ID or vocabulary.ID_LIKE.search(key)):
        return False
    cells, keys = header.cells, [*layout.id, *([layout.date] if layout.date else [])]
    few = header.type_of(name) != "date" and header.nunique(name) <= len(cells) / 2
    return few and cells.count_distinct([*keys, name]) > cells.count_distinct(keys)
