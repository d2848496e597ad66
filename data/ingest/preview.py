"""A dry run: how a file would be read, with nothing stored."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pandas as pd

from paxcast.data.ingest.ingestion import take_in
from paxcast.data.ingest.receipt import Receipt
from paxcast.data.settings import InputSettings, Kind
from paxcast.data.store.database import Database, Store
from paxcast.data.store.schema import VERSIONED

_ROWS_SHOWN = 5


def preview(
    store: Store,
    dataset: str,
    kind: Kind,
    file: Path | pd.DataFrame,
    settings: InputSettings,
    accept: bool = False,
    timezone: str | None = None,
) -> Receipt:
    """Ingest a file and take it back. The receipt shows the first rows that each table would gain.

    Whatever else the caller's open transaction has written is taken back too.
    """
    with store.transaction() as db:
        receipt, _ = take_in(lambda: nullcontext(db), dataset, kind, file, settings, accept, timezone)
        lines = [] if receipt.duplicate else [line for table in VERSIONED for line in _first_rows(db, table)]
        db.rollback()
        db.begin()
    return replace(receipt, preview=(*lines, "This was a dry run, so nothing was stored."))


def _first_rows(db: Database, table: str) -> list[str]:
    columns = ", ".join(f'"{name}"::VARCHAR AS "{name}"' for name in VERSIONED[table])
    rows = db.execute(
        f"SELECT {columns} FROM {table}_versions WHERE batch = (SELECT max(batch) FROM batches) "
        f"ORDER BY {'ds, ' if 'ds' in VERSIONED[table] else ''}1 LIMIT {_ROWS_SHOWN}"
    ).df()
    if rows.empty:
        return []
    text = rows.dropna(axis=1, how="all").fillna("").to_string(index=False)
    return [f"First new rows of `{table}`:", *(f"  {line}" for line in text.splitlines())]
