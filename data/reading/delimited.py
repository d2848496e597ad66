"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from paxcast.data import limits, progress
from paxcast.data.errors import PaxcastError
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
    if any(b"\0" in block for block in data.blocks()):
        raise PaxcastError(
            "It is not text, or is half written. Send a whole CSV, Parquet, JSON Lines, xlsx or ods file."
        )
    if data.read(data.size - 1) == b"\x1a":
        data = spooled(block.rstrip(b"\x1a") for block in data.blocks())
    start = _start(data)
    sample = start.decode(errors="ignore")
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(_rows(sample, candidate, 50)))
    mark = re.escape(delimiter.encode())
    if delimiter != "\t" and re.search(mark + rb' +"', start):
        padded = re.compile(mark + rb' +"(?=[^\r\n' + mark + rb"])")
        data = spooled(padded.sub(delimiter.encode() + b'"', block) for block in data.blocks())
    has_quotes = _check_quotes(data, delimiter)
    head = _rows(sample, delimiter, HEAD_ROWS)
    at = find_header(head)
    header, skipped = ([], 0) if at is None else (head[at], at + 1)
    usual = Counter(len(row) for row in head[skipped:] if len(row) > 1).most_common(1)
    width = usual[0][0] if usual else max(len(header), 1)
    body, ragged = _parse(data, delimiter, width, len(header) or width, has_quotes)
    body = body.iloc[skipped:]
    open_ended = not data.read(data.size - _SAMPLE_BYTES).rstrip(b" \t").endswith((b"\n", b"\r"))
    if open_ended and len(body):
        last = int(body.index[-1])
        _check_last_row(ragged.get(last) or body.iloc[-1, :width].tolist(), head[skipped : last - 1], header)
    named = len(header) or width
    overlong = {number for number, row in ragged.items() if "".join(row[named:]).strip()}
    for _, surplus in body.iloc[:, named:].items():
        overlong.update(body.index[where(surplus, str.strip)].tolist())
    table = table_of(header, body.iloc[:, :named] if body.shape[1] > named else body, head[: at or 0])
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


def _parse(
    data: Contents, delimiter: str, width: int, least: int, has_quotes: bool
) -> tuple[pd.DataFrame, dict[int, list[str]]]:
    """Return every row, indexed from 1 and at least `least` wide, and the rows that are not `width` wide."""
    ragged: dict[int, list[str]] = {}

    def keep(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number] = next(iter(_rows(row.text, delimiter, 1)), [])
        return "skip"

    names, full = [str(at) for at in range(width)], max(width, least)
    # Arrow reads some thirty blocks ahead, and no row may be longer than one.
    block = min(max(contents.BLOCK_BYTES, 1000 * full), 2**26)
    options = (
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
        arrow_csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=has_quotes,
            ignore_empty_lines=False,
            invalid_row_handler=keep,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, _TEXT), check_utf8=False),
    )

    def parts() -> Iterator[pd.DataFrame]:
        rows = 0
        with progress.step("Megabytes read", data.size // 10**6) as advance:
            batches = arrow_csv.open_csv(data.for_arrow(), *options)
            for part in tables_of(_counted(batches, lambda blocks: advance(blocks * block // 10**6))):
                rows += part.num_rows
                limits.enforce(rows + len(ragged), limits.ROWS, "rows")
                yield _cells(
                    part.columns
                    + [pa.chunked_array([pa.repeat(pa.scalar("", _TEXT), len(part))])] * (full - width)
                )
        padded = [(row + [""] * full)[:full] for row in ragged.values()]
        if padded or not rows:
            yield pd.DataFrame(padded, columns=range(full), dtype=object if full > WIDE else TEXT)

    try:
        body = gathered(parts())
    except pa.ArrowInvalid as error:
        raise PaxcastError(f"It cannot be read as CSV ({error}). Export it again.") from None
    regular, places = len(body) - len(ragged), np.array([*ragged], int) - 1 - np.arange(len(ragged))
    if (places < regular).any():
        index, body = body.index, body.take(np.insert(np.arange(regular), places, range(regular, len(body))))
        body.index = index
    return body, ragged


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


def _check_quotes(data: Contents, delimiter: str) -> bool:
    """Refuse a quote that is left open, and tell whether there are any."""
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
