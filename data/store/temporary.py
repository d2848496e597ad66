"""Temporary tables, which DuckDB moves to disk when they do not fit in memory."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import count
from typing import Any

import pandas as pd
import pyarrow as pa

from paxcast.data.store.database import Database

_ROW_GROUP = 122_880
"""DuckDB stores so many rows together, and is quickest when each batch that it is given fills a group."""
_numbers = count()


def temporary_table(db: Database, query: str, **values: Any) -> str:
    """Keep a query's result in a temporary table, and return its name."""
    name = f"temporary_{next(_numbers)}"
    db.execute(f"CREATE TEMP TABLE {name} AS {query}", values)
    return name


def drop_temporary_tables(db: Database) -> None:
    """Drop them all. A commit would read each back from disk."""
    for (name,) in db.execute("SELECT table_name FROM duckdb_tables() WHERE temporary").fetchall():
        if name.startswith("temporary_"):
            db.execute(f"DROP TABLE {name}")


def append(db: Database, table: str | None, rows: pa.Table) -> str:
    """Add rows to a temporary table, or make one of them. Return its name."""
    # Registered rows would stay in memory until the commit.
    offered = db.from_arrow(pa.Table.from_batches(rows.combine_chunks().to_batches(_ROW_GROUP), rows.schema))
    if table is None:
        types = ["VARCHAR" if type_ == '"NULL"' else type_ for type_ in map(str, offered.types)]
        columns = (f'NULL::{type_} AS "{name}"' for name, type_ in zip(offered.columns, types, strict=True))
        table = temporary_table(db, f"SELECT {', '.join(columns)} LIMIT 0")
    offered.insert_into(table)
    return table


def literal(text: str) -> str:
    """Write text as a constant in SQL."""
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


@dataclass(frozen=True)
class Rows:
    """A temporary table, or a query of one. In an f-string it gives what follows FROM.

    Nothing changes it: filtering gives other rows, and copies nothing.
    """

    db: Database
    source: str

    @classmethod
    def of(cls, db: Database, frame: pd.DataFrame) -> "Rows":
        """Copy a frame. Columns of whole days become dates."""
        table = pa.Table.from_pandas(frame, preserve_index=False)
        types = [pa.date32() if type_ == pa.timestamp("s") else type_ for type_ in table.schema.types]
        return cls(db, append(db, None, table.cast(pa.schema(zip(table.column_names, types, strict=True)))))

    def __str__(self) -> str:
        return self.source

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @cached_property
    def _length(self) -> int:
        return self.count("true")

    @cached_property
    def columns(self) -> list[str]:
        return self.db.sql(f"FROM {self}").columns

    @cached_property
    def series(self) -> list[str]:
        """The distinct ids, sorted."""
        found = self.fetch("DISTINCT unique_id", "WHERE unique_id IS NOT NULL") if "unique_id" in self else []
        return sorted(name for (name,) in found)

    def select(self, columns: str, clauses: str = "") -> "Rows":
        return Rows(self.db, f"(SELECT {columns} FROM {self} {clauses})")

    def where(self, condition: str) -> "Rows":
        return self.select("*", f"WHERE {condition}")

    def without(self, condition: str) -> "Rows":
        """Drop the rows for which a condition is true, and keep those for which it is unknown."""
        return self.where(f"({condition}) IS NOT TRUE")

    def assign(self, name: str, expression: str) -> "Rows":
        """Add or replace a column."""
        return self.select(
            f"* REPLACE ({expression} AS {name})" if name in self else f"*, {expression} AS {name}"
        )

    def union(self, other: "Rows") -> "Rows":
        return Rows(self.db, f"(FROM {self} UNION ALL FROM {other})")

    def stored(self) -> "Rows":
        """Work the rows out now, and keep them."""
        return Rows(self.db, temporary_table(self.db, f"FROM {self}"))

    def fetch(self, columns: str, clauses: str = "") -> list[tuple[Any, ...]]:
        return self.db.execute(f"SELECT {columns} FROM {self} {clauses}").fetchall()

    def count(self, condition: str) -> int:
        return int(self.fetch("count(*)", f"WHERE {condition}")[0][0])

    def span(self, name: str) -> tuple[date, date]:
        """Return a column's first and last date."""
        [(first, last)] = self.fetch(f"min({name}), max({name})")
        return first, last

    def whole(self) -> pd.DataFrame:
        """Return all the rows as a frame, in the order of the file if they have its `row` numbers."""
        order = ", ".join(name for name in ("row", "ds", "unique_id") if name in self)
        rows = self.db.sql(f"FROM {self} {f'ORDER BY {order}' if order else ''}").to_arrow_table()
        frame: pd.DataFrame = rows.to_pandas(date_as_object=False)
        return frame
