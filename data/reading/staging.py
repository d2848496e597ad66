"""A file's cells in a DuckDB staging table.

The layout is recognised from a sample of the rows. To type a column, Python parses each distinct cell once,
and DuckDB joins the results back, so that neither time in Python nor memory follows the number of rows.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paxcast.data import limits
from paxcast.data.reading.cells import Column, where
from paxcast.data.store.database import Database, limit_memory
from paxcast.data.store.temporary import Rows, append, temporary_table

WIDE = 200
"""A table with more columns has each row's cells in one list, since a column costs DuckDB much memory."""
SAMPLE_ROWS = 100_000
CHUNK_CELLS = 1_500_000
"""How many cells Python holds at once."""
STAGING_MEGABYTES = 600
"""The memory in which DuckDB stages and merges a file, beside what its threads need."""
_BYTES_A_CELL = 56
_TYPED = "\0"
"""Begins the text of a cell that came as a number or a date, so that 1.234 is not taken for a thousand."""


def chunk_rows(width: int) -> int:
    return max(CHUNK_CELLS // max(width, 1), 1)


def stage(db: Database, parts: Iterable[pa.Table], width: int | None = None) -> "Cells":
    """Stage a file's rows in order. Each part has `row`, and a column for each cell or a list of `cells`."""
    table, rows = None, 0
    for part in parts:
        limits.enforce(rows := rows + len(part), limits.ROWS, "rows")
        table = append(db, table, part)
        if "cells" in part.column_names and len(part):
            width = max(width or 0, len(part["cells"][0]))
    assert table is not None
    if "cells" in part.column_names:
        # DuckDB works on the lists of 2,048 rows at once, which cannot go to disk.
        if (megabytes := min(rows, 2048) * (width or 0) * _BYTES_A_CELL // 10**6) > STAGING_MEGABYTES:
            limit_memory(db, megabytes)
        return Cells(db, table, {str(at): at + 1 for at in range(width or 0)})
    return Cells(db, table, {name: name for name in part.column_names[1:]})


def stage_frame(db: Database, frame: pd.DataFrame) -> "Cells":
    """Stage a frame whose index has the row numbers, under its own column names."""
    size = chunk_rows(frame.shape[1])
    # A slice of cells of any kind is staged as text, so all parts have the same types.
    parts = (as_part(frame.iloc[start : start + size]) for start in range(0, len(frame) or 1, size))
    return stage(db, parts, frame.shape[1]).named([*frame.columns])


def as_part(frame: pd.DataFrame, listed: bool = False) -> pa.Table:
    """Prepare a frame for `stage`. Columns of plain numbers or dates keep their type, and others are text."""
    rows, width = frame.index.to_numpy(np.int32), frame.shape[1]
    if listed or width > WIDE:
        starts = np.arange(len(rows) + 1, dtype=np.int32) * width
        return pa.table({"row": rows, "cells": pa.ListArray.from_arrays(starts, _texts(frame))})
    columns = {"row": rows}
    for at, (_, column) in enumerate(frame.items()):
        dtype = column.dtype
        is_plain = (
            dtype.kind in "fiu"
            or isinstance(dtype, pd.StringDtype)
            or re.match(r"datetime64\[\w+\]", str(dtype))
        )
        columns[f"c{at}"] = pa.array(column) if is_plain and dtype != "float16" else _texts(column)
    return pa.table(columns)


def _texts(cells: "pd.DataFrame | Column") -> pa.Array:
    try:
        codes, distinct = pd.factorize(cells.to_numpy(object).ravel())
    except TypeError:
        # A list or an object within a cell can only be text.
        return _texts(cells.map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell)))
    return pa.array([*map(_encoded, distinct), None], pa.string()).take(codes % (len(distinct) + 1))


def _encoded(cell: object) -> str:
    if isinstance(cell, bool | np.bool_ | Real | Decimal | date):
        return f"{_TYPED}{cell}"
    return str(cell).encode(errors="replace").decode()


def _decoded(text: str | None) -> object:
    if text is None or not text.startswith(_TYPED):
        return text
    for read in (float if "." in text or len(text) > 300 else int, float, datetime.fromisoformat):
        with suppress(ValueError):
            return read(text[1:])
    return {"True": True, "False": False}.get(text[1:], text[1:])


def _objects(texts: pa.ChunkedArray) -> Any:
    coded = texts.combine_chunks().dictionary_encode(null_encoding="encode")
    return np.array([*map(_decoded, coded.dictionary.to_pylist())], object)[coded.indices]


