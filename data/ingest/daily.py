"""Storing daily values and the timestamps that make them up, unless they show signs of being cut short."""

from datetime import timedelta

import numpy as np

from paxcast.data.days import to_date, to_day
from paxcast.data.ingest import counters, repeats
from paxcast.data.ingest.receipt import DataWarning
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.writer import Writer, Written
from paxcast.data.settings import Repeats
from paxcast.data.store.ledger import Ledger, same
from paxcast.data.store.temporary import Rows, literal
from paxcast.data.wording import Caution, counted

_WINDOW = 56
_EARLY_SECONDS = 2 * 3600
_SPANS = "(SELECT unique_id, ds, min(moment) AS a, max(moment) AS b FROM incoming GROUP BY ALL)"
_DONE = {"sum": "Summed", "mean": "Averaged", "max": "Took the highest of"}


class DailyWriter(Writer):
    def daily(self) -> Written:
        ledger, screening, settings = self.ledger, self.screening, self.batch.settings
        if self.kind == "bookings":
            self.name_series()
        if "zoned" in screening.rows and not settings.timezone and screening.rows.count("zoned"):
            screening.notices.append("Timestamps count on the day written; set `timezone` for your own days.")
        if self.batch.maybe_cut is not None:
            _reject_if_cut(ledger, screening, self.batch.maybe_cut, settings.value[-1])
        if blank := screening.rows.count("y IS NULL") - len(screening.future or ()):
            screening.notices.append(f"{counted(blank, 'row')} had no value.")
        timed = repeats.is_timed(self.batch, screening.rows)
        if settings.differences is None and self.kind != "price" and counters.only_rise(screening.rows):
            screening.notices.append(
                Caution(
                    "Its values only rise, as a counter's readings do, and were stored as they are. For each "
                    "day's rise, ingest it again with --differences (setting `differences`) and --accept."
                )
            )
        if timed:
            rows = repeats.readings(screening, self.batch)
            self.batch.saved.timed = True
        else:
            rows = repeats.one_per_key(screening, DAY, ["y"], settings.repeats)
        if settings.differences and (readings := rows):
            rows = self._rises(readings if timed else readings.assign("moment", "ds::TIMESTAMP"))
            if not rows:
                # Tomorrow's rise needs these readings.
                return Written(readings)
        elif timed:
            rows = self._by_day(rows)
        if not rows:
            return Written(self._future_on_hand())
        last = to_day(rows.span("ds")[1])
        if timed and self.sums and (self.known is None or last > self.known) and _is_unfinished(ledger, last):
            # As the cutoff, part of a day would be scored as a collapse, and forecasts issued from it.
            screening.notices.append(
                Caution(f"{to_date(last)} stops early, so its night waits for more data.")
            )
            last -= 1
        before = ledger.replaced
        ledger.upsert("actuals", DAY, rows)
        if self.known is None:
            self._note_if_not_daily(rows)
        corrected = ledger.replaced - before
        self._future_on_hand()
        return Written(rows, last, corrected)

    def _future_on_hand(self) -> Rows | None:
        """Store the values of coming days as today's snapshot, in a dataset of bookings that has no other."""
        screening, settings = self.screening, self.batch.settings
        others = "SELECT 1 FROM batches WHERE dataset = $dataset AND content IN ('bookings', 'snapshots')"
        if self.kind != "bookings" or not screening.future or self.ledger.ask(others):
            return None
        on_hand = "fsum(y)" if self.batch.saved.timed or settings.repeats == "sum" else "arg_min(y, row)"
        columns = f"DATE '{self.ledger.today}' AS as_of, {on_hand} AS guests, {on_hand} AS bookings"
        rows = screening.future.select(f"unique_id, ds, {columns}", "GROUP BY ALL").stored()
        self.ledger.upsert("snapshots", [*DAY, "as_of"], rows)
        screening.notices.append(
            f"Took {counted(len(screening.future), 'row')} dated after today for what is on hand today, "
            "and not for actuals."
        )
        screening.future = None
        return rows

    def _note_if_not_daily(self, rows: Rows) -> None:
        gaps = np.diff(sorted(to_day(day) for (day,) in rows.fetch("DISTINCT ds")))
        if len(gaps) >= 3 and gaps.min() >= 7:
            self.screening.notices.append(
                Caution("Its dates are a week or more apart, but each value counts as a single day's.")
            )

    def _store_readings(self, rows: Rows) -> None:
        """Keep the timestamps themselves, since one local day may arrive in two files."""
        self.ledger.stage("readings", rows)
        stored, within = self.ledger.in_force("readings"), f"{same(DAY)} AND old.moment BETWEEN a AND b"
        self.ledger.merge("readings", f"SELECT old.rowid FROM {stored} old JOIN {_SPANS} new ON {within}")

    def _by_day(self, rows: Rows) -> Rows:
        """Store timestamps, and return the days that they make up."""
        ledger, settings = self.ledger, self.batch.settings
        how: Repeats = "sum" if self.sums else "max" if settings.repeats == "max" else "mean"
        self._store_readings(rows)
        days = ledger.rows(
            f"SELECT unique_id, ds, {repeats.COMBINED[how]}(y) AS y "
            f"FROM {ledger.in_force('readings')} old SEMI JOIN {_SPANS} new ON {same(DAY)} GROUP BY ALL"
        )
        if len(days) < len(rows) or not settings.per:
            notice = f"{_DONE[how]} {counted(len(rows), 'timestamp')} by day."
            if not settings.per:
                notice += " For a series each, use --per departure or --per hour."
            if self.sums and not settings.repeats:
                notice += (
                    " If each says how many were present, ingest it again with --repeats mean, or with "
                    "--repeats max for the peak, and --accept."
                )
            self.screening.notices.append(notice)
        return days

    def _rises(self, rows: Rows) -> Rows:
        """Store a counter's readings, and return each day's rise."""
        ledger = self.ledger
        self._store_readings(rows)
        days = counters.daily_rises(ledger)
        unknown = days.where("y IS NULL")
        # A file that was first read as it is has left a reading on such a day.
        ledger.ask(
            "UPDATE actuals_versions SET replaced_by = $batch WHERE dataset = $dataset "
            f"AND replaced_by IS NULL AND (unique_id, ds) IN (SELECT (unique_id, ds) FROM {unknown})"
        )
        notice = "Took each day's rise of the counter."
        if unknown:
            notice += f" {counted(len(unknown), 'day')} had no reading on the day before, and so no value."
        self.screening.notices.append(notice)
        return days.without("y IS NULL")


