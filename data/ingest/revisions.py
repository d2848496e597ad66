"""Changing the stored input as if a file had never come, or a series had always had another name.

The ledger is set back to the first file concerned, and the later files are merged again from their kept rows.
Each keeps its number and its time, so the input of any past night can still be read.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from paxcast.data import progress
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import kept_rows
from paxcast.data.ingest.merging import record_last_day, review, write
from paxcast.data.ingest.names import renamed
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.validation import Broken, Validation
from paxcast.data.reading.layouts import SavedLayout
from paxcast.data.settings import Kind
from paxcast.data.store.database import Database
from paxcast.data.store.ledger import known_through, same
from paxcast.data.store.names import Rename, followed, read_renames, record_rename
from paxcast.data.store.schema import VERSIONED
from paxcast.data.store.temporary import drop_temporary_tables

_DAY = ["unique_id", "ds"]
_KEYS = {
    "actuals": _DAY,
    "readings": [*_DAY, "moment"],
    "bookings": [*_DAY, "booked_on", "booking_id"],
    "snapshots": [*_DAY, "as_of"],
    "known_ahead": [*_DAY, "name"],
    "outside_forecasts": [*_DAY, "cutoff", "model"],
    "capacities": ["unique_id"],
    "daily_capacities": _DAY,
    "plans": ["unique_id", "start_date", "end_date", "plan", "known_on"],
}
"""The columns that say what a row is about, where that is not all of them."""
_BY_SERIES = [table for table, columns in VERSIONED.items() if "unique_id" in columns]


def undo(db: Database, dataset: str, kind: Kind, batch: int) -> None:
    """Take a file's rows and its saved layout out of the store, and list it in `undone`."""
    db.execute(
        "INSERT INTO undone SELECT dataset, batch, file, sha256, ingested_at, ? FROM batches WHERE batch = ?",
        [datetime.now(UTC).replace(tzinfo=None), batch],
    )
    with _set_back(db, dataset, kind, batch):
        for table, columns in VERSIONED.items():
            # Later files whose rows are not kept cannot be merged again, and stay as they are.
            successor = (
                f"SELECT min(new.batch) FROM {table}_versions new WHERE new.dataset = old.dataset "
                f"AND new.batch > {batch} AND {same(_KEYS.get(table, [*columns]))}"
            )
            db.execute(f"DELETE FROM {table}_versions WHERE batch = {batch}")
            db.execute(
                f"UPDATE {table}_versions old SET replaced_by = ({successor}) WHERE replaced_by = {batch}"
            )
        for table in ("batches", "rejected", "kept_rows"):
            db.execute(f"DELETE FROM {table} WHERE batch = {batch}")


def rename(db: Database, dataset: str, kind: Kind, change: Rename, since: int | None) -> None:
    """Rename, merge or remove a series. The files from the number `since` on are merged again."""
    record_rename(db, dataset, change)
    values, ours = [dataset, change.old, change.new], "dataset = $1 AND unique_id = $2"
    with _set_back(db, dataset, kind, since or change.batch + 1):
        for table in _BY_SERIES:
            if change.new is None:
                db.execute(f"DELETE FROM {table}_versions WHERE {ours}", values[:2])
                continue
            if table != "bookings":
                db.execute(_settling_rivals(table), values)
            db.execute(f"UPDATE {table}_versions SET unique_id = $3 WHERE {ours}", values)


def first_seen(db: Database, dataset: str, series: str) -> int | None:
    """Return the number of the first file that named a series."""
    ours = "WHERE dataset = $1 AND unique_id = $2"
    named = " UNION ALL ".join(f"SELECT batch FROM {table}_versions {ours}" for table in _BY_SERIES)
    batch: int | None = db.execute(f"SELECT min(batch) FROM ({named})", [dataset, series]).fetchall()[0][0]
    return batch


def _settling_rivals(table: str) -> str:
    """Where both names have a row about one thing, keep one: above zero, else newer, else the new name's."""
    keys = ", ".join(["dataset", *(key for key in _KEYS.get(table, VERSIONED[table]) if key != "unique_id")])
    positive = "y > 0 DESC, " if "y" in VERSIONED[table] else ""
    return f"""
        UPDATE {table}_versions stored SET replaced_by = lost.latest FROM (
            SELECT rowid AS place, max(batch) OVER (PARTITION BY {keys}) AS latest
            FROM {table}_versions WHERE dataset = $1 AND unique_id IN ($2, $3) AND replaced_by IS NULL
            QUALIFY row_number() OVER (PARTITION BY {keys} ORDER BY {positive}batch DESC, unique_id = $2) > 1
        ) lost WHERE stored.rowid = lost.place
    """


@contextmanager
def _set_back(db: Database, dataset: str, kind: Kind, since: int) -> Iterator[None]:
    """Within the block, the store lacks the kept files from the number `since` on. Then they are merged."""
    later = [batch for batch in kept_rows.kept_batches(db, dataset) if batch >= since]
    if later:
        ours = f"dataset = '{dataset}'"
        brought, replaced = (f"{by} >= {later[0]} AND {ours}" for by in ("batch", "replaced_by"))
        db.execute(f"CREATE TEMP TABLE later_files AS FROM batches WHERE {brought}")
        db.execute(f"DELETE FROM batches WHERE {brought}")
        for table in VERSIONED:
            db.execute(f"DELETE FROM {table}_versions WHERE {brought}")
            db.execute(f"UPDATE {table}_versions SET replaced_by = NULL WHERE {replaced}")
    yield
    remaining = [batch for batch in kept_rows.kept_batches(db, dataset) if batch >= since]
    for done, batch in enumerate(remaining):
        progress.report("Later files", done, len(remaining))
        _merge_again(db, dataset, kind, batch)
        drop_temporary_tables(db)
    progress.report("Later files", len(remaining), len(remaining))
    db.execute("DROP TABLE IF EXISTS later_files")


class _Unchecked(Validation):
    """A file that is merged again has had its warnings."""

    def run(self, *given: object, **named: object) -> Broken:
        return []


def _merge_again(db: Database, dataset: str, kind: Kind, number: int) -> None:
    [(name, layout)] = db.execute(f"SELECT file, layout FROM later_files WHERE batch = {number}").fetchall()
    ledger, batch = kept_rows.load(db, dataset, number, SavedLayout.model_validate_json(layout))
    names = followed(each for each in read_renames(db, dataset) if each.batch >= number)
    whole = renamed(batch.rows, names, batch.layout.content == "bookings")
    batch.rows = whole.select("* EXCLUDE (is_future)", "WHERE NOT is_future")
    future = whole.select("* EXCLUDE (is_future)", "WHERE is_future")
    screening = Screening(batch.rows, [], len(batch.rows), future=future or None)
    known = known_through(db, dataset)
    try:
        written = write(ledger, batch, screening, kind, known)
        last_day = review(ledger, batch, kind, _Unchecked(name), screening, written, known, is_new=False)
    except PaxcastError as error:
        raise PaxcastError(
            f"Nothing was changed, because {name} would then be refused. Undo that first. {error}"
        ) from None
    db.execute(f"INSERT INTO batches FROM later_files WHERE batch = {number}")
    record_last_day(ledger, last_day)