@dataclass(frozen=True)
class Cells:
    """A staged table's rows in the order of the file, each with its `row` number there."""

    db: Database
    table: str
    columns: dict[str, str | int]
    """For each name, its column in the table, or its place in the list `cells`."""
    _joins: dict[str, str] = field(default_factory=dict)
    _distinct: dict[str, pa.Table] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.db, self.table)

    @cached_property
    def _types(self) -> dict[str | int, str]:
        table = self.db.table(self.table)
        return dict(zip(table.columns, map(str, table.types), strict=True))

    def named(self, names: Sequence[str]) -> "Cells":
        """Name the first columns, and leave out any others."""
        return replace(self, columns=dict(zip(names, self.columns.values(), strict=False)))

    def only(self, names: Iterable[str]) -> "Cells":
        return replace(self, columns={name: self.columns[name] for name in names})

    def drop(self, condition: str) -> "Cells":
        """Delete rows from the table, and return the cells that are left."""
        rows = self.select({"place": "staged.rowid"}, condition)
        self.db.execute(f"DELETE FROM {self.table} WHERE rowid IN (FROM {rows})")
        return replace(self, _distinct={})

    def cell(self, name: str) -> str:
        """Return a column's cell in SQL, in the type in which it was staged."""
        column = self.columns[name]
        return column if isinstance(column, str) else f"cells[{column}]"

    def text(self, name: str) -> str:
        """Return a column's cell in SQL, as text."""
        is_text = self._types.get(self.columns[name], "VARCHAR") == "VARCHAR"
        return self.cell(name) if is_text else f"(chr(0) || {self.cell(name)}::VARCHAR)"

    def is_numeric(self, name: str) -> bool:
        """Tell whether a column came as numbers, which need no parsing."""
        return bool(re.search("INT|FLOAT|DOUBLE", self._types.get(self.columns[name], "")))

    def texts(self, names: Iterable[str]) -> str:
        """Return some columns' cells in SQL, as a list of texts."""
        lists = [
            f"list_select(cells, '{[self.columns[name] for name in run]}'::INTEGER[])"
            if listed
            else f"[{', '.join(map(self.text, run))}]"
            for listed, run in groupby(names, lambda name: isinstance(self.columns[name], int))
        ]
        return " || ".join(lists) or "[]::VARCHAR[]"

    def select(self, columns: dict[str, str], condition: str = "true") -> Rows:
        """Select expressions by name, joined to whatever has been looked up for them."""
        listed = ", ".join(f'{expression} AS "{name}"' for name, expression in columns.items())
        joins = " ".join(join for name, join in self._joins.items() if f"{name}." in listed + condition)
        return Rows(self.db, f"(SELECT {listed} FROM {self.table} staged {joins} WHERE {condition})")

    def count(self, condition: str) -> int:
        return len(self.select({"row": "row"}, condition))

    def count_where(self, name: str, test: Callable[[Any], object]) -> int:
        """Count the rows whose cell in a column passes a test."""
        return self.count(self.passes(name, test))

    def count_distinct(self, names: Sequence[str]) -> int:
        """Count the rows that differ in these columns."""
        return len(self._rows.select(f"DISTINCT {', '.join(map(self.cell, names))}"))

    @cached_property
    def sample(self) -> pd.DataFrame:
        """The first rows, which are all of a short table."""
        return self.frame(limit=min(max(chunk_rows(len(self.columns)), 60), SAMPLE_ROWS))

    @cached_property
    def spread(self) -> pd.DataFrame:
        """Some sixty rows from all over the table."""
        step = max(len(self) // 60, 1)
        return (
            self.sample[::step] if len(self.sample) == len(self) else self.frame(f"staged.rowid % {step} = 0")
        )

    def frame(self, condition: str = "true", limit: int = limits.ROWS) -> pd.DataFrame:
        """Return the rows that meet a condition as Python objects, indexed by their number in the file."""
        wanted = {"place": "staged.rowid", "row": "row", "cells": self.texts(self.columns)}
        found = self.db.sql(f"FROM {self.select(wanted, condition)} LIMIT {limit}").to_arrow_table()
        found = found.sort_by("place")
        cells = _objects(pc.list_flatten(found["cells"])).reshape(len(found), len(self.columns))
        return pd.DataFrame(cells, found["row"].to_numpy(), [*self.columns], dtype=object)

    def frames(self, condition: str) -> Iterator[pd.DataFrame]:
        """Do what `frame` does, a chunk at a time."""
        rows = self.db.sql(f"FROM {self.select({'place': 'staged.rowid'}, condition)} ORDER BY 1")
        places, size = rows.fetchnumpy()["place"], chunk_rows(len(self.columns))
        for start in range(0, len(places), size):
            first, last = places[start : start + size][[0, -1]]
            yield self.frame(f"staged.rowid BETWEEN {first} AND {last} AND ({condition})")

    def distinct(self, name: str, most: int = SAMPLE_ROWS) -> Column:
        """Return a column's distinct cells in order of appearance, evenly thinned if there are too many."""
        texts = self._cells_of(name)["text"]
        return pd.Series(_objects(texts[:: len(texts) // most + 1]), dtype=object, name=name)

    def nunique(self, name: str) -> int:
        """Count a column's distinct cells, without any that is missing."""
        cells = self._cells_of(name)["cell"]
        return int(len(cells) - cells.null_count)

    def _cells_of(self, name: str, among: str = "true") -> pa.Table:
        if (key := f"{self.cell(name)} {among}") not in self._distinct:
            columns = f"{self.cell(name)} AS cell, {self.text(name)} AS text"
            rows = self._rows.select(columns, f"WHERE {among} GROUP BY {self.cell(name)} ORDER BY min(rowid)")
            self._distinct[key] = self.db.sql(f"FROM {rows}").to_arrow_table()
        return self._distinct[key]

    def look_up(
        self, names: Sequence[str], read: Callable[[list[Column]], list[dict[str, Any]]], among: str = "true"
    ) -> list[str]:
        """Parse the distinct cells of some columns together, and return a table of results for each.

        `read` gives named arrays for each column, in which NaN is null. `select` can then use `table.name`.
        Of very many cells it is given every n-th at a time, so that each call sees some from all over.
        """
        found = [self._cells_of(name, among) for name in names]
        chunks = 3 * sum(map(len, found)) // CHUNK_CELLS + 1
        tables: list[Any] = [None] * len(names)
        for start in range(chunks):
            parts = [cells.take(np.arange(start, len(cells), chunks)) for cells in found]
            columns = [
                pd.Series(_objects(part["text"]), dtype=object, name=name)
                for name, part in zip(names, parts, strict=True)
            ]
            for at, results in enumerate(read(columns)):
                arrays = {key: pa.array(values, from_pandas=True) for key, values in results.items()}
                tables[at] = append(self.db, tables[at], pa.table({"cell": parts[at]["cell"]} | arrays))
        for name, table in zip(names, tables, strict=True):
            self._joins[table] = f"LEFT JOIN {table} ON {self.cell(name)} IS NOT DISTINCT FROM {table}.cell"
        return tables

    def parsed(self, name: str, read: Callable[[Column], Any], among: str = "true") -> str:
        """Return in SQL what `read` makes of a column's cell. Only the rows `among` some are read."""
        return self.look_up([name], lambda columns: [{"value": read(columns[0])}], among)[0] + ".value"

    def passes(self, name: str, test: Callable[[Any], object]) -> str:
        """Return in SQL whether a column's cell passes a test."""
        return self.parsed(name, lambda column: where(column, test))

    def numbered(self, rows: Sequence[int]) -> str:
        """Return in SQL whether a row has one of these numbers."""
        return f"row IN (FROM {append(self.db, None, pa.table({'number': np.array(rows, np.int32)}))})"

    def restaged(self, expressions: dict[str, str | None], **values: Any) -> "Cells":
        """Copy the table with other columns, given in SQL. None keeps a column as it is."""
        places: dict[str, str | int] = {}
        wanted = {"place": "staged.rowid", "row": "row"}
        for at, (name, expression) in enumerate(expressions.items()):
            if expression is None and isinstance(self.columns[name], int):
                places[name], wanted["cells"] = self.columns[name], "cells"
            else:
                places[name], wanted[f"c{at}"] = f"c{at}", expression or self.cell(name)
        # Only a join can put the rows out of order.
        is_joined = any(f"{name}." in sql for name in self._joins for sql in wanted.values())
        query = f"SELECT * EXCLUDE (place) FROM {self.select(wanted)} {'ORDER BY place' * is_joined}"
        return Cells(self.db, temporary_table(self.db, query, **values), places)

    def stacked(self, kept: Iterable[str], labels: dict[str, str], label: str, value: str) -> "Cells":
        """Give each cell of some columns a row, with the `kept` cells and the column's label beside it."""
        limits.enforce(len(self) * len(labels), limits.ROWS, "rows")
        numeric = all(map(self.is_numeric, labels))
        cells = f"[{', '.join(map(self.cell, labels))}]::DOUBLE[]" if numeric else self.texts(labels)
        expressions = {label: "unnest($labels)", value: f"unnest({cells})"}
        return self.restaged(
            {**{name: self.cell(name) for name in kept}, **expressions}, labels=[*labels.values()]
        )
