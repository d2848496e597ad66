"""Putting a table together from its parts, with each distinct cell of a column held once.

A long file repeats a few thousand ids, days and counts, so a cell then takes a byte or two.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paxcast.data import limits
from paxcast.data.arrays import Ints
from paxcast.data.long_tables import looked_up
from paxcast.data.reading.cells import TEXT, Column

WIDE = 200
"""A table with more columns is kept as one array, since pandas is slow to handle as many apart."""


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


def gathered(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Stack frames that have the same columns. Their rows are numbered from 1, and their columns from 0."""
    coded: list[Any] = []
    # One part is coded while the next is parsed.
    with ThreadPoolExecutor(1) as worker:
        for part in parts:
            before = coded[-1].result() if coded else None
            coded.append(worker.submit(_coded, part, before))
    coded = [future.result() for future in coded]
    if isinstance(coded[0], pd.DataFrame):
        table: pd.DataFrame = pd.concat(coded) if coded[1:] else coded[0]
    else:
        columns = {at: _stacked([part.pop(0) for part in coded]) for at in range(len(coded[0]))}
        table = pd.DataFrame(columns, copy=False)
    table.index, table.columns = pd.RangeIndex(1, len(table) + 1), pd.RangeIndex(table.shape[1])
    return table


def _coded(part: pd.DataFrame, before: list[Column] | None) -> pd.DataFrame | list[Column]:
    if part.shape[1] > WIDE:
        return part
    columns = [column for _, column in part.items()]
    for at, column in enumerate(columns):
        if column.dtype.kind in "fiub" or (before and before[at].dtype != "category"):
            continue
        codes, cells = _factorized(column)
        # Nothing is saved on a long column of booking numbers.
        if before or len(cells) <= max(len(column) / 2, limits.PART_ROWS / 10):
            cells = pd.Index(np.asarray(cells) if cells.dtype == "category" else cells)
            columns[at] = pd.Series(pd.Categorical.from_codes(codes, cells, validate=False))
    return columns


def _factorized(column: Column) -> tuple[Ints, Any]:
    """Do what pandas does, without its copies of the codes."""
    if column.dtype != TEXT or not len(column):
        return pd.factorize(column)
    coded = pa.table({"": column.array})[0].dictionary_encode().combine_chunks()
    codes = coded.indices.fill_null(-1) if coded.null_count else coded.indices
    return codes.to_numpy(), pd.arrays.ArrowStringArray(coded.dictionary)


def _stacked(parts: list[Column]) -> Column:
    if len(parts) == 1:
        return parts[0].reset_index(drop=True)
    if all(part.dtype == TEXT for part in parts):
        # Arrow would join the parts anew each time that some rows are picked.
        texts = pa.table({"": pd.concat(parts, ignore_index=True)}).combine_chunks()[0]
        return pd.Series(pd.arrays.ArrowStringArray(texts))
    if any(part.dtype != "category" for part in parts):
        return pd.concat(parts, ignore_index=True)
    merged, cells = pd.factorize(parts[0].cat.categories.append([part.cat.categories for part in parts[1:]]))
    merged = merged.astype(np.min_scalar_type(-len(cells) - 2))
    owns = np.split(merged, np.cumsum([len(part.cat.categories) for part in parts])[:-1])
    # A missing cell has the code -1.
    codes = [
        looked_up(np.append(own, merged.dtype.type(-1)), part.cat.codes.to_numpy())
        for own, part in zip(owns, parts, strict=True)
    ]
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), cells, validate=False))
