"""Taking a file into a dataset: read it, validate it, store the good rows and set the bad ones aside."""

import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from paxcast.data.days import NEVER, to_date, to_day
from paxcast.data.errors import Held, PaxcastError
from paxcast.data.ingest import cutoff, history
from paxcast.data.ingest.future import today
from paxcast.data.ingest.measures import stored_measure
from paxcast.data.ingest.receipt import Content, Receipt
from paxcast.data.ingest.screening import Screening, screen
from paxcast.data.ingest.spacing import unify_ids
from paxcast.data.ingest.validation import Validation
from paxcast.data.ingest.versions import Ledger, known_through
from paxcast.data.ingest.writer import Written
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
    store: Store,
    dataset: str,
    kind: Kind,
    file: Path | pd.DataFrame,
    settings: InputSettings,
    accept: bool = False,
    timezone: str | None = None,
) -> Receipt:
    """Take a file into a dataset in one transaction.

    A file that cannot be read raises PaxcastError and changes nothing. One that is not believed raises
    Held, unless the user says to `accept` it. `timezone` is the operator's, if the settings name none.
    """
    receipt, validation = take_in(store.transaction, dataset, kind, file, settings, accept, timezone)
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
    accept: bool = False,
    timezone: str | None = None,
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
        twin = _twin(db, dataset, hashing.result(), settings, accept) if precedents else None
        if twin and twin.is_settled:
            return twin.receipt(name), validation
        batch, digest = read_batch(source, kind, settings, precedents), hashing.result()
        if isinstance(source, Contents):
            source.check_unchanged()
        batch.notices += unify_ids(db, dataset, batch)
        number = db.execute("SELECT coalesce(max(batch), 0) + 1 FROM batches").fetchall()[0][0]
        timezone = batch.precedent.settings.timezone or timezone
        ended = today(timezone) - timedelta(0 if settings.include_today else 1)
        is_long = len(batch.rows) > 2 * group_rows()
        ledger = Ledger(db, dataset, number, 0, 0, is_long, accept, timezone, ended)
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
    # An export of bookings is outdated by a newer one, and only overwritten by one that brings no new day.
    twins = """
        WITH files AS (
            SELECT *, last_day > lag(known_through) OVER (ORDER BY batch) AS is_newer
            FROM batches WHERE dataset = $dataset
        )
        SELECT file, content, layout, last_day >= ingested_at::DATE - 2 OR EXISTS (
            FROM files later WHERE later.batch > twin.batch
            AND NOT (twin.content = 'bookings' AND coalesce(later.is_newer, false))
        ) FROM files twin WHERE sha256 = $digest ORDER BY batch DESC
    """
    measure = stored_measure(db, dataset)
    for file, content, layout, may_change in db.execute(
        twins, {"dataset": dataset, "digest": digest}
    ).fetchall():
        reading = Precedent.model_validate_json(layout)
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
    query = """
        SELECT arg_max(layout, batch) FROM batches WHERE dataset = ?
        GROUP BY json_merge_patch(layout, '{"constants": null}') ORDER BY max(batch) DESC LIMIT ?
    """
    layouts = db.execute(query, [dataset, _RECALLED]).fetchall()
    return [Precedent.model_validate_json(layout) for (layout,) in layouts]


def _store(
    ledger: Ledger, batch: Batch, kind: Kind, validation: Validation, digest: str, twin: _Twin | None
) -> Receipt:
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
    last_day = _review(ledger, batch, kind, validation, screening, written, is_new=twin is None)
    if twin and not ledger.has_changed() and (last_day is None or to_day(last_day) <= (known or NEVER)):
        return twin.receipt(validation.file)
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
        last=last_day,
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


def _review(
    ledger: Ledger,
    batch: Batch,
    kind: Kind,
    validation: Validation,
    screening: Screening,
    written: Written,
    is_new: bool,
) -> date | None:
    """Check the merged rows against those stored before, and return the last day that they make count."""
    content, settings, rows = batch.layout.content, batch.precedent.settings, written.rows
    if written.last_actual is None:
        return None
    before, last = known_through(ledger.db, ledger.dataset), to_date(written.last_actual)
    known, ids = None if before is None else to_date(before), sorted(rows.unique("unique_id"))
    if known and is_new and not ledger.accept:
        history.check_constants(ledger, batch.precedent, len(rows), written.corrected)
        # Another `per` renames every series, and until the first night bookings may change their measure.
        if (settings.per or "day") == (per(_precedents(ledger.db, ledger.dataset)) or "day"):
            history.check_series(ledger, ids)
        if content != "bookings" or (ledger.has_run and settings.repeats != "sum"):
            history.check_size(ledger, kind, known)
    if content == "bookings":
        # Their actuals were derived up to the last complete day.
        return last
    if known and content == "daily":
        screening.notices += cutoff.withdraw_partial_days(ledger, known, rows.span("ds")[0].date())
        screening.notices += history.respelled(ledger, ids)
        ended, zeros = min(last, ledger.last_ended), settings.missing == "zero"
        screening.warnings += history.find_warnings(ledger, validation, known, ended, zeros)
    return cutoff.last_complete_day(ledger, cutoff.ACTUALS, known, last, screening.notices)
