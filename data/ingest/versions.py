"""Writing input so that the newest value wins and the old one stays on record."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from paxcast.data.days import to_day
from paxcast.data.store.database import Database
from paxcast.data.store.schema import VERSIONED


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
        columns = ", ".join(
            f"CAST({name if name in rows else 'NULL'} AS {type_}) AS {name}"
            for name, type_ in VERSIONED[table].items()
        )
        self.db.register("offered", rows[[name for name in VERSIONED[table] if name in rows]])
        self.stage_query(f"SELECT {columns} FROM offered")
        self.db.unregister("offered")

    def stage_query(self, query: str, **values: Any) -> None:
        self.ask(f"CREATE OR REPLACE TEMP TABLE incoming AS {query}", **values)

    def upsert(self, table: str, keys: list[str]) -> None:
        """Merge the staged rows, which replace those with the same keys."""
        self.merge(
            table, f"SELECT old.rowid FROM {self.in_force(table)} old SEMI JOIN incoming new ON {same(keys)}"
        )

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
        self.added += self.ask(
            f"INSERT INTO {table}_versions SELECT $dataset, {columns}, $batch, NULL FROM {fresh} {order}"
        )[0][0]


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