def _is_unfinished(ledger: Ledger, day: int) -> bool:
    """Tell whether a day's readings stop hours earlier than on any day of the four weeks before it."""
    query = """
        SELECT max(epoch(moment) - epoch(ds)) FROM readings
        WHERE dataset = $dataset AND ds BETWEEN $since AND $day GROUP BY ds ORDER BY ds
    """
    *earlier, last = (end for (end,) in ledger.ask(query, since=to_date(day - 28), day=to_date(day)))
    return len(earlier) >= 7 and bool(last < min(earlier) - _EARLY_SECONDS)


def _reject_if_cut(ledger: Ledger, screening: Screening, row: int, column: str) -> None:
    """Set aside a last row, with no line break after it, whose value seems to have lost digits.

    In a wide table, that is the value of the last `column`.
    """
    rows = screening.rows
    found = rows.fetch(
        "unique_id, ds, y",
        f"WHERE row = {row} ORDER BY ends_with(unique_id, {literal(column)}) DESC, ds DESC LIMIT 1",
    )
    if not found or found[0][2] is None:
        return
    [(series, day, value)], window = found, timedelta(_WINDOW)
    near = f"unique_id = {literal(series)} AND ds BETWEEN '{day - window}' AND '{day + window}'"
    is_last = f"row = {row} AND ds = '{day}'"
    others = [y for (y,) in rows.fetch("y", f"WHERE {near} AND y IS NOT NULL AND NOT ({is_last})")]
    if not others:
        query = "SELECT y FROM actuals WHERE dataset = $dataset AND unique_id = $id AND ds BETWEEN $a AND $b"
        stored = ledger.ask(query, id=series, a=day - window, b=day)
        others = [y for (y,) in stored]
    if others and 0 < value < min(min(others) / 2, np.median(others) / 5):
        reason = f"{value:g} seems cut short; if it is right, end the file with a line break"
        screening.reject(f"{near} AND {is_last}", reason)
        message = f"The file seems half written: in its last row, {reason}."
        screening.warnings.append(DataWarning("half_written", message, to_day(day)))
