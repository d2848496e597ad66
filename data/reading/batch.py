"""Reading one file from end to end: its table, its layout and its typed rows."""

import re
from dataclasses import dataclass

import pandas as pd

from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading import cancellations, memory, monthly
from paxcast.data.reading.cells import key_of, quoted
from paxcast.data.reading.contents import Contents
from paxcast.data.reading.formats import read_table
from paxcast.data.reading.groups import read_group_rows
from paxcast.data.reading.header import Header
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.lead_rows import CurveReader, FareReader
from paxcast.data.reading.memory import Precedent
from paxcast.data.reading.periods import read_periods
from paxcast.data.reading.recognition import recognise
from paxcast.data.reading.record_rows import BY_NIGHT, MONEY, NightReader, RecordReader
from paxcast.data.reading.rows import RowReader
from paxcast.data.reading.sections import with_labels_on_every_row
from paxcast.data.reading.side_by_side import one_table
from paxcast.data.reading.table import Table
from paxcast.data.reading.two_rows import with_both_rows
from paxcast.data.reading.unused import constant_columns, unused_columns
from paxcast.data.settings import DateOrder, InputSettings, Kind


@dataclass
class Batch:
    """A file that has been read but not yet judged."""

    rows: Partitions
    """Typed columns, with each row's number in the file (`row`) and why it is unreadable, if so (`fault`)."""
    cells: Partitions
    """The table as found, indexed by `row`."""
    layout: Layout
    precedent: Precedent
    """How it was read."""
    date_order: DateOrder | None
    """None where the dates could be read in only one way."""
    notices: list[str]
    maybe_cut: int | None
    """The last row, if it ends in its value with no line break after it, which is not this source's habit."""


def read_batch(
    source: bytes | Contents | pd.DataFrame, kind: Kind, settings: InputSettings, precedents: list[Precedent]
) -> Batch:
    """Read a file as the settings say, else as `precedents` (newest first) were read, else as is obvious."""
    table = read_table(source, settings, memory.packaging(precedents))
    header = Header(table.cells)
    given = (table, header, settings, precedents)
    if short := read_periods(*given) or read_group_rows(*given):
        frame, layout, order = short
        precedent = Precedent(header=memory.signature(header), settings=settings)
        return Batch(Partitions([frame]), table.cells, layout, precedent, order, table.notices, None)
    signature = memory.signature(header)
    twin = next((precedent for precedent in precedents if precedent.header == signature), None)
    table, two_rows = _tidied(table, settings, twin)
    header = header if table.cells is header.cells else Header(table.cells)
    earlier, same_header = twin or memory.recall(precedents, header), twin is not None
    told, settings = settings, memory.completed(settings, earlier, same_header)
    settings = settings.model_copy(
        update={
            "known": settings.known or memory.known_columns(precedents, header),
            "per": settings.per or memory.per(precedents),
        }
    )
    layout = recognise(header, kind, settings, same_header, earlier.content if earlier else None)
    if not (settings.value or settings.measure):
        memory.check_same_measure(precedents, header, layout)
    settings = _with_measure(settings, kind, layout, precedents, table.notices)
    if layout.content == "bookings" and "status" in layout.columns:
        before = [precedent.settings for precedent in precedents]
        settings = cancellations.with_statuses(header, layout.columns["status"], settings, before)
    hints = earlier.settings if earlier else InputSettings()
    reader = _reader(layout)(table, layout, kind, settings, hints)
    rows, conventions = reader.read(), reader.conventions
    table.notices += reader.notices.values()
    if layout.content == "daily" and not layout.has_leads:
        monthly.check_spacing(reader.days, familiar=same_header)
    table.notices += _absent_columns(settings, signature, precedents) + unused_columns(header, layout, rows)
    is_curve = layout.content == "snapshots" and layout.has_leads
    is_wide = layout.content == "daily" and len(layout.value) > 1
    found = {
        "id": settings.id or layout.id,
        "date": settings.date or layout.date,
        "value": settings.value or (() if is_curve else tuple(map(reader.spelling, layout.value))),
        "columns": layout.columns | settings.columns,
        "capacity": settings.capacity or layout.capacity,
        "sheet": settings.sheet or table.sheet,
        "encoding": settings.encoding or table.encoding,
        "date_order": conventions.order or settings.date_order or hints.date_order,
        "decimal": conventions.mark or settings.decimal or hints.decimal,
    }
    was_wide = bool(earlier and earlier.every_column)
    precedent = Precedent(
        header=signature,
        settings=settings.model_copy(update=found),
        every_column=is_wide and not told.value and (not settings.value or was_wide),
        timed=bool(earlier and earlier.timed),
        open_ended=table.open_ended,
        content=layout.content,
        two_rows=two_rows,
        constants=constant_columns(header, layout),
    )
    suspect = table.open_ended and not (earlier and earlier.open_ended) and header.names[-1] in layout.value
    last_row = int(table.cells.last_row().index[0]) if suspect else None
    return Batch(rows, table.cells, layout, precedent, conventions.order, table.notices, last_row)


def _tidied(table: Table, told: InputSettings, twin: Precedent | None) -> tuple[Table, bool]:
    """Make one plain table of a sheet that was laid out for people. Also say if its header had two rows."""
    settings = memory.completed(told, twin, same_header=True)
    table = named = one_table(table, settings)
    # Columns that have been named by one row, as in "Cars (2)", keep those names.
    numbered = any(re.search(r"\(\d+\)$|^column \d+$", name) for name in told.value)
    if twin.two_rows if twin else not numbered:
        named = with_both_rows(table)
    return with_labels_on_every_row(named, settings), named is not table


def _with_measure(
    settings: InputSettings, kind: Kind, layout: Layout, precedents: list[Precedent], notices: list[str]
) -> InputSettings:
    """Settle what the rows add up to."""
    if layout.content == "bookings":
        measure = settings.measure or memory.measure(precedents)
        if (measure == "average-rate") != (kind == "price"):
            raise PaxcastError(
                "An average rate is a price, and the other measures are not. Use --measure average-rate in a "
                "dataset made with --kind price, and the others in one made with --kind bookings."
            )
        nightly = (*BY_NIGHT, *MONEY)
        split = any(
            "stay_date" in old.settings.columns and old.settings.measure in nightly for old in precedents
        )
        if split and measure not in nightly:
            raise PaxcastError(
                f"The dataset's stays are stored night by night, so they cannot count as {measure}. Add a "
                "dataset with `paxcast init --dataset NAME`, and ingest the file there."
            )
        return settings.model_copy(update={"measure": measure})
    if settings.measure and layout.content in ("daily", "snapshots"):
        notices.append("It holds no booking records, so `measure` does not apply to it.")
    if layout.content == "daily" and layout.has_leads:
        return settings.model_copy(update={"repeats": settings.repeats or "mean"})
    return settings


def _absent_columns(settings: InputSettings, signature: list[str], precedents: list[Precedent]) -> list[str]:
    seen = {*signature, *(key for precedent in precedents for key in precedent.header)}
    return [
        f"No file so far has the column {quoted(name)}, named as known ahead."
        for name in settings.known
        if key_of(name) not in seen
    ]


def _reader(layout: Layout) -> type[RowReader]:
    if layout.has_leads:
        return CurveReader if layout.content == "snapshots" else FareReader
    if "stay_date" in layout.columns:
        return NightReader
    return RecordReader if layout.content == "bookings" else RowReader
