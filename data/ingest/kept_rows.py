"""Each file's typed rows, kept so that it can be merged again once an earlier file is taken back.

The ledger alone cannot do that, because it does not store the rows that a file repeats unchanged. Only the
columns that paxcast uses are kept, so no names or addresses are.
"""

import io
from collections.abc import Callable, Iterator
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from paxcast.data.reading.batch import Batch
from paxcast.data.reading.layouts import Layout, SavedLayout
from paxcast.data.reading.staging import Cells
from paxcast.data.store.database import Database
from paxcast.data.store.ledger import Ledger
from paxcast.data.store.temporary import Rows, append

_ROWS_A_PART = 500_000
_MOST_ROWS = 20_000_000
"""Of a dataset's latest files. A full export each night would otherwise fill the disk."""


class Circumstances(BaseModel):
    """All but its rows that decided how a file was merged. It is stored, so a new field needs a default."""

    layout: Layout
    known: dict[str, str]
    accept: bool
    timezone: str | None
    today: date
    last_ended: date
    written_at: datetime | None
    warnings: list[str]
    """The messages of the alarms that the file gave rise to."""


def keep(ledger: Ledger, batch: Batch, rows: Rows, future: Rows | None, warnings: list[str]) -> None:
    """Keep a file's screened rows, with those that it dated in the `future`."""
    own = {name: getattr(ledger, name) for name in Circumstances.model_fields if hasattr(ledger, name)}
    text = Circumstances(layout=batch.layout, known=batch.known, warnings=warnings, **own).model_dump_json()
    # A first file of days is often long, and the ledger has every row of it.
    is_first = not ledger.ask("FROM batches WHERE dataset = $dataset AND batch < $batch LIMIT 1")
    whole = rows.assign("is_future", "false")
    if future:
        # Storing may have given the other rows more columns.
        whole = Rows(ledger.db, f"(FROM {whole} UNION ALL BY NAME FROM {future.assign('is_future', 'true')})")
    for part in [None] if is_first and batch.layout.content == "daily" else list(_packed(whole)):
        ledger.ask("INSERT INTO kept_rows VALUES ($dataset, $batch, $text, $part)", text=text, part=part)
    later = "sum(rows) OVER (ORDER BY batch DESC) - rows"
    old = f"SELECT batch FROM batches WHERE dataset = $dataset QUALIFY {later} > {_MOST_ROWS}"
    ledger.ask(f"UPDATE kept_rows SET parquet = NULL WHERE batch IN ({old}) AND parquet IS NOT NULL")


def kept_batches(db: Database, dataset: str) -> list[int]:
    """List the files whose rows are kept. No file before them has its rows kept, and every later one has."""
    query = "SELECT DISTINCT batch FROM kept_rows WHERE dataset = ? AND parquet IS NOT NULL ORDER BY batch"
    return [batch for (batch,) in db.execute(query, [dataset]).fetchall()]


def circumstances(db: Database, batch: int) -> Circumstances | None:
    """Return how a file was merged. Versions before 0.4.0 did not record that."""
    found = db.execute("SELECT circumstances FROM kept_rows WHERE batch = ? LIMIT 1", [batch]).fetchall()
    return Circumstances.model_validate_json(found[0][0]) if found else None


def load(db: Database, dataset: str, number: int, saved: SavedLayout) -> tuple[Ledger, Batch]:
    """Return a file as it was about to be merged. Its rows say whether each `is_future`."""
    then, table = circumstances(db, number), None
    for _, part in _parts(db, f"batch = {number}"):
        table = append(db, table, part)
    assert then is not None and table is not None
    ledger = Ledger(db, dataset, number, **then.model_dump(exclude={"layout", "known", "warnings"}))
    # Its copies are gone, so no row is a copy of another.
    cells = Cells(db, table, {"row": "row"})
    return ledger, Batch(Rows(db, table), cells, then.layout, saved, None, [], known=then.known)


def rewrite(db: Database, change: Callable[[pa.Table], pa.Table]) -> None:
    """Change the kept rows of all bookings and plans. `change` returns what it was given to leave it be."""
    texts = "batch IN (SELECT batch FROM batches WHERE content IN ('bookings', 'plans'))"
    for place, part in _parts(db, f"{texts} AND parquet IS NOT NULL"):
        if (changed := change(part)) is not part:
            db.execute("UPDATE kept_rows SET parquet = ? WHERE rowid = ?", [_parquet(changed), place])


def _parts(db: Database, condition: str) -> Iterator[tuple[int, pa.Table]]:
    for (place,) in db.execute(f"SELECT rowid FROM kept_rows WHERE {condition} ORDER BY rowid").fetchall():
        [(packed,)] = db.execute("SELECT parquet FROM kept_rows WHERE rowid = ?", [place]).fetchall()
        yield place, pq.ParquetFile(io.BytesIO(packed)).read()


def _packed(rows: Rows) -> Iterator[bytes]:
    for part in rows.db.sql(f"FROM {rows}").to_arrow_reader(_ROWS_A_PART):
        yield _parquet(pa.Table.from_batches([part]))


def _parquet(table: pa.Table) -> bytes:
    packed, others = io.BytesIO(), [name for name in table.column_names if name != "row"]
    numbers = {"row": "DELTA_BINARY_PACKED"}
    pq.write_table(table, packed, compression="zstd", use_dictionary=others, column_encoding=numbers)
    return packed.getvalue()
