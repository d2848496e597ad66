"""Storing the rows of each kind of file."""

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
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.rows import KNOWN
from paxcast.data.settings import Kind


def write(
    ledger: Ledger, batch: Batch, screening: Screening, validation: Validation, kind: Kind, known: int | None
) -> Written:
    """Store a batch's screened rows; `known` is the dataset's last day with actuals so far."""
    if screening.rows.empty:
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
    }.get(batch.layout.content, lambda: Written(screening.rows.iloc[:0]))()
    beside = writer.known_ahead() + writer.capacities()
    if written.rows.empty and beside:
        return Written(screening.rows, corrected=ledger.replaced)
    return written


class _OtherWriter(Writer):
    """Stores what comes beside the actuals, in files or in columns of its own."""

    def forecasts(self) -> Written:
        self.name_series()
        rows, keys = self.screening.rows, [*DAY, "cutoff", "model"]
        models = rows["model"].astype(str).replace("", "outside") if "model" in rows else "outside"
        self.screening.rows = rows.assign(model=models)
        rows = repeats.one_per_key(self.screening, keys, ["forecast"], None)
        self.ledger.upsert("outside_forecasts", keys, rows)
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
            self.ledger.upsert("known_ahead", [*DAY, "name"], means.assign(name=column.removeprefix(KNOWN)))
            stored += len(means)
        return stored

    def capacities(self) -> int:
        if "capacity" not in self.screening.rows:
            return 0
        self.name_series()
        rows = repeats.with_whole_days_capacity(self.screening) if self.sums else self.screening.rows
        rows = rows.dropna(subset=["capacity"])
        rows = rows.sort_values("ds", kind="stable") if "ds" in rows else rows
        given = len(rows)
        if "ds" in rows:
            self.ledger.upsert("daily_capacities", DAY, rows.drop_duplicates(DAY, keep="last"))
        if "ds" in rows and self.known is not None:
            # A correction to old days says nothing about today's capacity, and nor does a coming day's.
            stored = self.ledger.ask("SELECT unique_id FROM capacities WHERE dataset = $dataset")
            latest = pd.Timestamp(to_date(self.known))
            old = rows["ds"] < latest if "y" in rows else rows["ds"] > latest
            rows = rows[~(old & rows["unique_id"].isin([name for (name,) in stored]))]
        self.ledger.stage("capacities", rows.drop_duplicates("unique_id", keep="last"))
        self.ledger.upsert("capacities", ["unique_id"])
        return given
