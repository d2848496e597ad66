"""Reading CSV and its relatives.

The delimiter is the one that leaves dates in cells of their own: the sniffers of DuckDB and `csv` take the
commas in "Mar 1, 2024" for delimiters, or stop at a title. Arrow splits the text, because DuckDB's reader
skips blank lines unseen, and so cannot number the rows.
"""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from paxcast.data import progress
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import files
from paxcast.data.reading.cells import quoted
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.staging import WIDE, as_part, chunk_rows, stage
from paxcast.data.reading.table import HEAD_ROWS, Table, find_header, is_total, table_of
from paxcast.data.store.database import Database

_SAMPLE_BYTES = 2**21
_DELIMITERS = "\t;,|"


def read_delimited(db: Database, file: Path, folder: Path) -> Table:
    """Stage UTF-8 text whose delimiter and header are still to be found. `folder` is a temporary one."""
    if files.read_bytes(file, 1, start=-1) == b"\x1a":
        file = files.written(folder, (block.rstrip(b"\x1a") for block in files.blocks(file)))
    sample = _sample(file)
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(sample, candidate))
    has_quotes = _check_whole(file, delimiter)
    try:
        head = [*islice(_rows(io.StringIO(sample, newline=""), delimiter), HEAD_ROWS)]
        at = find_header(head)
        header, skipped = ([], 0) if at is None else (head[at], at + 1)
        usual = Counter(len(row) for row in head[skipped:] if len(row) > 1).most_common(1)
        width = usual[0][0] if usual else max(len(header), 1)
        named = len(header) or width
        splitter = _Splitter(file, delimiter, width, named)
        # Arrow is slow with very many columns, and takes a quote after a space for part of the cell.
        by_row = max(width, named) > WIDE or f'{delimiter} "' in re.sub(" +", " ", sample)
        cells = stage(db, splitter.by_row() if by_row else splitter.by_column(has_quotes))
    except (pa.ArrowInvalid, csv.Error) as error:
        raise PaxcastError(f"It cannot be read as CSV ({error}). Export it again.") from None
    last, cells = len(cells), cells.drop(f"row <= {skipped}")
    open_ended = not files.read_bytes(file, 4096, start=-4096).rstrip(b" \t").endswith((b"\n", b"\r"))
    if open_ended and len(cells):
        row = splitter.last_ragged.get(last) or cells.frame(f"row = {last}").iloc[0, :width].tolist()
        _check_last_row(row, head[skipped : last - 1], header)
    if surplus := [*cells.columns][named:]:
        filled = f"trim(array_to_string({cells.texts(surplus)}, '')) <> ''"
        splitter.overlong += [row for (row,) in cells.select({"row": "row"}, filled).fetch("row")]
    table = table_of(header, cells.only([*cells.columns][:named]), head[: at or 0])
    reason = f"more cells than the header's {named}; a value with {delimiter!r} in it needs quotes"
    table.faults = dict.fromkeys((row for row in splitter.overlong if row > skipped), reason)
    table.delimiter, table.open_ended = delimiter, open_ended
    return table


def _sample(file: Path) -> str:
    """Return the start of a text, with a few whole rows however wide they are."""
    size = _SAMPLE_BYTES
    while len(start := files.read_bytes(file, size)) == size < 2**25 and max(map(start.count, b"\r\n")) < 4:
        size *= 2
    return start.decode(errors="ignore")


def _fit(sample: str, delimiter: str) -> tuple[int, int]:
    """Score a delimiter by the rows that it splits alike or finds a date in, and then by their cells."""
    try:
        rows = [row for row in islice(_rows(io.StringIO(sample, newline=""), delimiter), 50) if len(row) > 1]
    except csv.Error:
        # With the wrong delimiter, a very wide row is one cell, and too long.
        rows = []
    [(width, alike)] = Counter(map(len, rows)).most_common(1) or [(0, 0)]
    return alike + sum(any(map(looks_like_date, row[:10])) for row in rows), width


