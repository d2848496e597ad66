"""Storing daily values, and the timestamps that make them up."""

import pandas as pd

from paxcast.data import long_tables
from paxcast.data.days import to_date, to_day
from paxcast.data.ingest import repeats, unfinished
from paxcast.data.ingest.future import today
from paxcast.data.ingest.receipt import counted
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.versions import same
from paxcast.data.ingest.writer import Writer, Written
from paxcast.data.reading.cells import listed


class DailyWriter(Writer):
    def daily(self) -> Written:
        ledger, screening, settings = self.ledger, self.screening, self.batch.precedent.settings
        if self.kind == "bookings":
            self.name_series()
        if "zoned" in screening.rows and screening.rows["zoned"].any() and not settings.timezone:
            screening.notices.append("Timestamps count on the day written; set `timezone` for your own days.")
        if self.batch.maybe_cut is not None:
            unfinished.reject_if_cut(ledger, screening, self.batch.maybe_cut)
        if blank := int(screening.rows["y"].isna().sum()) - len(screening.future):
            screening.notices.append(f"{counted(blank, 'row')} had no value.")
        timed = repeats.is_timed(self.batch, screening.rows)
        if timed:
            rows = self._stage_readings()
        else:
            rows = repeats.one_per_key(screening, DAY, ["y"], settings.repeats)
        if rows.empty:
            return Written(self._future_on_hand())
        last = to_day(rows["ds"].max().date())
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
        if self.known is None:
            ledger.upsert("actuals", DAY, None if timed else rows)
            self._note_if_not_daily(rows)
        else:
            self._merge_with_history(rows, timed, self.known, last)
        corrected = ledger.replaced - before
        self._future_on_hand()
        return Written(rows, last, corrected)

    def _future_on_hand(self) -> pd.DataFrame:
        """Store the values of coming days as today's snapshot, in a dataset of bookings that has no other."""
        screening, settings = self.screening, self.batch.precedent.settings
        others = "SELECT 1 FROM batches WHERE dataset = $dataset AND content IN ('bookings', 'snapshots')"
        if self.kind != "bookings" or screening.future.empty or self.ledger.ask(others):
            return screening.rows.iloc[:0]
        rows = screening.future.assign(unique_id=screening.rows["unique_id"]).dropna(subset=DAY)
        rows = rows if self.batch.precedent.timed or settings.repeats == "sum" else rows.drop_duplicates(DAY)
        rows = rows.groupby(DAY, observed=True, as_index=False)[["y"]].sum()
        self.ledger.stage(
            "snapshots", rows.assign(as_of=today(settings.timezone), guests=rows["y"], bookings=rows["y"])
        )
        self.ledger.upsert("snapshots", [*DAY, "as_of"])
        screening.notices.append(
            f"Took {counted(len(screening.future), 'row')} dated after today for what is on hand today, "
            "and not for actuals."
        )
        screening.future = pd.DataFrame()
        return rows

    def _note_if_not_daily(self, rows: pd.DataFrame) -> None:
        gaps = pd.Series(rows["ds"].unique()).sort_values().diff().dt.days.dropna()
        if len(gaps) >= 3 and gaps.min() >= 7:
            self.screening.notices.append(
                "Its dates are a week or more apart, but each value counts as a single day's."
            )

    def _merge_with_history(self, rows: pd.DataFrame, staged: bool, known: int, last: int) -> None:
        # Its checks are compiled, and a dataset's first file need not wait for numba's import.
        from paxcast.data.ingest import history

        ledger, screening = self.ledger, self.screening
        if not staged:
            recent = rows["ds"] >= pd.Timestamp(to_date(history.first_compared(known, last)))
            ledger.stage("actuals", long_tables.chosen(rows, recent.to_numpy(), renumbered=True))
        series = history.compare(ledger, known, last)
        ledger.upsert("actuals", DAY, None if staged else rows)
        if twins := history.respelled(long_tables.unique(rows["unique_id"]), series):
            screening.notices.append(
                f"It begins new series, {listed(list(twins), 3)}, beside {listed(list(twins.values()), 3)}. "
                "If they are the same, spell them as before and send it again."
            )
        changed, zeros = ledger.added > 0, self.batch.precedent.settings.missing == "zero"
        screening.warnings += history.doubts(series, self.validation, self.kind, changed, zeros)

    def _stage_readings(self) -> pd.DataFrame:
        """Keep the timestamps themselves, since one local day may arrive in two files."""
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
        days, per = rows.drop_duplicates(DAY), self.batch.precedent.settings.per
        ledger.stage("readings", days)
        ledger.stage_query(
            f"SELECT unique_id, ds, {'sum' if self.sums else 'avg'}(y ORDER BY moment, y) AS y "
            f"FROM {ledger.in_force('readings')} old SEMI JOIN incoming new ON {same(DAY)} GROUP BY ALL"
        )
        if len(days) < len(rows) or not per:
            how = "Summed" if self.sums else "Averaged"
            advice = "" if per else " For a series each, use --per departure or --per hour."
            self.screening.notices.append(f"{how} {counted(len(rows), 'timestamp')} by day.{advice}")
        return days
