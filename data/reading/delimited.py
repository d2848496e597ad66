"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import quoted
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.table import HEAD_ROWS, Table, find_header, is_total, table_of

_DELIMITERS = "\t;,|"
_TEXT = pd.StringDtype("pyarrow")


def read_delimited(data: bytes) -> Table:
    """Read UTF-8 text whose delimiter and header are still to be found."""
    if b"\0" in data:
        raise PaxcastError(
            "It is not text, or is half written. Send a whole CSV, Parquet, JSON Lines, xlsx or ods file."
        )
    data = data.rstrip(b"\x1a")
    limits.enforce(data.count(b"\n"), limits.ROWS, "rows")
    sample = data[: 2**21].decode(errors="ignore")
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(_rows(sample, candidate, 50)))
    mark = re.escape(delimiter.encode())
    if delimiter != "\t" and re.search(mark + rb' +"', data[: 2**21]):
        data = re.sub(mark + rb' +"(?=[^\r\n' + mark + rb"])", delimiter.encode() + b'"', data)
    _check_quotes(data, delimiter)
    head = _rows(sample, delimiter, HEAD_ROWS)
    at = find_header(head)
    header, skipped = ([], 0) if at is None else (head[at], at + 1)
    usual = Counter(len(row) for row in head[skipped:] if len(row) > 1).most_common(1)
    width = usual[0][0] if usual else max(len(header), 1)
    body, ragged = _parse(data, delimiter, width, len(header) or width)
    body = body.iloc[skipped:]
    open_ended = not data.rstrip(b" \t").endswith((b"\n", b"\r"))
    if open_ended and len(body):
        last = int(body.index[-1])
        _check_last_row(ragged.get(last) or body.iloc[-1, :width].tolist(), head[skipped : last - 1], header)
    named = len(header) or width
    surplus = body.iloc[:, named:].apply(lambda column: column.str.strip() != "").any(axis=1)
    overlong = {*body.index[surplus], *(n for n, row in ragged.items() if "".join(row[named:]).strip())}
    table = table_of(header, body.iloc[:, :named], head[: at or 0])
    reason = f"more cells than the header's {named}; a value with {delimiter!r} in it needs quotes"
    table.faults = dict.fromkeys(overlong, reason)
    table.delimiter, table.open_ended = delimiter, open_ended
    return table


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


def _parse(data: bytes, delimiter: str, width: int, least: int) -> tuple[pd.DataFrame, dict[int, list[str]]]:
    """Return every row, indexed from 1 and at least `least` wide, and the rows that are not `width` wide."""
    ragged: dict[int, list[str]] = {}

    def keep(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number] = next(iter(_rows(row.text, delimiter, 1)), [])
        return "skip"

    names = [str(at) for at in range(width)]
    try:
        regular = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**25),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=keep,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise PaxcastError(f"It cannot be read as CSV ({error}). Export it again.") from None
    body: pd.DataFrame = regular.to_pandas(types_mapper={pa.string(): _TEXT}.get)
    body.index = pd.Index(np.delete(np.arange(1, len(body) + len(ragged) + 1), [n - 1 for n in ragged]))
    names = [str(at) for at in range(max(width, least))]
    body = body.assign(**dict.fromkeys(names[width:], ""))
    if ragged:
        padded = [(row + [""] * len(names))[: len(names)] for row in ragged.values()]
        body = pd.concat([body, pd.DataFrame(padded, list(ragged), names, dtype=_TEXT)]).sort_index()
    return body, ragged


def _check_quotes(data: bytes, delimiter: str) -> None:
    last = data.rfind(b'"')
    if data.count(b'"') % 2 and data[last - 1 : last] in (b"", b"\n", b"\r", delimiter.encode()):
        line = data.count(b"\n", 0, last) + 1
        raise PaxcastError(
            f"The quote opened on line {line} is never closed. Close it, or if the file is half written, "
            "send it again."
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
