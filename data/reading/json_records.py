"""JSON and JSON Lines."""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import pandas as pd

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading.coding import categorical, part_rows
from paxcast.data.reading.contents import Contents
from paxcast.data.reading.frames import framed, plain
from paxcast.data.reading.table import Table, table_of


def read_json(data: Contents) -> Table:
    """Read UTF-8 text that has an object on each line, or else is one document. That is held whole."""
    first, *more = (line for _, line in islice(_lines(data), 2))
    record = None
    with suppress(ValueError):
        record = json.loads(first) if more else None
    if isinstance(record, dict):
        return _by_line(data, part_rows(len(record)))
    try:
        records = json.loads(data.read())
    except ValueError:
        return _by_line(data, limits.PART_ROWS)
    if isinstance(records, dict):
        lists = [part for part in records.values() if part and isinstance(part, list)]
        if len(lists) == len(records) > 1 and len(set(map(len, lists))) == 1:
            records = [dict(zip(records, row, strict=True)) for row in zip(*lists, strict=True)]
        else:
            records = lists[0] if len(lists) == 1 else [records]
    return framed(_frame(records))


def _by_line(data: Contents, rows: int) -> Table:
    names: dict[Any, None] = {}

    def partitions() -> Iterator[pd.DataFrame]:
        lines, done = _lines(data), 0
        while records := {number: _record(number, line) for number, line in islice(lines, rows)}:
            limits.enforce(done := done + len(records), limits.ROWS, "rows")
            header, cells = plain(_frame([*records.values()]))
            # Coded cells are written, and read again, many times as fast.
            cells = pd.DataFrame({at: categorical(column) for at, column in cells.items()})
            cells.index, cells.columns = pd.Index([*records]), pd.Index(header)
            names.update(dict.fromkeys(header))
            yield cells

    # A key may first appear on any line.
    body = Partitions(partitions())
    return table_of([*names], body.with_columns(lambda cells: cells.reindex(columns=[*names])))


def _lines(data: Contents) -> Iterator[tuple[int, bytes]]:
    lines = chain.from_iterable(block.splitlines() for block in data.blocks())
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip())


def _record(number: int, line: bytes) -> Any:
    try:
        return json.loads(line)
    except ValueError:
        raise PaxcastError(
            f"Line {number} is not a whole JSON object, so it is damaged or half written. Send it again."
        ) from None


def _frame(records: list[Any]) -> pd.DataFrame:
    if not records or not all(isinstance(record, dict) for record in records):
        raise PaxcastError("It holds no JSON records. Write one object per row.")
    return pd.DataFrame(records, dtype=object)
