"""Reading one file from end to end: its table, its layout and its typed rows."""

import re
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from paxcast.data.errors import PaxcastError
from paxcast.data.reading import cancellations, layouts, periods
from paxcast.data.reading.cells import key_of, quoted, text_of
from paxcast.data.reading.formats import read_table
from paxcast.data.reading.header import Header
from paxcast.data.reading.key_columns import check_rows_apart
from paxcast.data.reading.layouts import Layout, SavedLayout
from paxcast.data.reading.notes import constant_columns, unused_columns
from paxcast.data.reading.planning_files import read_group_rows, read_periods
from paxcast.data.reading.questions import Unclear, gathered
from paxcast.data.reading.recognition import recognise
from paxcast.data.reading.record_reader import BY_NIGHT, MONEY, NightReader, RecordReader
from paxcast.data.reading.row_reader import KNOWN, CurveReader, FareReader, RowReader
from paxcast.data.reading.sheets import one_table, with_both_rows, with_labels_on_every_row
from paxcast.data.reading.staging import Cells
from paxcast.data.reading.table import Table
from paxcast.data.settings import DateOrder, InputSettings, Kind
from paxcast.data.store.database import Database
from paxcast.data.store.temporary import Rows
from paxcast.data.wording import Caution


@dataclass
class Batch:
    """A file that has been read but not yet judged."""

    rows: Rows
    """Typed columns, with each row's number in the file (`row`) and why it is unreadable, if so (`fault`)."""
    cells: Cells
    """The table as found."""
    layout: Layout
    saved: SavedLayout
    """How it was read."""
    date_order: DateOrder | None
    """None where the dates could be read in only one way."""
    notices: list[str]
    maybe_cut: int | None = None
    """The last row, if it ends in its value with no line break after it, which is not this source's habit."""
    known: dict[str, str] = field(default_factory=dict)
    """For each column known ahead, its name among the `rows`."""

    @property
    def settings(self) -> InputSettings:
        """The settings that it was read with, as completed from the file and from earlier ones."""
        return self.saved.settings


def read_batch(
    db: Database,
    source: bytes | Path | pd.DataFrame,
    kind: Kind,
    settings: InputSettings,
    saved_layouts: list[SavedLayout],
) -> Batch:
    """Read a file as the settings say, else as `saved_layouts` (newest first) were read, else as is obvious.

    Its cells and rows are temporary tables of `db`. If it needs options, `Unclear` names all of them.
    """

    def read(options: InputSettings) -> Batch:
        return _read(db, source, kind, options, saved_layouts)

    try:
        return read(settings)
    except Unclear as error:
        raise gathered(error, settings, read) from None


