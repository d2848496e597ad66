"""What storing any kind of file needs, and storing what comes beside the actuals."""

from dataclasses import dataclass

from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import repeats
from paxcast.data.ingest.plans import store_plans
from paxcast.data.ingest.repeats import DAY
from paxcast.data.ingest.screening import Screening
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.cells import listed
from paxcast.data.settings import Kind
from paxcast.data.store.ledger import Ledger
from paxcast.data.store.temporary import Rows, literal
from paxcast.data.wording import Caution, counted


@dataclass(frozen=True)
class Written:
    rows: Rows | None
    """The file's main rows, as stored."""
    last_actual: int | None = None
    corrected: int = 0


@dataclass
class Writer:
    """One file on its way into the store. `known` is the dataset's last day with actuals so far."""

    ledger: Ledger
    batch: Batch
    screening: Screening
    kind: Kind
    known: int | None

    @property
    def sums(self) -> bool:
        """Whether a day's timestamps add up, or else give a mean or a peak."""
        wish = self.batch.settings.repeats
        return wish == "sum" or (wish not in ("mean", "max") and self.kind != "price")

    def name_series(self) -> None:
        """Give rows with no id that of the dataset's only series."""
        layout, screening = self.batch.layout, self.screening
        if layout.id or (self.batch.settings.per in ("hour", "departure") and "unique_id" in screening.rows):
            return
        # Bookings and their actuals must meet under one name, whatever each file calls its column.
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
        name = literal(names[0][0] if names else "guests")
        screening.rows = screening.rows.assign("unique_id", name)
        screening.future = screening.future and screening.future.assign("unique_id", name)

    def forecasts(self) -> Written:
        self.name_series()
        keys, given = [*DAY, "cutoff", "model"], self.screening.rows
        self.screening.rows = given.assign(
            "model", "if(model = '', 'outside', model)" if "model" in given else "'outside'"
        )
        rows = repeats.one_per_key(self.screening, keys, ["forecast"], None)
        self.ledger.upsert("outside_forecasts", keys, rows)
        return Written(rows, corrected=self.ledger.replaced)

    def groups(self) -> Written:
        """Restate the groups that a file names, so a series can move, and files of lines and regions coexist.

        A group whose only row has no series is thereby emptied.
        """
        ledger, rows, notices = self.ledger, self.screening.rows, self.screening.notices
        self._restate("groups", rows.select("DISTINCT unique_id, group_name"), "group_name")
        [(count,)] = ledger.ask(
            "SELECT count(DISTINCT group_name) FROM groups WHERE dataset = $dataset AND unique_id IS NOT NULL"
        )
        notices.append(f"The dataset now has {counted(count, 'group')}.")
        known = {
            name for (name,) in ledger.ask("SELECT DISTINCT unique_id FROM actuals WHERE dataset = $dataset")
        }
        if known and (unknown := sorted(set(rows.series) - known)):
            notices.append(
                Caution(
                    f"There are no actuals of {listed(unknown, 5)}, so its groups' totals lack them for now. "
                    f"The dataset's series are named like {min(known)!r}."
                )
            )
        return Written(rows, corrected=ledger.replaced)

    def events(self) -> Written:
        """Restate a calendar's own events within its span, so an event can move and calendars can coexist."""
        rows = self.screening.rows.select("DISTINCT ds, event", "WHERE event <> ''")
        self._restate("events", rows, "event")
        return Written(rows, corrected=self.ledger.replaced)

    def _restate(self, table: str, rows: Rows, name: str) -> None:
        self.ledger.stage(table, rows)
        stored = self.ledger.in_force(table)
        self.ledger.merge(table, f"SELECT rowid FROM {stored} WHERE {name} IN (SELECT {name} FROM incoming)")

    def plans(self) -> Written:
        self.screening.notices += store_plans(self.ledger, self.screening.rows.whole(), self.known)
        return Written(self.screening.rows)

    def known_ahead(self) -> int:
        """Store each day's mean of the columns known ahead, and return how many there are."""
        rows, stored = self.screening.rows, 0
        keys = ", ".join(name for name in DAY if name in rows)
        for name, column in self.batch.known.items():
            means = f"{keys}, {literal(name)} AS name, favg({column}) AS value"
            found = rows.select(means, f"WHERE {column} IS NOT NULL GROUP BY {keys}").stored()
            self.ledger.upsert("known_ahead", [*DAY, "name"], found)
            stored += len(found)
        return stored

    def capacities(self) -> int:
        """Store each day's capacity and each series' latest, and return how many were given."""
        if "capacity" not in self.screening.rows:
            return 0
        self.name_series()
        latest = given = self.screening.rows.without("capacity IS NULL")
        if "ds" in given:
            latest = self._daily_capacities(given)
            self.ledger.upsert("daily_capacities", DAY, latest)
        if "ds" in given and self.known is not None:
            # A correction to old days says nothing about today's capacity, and nor does a coming day's.
            stored = f"SELECT unique_id FROM capacities WHERE dataset = {literal(self.ledger.dataset)}"
            other_day = f"ds {'<' if 'y' in given else '>'} DATE '{to_date(self.known)}'"
            latest = latest.without(f"{other_day} AND unique_id IN ({stored})")
        newest = f"unique_id, arg_max(capacity, {'ds' if 'ds' in given else 'row'}) AS capacity"
        self.ledger.upsert("capacities", ["unique_id"], latest.select(newest, "GROUP BY ALL").stored())
        return len(given)

    def _daily_capacities(self, rows: Rows) -> Rows:
        """Add up the capacities of a day's departures if their passengers are, or else take the last."""
        keys = "unique_id, ds, moment" if self.sums and "moment" in rows and "y" in rows else "unique_id, ds"
        departures = rows.select(f"{keys}, arg_max(capacity, row) AS capacity", "GROUP BY ALL").stored()
        if "moment" not in departures:
            return departures
        days = departures.select("unique_id, ds, fsum(capacity) AS capacity", "GROUP BY ALL").stored()
        if len(days) < len(departures):
            self.screening.notices.append("A day's capacity is the sum of its departures' capacities.")
        return days
