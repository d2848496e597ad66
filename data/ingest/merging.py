"""Merging a file's screened rows into the store, and judging the result against what was there."""

from datetime import date

from paxcast.data.days import to_date
from paxcast.data.errors import Held
from paxcast.data.ingest import cutoff, history
from paxcast.data.ingest.bookings import BookingWriter
from paxcast.data.ingest.daily import DailyWriter
from paxcast.data.ingest.names import describe_new_series
from paxcast.data.ingest.periods import PeriodWriter, last_complete_step
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.validation import Validation
from paxcast.data.ingest.writer import Writer, Written
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.layouts import SavedLayout, per
from paxcast.data.settings import Kind
from paxcast.data.store.database import Database
from paxcast.data.store.ledger import Ledger, known_through
from paxcast.data.store.plans import stray_capacities
from paxcast.data.wording import Caution

_RECALLED = 50


def saved_layouts(db: Database, dataset: str) -> list[SavedLayout]:
    """Return the ways in which the dataset's files were read, newest first."""
    query = """
        SELECT arg_max(layout, batch) FROM batches WHERE dataset = ?
        GROUP BY json_merge_patch(layout, '{"constants": null}') ORDER BY max(batch) DESC LIMIT ?
    """
    layouts = db.execute(query, [dataset, _RECALLED]).fetchall()
    return [SavedLayout.model_validate_json(layout) for (layout,) in layouts]


def write(ledger: Ledger, batch: Batch, screening: Screening, kind: Kind, known: int | None) -> Written:
    """Store a batch's screened rows. `known` is the dataset's last day with actuals so far."""
    if not screening.rows:
        return Written(None)
    file = (ledger, batch, screening, kind, known)
    writer = Writer(*file)
    written = {
        "daily": (DailyWriter if batch.settings.step.daily else PeriodWriter)(*file).daily,
        "bookings": BookingWriter(*file).bookings,
        "snapshots": BookingWriter(*file).snapshots,
        "forecasts": writer.forecasts,
        "groups": writer.groups,
        "events": writer.events,
        "plans": writer.plans,
    }.get(batch.layout.content, lambda: Written(None))()
    beside = writer.known_ahead() + writer.capacities()
    return Written(screening.rows, corrected=ledger.replaced) if beside and not written.rows else written


def review(
    ledger: Ledger,
    batch: Batch,
    kind: Kind,
    validation: Validation,
    screening: Screening,
    written: Written,
    before: int | None,
    is_new: bool,
) -> date | None:
    """Check the merged rows against those stored before, and return the last day that they make count."""
    content, settings, rows = batch.layout.content, batch.settings, written.rows
    if (
        content == "capacities"
        and rows
        and (stray := stray_capacities(ledger.db, ledger.dataset, rows.series))
    ):
        if is_new and not ledger.accept:
            raise Held(stray)
        screening.notices.append(Caution(stray))
    if written.last_actual is None or rows is None:
        return None
    last = to_date(written.last_actual)
    known, ids = None if before is None else to_date(before), rows.series
    past = history.History(ledger, known or date.min, settings.step)
    begun = describe_new_series(past, ids) if known and is_new else []
    screening.notices += begun
    if known and is_new:
        screening.notices += history.check_spelling(past, ids, rows.span("ds")[0])
    if known and is_new and not ledger.accept:
        history.check_constants(ledger, batch.saved, len(rows), written.corrected)
        # Another `per` renames every series, and until the first night bookings may change their measure.
        if (settings.per or "day") == (per(saved_layouts(ledger.db, ledger.dataset)) or "day"):
            try:
                history.check_series(past, ids)
            except Held as error:
                raise Held(" ".join([str(error), *begun[1:]])) from None
        if content != "bookings" or (ledger.has_run and settings.repeats != "sum"):
            history.check_size(past, kind)
    if content == "bookings":
        # Their actuals were derived up to the last complete day.
        return last
    if not settings.step.daily:
        if known:
            history.find_faults(past, screening, validation, kind, last, gaps_are_usual=True)
        return last_complete_step(ledger, settings.step, last, screening.notices)
    if known and content == "daily":
        if kind != "price" and not (ledger.accept or settings.include_today):
            screening.notices += cutoff.withdraw_partial_days(ledger, known, rows.span("ds")[0])
        ended, zeros = min(last, ledger.last_ended), settings.missing == "zero"
        history.find_faults(past, screening, validation, kind, ended, zeros)
    return cutoff.last_complete_day(ledger, cutoff.ACTUALS, known, last, screening.notices)


def record_last_day(ledger: Ledger, last_day: date | None) -> None:
    """Note in a file's row of `batches` the last day that it makes count, and so the dataset's."""
    ledger.ask("UPDATE batches SET last_day = $day WHERE batch = $batch", day=last_day)
    known = known_through(ledger.db, ledger.dataset)
    through = None if known is None else to_date(known)
    ledger.ask("UPDATE batches SET known_through = $through WHERE batch = $batch", through=through)
