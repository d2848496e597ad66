"""CSV and its relatives."""

import re
from collections import Counter

from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import quoted, where
from paxcast.data.reading.contents import Contents, spooled
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.splitting import Splitter, first_rows
from paxcast.data.reading.table import HEAD_ROWS, Table, find_header, is_total, table_of

_DELIMITERS = "\t;,|"
_SAMPLE_BYTES = 2**21


def read_delimited(data: Contents) -> Table:
    """Read UTF-8 text whose delimiter and header are still to be found."""
    quotes = _count_quotes(data)
    if data.read(data.size - 1) == b"\x1a":
        data = spooled(block.rstrip(b"\x1a") for block in data.blocks())
    start = _start(data)
    sample = start.decode(errors="ignore")
    delimiter = max(_DELIMITERS, key=lambda candidate: _fit(first_rows(sample, candidate, 50)))
    mark = re.escape(delimiter.encode())
    if delimiter != "\t" and re.search(mark + rb' +"', start):
        padded = re.compile(mark + rb' +"(?=[^\r\n' + mark + rb"])")
        data = spooled(padded.sub(delimiter.encode() + b'"', block) for block in data.blocks())
    if quotes % 2:
        _check_quotes(data, delimiter)
    head = first_rows(sample, delimiter, HEAD_ROWS)
    at = find_header(head)
    header, skipped = ([], 0) if at is None else (head[at], at + 1)
    usual = Counter(len(row) for row in head[skipped:] if len(row) > 1).most_common(1)
    width = usual[0][0] if usual else max(len(header), 1)
    named = len(header) or width
    splitter = Splitter(delimiter, width, named)
    body = splitter.split(data, has_quotes=quotes > 0)
    last = len(body)
    body = body.map(lambda rows: rows.loc[skipped + 1 :] if len(rows) and rows.index[0] <= skipped else rows)
    open_ended = not data.read(data.size - _SAMPLE_BYTES).rstrip(b" \t").endswith((b"\n", b"\r"))
    if open_ended and len(body):
        row = splitter.last_ragged.get(last) or body.last_row().iloc[0, :width].tolist()
        _check_last_row(row, head[skipped : last - 1], header)
    overlong = splitter.overlong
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


def _fit(rows: list[list[str]]) -> tuple[int, int]:
    """Score a delimiter by how many rows it splits alike, and then into how many cells."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0, 0
    width, alike = widths.most_common(1)[0]
    dated = sum(len(row) > 1 and any(map(looks_like_date, row[:10])) for row in rows)
    return alike + dated, width


def _count_quotes(data: Contents) -> int:
    """In the same pass, refuse the zeros that fill a half-written file."""
    found = 0
    for block in data.blocks():
        if b"\0" in block:
            raise PaxcastError(
                "It is not text, or is half written. Send a whole CSV, Parquet, JSON Lines, xlsx or ods file."
            )
        found += block.count(b'"') if b'"' in block else 0
    return found


def _check_quotes(data: Contents, delimiter: str) -> None:
    """Refuse an odd number of quotes, if the last one opens a cell."""
    last = start = 0
    for block in data.blocks():
        if b'"' in block:
            last = start + block.rfind(b'"')
        start += len(block)
    if not last or data.read(last - 1, 1) in (b"\n", b"\r", delimiter.encode()):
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
