"""Storing booking records and snapshots."""

from datetime import timedelta

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import measures, repeats
from paxcast.data.ingest.bookings import omitted, store_bookings
from paxcast.data.ingest.receipt import CONTENTS, counted, stale
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.writer import Writer, Written
from paxcast.data.long_tables import columns

_USE_BOOKINGS = 'Set the dataset\'s kind to "bookings" to forecast from the bookings on hand.'


class BookingWriter(Writer):
    def bookings(self) -> Written:
        self._refuse_beside("snapshots")
        self.name_series()
        ledger, notices = self.ledger, self.screening.notices
        rows = repeats.distinct_bookings(self.screening, self.batch)
        if not rows:
            return Written(rows)
        ends = rows[["cancelled_on", "ds"]] if "cancelled_on" in rows else None
        if ends and (late := ends.count(lambda part: part["cancelled_on"] > part["ds"])):
            notices.append(
                f"{counted(late, 'booking')} cancelled after the day of travel count as travelled "
                "unless marked as no-shows."
            )
        known = ledger.ask(
            "SELECT arg_max(last_day, batch) FROM batches WHERE dataset = $dataset AND content = 'bookings'"
        )[0][0]
        settings, dated = self.batch.precedent.settings, self.batch.layout.has_booking_day
        measures.check_unchanged(ledger.db, ledger.dataset, settings.measure or "guests")
        last = store_bookings(ledger, rows, settings, known, dated, notices)
        notices += measures.describe(ledger.db, ledger.dataset, settings.measure, last)
        later = ledger.ask("SELECT count(*) FROM bookings WHERE dataset = $dataset AND ds > $last", last=last)
        if dated:
            notices.append(
                f"Travel is known up to {last}, with {counted(later[0][0], 'booking')} for later days; "
                "if that is wrong, set `booking_export`."
            )
        elif known and (first := rows.span("ds")[0].date()) > known + timedelta(1):
            notices.append(
                f"No file has rows between {known} and {first}, so the days between count as zero."
            )
        if known and (gone := omitted(ledger, rows)):
            notices.append(
                f"It leaves out {counted(gone, 'stored booking')} within its span, still counted. "
                "To cancel a booking, send it with `cancelled_on`."
            )
        if self.kind == "demand" and dated:
            notices.append(_USE_BOOKINGS)
        if not ledger.added and known:
            self.screening.warnings.append(stale(to_day(known)))
        corrected = ledger.ask("SELECT count(*) FROM bookings_versions WHERE replaced_by = $batch")[0][0]
        return Written(rows, to_day(last), corrected)

    def snapshots(self) -> Written:
        self._refuse_beside("bookings")
        self.name_series()
        screening, last = self.screening, None
        if "bookings" not in screening.rows:
            screening.rows = screening.rows.with_columns(lambda rows: columns(rows, bookings=rows["guests"]))
        combine = self.batch.precedent.settings.repeats
        rows = repeats.one_per_key(screening, [*DAY, "as_of"], ["guests", "bookings"], combine)
        self.ledger.upsert("snapshots", [*DAY, "as_of"], rows)
        if "y" in screening.rows:
            actuals = repeats.one_per_key(screening, DAY, ["y"], None, quiet=True)
            self.ledger.upsert("actuals", DAY, actuals)
            last = to_day(actuals.span("ds")[1].date()) if actuals else None
        if self.kind == "demand" and self.batch.layout.has_leads:
            screening.notices.append(_USE_BOOKINGS)
        return Written(rows, last, self.ledger.replaced)

    def _refuse_beside(self, other: str) -> None:
        if self.ledger.ask(
            "SELECT 1 FROM batches WHERE dataset = $dataset AND content = $other", other=other
        ):
            raise PaxcastError(
                f"It holds {CONTENTS[self.batch.layout.content]}, but the dataset's bookings came in the "
                "other form. Keep records and snapshots in separate datasets."
            )
