"""Taking a file into a dataset: read it, validate it, store the good rows and set the bad ones aside."""

import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.future import withdraw_actuals
from paxcast.data.ingest.leftovers import left_behind
from paxcast.data.ingest.measures import stored_measure
from paxcast.data.ingest.receipt import Receipt
from paxcast.data.ingest.screening import screen
from paxcast.data.ingest.spacing import unify_ids
from paxcast.data.ingest.validation import Validation
from paxcast.data.ingest.versions import Ledger, known_through
from paxcast.data.ingest.writing import write
from paxcast.data.long_tables import concatenated
from paxcast.data.reading.batch import Batch, read_batch
from paxcast.data.reading.contents import Contents, contents_of
from paxcast.data.reading.memory import Precedent, agrees, per
from paxcast.data.settings import InputSettings, Kind
from paxcast.data.shuffle import group_rows
from paxcast.data.store.database import Database, Store

_RECALLED = 50


def ingest(
    store: Store, dataset: str, kind: Kind, file: Path | pd.DataFrame, settings: InputSettings
) -> Receipt:
    """Take a file into a dataset in one transaction.

    A file that cannot be read raises PaxcastError and changes nothing. Nor do bytes that were ingested
    before, unless the settings now read them differently.
    """
    receipt, validation = take_in(store.transaction, dataset, kind, file, settings)
    if receipt.duplicate:
        return receipt
    try:
        # The store's lock also keeps two ingests from rewriting the index at once.
        with store.read():
            return replace(receipt, data_docs=validation.publish(store.home / "reports" / "data_docs"))
    except OSError as error:
        return replace(receipt, notices=(*receipt.notices, f"The Data Docs could not be written: {error}."))


def take_in(
    transaction: Callable[[], AbstractContextManager[Database]],
    dataset: str,
    kind: Kind,
    file: Path | pd.DataFrame,
    settings: InputSettings,
) -> tuple[Receipt, Validation]:
    """Do what `ingest` does to any database, without publishing Data Docs."""
    name = "data frame" if isinstance(file, pd.DataFrame) else Path(file).name or str(file)
    name = name.encode(errors="replace").decode()
    validation = Validation(name)
    with _naming(name):
        source = file if isinstance(file, pd.DataFrame) else contents_of(Path(file))
    with ThreadPoolExecutor(1) as thread, transaction() as db, _naming(name), _returning_memory():
        hashing, precedents = thread.submit(_digest, source), _precedents(db, dataset)
        # pandas does not let two threads work on one frame.
        wait([hashing] if isinstance(source, pd.DataFrame) else [])
        # A dataset's first file is its longest. It repeats no other, so it is hashed while it is read.
        if precedents and (receipt := _as_duplicate(db, dataset, name, hashing.result(), settings)):
            return receipt, validation
        batch, digest = read_batch(source, kind, settings, precedents), hashing.result()
        if isinstance(source, Contents):
            source.check_unchanged()
        batch.notices += withdraw_actuals(db, dataset) + unify_ids(db, dataset, batch)
        number = db.execute("SELECT coalesce(max(batch), 0) + 1 FROM batches").fetchall()[0][0]
        ledger = Ledger(db, dataset, number, is_long=len(batch.rows) > 2 * group_rows())
        batch.notices += left_behind(ledger, batch, per(precedents))
        return _store(ledger, batch, kind, validation, digest), validation


def _as_duplicate(
    db: Database, dataset: str, name: str, digest: str, settings: InputSettings
) -> Receipt | None:
    """Return the receipt of bytes that were ingested before, and read as the settings would read them now."""
    measure = stored_measure(db, dataset)
    twins = "SELECT file, content, layout FROM batches WHERE dataset = ? AND sha256 = ?"
    for twin, content, layout in db.execute(twins, [dataset, digest]).fetchall():
        remeasured = content == "bookings" and settings.measure not in (None, measure)
        if agrees(settings, Precedent.model_validate_json(layout)) and not remeasured:
            notices = (f"It is the same as {twin}.",) if twin != name else ()
            return Receipt(name, content, duplicate=True, notices=notices)
    return None


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except PaxcastError as error:
        raise PaxcastError(f"{file} was refused. {error}") from None


@contextmanager
def _returning_memory() -> Iterator[None]:
    """Arrow's own allocator keeps hundreds of megabytes from parsing, which NumPy and DuckDB cannot use."""
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    try:
        yield
    finally:
        pa.set_memory_pool(usual)


def _digest(source: Contents | pd.DataFrame) -> str:
    if isinstance(source, Contents):
        digest = hashlib.sha256()
        for block in source.blocks():
            digest.update(block)
        return digest.hexdigest()
    try:
        rows = pd.util.hash_pandas_object(source)
    except TypeError:
        rows = pd.util.hash_pandas_object(source.astype(str))
    return hashlib.sha256(repr(list(source.columns)).encode() + rows.to_numpy().tobytes()).hexdigest()


def _precedents(db: Database, dataset: str) -> list[Precedent]:
    query = "SELECT layout FROM batches WHERE dataset = ? GROUP BY layout ORDER BY max(batch) DESC LIMIT ?"
    layouts = db.execute(query, [dataset, _RECALLED]).fetchall()
    return [Precedent.model_validate_json(layout) for (layout,) in layouts]


def _store(ledger: Ledger, batch: Batch, kind: Kind, validation: Validation, digest: str) -> Receipt:
    known = known_through(ledger.db, ledger.dataset)
    screening = screen(batch, validation, known)
    written = write(ledger, batch, screening, validation, kind, known)
    screening.conclude()
    rows = written.rows
    if not rows and screening.future:
        raise PaxcastError(
            "All its values are dated after today, so none is an actual. Check the dates, and this machine's "
            "clock. Bookings for coming days belong in a dataset made with --kind bookings."
        )
    screening.set_future_aside()
    if not rows:
        raise PaxcastError("It holds no values. Check the export that makes it.")
    if screening.rejected:
        ledger.db.register("bad", concatenated(screening.rejected))
        listed = "SELECT DISTINCT $dataset, $file, row, reason, $batch FROM bad ORDER BY row"
        ledger.ask(f"INSERT INTO rejected {listed}", file=validation.file)
        ledger.db.unregister("bad")
    ledger.ask(
        "INSERT INTO batches VALUES "
        "($dataset, $batch, $file, $digest, $content, $layout, $now, $rows, $last, NULL)",
        file=validation.file,
        digest=digest,
        content=batch.layout.content,
        layout=batch.precedent.model_dump_json(exclude_defaults=True),
        now=datetime.now(UTC).replace(tzinfo=None),
        rows=len(rows),
        last=None if written.last_actual is None else to_date(written.last_actual),
    )
    known = known_through(ledger.db, ledger.dataset)
    through = None if known is None else to_date(known)
    ledger.ask("UPDATE batches SET known_through = $through WHERE batch = $batch", through=through)
    first, last = (to_day(day.date()) for day in rows.span("ds")) if "ds" in rows else (None, None)
    return Receipt(
        validation.file,
        batch.layout.content,
        columns=batch.layout.described(),
        date_order=batch.date_order,
        rows=len(rows),
        series=len(rows.unique("unique_id")) if "unique_id" in rows else 0,
        first=first,
        last=last,
        rejected=screening.count,
        corrected=written.corrected,
        notices=tuple(screening.notices),
        warnings=tuple(screening.warnings),
        checks=tuple(validation.checks),
    )
