"""Writing input so that the newest value wins, and reading it as it stood before later files corrected it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from paxcast.data.days import to_day
from paxcast.data.store.database import Database
from paxcast.data.store.schema import VERSIONED
from paxcast.data.store.temporary import Rows, temporary_table


@dataclass
class Ledger:
    """Writes one batch of one dataset. Rows are staged in the view `incoming`, then merged."""

    db: Database
    dataset: str
    batch: int
    added: int = 0
    replaced: int = 0
    accept: bool = False
    """The user vouches for the file, however unlike the stored data it is."""
    timezone: str | None = None
    """The operator's, or None for this machine's."""
    today: date = date.max
    last_ended: date = date.max
    """The last day that has ended there."""
    written_at: datetime | None = None
    """When the file was last written, in UTC."""

    @property
    def has_run(self) -> bool:
        """Whether the dataset had a night before this file."""
        return bool(self.ask("FROM nights WHERE dataset = $dataset AND coalesce(batch, 0) < $batch LIMIT 1"))

    def has_changed(self) -> bool:
        """Tell whether the batch has added or replaced any row."""
        touched = "WHERE batch = $batch OR replaced_by = $batch LIMIT 1"
        return any(self.ask(f"FROM {table}_versions {touched}") for table in VERSIONED)

    def ask(self, query: str, **values: Any) -> list[tuple[Any, ...]]:
        """Run a statement, in which $dataset and $batch are always available."""
        return self.db.execute(query, self._parameters(query, values)).fetchall()

    def rows(self, query: str, **values: Any) -> Rows:
        """Run a query as `ask` does, and keep its result in a temporary table."""
        return Rows(self.db, temporary_table(self.db, query, **self._parameters(query, values)))

    def _parameters(self, query: str, values: dict[str, Any]) -> dict[str, Any]:
        offered = values | {"dataset": self.dataset, "batch": self.batch}
        return {name: value for name, value in offered.items() if f"${name}" in query}

    def stage(self, table: str, rows: Rows) -> None:
        """Show rows as `incoming`, with the columns of `table`. Those that they lack are null."""
        typed = (
            f"{name if name in rows else 'NULL'}::{type_} AS {name}"
            for name, type_ in VERSIONED[table].items()
        )
        self.db.execute(f"CREATE OR REPLACE TEMP VIEW incoming AS FROM {rows.select(', '.join(typed))}")

    def upsert(self, table: str, keys: list[str], rows: Rows) -> None:
        """Merge rows that each have `keys` of their own. Each replaces the stored row with its keys."""
        self.stage(table, rows)
        stored, equal = self.in_force(table), same([*VERSIONED[table]])
        if not self.ask(f"FROM {stored} LIMIT 1"):
            return self._insert(table, "incoming")
        changed = f"SELECT old.rowid FROM {stored} old JOIN incoming new ON {same(keys)} WHERE NOT ({equal})"
        self.replaced += self.ask(
            f"UPDATE {table}_versions SET replaced_by = $batch WHERE rowid IN ({changed})"
        )[0][0]
        return self._insert(table, f"incoming new ANTI JOIN {stored} old ON {equal}")

    def in_force(self, table: str, margin: int = 0) -> str:
        """Return a subquery of the dataset's rows in force, with `rowid`, within the staged rows' days.

        Files come roughly in order of day, so literal bounds let DuckDB skip the rest of history.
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
        places, fresh = self.rows(superseded, **values), "incoming"
        [(low, high)] = places.fetch("min(#1), max(#1)")
        if low is not None:
            outgoing = f"{table}_versions WHERE rowid BETWEEN {low} AND {high} AND rowid IN (FROM {places})"
            key = f"hash({columns})"
            changed = self.rows(
                f"SELECT key FROM (SELECT {key} AS key, -1 AS sign FROM {outgoing} "
                f"UNION ALL SELECT {key}, 1 FROM incoming) GROUP BY key HAVING sum(sign) <> 0"
            )
            # Numbering equal rows pairs them off one to one, as identical bookings need.
            numbered = f"{columns}, row_number() OVER (PARTITION BY {columns}) AS copy"
            old = self.rows(
                f"SELECT rowid AS place, {numbered} FROM {outgoing} AND {key} IN (FROM {changed})"
            )
            new = self.rows(f"SELECT {numbered} FROM incoming WHERE {key} IN (FROM {changed})")
            equal = same([*VERSIONED[table], "copy"])
            self.replaced += self.ask(
                f"UPDATE {table}_versions SET replaced_by = $batch WHERE rowid BETWEEN {low} AND {high} "
                f"AND rowid IN (SELECT place FROM {old} old ANTI JOIN {new} new ON {equal})"
            )[0][0]
            fresh = f"{new} new ANTI JOIN {old} old ON {equal}"
        self._insert(table, fresh)

    def _insert(self, table: str, fresh: str) -> None:
        columns = ", ".join(VERSIONED[table])
        insert = f"INSERT INTO {table}_versions SELECT $dataset, {columns}, $batch, NULL FROM {fresh}"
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


def last_batch(db: Database) -> int:
    """Return the number of the latest file that was ingested, into any dataset, even if it was undone."""
    query = (
        "SELECT coalesce(max(batch), 0) FROM (SELECT batch FROM batches UNION ALL SELECT batch FROM undone)"
    )
    return int(db.execute(query).fetchall()[0][0])


@contextmanager
def as_of_batch(db: Database, batch: int, corrected: int | None = None) -> Iterator[None]:
    """Within the block, `db` shows the input as it was once `batch` had been ingested.

    What was observed, unlike what was known ahead, may be as the later file `corrected` left it.
    Temporary views take precedence over tables of the same name, so queries need not know of this.
    """
    stored = f'"{db.execute("SELECT current_database()").fetchall()[0][0]}".main'
    views = {"batches": f"FROM {stored}.batches WHERE batch <= {corrected or batch}"}
    for name, columns in VERSIONED.items():
        last = corrected if corrected and name in ("actuals", "readings", "bookings") else batch
        views[f"{name}_versions"] = (
            f"SELECT * REPLACE (if(replaced_by <= {last}, replaced_by, NULL) AS replaced_by) "
            f"FROM {stored}.{name}_versions WHERE batch <= {last}"
        )
        views[name] = (
            f"SELECT dataset, {', '.join(columns)} FROM temp.{name}_versions WHERE replaced_by IS NULL"
        )
    db.execute(";".join(f"CREATE TEMP VIEW {name} AS {query}" for name, query in views.items()))
    yield
    # After an error the connection closes, which drops them too.
    db.execute(";".join(f"DROP VIEW temp.{name}" for name in reversed(views)))
