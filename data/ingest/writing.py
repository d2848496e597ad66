"""Storing the rows of each kind of file."""

import operator
from functools import partial

import pandas as pd

from paxcast.data.days import to_date
from paxcast.data.ingest import repeats
from paxcast.data.ingest.booking_writer import BookingWriter
from paxcast.data.ingest.daily_writer import DailyWriter
from paxcast.data.ingest.groups import store_groups
from paxcast.data.ingest.plans import store_plans
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.validation import Validation
from paxcast.data.ingest.versions import Ledger
from paxcast.data.ingest.writer import Writer, Written
from paxcast.data.long_tables import columns, concatenated
from paxcast.data.partitions import NO_ROWS, Partitions
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.cells import labels
from paxcast.data.reading.rows import KNOWN
from paxcast.data.settings import Kind


def write(
    ledger: Ledger, batch: Batch, screening: Screening, validation: Validation, kind: Kind, known: int | None
) -> Written:
    """Store a batch's screened rows; `known` is the dataset's last day with actuals so far."""
    if not screening.rows:
        return Written(screening.rows)
    file = (ledger, batch, screening, validation, kind, known)
    writer = _OtherWriter(*file)
    written = {
        "daily": DailyWriter(*file).daily,
        "bookings": BookingWriter(*file).bookings,
        "groups": writer.groups,
        "snapshots": BookingWriter(*file).snapshots,
        "forecasts": writer.forecasts,
        "events": writer.events,
        "plans": writer.plans,
    }.get(batch.layout.content, lambda: Written(NO_ROWS))()
    beside = writer.known_ahead() + writer.capacities()
    if beside and not written.rows:
        return Written(screening.rows, corrected=ledger.replaced)
    return written


class _OtherWriter(Writer):
    """Stores what comes beside the actuals, in files or in columns of its own."""

    def forecasts(self) -> Written:
        self.name_series()
        keys = [*DAY, "cutoff", "model"]
        self.screening.rows = self.screening.rows.map(_with_model)
        rows = repeats.one_per_key(self.screening, keys, ["forecast"], None)
        self.ledger.upsert("outside_forecasts", keys, rows)
        return Written(rows, corrected=self.ledger.replaced)

    def groups(self) -> Written:
        self.screening.notices += store_groups(self.ledger, self.screening.rows.whole())
        return Written(self.screening.rows, corrected=self.ledger.replaced)

    def events(self) -> Written:
        rows = self.screening.rows[["ds", "event"]].whole().drop_duplicates()
        rows = rows[rows["event"] != ""]
        self.ledger.stage("events", rows)
        # A calendar restates its own events within its span, so an event can move and calendars can coexist.
        own = (
            f"SELECT rowid FROM {self.ledger.in_force('events')} WHERE event IN (SELECT event FROM incoming)"
        )
        self.ledger.merge("events", own)
        return Written(Partitions([rows]), corrected=self.ledger.replaced)

    def plans(self) -> Written:
        self.screening.notices += store_plans(self.ledger, self.screening.rows.whole(), self.known)
        return Written(self.screening.rows)

    def known_ahead(self) -> int:
        keys, stored = [name for name in DAY if name in self.screening.rows], 0
        for column in [name for name in self.screening.rows.columns if name.startswith(KNOWN)]:
            self.screening.group_by_day()
            means = self.screening.rows[[*keys, column]].map(partial(_means, keys=keys, column=column))
            self.ledger.upsert("known_ahead", [*DAY, "name"], means)
            stored += len(means)
        return stored

    def capacities(self) -> int:
        if "capacity" not in self.screening.rows:
            return 0
        self.name_series()
        rows, dated = self.screening.rows, "ds" in self.screening.rows
        if dated:
            self.screening.group_by_day()
            rows = repeats.with_whole_days_capacity(self.screening) if self.sums else self.screening.rows
        rows = rows[[*(DAY if dated else DAY[:1]), "capacity"]].where(lambda part: part["capacity"].notna())
        given = len(rows)
        if dated:
            rows = rows.map(
                lambda part: part.sort_values("ds", kind="stable").drop_duplicates(DAY, keep="last")
            )
            self.ledger.upsert("daily_capacities", DAY, rows)
        if dated and self.known is not None:
            # A correction to old days says nothing about today's capacity, and nor does a coming day's.
            stored = self.ledger.ask("SELECT unique_id FROM capacities WHERE dataset = $dataset")
            ids, latest = [name for (name,) in stored], pd.Timestamp(to_date(self.known))
            is_other = operator.lt if "y" in self.screening.rows else operator.gt
            rows = rows.where(lambda part: ~(is_other(part["ds"], latest) & part["unique_id"].isin(ids)))
        newest = rows.first.iloc[:0]
        for part in rows:
            newest = concatenated([newest, part]).drop_duplicates("unique_id", keep="last")
        self.ledger.stage("capacities", newest)
        self.ledger.upsert("capacities", ["unique_id"])
        return given


def _with_model(rows: pd.DataFrame) -> pd.DataFrame:
    given = rows["model"] if "model" in rows else pd.Series("", rows.index, "category")
    return columns(rows, model=labels(given.map(lambda name: name or "outside", na_action=None)))


def _means(rows: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    means = rows.groupby(keys, observed=True)[column].mean().dropna().rename("value").reset_index()
    return means.assign(name=column.removeprefix(KNOWN))
