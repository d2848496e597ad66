"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from paxcast.data import limits, progress
from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading import contents
from paxcast.data.reading.cells import TEXT, quoted, where
from paxcast.data.reading.coding import WIDE, gathered, tables_of
from paxcast.data.reading.contents import Contents, spooled
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.table import HEAD_ROWS, Table, find_header, is_total, table_of

_DELIMITERS = "\t;,|"
_SAMPLE_BYTES = 2**21
_TEXT = pa.large_string()
"""What pandas would convert any other text to."""


def read_delimited(data: Contents) -> Table:
    """Read UTF-8 text whose delimiter and header are still to be found."""
    has_quotes = _has_quotes(data)
    if data.read(data.size - 1) == b"\x1a":
        data = spooled(block.rstrip(b"\x1a") for block in data.blocks())
    start = _start(data)
    sample = start.decode(errors="ignore")
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(_rows(sample, candidate, 50)))
    mark = re.escape(delimiter.encode())
    if delimiter != "\t" and re.search(mark + rb' +"', start):
        padded = re.compile(mark + rb' +"(?=[^\r\n' + mark + rb"])")
        data = spooled(padded.sub(delimiter.encode() + b'"', block) for block in data.blocks())
    if has_quotes:
        _check_quotes(data, delimiter)
    head = _rows(sample, delimiter, HEAD_ROWS)
    at = find_header(head)
    header, skipped = ([], 0) if at is None else (head[at], at + 1)
    usual = Counter(len(row) for row in head[skipped:] if len(row) > 1).most_common(1)
    width = usual[0][0] if usual else max(len(header), 1)
    named = len(header) or width
    ragged = _Ragged(delimiter, named)
    body = _parse(data, delimiter, width, ragged, has_quotes)
    last = len(body)
    body = body.map(lambda rows: rows.loc[skipped + 1 :] if len(rows) and rows.index[0] <= skipped else rows)
    open_ended = not data.read(data.size - _SAMPLE_BYTES).rstrip(b" \t").endswith((b"\n", b"\r"))
    if open_ended and len(body):
        row = ragged.latest.get(last) or body.last_row().iloc[0, :width].tolist()
        _check_last_row(row, head[skipped : last - 1], header)
    overlong = ragged.overlong
    if width > named:
        for rows in body:
            for _, surplus in rows.iloc[:, named:].items():
                overlong.update(rows.index[where(surplus, str.strip)].tolist())
        body = body.with_columns(lambda rows: rows.iloc[:, :named])
    table = table_of(header, body, head[: at or 0])
    reason = f"more cells than the header's {named}; a value with {delimiter!r} in it needs quotes"
    table.faults = dict.fromkeys(overlong, reason)
    table.delimiter, table.open_ended = delimiter, open_ended
    return table


def _start(data: Contents) -> bytes:
    """Return the first bytes, with a few whole rows however wide they are."""
    size = _SAMPLE_BYTES
    while len(start := data.read(size=size)) == size < 2**25 and max(map(start.count, b"\r\n")) < 4:
        size *= 2
    return start


def _rows(text: str, delimiter: str, most: int) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(islice(reader, most))
    except csv.Error:
        # A cell too long for the csv module: a very wide file, tried with the wrong delimiter.
        return [[line] for line in text.splitlines()[:most]]


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """Score a delimiter by how many rows it splits alike, and then into how many cells."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0, 0
    width, alike = widths.most_common(1)[0]
    dated = sum(len(row) > 1 and any(map(looks_like_date, row[:10])) for row in rows)
    return alike + dated, width


class _Ragged:
    """The rows that Arrow passes over, since they have more or fewer cells than most."""

    def __init__(self, delimiter: str, named: int) -> None:
        self.delimiter, self.named = delimiter, named
        self.overlong: set[int] = set()
        """The numbers of those with something beyond the header's `named` cells."""
        self.latest: dict[int, list[str]] = {}
        self._waiting = deque[tuple[int, list[str]]]()

    def keep(self, row: arrow_csv.InvalidRow) -> str:
        cells = next(iter(_rows(row.text, self.delimiter, 1)), [])
        self._waiting.append((row.number, cells))
        self.latest = {row.number: cells}
        if "".join(cells[self.named :]).strip():
            self.overlong.add(row.number)
        return "skip"

    def put_among(self, part: pd.DataFrame, before: int) -> pd.DataFrame:
        """Put them back in their places in a part, or just after it. So many rows come `before` it."""
        width, places, padded = part.shape[1], list[int](), []
        while self._waiting and (place := self._waiting[0][0] - 1 - before - len(places)) <= len(part):
            places.append(place)
            padded.append((self._waiting.popleft()[1] + [""] * width)[:width])
        if not places:
            return part
        both = pd.concat([part, pd.DataFrame(padded, dtype=object if width > WIDE else TEXT)])
        return both.take(np.insert(np.arange(len(part)), places, range(len(part), len(both))))