def _rows(text: io.TextIOBase, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(text, delimiter=delimiter, skipinitialspace=True)


@dataclass
class _Splitter:
    """Splits a text into numbered rows. Most have `width` cells, and the header has `named`."""

    file: Path
    delimiter: str
    width: int
    named: int
    overlong: list[int] = field(default_factory=list)
    """The numbers of the rows that have something beyond the header's cells."""
    last_ragged: dict[int, list[str]] = field(default_factory=dict)
    """The last row of another width, by its number."""

    def by_row(self) -> Iterator[pa.Table]:
        size = self.file.stat().st_size
        with self.file.open("rb") as stream, progress.step("Megabytes read", size // 10**6) as advance:
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            rows = enumerate(_rows(text, self.delimiter), 1)
            while chunk := {at: self._padded(at, row) for at, row in islice(rows, chunk_rows(self.width))}:
                yield self._part(chunk)
                advance(min(stream.tell(), size - 1) // 10**6)

    def by_column(self, has_quotes: bool) -> Iterator[pa.Table]:
        """Arrow hands over the rows of another width, which are then put back in their places."""
        ragged: dict[int, list[str]] = {}

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            cells = next(_rows(io.StringIO(row.text, newline=""), self.delimiter), [])
            ragged[row.number] = self._padded(row.number, cells)
            return "skip"

        done = 0
        for part in self._regular_rows(has_quotes, set_aside):
            numbers = np.arange(done + 1, done + 1 + len(part) + len(waiting := [*ragged]), dtype=np.int32)
            numbers = numbers[~np.isin(numbers, waiting)][: len(part)]
            blanks = [pa.repeat("", len(part))] * (self.named - self.width)
            between = self._part({row: ragged.pop(row) for row in waiting if row < numbers[-1]})
            part, done = pa.table([numbers, *part.columns, *blanks], between.schema.names), numbers[-1]
            yield pa.concat_tables([part, between]).sort_by("row") if len(between) else part
        yield self._part(ragged)

    def _regular_rows(self, has_quotes: bool, set_aside: object) -> Iterator[pa.Table]:
        names, size = [str(at) for at in range(self.width)], self.file.stat().st_size
        # No row may be longer than a block.
        block, held = max(files.BLOCK_BYTES, 1000 * self.width), list[pa.RecordBatch]()
        with (
            pa.OSFile(os.fsencode(self.file)) as stream,
            progress.step("Megabytes read", size // 10**6) as advance,
        ):
            batches = arrow_csv.open_csv(
                stream,
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter,
                    newlines_in_values=has_quotes,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
            for done, batch in enumerate(batches):
                if (rows := sum(map(len, held))) and rows + len(batch) > chunk_rows(self.width):
                    yield pa.Table.from_batches(held)
                    held = []
                    advance(done * block // 10**6)
                held.append(batch)
            if sum(map(len, held)):
                yield pa.Table.from_batches(held)

    def _part(self, rows: dict[int, list[str]]) -> pa.Table:
        cells = np.array([*rows.values()], object).reshape(len(rows), max(self.width, self.named))
        return as_part(pd.DataFrame(cells, [*rows], dtype=object))

    def _padded(self, number: int, cells: list[str]) -> list[str]:
        if len(cells) != self.width:
            self.last_ragged = {number: cells}
            if "".join(cells[self.named :]).strip():
                self.overlong.append(number)
        full = max(self.width, self.named)
        return cells if len(cells) == full else (cells + [""] * full)[:full]


def _check_whole(file: Path, delimiter: str) -> bool:
    """Refuse a file that is filled up with zeros, or whose last quote opens a cell. Tell if it has quotes."""
    quotes = start = last = 0
    for block in files.blocks(file):
        if b"\0" in block:
            raise PaxcastError(
                "It is not text, or is half written. Send a whole CSV, Parquet, JSON Lines, xlsx or ods file."
            )
        if b'"' in block:
            quotes, last = quotes + block.count(b'"'), start + block.rfind(b'"')
        start += len(block)
    if quotes % 2 and (not last or files.read_bytes(file, 1, last - 1) in f"\n\r{delimiter}".encode()):
        line = files.read_bytes(file, last).count(b"\n") + 1
        raise PaxcastError(
            f"The quote opened on line {line} is never closed. Close it, or if the file is half written, "
            "send it again."
        )
    return quotes > 0


def _check_last_row(last: list[str], earlier: list[list[str]], header: list[str]) -> None:
    """Refuse a last row that is the beginning of a row like the earlier ones. A footnote is not."""
    earlier = [row for row in earlier if len(row) > 1] or [header]
    if not "".join(last).strip() or any(map(is_total, last)) or last[0].startswith("#"):
        return
    if len(last) < min(map(len, earlier)):
        shapes = {re.sub(r"\d", "0", row[0]) for row in earlier if row}
        begun = any(shape.startswith(re.sub(r"\d", "0", last[0])) for shape in shapes)
        named = not all(shape.startswith("0") for shape in shapes)
        cut = begun or (":" not in last[0] and (len(last) > 1 or (named and " " not in last[0])))
    else:
        above = [row[-1].strip() for row in earlier if len(row) == len(last) and row[-1].strip()]
        dates = bool(above) and all(map(looks_like_date, above[:20])) and len(set(map(len, above))) == 1
        cut = dates and last[-1][:1].isdigit() and len(last[-1]) < len(above[0])
    if cut:
        raise PaxcastError(
            f"It stops in the middle of its last row ({quoted(', '.join(last))}), so it is half written. "
            "Send it again."
        )
