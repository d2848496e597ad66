"""Taking a file into a dataset: read it, validate it, store the good rows and set the bad ones aside."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import reduce
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from paxcast.data import progress
from paxcast.data.days import NEVER, to_day, today
from paxcast.data.errors import Held, OtherFrequency, PaxcastError
from paxcast.data.ingest import kept_rows
from paxcast.data.ingest.ids import unify_ids
from paxcast.data.ingest.merging import record_last_day, review, saved_layouts, write
from paxcast.data.ingest.names import follow_names
from paxcast.data.ingest.receipt import Receipt
from paxcast.data.ingest.screening import screen
from paxcast.data.ingest.validation import Validation
from paxcast.data.reading.batch import Batch, read_batch
from paxcast.data.reading.files import opened, temporary_folder
from paxcast.data.reading.layouts import Content, SavedLayout, agrees
from paxcast.data.reading.questions import Unclear
from paxcast.data.reading.staging import STAGING_MEGABYTES
from paxcast.data.settings import InputSettings, Kind
from paxcast.data.store.database import Database, Store, lift_memory_limit, limit_memory
from paxcast.data.store.ledger import Ledger, known_through, last_batch
from paxcast.data.store.measures import check_frequency, stored_measure
from paxcast.data.store.schema import VERSIONED
from paxcast.data.store.temporary import Rows, drop_temporary_tables

_ROWS_SHOWN = 5


def ingest(
    store: Store,
    dataset: str,
    kind: Kind,
    file: Path | pd.DataFrame,
    settings: InputSettings,
    accept: bool = False,
    timezone: str | None = None,
    documented: bool = True,
) -> Receipt:
    """Take a file into a dataset in one transaction.

    A file that cannot be read raises PaxcastError and changes nothing. One that is not believed raises
    Held, unless the user says to `accept` it. `timezone` is the operator's, if the settings name none.
    A file that is not `documented` gets a page in the Data Docs only if it fails a check.
    """
    receipt, validation = take_in(
        store.transaction, dataset, kind, file, settings, accept, timezone, documented=documented
    )
    if receipt.duplicate or not (documented or any(not check.success for check in receipt.checks)):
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
    accept: bool = False,
    timezone: str | None = None,
    recorded: bool = True,
    documented: bool = True,
) -> tuple[Receipt, Validation]:
    """Do what `ingest` does to any database, without publishing Data Docs.

    Unless the file is to be `recorded`, nothing is prepared for those, or for undoing it.
    """
    name = "data frame" if isinstance(file, pd.DataFrame) else Path(file).name or str(file)
    name = name.encode(errors="replace").decode()
    validation = Validation(name, recorded, documented and recorded)
    with temporary_folder() as folder:
        with _naming(name):
            source = file if isinstance(file, pd.DataFrame) else opened(Path(file), folder)
        stamp, digest = _stamp(source), _digest(source)
        with transaction() as db, _naming(name), _limiting_memory(db):
            check_frequency(db, dataset, settings.step)
            saved, twin = saved_layouts(db, dataset), _twin(db, dataset, digest, settings, accept)
            if twin and twin.is_settled:
                return twin.receipt(name), validation
            batch = read_batch(db, source, kind, settings, saved)
            if _stamp(source) != stamp:
                raise PaxcastError("It changed while it was being read. Send it again once it is whole.")
            # Some checks against history keep a few values of each series, which cannot go to disk.
            limit_memory(db, STAGING_MEGABYTES + len(batch.rows.series) // 1000)
            batch.notices += unify_ids(db, dataset, batch)
            timezone = batch.settings.timezone or timezone
            ledger = Ledger(db, dataset, last_batch(db) + 1, accept=accept, timezone=timezone)
            ledger.today = today(timezone)
            ledger.last_ended = ledger.today - timedelta(0 if settings.include_today else 1)
            follow_names(ledger, batch)
            if isinstance(file, Path):
                ledger.written_at = datetime.fromtimestamp(file.stat().st_mtime, UTC)
            return _store(ledger, batch, kind, validation, digest, twin), validation


class _Twin(NamedTuple):
    """An earlier file with the same bytes, which was read as the settings would read it now."""

    file: str
    content: Content
    is_settled: bool
    """Whether it is plain, without reading it again, that nothing is to change."""

    def receipt(self, name: str) -> Receipt:
        notices = (f"It is the same as {self.file}.",) if self.file != name else ()
        return Receipt(name, self.content, duplicate=True, notices=notices)


def _twin(db: Database, dataset: str, digest: str, settings: InputSettings, accept: bool) -> _Twin | None:
    """Find a file's latest twin. The file is taken again if that may restore values or complete a day."""
    # An old export of bookings would undo the cancellations since. So it is taken only while no newer one has
    # come, or where a file that brought no new day has overwritten it.
    twins = """
        WITH files AS (
            SELECT *, last_day <= lag(known_through) OVER (ORDER BY batch) AS brought_no_day,
                   batch < max(batch) OVER () OR last_day >= ingested_at::DATE - 2 AS may_differ,
                   content = 'bookings' AND last_day < arg_max(known_through, batch) OVER () AS is_old
            FROM batches WHERE dataset = $dataset
        )
        SELECT file, content, layout, CASE WHEN is_old THEN batch IN (
            SELECT batch FROM bookings_versions
            WHERE replaced_by IN (SELECT batch FROM files WHERE brought_no_day)
        ) ELSE may_differ END FROM files WHERE sha256 = $digest ORDER BY batch DESC
    """
    measure = stored_measure(db, dataset)
    for file, content, layout, may_change in db.execute(
        twins, {"dataset": dataset, "digest": digest}
    ).fetchall():
        reading = SavedLayout.model_validate_json(layout)
        remeasured = content == "bookings" and settings.measure not in (None, measure)
        if agrees(settings, reading) and not remeasured:
            would_double = content == "bookings" and reading.settings.repeats == "sum"
            return _Twin(file, content, would_double or not (may_change or accept))
    return None