def _parse(data: Contents, delimiter: str, width: int, ragged: _Ragged, has_quotes: bool) -> Partitions:
    """Return every row, indexed from 1 and at least as wide as the header. Most are `width` wide."""
    names, full = [str(at) for at in range(width)], max(width, ragged.named)
    # Arrow reads some thirty blocks ahead, and no row may be longer than one.
    block = min(max(contents.BLOCK_BYTES, 1000 * full), 2**26)
    options = (
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
        arrow_csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=has_quotes,
            ignore_empty_lines=False,
            invalid_row_handler=ragged.keep,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, _TEXT), check_utf8=False),
    )

    def parts() -> Iterator[pd.DataFrame]:
        rows = 0
        with progress.step("Megabytes read", data.size // 10**6) as advance:
            batches = arrow_csv.open_csv(data.for_arrow(), *options)
            for part in tables_of(_counted(batches, lambda blocks: advance(blocks * block // 10**6))):
                blank = pa.chunked_array([pa.repeat(pa.scalar("", _TEXT), len(part) * (full > width))])
                cells = ragged.put_among(_cells(part.columns + [blank] * (full - width)), rows)
                limits.enforce(rows := rows + len(cells), limits.ROWS, "rows")
                yield cells
        nothing = pd.DataFrame(columns=range(full), dtype=object if full > WIDE else TEXT)
        if len(rest := ragged.put_among(nothing, rows)) or not rows:
            yield rest

    try:
        return gathered(parts())
    except pa.ArrowInvalid as error:
        raise PaxcastError(f"It cannot be read as CSV ({error}). Export it again.") from None


def _counted(batches: Iterable[pa.RecordBatch], advance: Callable[[int], None]) -> Iterator[pa.RecordBatch]:
    for done, batch in enumerate(batches):
        advance(done)
        yield batch


def _cells(columns: list[pa.ChunkedArray]) -> pd.DataFrame:
    if len(columns) <= WIDE:
        return pd.DataFrame(dict(enumerate(map(pd.arrays.ArrowStringArray, columns))), copy=False)
    # Arrow makes one object of all the cells that are equal.
    cells = pa.chunked_array([chunk for column in columns for chunk in column.chunks], _TEXT).to_pandas()
    return pd.DataFrame(cells.to_numpy().reshape(len(columns), -1).T, dtype=object, copy=False)


def _has_quotes(data: Contents) -> bool:
    """In the same pass, refuse the zeros that fill a half-written file."""
    found = False
    for block in data.blocks():
        if b"\0" in block:
            raise PaxcastError(
                "It is not text, or is half written. Send a whole CSV, Parquet, JSON Lines, xlsx or ods file."
            )
        found = found or b'"' in block
    return found


def _check_quotes(data: Contents, delimiter: str) -> None:
    """Refuse a quote that is left open."""
    quotes = last = start = 0
    for block in data.blocks():
        if b'"' in block:
            quotes, last = quotes + block.count(b'"'), start + block.rfind(b'"')
        start += len(block)
    if quotes % 2 and (not last or data.read(last - 1, 1) in (b"\n", b"\r", delimiter.encode())):
        raise PaxcastError(
            f"The quote opened on line {data.line_of(last)} is never closed. Close it, or if the file is "
            "half written, send it again."
        )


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
