"""Choosing a workbook's sheet, and reading its cells."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import key_of, listed
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.files import BLOCK_BYTES
from paxcast.data.reading.questions import Question, Unclear
from paxcast.data.reading.staging import stage_frame
from paxcast.data.reading.table import HEAD_ROWS, Table, find_header, table_of
from paxcast.data.store.database import Database

_XLSX_CELL = re.compile(rb"<(?:\w+:)?c [^>]*?\br=[\"']([A-Z]+)(\d+)[^>]*>\s*<(?:\w+:)?(?:v>[^<]|is|f)")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[ />])([^>]*)>")


def read_workbook(db: Database, file: Path, wanted: str | None, recalled: str | None) -> Table:
    try:
        _check_span(file, "content.xml", "a sheet")
        with file.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        name = _sheet(book, file, wanted, recalled)
        rows = _cells(book, file, name)
    except (
        CalamineError,
        ElementTree.ParseError,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
    ) as error:
        raise PaxcastError(
            f"The workbook is damaged, half written or protected by a password ({error}). Save it again."
        ) from None
    at = find_header(rows[:HEAD_ROWS])
    header, skipped = ([], 0) if at is None else (rows[at], at + 1)
    body = pd.DataFrame(rows[skipped:], range(skipped + 1, len(rows) + 1), dtype=object)
    table = table_of(header, stage_frame(db, body), rows[: at or 0])
    table.sheet = name
    if len(book.sheet_names) > 1:
        table.notices.append(f"Read the sheet {name!r}.")
    return table


def _sheet(book: CalamineWorkbook, file: Path, wanted: str | None, recalled: str | None) -> str:
    by_key = {key_of(name): name for name in book.sheet_names}
    if found := by_key.get(key_of(wanted or recalled or "")):
        return found
    names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    if len(names) > 1 and not wanted:
        heads = {name: _cells(book, file, name, HEAD_ROWS) for name in names}
        dated = {name: sum(any(map(looks_like_date, row[:40])) for row in heads[name]) for name in names}
        # One date on a cover sheet is when the report was made.
        names = (
            [name for name in names if dated[name] > 1]
            or [name for name in names if dated[name]]
            or [name for name in names if heads[name]]
        )
    if len(names) != 1 or wanted:
        problem = f"It has no sheet {wanted!r}" if wanted else "It is unclear which sheet holds the data"
        reason = f"{problem}. Choose from {listed(book.sheet_names)} with --sheet (setting `sheet`)."
        raise Unclear(reason, [Question("Which sheet holds the data?", "sheet", book.sheet_names, names[:1])])
    return names[0]


def _cells(book: CalamineWorkbook, file: Path, name: str, rows: int | None = None) -> list[list[Any]]:
    _check_span(file, _xlsx_part(file, name), f"the sheet {name!r}")
    sheet = book.get_sheet_by_name(name)
    # The binary formats, xls and xlsb, show their span only now.
    limits.enforce((sheet.total_height + 1) * (sheet.total_width + 1), limits.SHEET_CELLS, "cells in a sheet")
    cells: list[list[Any]] = sheet.to_python(skip_empty_area=False, nrows=rows) if sheet.end else []
    # A route or day merged down over its rows is stored only in the first. A merged number is one number.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(cells) and column < len(cells[top]) and not isinstance(cells[top][column], int | float):
            for row in cells[top + 1 : bottom + 1]:
                row[column] = cells[top][column]
    return cells


def _xlsx_part(file: Path, sheet: str) -> str | None:
    """Name the member of an xlsx file that holds a sheet."""
    parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if not all(_has_part(file, part) for part in parts):
        return None
    with zipfile.ZipFile(file) as archive:
        sheets, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
    ids = [
        id_ for tag in sheets.iter() if tag.get("name") == sheet for key, id_ in tag.items() if "}id" in key
    ]
    targets = (link.get("Target", "") for link in links if link.get("Id") in ids)
    return next(("xl/" + target.lstrip("/").removeprefix("xl/") for target in targets), None)


def _has_part(file: Path, part: str | None) -> bool:
    return part is not None and zipfile.is_zipfile(file) and zipfile.Path(file, part).exists()


def _check_span(file: Path, part: str | None, sheet: str) -> None:
    """Refuse a sheet that spans too many cells, before calamine takes memory for each, empty or not."""
    if not (part and _has_part(file, part)):
        return
    height = width = filled = 0
    with zipfile.ZipFile(file) as archive, archive.open(part) as xml:
        for row, column, cells in _ods_extent(xml) if part == "content.xml" else _xlsx_extent(xml):
            height, width, filled = max(height, row), max(width, column), filled + cells
            limits.enforce(filled, limits.SHEET_CELLS, "cells in a sheet")
    limit = min(10 * filled + limits.EMPTY_SHEET_CELLS, limits.SHEET_CELLS)
    fix = f"Delete any stray cell in {sheet}, which reaches row {height:,} and column {width:,}."
    limits.enforce(height * width, limit, "cells spanned by a sheet of this size", fix)


def _whole_rows(xml: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while block := xml.read(BLOCK_BYTES):
        tags, end, rest = (rest[-BLOCK_BYTES:] + block).rpartition(b"row>")
        yield tags + end


def _xlsx_extent(xml: IO[bytes]) -> Iterator[tuple[int, int, int]]:
    """Yield the last row and column of each run of filled cells, and their number."""
    for tags in _whole_rows(xml):
        if cells := _XLSX_CELL.findall(tags):
            letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters[:9])))
            yield max(int(row[:18]) for _, row in cells), width, len(cells)


def _ods_extent(xml: IO[bytes]) -> Iterator[tuple[int, int, int]]:
    """Do the same for ods, which counts repeated rows and cells in place of giving addresses."""
    row = column = 0
    for tags in _whole_rows(xml):
        for tag, attributes in _ODS_TAG.findall(tags):
            repeated = re.search(rb"-repeated=.(\d{1,18})", attributes)
            times = int(repeated[1]) if repeated else 1
            if tag.endswith(b"cell"):
                column += times
            else:
                row, column = row + times if tag == b"table-row" else 0, 0
            if b"value-type" in attributes:
                yield row, column, times
