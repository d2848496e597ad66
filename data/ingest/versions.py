"""Writing input so that the newest value wins and the old one stays on record."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from paxcast.data import long_tables, progress
from paxcast.data.days import to_day
from paxcast.data.store.database import Database
from paxcast.data.store.schema import VERSIONED

_ROW_GROUP = 122_880


@dataclass
class Ledger:
    """Writes one batch of one dataset. Rows are staged in the table `incoming`, then merged."""

    db: Database
    dataset: str
    batch: int
    added: int = 0
    replaced: int = 0

    def ask(self, query: str, **values: Any) -> list[tuple[Any, ...]]:
        """Run a statement, in which $dataset and $batch are always available."""
        own = {"dataset": self.dataset, "batch": self.batch}
        return self.db.execute(query, values | {k: v for k, v in own.items() if f"${k}" in query}).fetchall()

    def stage(self, table: str, rows: pd.DataFrame) -> None:
        """Stage rows for `table`; its columns that they lack are null."""
        with self._offered(table, rows) as offered:
            self.stage_query(offered)

    @contextmanager
    def _offered(self, table: str, rows: pd.DataFrame) -> Iterator[str]:
        columns = ", ".join(
            f"CAST({name if name in rows else 'NULL'} AS {type_}) AS {name}"
            for name, type_ in VERSIONED[table].items()
        )
        given = {name: pa.array(rows[name]) for name in VERSIONED[table] if name in rows}
        # DuckDB gives each of its threads a batch at a time.
        whole = pa.table(given)
        self.db.register("offered", pa.Table.from_batches(whole.to_batches(_ROW_GROUP), whole.schema))
        yield f"SELECT {columns} FROM offered"
        self.db.unregister("offered")

    def stage_query(self, query: str, **values: Any) -> None:
        self.ask(f"CREATE OR REPLACE TEMP TABLE incoming AS {query}", **values)

    def upsert(self, table: str, keys: list[str], rows: pd.DataFrame | None = None) -> None:
        """Merge rows, or else the staged ones. They replace those with the same keys."""

        def superseded() -> str:
            return f"SELECT old.rowid FROM {self.in_force(table)} old SEMI JOIN incoming new ON {same(keys)}"

        if rows is None:
            self.merge(table, superseded())
        else:
            self.merge_by_day(table, rows, superseded)

    def merge_by_day(self, table: str, rows: pd.DataFrame, superseded: Callable[[], str]) -> None:
        """Stage and merge some days at a time, so that DuckDB never holds all of a long file.

        `superseded` writes the query that `merge` takes, for the days that are staged.
        """
        held = f"SELECT 1 FROM {table} WHERE dataset = $dataset AND ds BETWEEN $first AND $last LIMIT 1"
        done, rows = 0, long_tables.columns(rows, [name for name in VERSIONED[table] if name in rows])
        with progress.step("Rows stored", len(rows)) as advance:
            for part in long_tables.by_day(rows):
                first, last = (day.date() for day in part["ds"].iloc[[0, -1]])
                with self._offered(table, part) as offered:
                    if self.ask(held, first=first, last=last):
                        self.stage_query(offered)
                        self.merge(table, superseded())
                    else:
                        self._insert(table, f"({offered})")
                advance(done := done + len(part))

    def in_force(self, table: str, margin: int = 0) -> str:
        """Return a subquery of the dataset's rows in force, with `rowid`, within the staged rows' days.

        Rows are stored in order of day, so literal bounds let DuckDB skip the rest of history.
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
        order = "ORDER BY ds" if "ds" in VERSIONED[table] else ""
        self._insert(table, f"{fresh} {order}")

    def _insert(self, table: str, source: str) -> None:
        columns = ", ".join(VERSIONED[table])
        insert = f"INSERT INTO {table}_versions SELECT $dataset, {columns}, $batch, NULL FROM {source}"
        self.added += self.ask(insert)[0][0]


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
