"""Reading the input as it stood before later files corrected it."""

from collections.abc import Iterator
from contextlib import contextmanager

from paxcast.data.store.database import Database
from paxcast.data.store.schema import VERSIONED


def last_batch(db: Database) -> int:
    """Return the number of the latest file that was ingested, into any dataset."""
    return int(db.execute("SELECT coalesce(max(batch), 0) FROM batches").fetchall()[0][0])


@contextmanager
def as_of_batch(db: Database, batch: int) -> Iterator[None]:
    """Within the block, `db` shows the input as it was once `batch` had been ingested.

    Temporary views take precedence over tables of the same name, so queries need not know of this.
    """
    stored = f'"{db.execute("SELECT current_database()").fetchall()[0][0]}".main'
    views = {"batches": f"FROM {stored}.batches WHERE batch <= {batch}"}
    for name, columns in VERSIONED.items():
        views[f"{name}_versions"] = (
            f"SELECT * REPLACE (if(replaced_by <= {batch}, replaced_by, NULL) AS replaced_by) "
            f"FROM {stored}.{name}_versions WHERE batch <= {batch}"
        )
        views[name] = (
            f"SELECT dataset, {', '.join(columns)} FROM temp.{name}_versions WHERE replaced_by IS NULL"
        )
    db.execute(";".join(f"CREATE TEMP VIEW {name} AS {query}" for name, query in views.items()))
    yield
    # After an error the connection closes, which drops them too.
    db.execute(";".join(f"DROP VIEW temp.{name}" for name in reversed(views)))
