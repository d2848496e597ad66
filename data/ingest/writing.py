"""Storing the rows of each kind of file."""

from dataclasses import dataclass
from datetime import timedelta

import pandas as pd

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import history, measures, repeats
from paxcast.data.ingest.bookings import omitted, store_bookings
from paxcast.data.ingest.future import today
from paxcast.data.ingest.groups import store_groups
from paxcast.data.ingest.plans import store_plans
from paxcast.data.ingest.receipt import CONTENTS, counted
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.validation import Validation
from paxcast.data.ingest.versions import Ledger, same
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.cells import listed
from paxcast.data.reading.rows import KNOWN
from paxcast.data.settings import Kind

_USE_BOOKINGS = 'Set the dataset\'s kind to "bookings" to forecast from the bookings on hand.'


@dataclass(frozen=True)
class Written:
    rows: pd.DataFrame
    """The file's main rows, as stored."""
    last_actual: int | None = None
    corrected: int = 0


def write(
    ledger: Ledger, batch: Batch, screening: Screening, validation: Validation, kind: Kind, known: int | None
) -> Written:
    """Store a batch's screened rows; `known` is the dataset's last day with actuals so far."""
    if screening.rows.empty:
        return Written(screening.rows)
    writer = _Writer(ledger, batch, screening, validation, kind, known)
    written = {
        "daily": writer.daily,
        "bookings": writer.bookings,
        "groups": writer.groups,
        "snapshots": writer.snapshots,
        "forecasts": writer.forecasts,
        "events": writer.events,
        "plans": writer.plans,
    }.get(batch.layout.content, lambda: Written(screening.rows.iloc[:0]))()
    beside = writer.known_ahead() + writer.capacities()
    if written.rows.empty and beside:
        return Written(screening.rows, corrected=ledger.replaced)
    return written


