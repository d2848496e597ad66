"""Storing daily values, and the timestamps that make them up."""

import numpy as np
import pandas as pd

from paxcast.data.arrays import Ints
from paxcast.data.days import to_date, to_day
from paxcast.data.ingest import repeats, unfinished
from paxcast.data.ingest.future import today
from paxcast.data.ingest.receipt import counted
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.versions import same
from paxcast.data.ingest.writer import Writer, Written
from paxcast.data.long_tables import unique
from paxcast.data.partitions import NO_ROWS, Partitions


class DailyWriter(Writer):
    def daily(self) -> Written:
        ledger, screening, settings = self.ledger, self.screening, self.batch.precedent.settings
        if self.kind == "bookings":
            self.name_series()
        if "zoned" in screening.rows and not settings.timezone and any(screening.rows.unique("zoned")):
            screening.notices.append("Timestamps count on the day written; set `timezone` for your own days.")
        if self.batch.maybe_cut is not None:
            unfinished.reject_if_cut(ledger, screening, self.batch.maybe_cut)
        if blank := screening.rows[["y"]].count(pd.isna) - len(screening.future):
            screening.notices.append(f"{counted(blank, 'row')} had no value.")
        screening.group_by_day()
        timed = repeats.is_timed(self.batch, screening.rows)
        rows = (
            self._store_readings() if timed else repeats.one_per_key(screening, DAY, ["y"], settings.repeats)
        )
        if not rows:
            return Written(self._future_on_hand())
        last = to_day(rows.span("ds")[1].date())
        if (
            timed
            and self.sums
            and (self.known is None or last > self.known)
            and unfinished.is_unfinished(ledger, last)
        ):
            # As the cutoff, part of a day would be scored as a collapse, and forecasts issued from it.
            screening.notices.append(f"{to_date(last)} stops early, so its night waits for more data.")
            last -= 1
        before = ledger.replaced
        ledger.upsert("actuals", DAY, rows)
        if self.known is None:
            self._note_if_not_daily(rows)
        corrected = ledger.replaced - before
        self._future_on_hand()
        return Written(rows, last, corrected)

    def _future_on_hand(self) -> Partitions:
        """Store the values of coming days as today's snapshot, in a dataset of bookings that has no other."""
        screening, settings = self.screening, self.batch.precedent.settings
        others = "SELECT 1 FROM batches WHERE dataset = $dataset AND content IN ('bookings', 'snapshots')"
        if self.kind != "bookings" or not screening.future or self.ledger.ask(others):
            return NO_ROWS
        adds, now = self.batch.precedent.timed or settings.repeats == "sum", today(settings.timezone)

        def on_hand(rows: pd.DataFrame) -> pd.DataFrame:
            rows = rows if adds else rows.drop_duplicates(DAY)
            rows = rows.groupby(DAY, observed=True, as_index=False)[["y"]].sum()
            return rows.assign(as_of=now, guests=rows["y"], bookings=rows["y"])

        rows = screening.future.by_day().map(on_hand)
        self.ledger.upsert("snapshots", [*DAY, "as_of"], rows)
        screening.notices.append(
            f"Took {counted(len(screening.future), 'row')} dated after today for what is on hand today, "
            "and not for actuals."
        )
        screening.future = NO_ROWS
        return rows

    def _note_if_not_daily(self, rows: Partitions) -> None:
        # The first rows of nearly all files settle it.
        if (_gaps(unique(rows.first["ds"])) < 7).any():
            return
        if len(gaps := _gaps(rows.unique("ds"))) >= 3 and gaps.min() >= 7:
            self.screening.notices.append(
                "Its dates are a week or more apart, but each value counts as a single day's."
            )

    def _store_readings(self) -> Partitions:
        """Keep the timestamps themselves, since one local day may arrive in two files. Return their days."""
        ledger = self.ledger
        self.batch.precedent.timed = True
        rows = repeats.readings(self.screening, self.batch)
        ledger.merge_by_day(
            "readings",
            rows,
            lambda: ledger.merge(
                "readings",
                f"SELECT old.rowid FROM {ledger.in_force('readings')} old JOIN "
                "(SELECT unique_id, ds, min(moment) AS a, max(moment) AS b FROM incoming GROUP BY ALL) new "
                f"ON {same(DAY)} WHERE old.moment BETWEEN a AND b",
            ),
        )
        days, per = rows[DAY].map(self._add_up), self.batch.precedent.settings.per
        if len(days) < len(rows) or not per:
            how = "Summed" if self.sums else "Averaged"
            advice = "" if per else " For a series each, use --per departure or --per hour."
            self.screening.notices.append(f"{how} {counted(len(rows), 'timestamp')} by day.{advice}")
        return days

    def _add_up(self, readings: pd.DataFrame) -> pd.DataFrame:
        """Return the value of each series and day that these are readings of, by all that are stored."""
        ledger = self.ledger
        with ledger.partition():
            ledger.stage("readings", readings.drop_duplicates())
            query = (
                f"SELECT unique_id, ds, {'sum' if self.sums else 'avg'}(y ORDER BY moment, y) AS y "
                f"FROM {ledger.in_force('readings')} old SEMI JOIN incoming new ON {same(DAY)} "
                "GROUP BY ALL ORDER BY unique_id, ds"
            )
            found = ledger.db.sql(query, params={"dataset": ledger.dataset}).to_arrow_table()
        days: pd.DataFrame = found.to_pandas(strings_to_categorical=True, date_as_object=False)
        return days


def _gaps(days: list[pd.Timestamp]) -> Ints:
    return np.diff(sorted(to_day(day.date()) for day in days))
