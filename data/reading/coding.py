"""Putting a table together from its parts, with each distinct cell of a column held once.

A long file repeats a few thousand ids, days and counts, so a cell then takes a byte or two.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paxcast.data import limits
from paxcast.data.arrays import Flags, Ints
from paxcast.data.background import ahead
from paxcast.data.long_tables import concatenated
from paxcast.data.partitions import Partitions
from paxcast.data.reading.cells import TEXT, Column

WIDE = 200
"""A table with more columns is kept as one array, since pandas is slow to handle as many apart."""
_PARTS_HELD = 4
_SAMPLE = 2000


def tables_of(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Join Arrow's batches into parts of a few million cells."""
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        rows += batch.num_rows
        if rows >= part_rows(batch.num_columns):
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if held:
        yield pa.Table.from_batches(held)


def part_rows(width: int) -> int:
    """Return how many rows of a table are worked on at once."""
    return max(min(limits.PART_ROWS, 4 * limits.PART_ROWS // max(width, 1)), 1)


def partition_rows(width: int) -> int:
    """Return how many rows of a table are in memory at once."""
    return _PARTS_HELD * part_rows(width)


def to_be_stacked(cells: Partitions, columns: int) -> Partitions:
    """Shorten the partitions of a table whose rows will each become one for so many `columns`."""
    return cells.split(max(partition_rows(1) // columns, 1)) if columns > 1 else cells


def gathered(parts: Iterable[pd.DataFrame]) -> Partitions:
    """Stack frames that have the same columns. Their rows are numbered from 1, and their columns from 0."""
    # One part is coded while the next is parsed.
    return Partitions(_partitions(ahead(parts)))


def _partitions(parts: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    held: list[pd.DataFrame] = []
    before, rows = None, 0
    for part in parts:
        if sum(map(len, held)) >= partition_rows(part.shape[1]):
            yield concatenated(held)
            held = []
        part.index, part.columns = pd.RangeIndex(rows + 1, rows + len(part) + 1), pd.RangeIndex(part.shape[1])
        held.append(before := _coded(part, before))
        rows += len(part)
    yield concatenated(held)


def _coded(part: pd.DataFrame, before: pd.DataFrame | None) -> pd.DataFrame:
    if part.shape[1] > WIDE:
        return part
    columns: dict[int, Any] = {at: part[at] for at in range(part.shape[1])}
    for at, column in columns.items():
        if column.dtype.kind in "fiub" or (before is not None and before[at].dtype != "category"):
            continue
        codes, cells = _factorized(column)
        # Nothing is saved on a long column of booking numbers.
        if before is not None or len(cells) <= max(len(column) / 2, limits.PART_ROWS / 10):
            cells = pd.Index(np.asarray(cells) if cells.dtype == "category" else cells)
            columns[at] = pd.Categorical.from_codes(codes, cells, validate=False)
    return pd.DataFrame(columns, part.index, copy=False)


def categorical(cells: Any) -> "pd.Categorical[Any]":
    """Code cells of any kind, which pandas would try to sort and convert."""
    codes, distinct = pd.factorize(np.asarray(cells, object))
    return pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False)


def _factorized(column: Column) -> tuple[Ints, Any]:
    """Do what pandas does, without its copies of the codes."""
    if column.dtype != TEXT or not len(column):
        return pd.factorize(column)
    texts, lengths = pa.table({"": column.array})[0], None
    # A file is sorted by some column, and to compare a cell with the one above is quicker than to hash it.
    if _changes(texts[:_SAMPLE]).mean() < 1 / 4:
        starts = np.flatnonzero(begins := _changes(texts))
        texts, lengths = texts.filter(begins), np.diff(starts, append=len(texts))
    coded = texts.dictionary_encode().combine_chunks()
    codes = (coded.indices.fill_null(-1) if coded.null_count else coded.indices).to_numpy()
    return codes if lengths is None else codes.repeat(lengths), pd.arrays.ArrowStringArray(coded.dictionary)


def _changes(texts: pa.ChunkedArray) -> Flags:
    """Flag the cells that may differ from the one above."""
    return np.append(True, pc.not_equal(texts[1:], texts[:-1]).fill_null(True).to_numpy())
