"""From a file of any format, known by its first bytes, to a table."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from paxcast.data import limits, progress
from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading import binary, contents
from paxcast.data.reading.cells import TEXT, key_of, listed
from paxcast.data.reading.coding import WIDE, gathered, part_rows, partition_rows
from paxcast.data.reading.contents import Contents
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.decoding import to_utf8
from paxcast.data.reading.delimited import read_delimited
from paxcast.data.reading.frames import framed, plain
from paxcast.data.reading.json_records import read_json
from paxcast.data.reading.table import HEAD_ROWS, Table, find_header, table_of
from paxcast.data.reading.unpacking import unpack
from paxcast.data.settings import InputSettings

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: bytes | Contents | pd.DataFrame, settings: InputSettings, recalled: InputSettings
) -> Table:
    """Read a table; `recalled` has the sheet and encoding of the dataset's earlier files."""
    if isinstance(source, pd.DataFrame):
        return framed(source)
    data = unpack(Contents(source) if isinstance(source, bytes) else source, settings.sheet or recalled.sheet)
    start = data.read(size=300)
    if start.startswith(b"PAR1"):
        return _parquet(data)
    if start.startswith(_WORKBOOKS):
        return _workbook(data.read(), settings.sheet, recalled.sheet)
    binary.check_signature(start)
    data, code_page = to_utf8(data, settings.encoding or recalled.encoding)
    opening = b"".join(data.read(size=200).split())
    if opening.startswith((b"<?xml", b"<!", b"<html")):
        raise PaxcastError("It is a web page or a document, not a table. Export it as CSV or xlsx.")
    table = read_json(data) if opening.startswith((b'{"', b"[{", b"[]")) else read_delimited(data)
    table.encoding = code_page
    if code_page and not settings.encoding:
        table.notices.append(
            f"Read as {code_page}; if names look wrong, use --encoding (setting `encoding`)."
        )
    return table


def _parquet(data: Contents) -> Table:
    header: list[Any] = []

    def parts() -> Iterator[pd.DataFrame]:
        with _refusing_damage():
            for part in _parquet_parts(data):
                header[:], cells = plain(part)
                yield cells

    cells = gathered(parts())
    return table_of(header, cells)


def _parquet_parts(data: Contents) -> Iterator[pd.DataFrame]:
    # By default Arrow reads a whole row group at once, which may be all of the file.
    file = pq.ParquetFile(data.for_arrow(), pre_buffer=False, buffer_size=contents.BLOCK_BYTES)
    width, rows, done = len(file.schema_arrow), file.metadata.num_rows, 0
    limits.enforce(rows, limits.ROWS, "rows")
    unpacked = sum(file.metadata.row_group(at).total_byte_size for at in range(file.num_row_groups))
    limits.enforce(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
    texts = dict.fromkeys((pa.string(), pa.large_string()) if width <= WIDE else (), TEXT)
    # pandas stores an evenly spaced index as a note about the whole file, and not as a column.
    notes = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
    spaced = next((note for note in notes if isinstance(note, dict) and note["name"]), None)
    size = part_rows(width) if width <= WIDE else partition_rows(width)
    with progress.step("Rows read", rows) as advance:
        for batch in file.iter_batches(size) if rows else [file.read()]:
            part = batch.to_pandas(types_mapper=texts.get, date_as_object=False)
            if spaced:
                whole = pd.RangeIndex(spaced["start"], spaced["stop"], spaced["step"], name=spaced["name"])
                part.index = whole[done : done + len(part)] if len(whole) == rows else part.index
            yield part
            advance(done := done + len(part))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Guard only the reading: a full disk is no fault of the file's."""
    try:
        yield
    # The description of the columns is JSON, which nothing has checked.
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise PaxcastError(f"It is damaged or half written ({error}). Send it again.") from None


def _workbook(data: bytes, wanted: str | None, recalled: str | None) -> Table:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        name = _sheet(book, wanted, recalled)
        rows = _cells(book.get_sheet_by_name(name))
    except CalamineError as error:
        raise PaxcastError(
            f"The workbook is damaged, half written or protected by a password ({error}). Save it again."
        ) from None
    at = find_header(rows[:HEAD_ROWS])
    header, skipped = ([], 0) if at is None else (rows[at], at + 1)
    body = pd.DataFrame(rows[skipped:], range(skipped + 1, len(rows) + 1), dtype=object)
    table = table_of(header, Partitions([body]), rows[: at or 0])
    table.sheet = name
    if len(book.sheet_names) > 1:
        table.notices.append(f"Read the sheet {name!r}.")
    return table


def _sheet(book: CalamineWorkbook, wanted: str | None, recalled: str | None) -> str:
    by_key = {key_of(name): name for name in book.sheet_names}
    if found := by_key.get(key_of(wanted or recalled or "")):
        return found
    names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    if len(names) > 1 and not wanted:
        heads = {name: _cells(book.get_sheet_by_name(name), HEAD_ROWS) for name in names}
        dated = {name: sum(any(map(looks_like_date, row[:40])) for row in heads[name]) for name in names}
        # One date on a cover sheet is when the report was made.
        names = (
            [name for name in names if dated[name] > 1]
            or [name for name in names if dated[name]]
            or [name for name in names if heads[name]]
        )
    if len(names) != 1 or wanted:
        problem = f"It has no sheet {wanted!r}" if wanted else "It is unclear which sheet holds the data"
        raise PaxcastError(
            f"{problem}. Choose from {listed(book.sheet_names)} with --sheet (setting `sheet`)."
        )
    return names[0]


def _cells(sheet: CalamineSheet, rows: int | None = None) -> list[list[Any]]:
    if sheet.end is None:
        return []
    limits.enforce((sheet.end[0] + 1) * (sheet.end[1] + 1), limits.SHEET_CELLS, "cells in a sheet")
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False, nrows=rows)
    # A route or day merged down over its rows is stored only in the first. A merged number is one number.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(cells) and column < len(cells[top]) and not isinstance(cells[top][column], int | float):
            for row in cells[top + 1 : bottom + 1]:
                row[column] = cells[top][column]
    return cells