def _read(
    db: Database,
    source: bytes | Path | pd.DataFrame,
    kind: Kind,
    settings: InputSettings,
    saved_layouts: list[SavedLayout],
) -> Batch:
    table = read_table(db, source, settings, layouts.packaging(saved_layouts))
    header = Header(table.cells)
    given = (table, header, settings, saved_layouts)
    if short := read_periods(*given) or read_group_rows(*given):
        frame, layout, order = short
        saved = SavedLayout(header=layouts.signature(header), settings=settings)
        return Batch(Rows.of(db, frame), table.cells, layout, saved, order, table.notices)
    if not settings.step.daily:
        table = periods.with_periods_dated(table, settings.step, header.find(settings.date))
        header = Header(table.cells)
    signature = layouts.signature(header)
    exact = next((saved for saved in saved_layouts if saved.header == signature), None)
    table, two_rows = _tidied(table, settings, exact)
    header = header if table.cells is header.cells else Header(table.cells)
    earlier, same_header = exact or layouts.recall(saved_layouts, header), exact is not None
    told, settings = settings, layouts.completed(settings, earlier, same_header)
    settings = settings.model_copy(
        update={
            "known": settings.known or layouts.known_columns(saved_layouts, header),
            "per": settings.per or layouts.per(saved_layouts),
        }
    )
    recalled = earlier.content if earlier else None
    layout = recognise(header, kind, settings, same_header, recalled, layouts.earlier_values(saved_layouts))
    if not settings.step.daily and layout.content in ("bookings", "snapshots"):
        raise PaxcastError(
            f"It holds bookings or tickets, which count by the day, and the dataset is "
            f"{settings.step.adjective}. Send totals by date, or use a daily dataset."
        )
    if not (settings.value or settings.measure):
        layouts.check_same_measure(saved_layouts, header, layout)
    settings = _with_measure(settings, kind, layout, saved_layouts, table.notices)
    if layout.content == "bookings" and "status" in layout.columns:
        before = [saved.settings for saved in saved_layouts]
        settings = cancellations.with_statuses(header, layout.columns["status"], settings, before)
    hints = earlier.settings if earlier else InputSettings()
    reader = _reader(layout)(table, layout, kind, settings, hints)
    rows = reader.read()
    if table.encoding and not told.encoding:
        table.notices.insert(0, Caution(_code_page(table, rows)))
    if layout.content == "daily" and not layout.has_leads:
        found_days = reader.dates["ds"].fetch("DISTINCT day - DATE '1970-01-01'", "WHERE day IS NOT NULL")
        days = np.array(found_days, float).ravel()
        periods.check_spacing(days, settings.step, familiar=same_header, summed=settings.repeats == "sum")
        periods.check_same_spacing(days, rows)
        if not (same_header or settings.repeats or "moment" in rows):
            check_rows_apart(header, layout, rows, prices=kind == "price")
    table.notices += _absent_columns(settings, signature, saved_layouts)
    table.notices += map(Caution, unused_columns(header, layout, rows))
    is_wide = layout.content == "daily" and len(layout.value) > 1
    found = {
        "id": settings.id or layout.id,
        "date": settings.date or layout.date,
        "value": settings.value or (() if layout.is_curve else tuple(map(reader.spelling, layout.value))),
        "columns": layout.columns | settings.columns,
        "capacity": settings.capacity or layout.capacity,
        "sheet": settings.sheet or table.sheet,
        "encoding": settings.encoding or table.encoding,
        "date_order": reader.order or settings.date_order or hints.date_order,
        "decimal": reader.mark or settings.decimal or hints.decimal,
    }
    was_wide = bool(earlier and earlier.every_column)
    saved = SavedLayout(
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
    last_row = table.cells.select({"row": "row"}).fetch("max(row)")[0][0] if suspect else None
    known = {reader.spelling(name): f"{KNOWN}{at}" for at, name in enumerate(layout.known)}
    return Batch(rows, table.cells, layout, saved, reader.order, table.notices, last_row, known)


def _code_page(table: Table, rows: Rows) -> str:
    """Name the code page and show a word in it, since no library can be sure of one from a few words."""
    texts = chain(rows.series, table.cells.columns, map(text_of, table.cells.sample.to_numpy().flat))
    example = next((f", which gives {quoted(text)}" for text in texts if not text.isascii()), "")
    return f"Read as {table.encoding}{example}; if names look wrong, use --encoding (setting `encoding`)."


def _tidied(table: Table, told: InputSettings, exact: SavedLayout | None) -> tuple[Table, bool]:
    """Make one plain table of a sheet that was laid out for people. Also say if its header had two rows."""
    settings = layouts.completed(told, exact, same_header=True)
    table = named = one_table(table, settings)
    # Columns that have been named by one row, as in "Cars (2)", keep those names.
    numbered = any(re.search(r"\(\d+\)$|^column \d+$", name) for name in told.value)
    if exact.two_rows if exact else not numbered:
        named = with_both_rows(table)
    return with_labels_on_every_row(named, settings), named is not table


def _with_measure(
    settings: InputSettings, kind: Kind, layout: Layout, saved_layouts: list[SavedLayout], notices: list[str]
) -> InputSettings:
    """Settle what the rows add up to."""
    if layout.content == "bookings":
        measure = settings.measure or layouts.measure(saved_layouts)
        if (measure == "average-rate") != (kind == "price"):
            raise PaxcastError(
                "An average rate is a price, and the other measures are not. Use --measure average-rate in a "
                "dataset made with --kind price, and the others in one made with --kind bookings."
            )
        nightly = (*BY_NIGHT, *MONEY)
        split = any(
            "stay_date" in old.settings.columns and old.settings.measure in nightly for old in saved_layouts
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


def _absent_columns(
    settings: InputSettings, signature: list[str], saved_layouts: list[SavedLayout]
) -> list[str]:
    seen = {*signature, *(key for saved in saved_layouts for key in saved.header)}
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