@dataclass
class _Writer:
    ledger: Ledger
    batch: Batch
    screening: Screening
    validation: Validation
    kind: Kind
    known: int | None

    def daily(self) -> Written:
        ledger, screening, settings = self.ledger, self.screening, self.batch.precedent.settings
        if self.kind == "bookings":
            self._name_series()
        if "zoned" in screening.rows and screening.rows["zoned"].any() and not settings.timezone:
            screening.notices.append("Timestamps count on the day written; set `timezone` for your own days.")
        if self.batch.maybe_cut is not None:
            history.reject_if_cut(ledger, screening, self.batch.maybe_cut)
        if blank := int(screening.rows["y"].isna().sum()) - len(screening.future):
            screening.notices.append(f"{counted(blank, 'row')} had no value.")
        timed = repeats.is_timed(self.batch, screening.rows)
        if timed:
            rows = self._stage_readings()
        else:
            rows = repeats.one_per_key(screening, DAY, ["y"], settings.repeats)
            ledger.stage("actuals", rows)
        if rows.empty:
            return Written(self._future_on_hand())
        last = to_day(rows["ds"].max().date())
        if (
            timed
            and self._sums
            and (self.known is None or last > self.known)
            and history.is_unfinished(ledger, last)
        ):
            # As the cutoff, part of a day would be scored as a collapse, and forecasts issued from it.
            screening.notices.append(f"{to_date(last)} stops early, so its night waits for more data.")
            last -= 1
        series = None if self.known is None else history.compare(ledger, self.known, last)
        before = ledger.replaced
        ledger.upsert("actuals", DAY)
        if series is None:
            self._note_if_not_daily(rows)
        else:
            self._note_respelled(rows, series)
            changed, zeros = ledger.added > 0, settings.missing == "zero"
            screening.warnings += history.doubts(series, self.validation, self.kind, changed, zeros)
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
        gaps = rows["ds"].drop_duplicates().sort_values().diff().dt.days.dropna()
        if len(gaps) >= 3 and gaps.min() >= 7:
            self.screening.notices.append(
                "Its dates are a week or more apart, but each value counts as a single day's."
            )

    def _note_respelled(self, rows: pd.DataFrame, series: history.Comparison) -> None:
        if twins := history.respelled(rows["unique_id"].unique().tolist(), series):
            self.screening.notices.append(
                f"It begins new series, {listed(list(twins), 3)}, beside {listed(list(twins.values()), 3)}. "
                "If they are the same, spell them as before and send it again."
            )

    @property
    def _sums(self) -> bool:
        """Whether a day's timestamps add up, or else are averaged."""
        wish = self.batch.precedent.settings.repeats
        return wish == "sum" or (wish != "mean" and self.kind != "price")

    def _stage_readings(self) -> pd.DataFrame:
        """Keep the timestamps themselves, since one local day may arrive in two files."""
        ledger = self.ledger
        self.batch.precedent.timed = True
        rows = repeats.readings(self.screening, self.batch)
        ledger.stage("readings", rows)
        ledger.merge(
            "readings",
            f"SELECT old.rowid FROM {ledger.in_force('readings')} old "
            "JOIN (SELECT unique_id, ds, min(moment) AS a, max(moment) AS b FROM incoming GROUP BY ALL) new "
            f"ON {same(DAY)} WHERE old.moment BETWEEN a AND b",
        )
        ledger.stage_query(
            f"SELECT unique_id, ds, {'sum' if self._sums else 'avg'}(y ORDER BY moment, y) AS y "
            f"FROM {ledger.in_force('readings')} old SEMI JOIN incoming new ON {same(DAY)} GROUP BY ALL"
        )
        self.screening.notices.append(
            f"{'Summed' if self._sums else 'Averaged'} {counted(len(rows), 'timestamp')} by day."
            + " For a series each, use --per departure or --per hour."
            * (not self.batch.precedent.settings.per)
        )
        return rows.drop_duplicates(DAY)

    def bookings(self) -> Written:
        self._refuse_beside("snapshots")
        self._name_series()
        ledger, notices = self.ledger, self.screening.notices
        rows = repeats.distinct_bookings(self.screening, self.batch)
        if rows.empty:
            return Written(rows)
        if "cancelled_on" in rows and (late := int((rows["cancelled_on"] > rows["ds"]).sum())):
            notices.append(
                f"{counted(late, 'booking')} cancelled after the day of travel count as travelled "
                "unless marked as no-shows."
            )
        known = ledger.ask(
            "SELECT arg_max(last_day, batch) FROM batches WHERE dataset = $dataset AND content = 'bookings'"
        )[0][0]
        settings, dated = self.batch.precedent.settings, self.batch.layout.has_booking_day
        measures.check_unchanged(ledger.db, ledger.dataset, settings.measure or "guests")
        last = store_bookings(ledger, rows, settings, known, movable=dated)
        notices += measures.describe(ledger.db, ledger.dataset, settings.measure, last)
        later = ledger.ask("SELECT count(*) FROM bookings WHERE dataset = $dataset AND ds > $last", last=last)
        if dated:
            notices.append(
                f"Travel is known up to {last}, with {counted(later[0][0], 'booking')} for later days; "
                "if that is wrong, set `booking_export`."
            )
        elif known and (first := rows["ds"].min().date()) > known + timedelta(1):
            notices.append(
                f"No file has rows between {known} and {first}, so the days between count as zero."
            )
        if gone := omitted(ledger, rows):
            notices.append(
                f"It leaves out {counted(gone, 'stored booking')} within its span, still counted. "
                "To cancel a booking, send it with `cancelled_on`."
            )
        if self.kind == "demand" and dated:
            notices.append(_USE_BOOKINGS)
        if not ledger.added and known:
            self.screening.warnings.append(history.stale(to_day(known)))
        corrected = ledger.ask("SELECT count(*) FROM bookings_versions WHERE replaced_by = $batch")[0][0]
        return Written(rows, to_day(last), corrected)

    def snapshots(self) -> Written:
        self._refuse_beside("bookings")
        self._name_series()
        screening, last = self.screening, None
        if "bookings" not in screening.rows:
            screening.rows = screening.rows.assign(bookings=screening.rows["guests"])
        combine = self.batch.precedent.settings.repeats
        rows = repeats.one_per_key(screening, [*DAY, "as_of"], ["guests", "bookings"], combine)
        self.ledger.stage("snapshots", rows)
        self.ledger.upsert("snapshots", [*DAY, "as_of"])
        if "y" in screening.rows:
            actuals = repeats.one_per_key(screening, DAY, ["y"], None, quiet=True)
            self.ledger.stage("actuals", actuals)
            self.ledger.upsert("actuals", DAY)
            last = to_day(actuals["ds"].max().date()) if len(actuals) else None
        if self.kind == "demand" and self.batch.layout.has_leads:
            screening.notices.append(_USE_BOOKINGS)
        return Written(rows, last, self.ledger.replaced)

    def forecasts(self) -> Written:
        self._name_series()
        rows, keys = self.screening.rows, [*DAY, "cutoff", "model"]
        models = rows["model"].astype(str).replace("", "outside") if "model" in rows else "outside"
        self.screening.rows = rows.assign(model=models)
        rows = repeats.one_per_key(self.screening, keys, ["forecast"], None)
        self.ledger.stage("outside_forecasts", rows)
        self.ledger.upsert("outside_forecasts", keys)
        return Written(rows, corrected=self.ledger.replaced)

    def groups(self) -> Written:
        self.screening.notices += store_groups(self.ledger, self.screening.rows)
        return Written(self.screening.rows, corrected=self.ledger.replaced)

    def events(self) -> Written:
        rows = self.screening.rows[["ds", "event"]].drop_duplicates()
        rows = rows[rows["event"] != ""]
        self.ledger.stage("events", rows)
        # A calendar restates its own events within its span, so an event can move and calendars can coexist.
        own = (
            f"SELECT rowid FROM {self.ledger.in_force('events')} WHERE event IN (SELECT event FROM incoming)"
        )
        self.ledger.merge("events", own)
        return Written(rows, corrected=self.ledger.replaced)

    def plans(self) -> Written:
        self.screening.notices += store_plans(self.ledger, self.screening.rows, self.known)
        return Written(self.screening.rows)

    def known_ahead(self) -> int:
        rows, stored = self.screening.rows, 0
        keys = [name for name in DAY if name in rows]
        for column in [name for name in rows.columns if name.startswith(KNOWN)]:
            means = rows.groupby(keys, observed=True)[column].mean().dropna().rename("value").reset_index()
            self.ledger.stage("known_ahead", means.assign(name=column.removeprefix(KNOWN)))
            self.ledger.upsert("known_ahead", [*DAY, "name"])
            stored += len(means)
        return stored

    def capacities(self) -> int:
        if "capacity" not in self.screening.rows:
            return 0
        self._name_series()
        rows = repeats.with_whole_days_capacity(self.screening) if self._sums else self.screening.rows
        rows = rows.dropna(subset=["capacity"])
        rows = rows.sort_values("ds", kind="stable") if "ds" in rows else rows
        given = len(rows)
        if "ds" in rows:
            self.ledger.stage("daily_capacities", rows.drop_duplicates(DAY, keep="last"))
            self.ledger.upsert("daily_capacities", DAY)
        if "ds" in rows and self.known is not None:
            # A correction to old days says nothing about today's capacity, and nor does a coming day's.
            stored = self.ledger.ask("SELECT unique_id FROM capacities WHERE dataset = $dataset")
            latest = pd.Timestamp(to_date(self.known))
            old = rows["ds"] < latest if "y" in rows else rows["ds"] > latest
            rows = rows[~(old & rows["unique_id"].isin([name for (name,) in stored]))]
        self.ledger.stage("capacities", rows.drop_duplicates("unique_id", keep="last"))
        self.ledger.upsert("capacities", ["unique_id"])
        return given

    def _name_series(self) -> None:
        """Give rows with no id that of the dataset's only series."""
        layout = self.batch.layout
        # Bookings and their actuals must meet under one name, whatever each file calls its column.
        if layout.id or (
            self.batch.precedent.settings.per in ("hour", "departure") and "unique_id" in self.screening.rows
        ):
            return
        if layout.content == "daily" and (self.kind != "bookings" or len(layout.value) > 1):
            return
        names = self.ledger.ask(
            "SELECT unique_id FROM actuals WHERE dataset = $dataset "
            "UNION SELECT unique_id FROM snapshots WHERE dataset = $dataset "
            "UNION SELECT unique_id FROM bookings WHERE dataset = $dataset LIMIT 2"
        )
        if len(names) > 1:
            raise PaxcastError(
                "It does not say which of the dataset's series it is about. "
                "Add a column `unique_id`, or name it with --id (setting `id`)."
            )
        self.screening.rows = self.screening.rows.assign(unique_id=names[0][0] if names else "guests")

    def _refuse_beside(self, other: str) -> None:
        if self.ledger.ask(
            "SELECT 1 FROM batches WHERE dataset = $dataset AND content = $other", other=other
        ):
            raise PaxcastError(
                f"It holds {CONTENTS[self.batch.layout.content]}, but the dataset's bookings came in the "
                "other form. Keep records and snapshots in separate datasets."
            )
