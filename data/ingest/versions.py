"""Writing input so that the newest value wins and the old one stays on record."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from paxcast.data import progress
from paxcast.data.days import to_day
from paxcast.data.partitions import Partitions
from paxcast.data.store.database import Database, lift_memory_limit, limit_memory
from paxcast.data.store.schema import VERSIONED

_ROW_GROUP = 122_880
_MEGABYTES_FOR_JOINS = 100


@dataclass
class Ledger:
    """Writes one batch of one dataset. Rows are staged in the table `incoming`, then merged."""

    db: Database
    dataset: str
    batch: int
    added: int = 0
    replaced: int = 0
    is_long: bool = False
    """The file has so many rows that DuckDB must not keep in memory all that it makes of them."""
    accept: bool = False
    """The user vouches for the file, however unlike the stored data it is."""
    timezone: str | None = None
    """The operator's, or None for this machine's."""
    last_ended: date = date.max
    """The last day that has ended there."""

    def __post_init__(self) -> None:
        if self.is_long:
            limit_memory(self.db, _MEGABYTES_FOR_JOINS)

    @property
    def has_run(self) -> bool:
        """Whether the dataset has had a night."""
        return bool(self.ask("FROM nights WHERE dataset = $dataset LIMIT 1"))

    def has_changed(self) -> bool:
        """Tell whether the batch has added or replaced any row."""
        touched = "WHERE batch = $batch OR replaced_by = $batch LIMIT 1"
        return any(self.ask(f"FROM {table}_versions {touched}") for table in VERSIONED)

    @contextmanager
    def partition(self) -> Iterator[None]:
        """Give the work on one staged partition the memory that it needs, and take that back afterwards.

        Some of DuckDB's aggregates cannot spill to disk, and would fail under the limit.
        """
        if not self.is_long:
            yield
            return
        lift_memory_limit(self.db)
        yield
        self._discard_staged()
        limit_memory(self.db, _MEGABYTES_FOR_JOINS)

    def ask(self, query: str, **values: Any) -> list[tuple[Any, ...]]:
        """Run a statement, in which $dataset and $batch are always available."""
        own = {"dataset": self.dataset, "batch": self.batch}
        return self.db.execute(query, values | {k: v for k, v in own.items() if f"${k}" in query}).fetchall()

    def stage(self, table: str, rows: pd.DataFrame | Partitions | pa.Table) -> None:
        """Stage rows for `table`; its columns that they lack are null."""
        typed = ", ".join(f"{name} {type_}" for name, type_ in VERSIONED[table].items())
        self.ask("DROP TABLE IF EXISTS temp.incoming")
        self.ask(f"CREATE TEMP TABLE incoming ({typed})")
        for part in rows if isinstance(rows, Partitions) else [rows]:
            self._append("incoming", table, _as_arrow(table, part))

    def _append(self, target: str, table: str, rows: pa.Table) -> None:
        """Add rows without registering them, since a transaction holds on to all that it has registered."""
        # DuckDB gives each of its threads a batch at a time.
        offered = self.db.from_arrow(pa.Table.from_batches(rows.to_batches(_ROW_GROUP), rows.schema))
        columns = [
            duckdb.SQLExpression(f"CAST({name if name in rows.column_names else 'NULL'} AS {type_})")
            for name, type_ in VERSIONED[table].items()
        ]
        if target != "incoming":
            dataset, batch, replaced_by = map(duckdb.ConstantExpression, (self.dataset, self.batch, None))
            columns = [dataset, *columns, batch, replaced_by]
        offered.select(*columns).insert_into(target)

    def stage_query(self, query: str, **values: Any) -> None:
        self.ask(f"CREATE OR REPLACE TEMP TABLE incoming AS {query}", **values)

    def upsert(self, table: str, keys: list[str], rows: Partitions | None = None) -> None:
        """Merge rows, or else the staged ones. Each has `keys` of its own, and replaces the row with them."""
        if rows is not None:
            return self.merge_by_day(table, rows, lambda: self.upsert(table, keys))
        stored, equal = self.in_force(table), same([*VERSIONED[table]])
        changed = f"SELECT old.rowid FROM {stored} old JOIN incoming new ON {same(keys)} WHERE NOT ({equal})"
        if self.ask(f"{changed} LIMIT 1"):
            update = f"UPDATE {table}_versions SET replaced_by = $batch WHERE rowid IN ({changed})"
            self.replaced += self.ask(update)[0][0]
        return self._insert(table, f"incoming new ANTI JOIN {stored} old ON {equal}")

    def merge_by_day(self, table: str, rows: Partitions, merge: Callable[[], None]) -> None:
        """Stage and `merge` a partition at a time. No day may be in two of them.

        Days for which nothing is stored are simply added.
        """
        held = f"SELECT 1 FROM {table} WHERE dataset = $dataset AND ds BETWEEN $first AND $last LIMIT 1"
        done, rows = 0, rows[[name for name in VERSIONED[table] if name in rows]]
        with progress.step("Rows stored", len(rows)) as advance:
            for part in rows.each(partial(_as_arrow, table)) if rows else ():
                first, last = (end.cast(pa.date32()).as_py() for end in pc.min_max(part["ds"]).values())
                if self.ask(held, first=first, last=last):
                    with self.partition():
                        self.stage(table, part)
                        merge()
                else:
                    self._append(f"{table}_versions", table, part)
                    self.added += len(part)
                advance(done := done + len(part))

    def _discard_staged(self) -> None:
        """DuckDB holds the rows of a dropped table until the commit, but frees a dropped column at once."""
        staged = (
            "SELECT table_name, list(column_name) FROM duckdb_columns() "
            "WHERE database_name = 'temp' AND table_name IN ('incoming', 'outgoing') GROUP BY ALL"
        )
        for table, columns in self.ask(staged):
            # One must stay, and the day is among the narrowest.
            for column in sorted(columns, key=lambda name: name != "ds")[1:]:
                self.ask(f'ALTER TABLE temp.{table} DROP COLUMN "{column}"')
            self.ask(f"DROP TABLE temp.{table}")

    def in_force(self, table: str, margin: int = 0) -> str:
        """Return a subquery of the dataset's rows in force, with `rowid`, within the staged rows' days.

        Rows are stored roughly in order of day, so literal bounds let DuckDB skip the rest of history.
        """
        bounds = "true"
        if "ds" in VERSIONED[table]:
            first, last = self.ask(f"SELECT min(ds) - {margin}, max(ds) + {margin} FROM incoming")[0]
            bounds = f"ds BETWEEN '{first}' AND '{last}'" if first else "false"
        return (
            f"(SELECT rowid, * FROM {table}_versions "
            f"WHERE dataset = $dataset AND replaced_by IS NULL AND {bounds})"
        )

    def merge(self, table: str, superseded: str, **values: Any) -> None:
        """Put the staged rows in place of those whose `rowid` the query `superseded` selects.

        A row that is sent again unchanged is left alone, so overlapping exports take no space.
        """
        columns = ", ".join(VERSIONED[table])
        self.ask(f"CREATE OR REPLACE TEMP TABLE outgoing AS {superseded}", **values)
        fresh = "incoming"
        low, high = self.ask("SELECT min(rowid), max(rowid) FROM outgoing")[0]
        if low is not None:
            # Numbering equal rows pairs them off one to one, as identical bookings need.
            copy = f"row_number() OVER (PARTITION BY {columns}) AS copy"
            equal = same([*VERSIONED[table], "copy"])
            self.ask(
                f"CREATE OR REPLACE TEMP TABLE outgoing AS SELECT rowid AS place, {columns}, {copy} "
                f"FROM {table}_versions WHERE rowid BETWEEN {low} AND {high} "
                "AND rowid IN (SELECT rowid FROM outgoing)"
            )
            numbered = f"(SELECT *, {copy} FROM incoming)"
            self.replaced += self.ask(
                f"UPDATE {table}_versions SET replaced_by = $batch WHERE rowid BETWEEN {low} AND {high} "
                f"AND rowid IN (SELECT place FROM outgoing old ANTI JOIN {numbered} new ON {equal})"
            )[0][0]
            fresh = f"{numbered} new ANTI JOIN outgoing old ON {equal}"
        self._insert(table, fresh)

    def _insert(self, table: str, fresh: str) -> None:
        columns = ", ".join(VERSIONED[table])
        order = "ORDER BY ds" if "ds" in VERSIONED[table] else ""
        self.added += self.ask(
            f"INSERT INTO {table}_versions SELECT $dataset, {columns}, $batch, NULL FROM {fresh} {order}"
        )[0][0]


def _as_arrow(table: str, rows: pd.DataFrame | pa.Table) -> pa.Table:
    if isinstance(rows, pa.Table):
        return rows
    return pa.table({name: pa.array(rows[name]) for name in VERSIONED[table] if name in rows})


def known_through(db: Database, dataset: str) -> int | None:
    """Return the dataset's last day with actuals."""
    # Booking records are judged afresh with each export, so only the latest verdict counts.
    query = (
        "SELECT greatest(max(last_day) FILTER (content <> 'bookings'), "
        "arg_max(last_day, batch) FILTER (content = 'bookings')) FROM batches WHERE dataset = ?"
    )
    last = db.execute(query, [dataset]).fetchall()[0][0]
    return None if last is None else to_day(last)


def same(columns: list[str]) -> str:
    """Write the condition that rows `old` and `new` agree on some columns, nulls included."""
    return " AND ".join(f"old.{name} IS NOT DISTINCT FROM new.{name}" for name in columns)