@contextmanager
def _naming(file: str) -> Iterator[None]:
    try:
        yield
    except Held as error:
        raise Held(f"{file} was held back. {error}") from None
    except OtherFrequency as error:
        raise OtherFrequency(f"{file} was refused. {error}", error.frequency) from None
    except Unclear as error:
        raise Unclear(f"{file} was refused. {error.reason}", error.questions, file) from None
    except PaxcastError as error:
        raise PaxcastError(f"{file} was refused. {error}") from None


@contextmanager
def _limiting_memory(db: Database) -> Iterator[None]:
    """Make DuckDB move a long file's tables to disk, where it would keep all in memory."""
    limit_memory(db, STAGING_MEGABYTES)
    yield
    drop_temporary_tables(db)
    lift_memory_limit(db)


def _stamp(source: Path | pd.DataFrame) -> tuple[int, int] | None:
    return (source.stat().st_size, source.stat().st_mtime_ns) if isinstance(source, Path) else None


def _digest(source: Path | pd.DataFrame) -> str:
    if isinstance(source, Path):
        with source.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    try:
        rows = pd.util.hash_pandas_object(source)
    except TypeError:
        rows = pd.util.hash_pandas_object(source.astype(str))
    return hashlib.sha256(repr(list(source.columns)).encode() + rows.to_numpy().tobytes()).hexdigest()


def _store(
    ledger: Ledger, batch: Batch, kind: Kind, validation: Validation, digest: str, twin: _Twin | None
) -> Receipt:
    known = known_through(ledger.db, ledger.dataset)
    with progress.step("Rows checked", len(batch.rows)):
        screening = screen(batch, validation, known, ledger.today)
    future = screening.future
    with progress.step("Rows stored", len(screening.rows)):
        written = write(ledger, batch, screening, kind, known)
    merged = screening.rows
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
    last_day = review(ledger, batch, kind, validation, screening, written, known, is_new=twin is None)
    if twin and not ledger.has_changed() and (last_day is None or to_day(last_day) <= (known or NEVER)):
        return twin.receipt(validation.file)
    if screening.rejected:
        bad = reduce(Rows.union, screening.rejected)
        listed = f"SELECT DISTINCT $dataset, $file, row, reason, $batch FROM {bad} ORDER BY row"
        ledger.ask(f"INSERT INTO rejected {listed}", file=validation.file)
    ledger.ask(
        "INSERT INTO batches VALUES "
        "($dataset, $batch, $file, $digest, $content, $layout, $now, $rows, NULL, NULL)",
        file=validation.file,
        digest=digest,
        content=batch.layout.content,
        layout=batch.saved.model_dump_json(exclude_defaults=True),
        now=datetime.now(UTC).replace(tzinfo=None),
        rows=len(rows),
    )
    record_last_day(ledger, last_day)
    if validation.recorded:
        kept_rows.keep(ledger, batch, merged, future, [warning.message for warning in screening.warnings])
    first, last = map(to_day, rows.span("ds")) if "ds" in rows else (None, None)
    return Receipt(
        validation.file,
        batch.layout.content,
        columns=batch.layout.described(),
        date_order=batch.date_order,
        step=batch.settings.step.adjective,
        rows=len(rows),
        series=len(rows.series),
        first=first,
        last=last,
        rejected=screening.count,
        corrected=written.corrected,
        notices=tuple(screening.notices),
        warnings=tuple(screening.warnings),
        checks=tuple(validation.checks),
    )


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
