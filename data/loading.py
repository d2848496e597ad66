"""From the store, or straight from a file, to a panel."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paxcast.data import limits
from paxcast.data.arrays import Floats, Texts
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.capacities import LEAST_DAYS, DailyCapacities
from paxcast.data.days import NEVER, to_date, to_day
from paxcast.data.errors import OtherFrequency, PaxcastError
from paxcast.data.ingest.receipt import CONTENTS, Receipt
from paxcast.data.panel import Panel
from paxcast.data.plans import Plan, in_steps, may_be_several
from paxcast.data.settings import InputSettings, Kind
from paxcast.data.store.booking_state import booking_state, revenue_state
from paxcast.data.store.database import Database, Store, scratch_database
from paxcast.data.store.ledger import known_through
from paxcast.data.store.measures import check_frequency, stored_measure
from paxcast.data.store.plans import wide_plans
from paxcast.data.vintages import Vintages

_EPOCH = "DATE '1970-01-01'"
# Models look at the same day last year, and at most this far ahead.
_BEFORE, _AHEAD = 400, 1100
_ROWS_A_PART = 2**17
_ACTUALS = "FROM actuals WHERE dataset = $dataset AND ds BETWEEN $first AND $last"


def load_panel(
    store: Store,
    dataset: str,
    kind: Kind,
    settings: InputSettings,
    country: str | None,
    first: int,
    last: int,
    ids: Texts | None = None,
    compact: bool = False,
) -> Panel:
    """Return the series observed from day `first` to the cutoff `last`, or the sorted `ids` among them.

    With `compact`, the actuals are in single precision if that loses nothing, as with counts.
    """
    with store.read() as db:
        loader = _Loader(db, dataset, settings, first, last, ids)
        return loader.panel(kind, country, compact)


def series_seen(store: Store, dataset: str, settings: InputSettings, first: int, last: int) -> Texts:
    """Return the ids that `load_panel` would give."""
    with store.read() as db:
        return _Loader(db, dataset, settings, first, last).ids


def load_actuals(
    store: Store, dataset: str, kind: Kind, settings: InputSettings, first: int, last: int, ids: Texts
) -> Panel:
    """Return a panel to draw and add up: actuals in single precision, with the plans and the groups."""
    with store.read() as db:
        loader = _Loader(db, dataset, settings, first, last, ids)
        return loader.described(Panel(ids, loader.first, loader.actuals(np.float32, exact=False), kind))


def read_panel(
    file: Path | pd.DataFrame,
    kind: Kind,
    settings: InputSettings,
    country: str | None,
    with_files: Sequence[Path | pd.DataFrame] = (),
    on_receipt: Callable[[Receipt], None] = lambda receipt: None,
) -> tuple[Panel, Receipt]:
    """Return the panel that ingesting a file into an empty workspace would give, up to its last actuals.

    `with_files` are ingested after it, and their receipts go to `on_receipt`.
    """
    with _ingested([file, *with_files], kind, settings) as (db, (receipt, *others)):
        for other in others:
            on_receipt(other)
        [(first, last)] = db.execute("SELECT min(ds), max(ds) FROM actuals").fetchall()
        span = to_day(first), settings.step.last_day(settings.step.step(to_day(last)))
        return _Loader(db, "file", settings, *span).panel(kind, country), receipt


def read_night(
    files: Sequence[Path | pd.DataFrame],
    kind: Kind,
    settings: InputSettings,
    country: str | None,
    days: int,
    until: int | None = None,
    accept: bool = False,
) -> tuple[Panel, list[Receipt]]:
    """Return the `days` that a new workspace's first night would see of these files, and their receipts.

    The cutoff is the last day that counts, or `until` if that is earlier.
    """
    with _ingested(files, kind, settings, accept) as (db, receipts):
        last = known_through(db, "file")
        if last is None:
            raise PaxcastError(" ".join([f"{receipts[0].file} has no whole day.", *receipts[0].notices]))
        last = last if until is None else min(last, until)
        first = settings.step.night(last, 1 - days)
        return _Loader(db, "file", settings, first, last).panel(kind, country), receipts


@contextmanager
def _ingested(
    files: Sequence[Path | pd.DataFrame], kind: Kind, settings: InputSettings, accept: bool = False
) -> Iterator[tuple[Database, list[Receipt]]]:
    """Yield a database in memory whose dataset "file" has taken these files in turn, and their receipts."""
    # An export loads from the store, and should not wait for the readers' import.
    from paxcast.data.ingest.ingestion import take_in
    from paxcast.data.reading.files import temporary_folder

    # What names the first file's columns, sheet and encoding does not hold for the others.
    unnamed = {"id": (), "date": None, "value": (), "sheet": None, "encoding": None}
    with temporary_folder() as folder, scratch_database(folder) as db:
        receipts: list[Receipt] = []
        for file in files:
            reading = settings.model_copy(update=unnamed) if receipts else settings
            try:
                receipt, _ = take_in(
                    lambda: nullcontext(db), "file", kind, file, reading, accept, recorded=False
                )
            except OtherFrequency as error:
                # Only the first file may settle the frequency.
                raise (PaxcastError(str(error)) if receipts else error) from None
            receipts.append(receipt)
        if not db.execute("FROM actuals LIMIT 1").fetchall():
            if receipts[0].content == "daily":
                raise PaxcastError(" ".join([f"{receipts[0].file} has no actuals.", *receipts[0].cautions]))
            raise PaxcastError(
                f"{receipts[0].file} holds {CONTENTS[receipts[0].content]} but no actuals. "
                "Give daily values, booking records, or snapshots with a column `y`."
            )
        yield db, receipts


def last_actual_day(store: Store, dataset: str) -> int | None:
    """Return the last day with actuals. For a live book of bookings, that is the day it was exported."""
    with store.read() as db:
        return known_through(db, dataset)


def read_events(db: Database, dataset: str) -> dict[int, str]:
    """Return the name of each day that has an event. Several are joined by " + "."""
    query = "SELECT ds, string_agg(event, ' + ' ORDER BY event) FROM events WHERE dataset = ? GROUP BY ds"
    return {to_day(day): name for day, name in sorted(db.execute(query, [dataset]).fetchall())}


def read_plans(db: Database, dataset: str) -> tuple[Plan, ...]:
    """Return a dataset's plans, oldest first, with those that a dated row has withdrawn."""
    query = (
        f"SELECT unique_id, start_date - {_EPOCH}, end_date - {_EPOCH}, plan, amount, note, "
        f"coalesce(known_on - {_EPOCH}, {NEVER}), coalesce(withdrawn_on - {_EPOCH}, {-NEVER}) "
        "FROM plans WHERE dataset = ? ORDER BY received_at"
    )
    series = {name: tuple(ids) for name, ids in wide_plans(db, dataset).items()}
    rows = db.execute(query, [dataset]).fetchall()
    return tuple(replace(Plan(*row), series=series.get(row[0], ())) for row in rows)


def read_groups(db: Database, dataset: str) -> dict[str, list[str]]:
    """Return the series of each group."""
    query = (
        "SELECT group_name, list(unique_id ORDER BY unique_id) FROM groups "
        "WHERE dataset = ? AND unique_id IS NOT NULL GROUP BY ALL ORDER BY ALL"
    )
    return dict(db.execute(query, [dataset]).fetchall())


class _Loader:
    """Reads the steps from that of the day `first` to the last that has ended by the day `last`."""

    def __init__(
        self,
        db: Database,
        dataset: str,
        settings: InputSettings,
        first: int,
        last: int,
        ids: Texts | None = None,
    ) -> None:
        check_frequency(db, dataset, frequency := settings.step)
        self.db, self.dataset, self.frequency, self.zeros = db, dataset, frequency, settings.missing == "zero"
        self.first, self.last = frequency.step(max(first, to_day(limits.FIRST_DATE))), frequency.cutoff(last)
        self.step = frequency.step_sql
        self.seen = "FROM actuals WHERE dataset = $dataset AND ds <= $last" if self.zeros else _ACTUALS
        if ids is None:
            names = self._run(f"SELECT DISTINCT unique_id {self.seen}").fetchall()
            ids = np.array(sorted(name for (name,) in names), dtype=object)
        self.ids = ids
        earliest = f"SELECT {self.step('coalesce(min(ds), $last)')} {self.seen}"
        self.first = max(self.first, self._run(earliest).fetchall()[0][0])

    def panel(self, kind: Kind, country: str | None, compact: bool = False) -> Panel:
        fix = "Look for a stray early date, or divide the series among datasets."
        cells = len(self.ids) * (self.last - self.first + 1)
        limits.enforce(cells, limits.SERIES_DAYS, "series × days in a panel", fix)
        y = self.actuals(np.float32 if compact else np.float64)
        bookings = self._bookings() if kind == "bookings" else None
        calendar = Calendar(country, read_events(self.db, self.dataset))
        latest = self._run("SELECT unique_id, capacity FROM capacities WHERE dataset = $dataset").fetchall()
        panel = Panel(
            self.ids, self.first, y, kind, calendar, self._known(), bookings, self._outside(), dict(latest)
        )
        if bookings and (revenue := revenue_state(self.db, self.dataset, self.ids, self._booked_days)):
            panel = replace(panel, revenue=revenue.until(self.last))
        panel = self.described(panel)
        return replace(panel, daily_capacities=self._daily_capacities(panel.groups))

    def described(self, panel: Panel) -> Panel:
        """Add the plans, the groups, and what the values and the steps are."""
        return replace(
            panel,
            plans=in_steps(read_plans(self.db, self.dataset), self.frequency, summed=panel.kind != "price"),
            groups=read_groups(self.db, self.dataset),
            measure=stored_measure(self.db, self.dataset),
            frequency=self.frequency,
            season=self.frequency.season,
        )

    def _by_step(self, rows: str, name: str, how: str) -> str:
        """Combine the values of the days within each step."""
        first = self.frequency.first_day_sql("ds")
        combined = f"FROM (SELECT unique_id, {first} AS ds, {how}({name}) AS {name} {rows} GROUP BY ALL)"
        return f"FROM ({rows})" if self.frequency.daily else combined

    @property
    def _booked_days(self) -> range:
        return range(self.first - _BEFORE, self.last + _AHEAD + 1)

    def _run(self, query: str, **values: Any) -> Database:
        return self.db.execute(query, self._parameters(query, values))

    def _parameters(self, query: str, values: dict[str, Any]) -> dict[str, Any]:
        first, last = self.frequency.first_day(self.first), self.frequency.last_day(self.last)
        days = {"first": first, "last": last, "since": first - _BEFORE, "end": last + _AHEAD}
        usual = {"dataset": self.dataset} | {name: to_date(day) for name, day in days.items()}
        return values | {name: usual[name] for name in usual if f"${name}" in query}

    def _parts(self, query: str, columns: str, **values: Any) -> Iterator[dict[str, Any]]:
        """Stream a query's `columns`, with its series as `row` of the panel and its `ds` as `day`."""
        rows = np.arange(len(self.ids), dtype=np.int32)
        self.db.register("fleet", pa.table({"id": pa.array(self.ids, pa.string()), "row": rows}))
        query = (
            f"SELECT row, {self.step('ds')}::INTEGER AS day, {columns} "
            f"FROM ({query}) JOIN fleet ON unique_id = id"
        )
        try:
            reader = self.db.sql(query, params=self._parameters(query, values)).to_arrow_reader(_ROWS_A_PART)
            for part in chain([pa.RecordBatch.from_pylist([], reader.schema)], reader):
                yield {name: part[name].to_numpy(zero_copy_only=False) for name in part.schema.names}
        finally:
            self.db.unregister("fleet")

    def _by_row(self, query: str, columns: str, **values: Any) -> dict[str, Any]:
        parts = list(self._parts(query, columns, **values))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def actuals(self, dtype: type, exact: bool = True) -> Floats:
        """If they are to be `exact`, the first actual that `dtype` cannot hold doubles the precision."""
        days = np.arange(self.first, self.last + 1)
        y: Floats = np.full((len(self.ids), len(days)), np.nan, dtype)
        if self.zeros and len(self.ids):
            firsts = f"SELECT unique_id, {self.step('min(ds)')} {self.seen} GROUP BY ALL"
            begun = dict(self._run(firsts).fetchall())
            through = known_through(self.db, self.dataset)
            reported = days <= (self.last if through is None else self.frequency.cutoff(through))
            y[(days >= np.array([begun.get(name, np.inf) for name in self.ids])[:, None]) & reported] = 0
        for part in self._parts(_ACTUALS, "y"):
            if exact and y.dtype != float and (part["y"].astype(y.dtype) != part["y"]).any():
                y = y.astype(float)
            y[part["row"], part["day"] - self.first] = part["y"]
        return y

    def _known(self) -> dict[str, Floats]:
        window = "FROM known_ahead WHERE dataset = $dataset AND ds BETWEEN $first AND $end"
        columns = {}
        for name, end in self._run(f"SELECT name, max(ds) {window} GROUP BY name ORDER BY name").fetchall():
            last = max(self.frequency.step(to_day(end)), self.last)
            values = np.full((len(self.ids), last - self.first + 1), np.nan)
            rows = self._by_step(f"{window} AND name = $name", "value", "avg")
            common = f"SELECT {self.step('ds')} AS day, value {rows} WHERE unique_id IS NULL"
            found: dict[str, Any] = self._run(common, name=name).fetchnumpy()
            values[:, found["day"] - self.first] = found["value"]
            for part in self._parts(rows, "value", name=name):
                values[part["row"], part["day"] - self.first] = part["value"]
            columns[name] = values
        return columns

    def _daily_capacities(self, groups: Collection[str]) -> DailyCapacities | None:
        """Load the series and groups whose capacity ever differed from the latest, which else says all."""
        window = "FROM daily_capacities WHERE dataset = $dataset AND ds BETWEEN $first AND $end"
        undated = (
            "SELECT batch FROM batches "
            "WHERE content = 'capacities' AND (layout ->> '$.settings.date') IS NULL"
        )
        varying = f"""
            SELECT unique_id, any_value(if(batch IN ({undated}), latest.capacity, 'NaN')) AS usual
            FROM ({window}) dated JOIN capacities_versions latest USING (dataset, unique_id)
            WHERE replaced_by IS NULL GROUP BY ALL
            HAVING bool_or(dated.capacity <> latest.capacity) OR count(*) < {LEAST_DAYS}
                OR {not self.frequency.daily}
        """
        usual = dict(self._run(varying).fetchall())
        names = {name for name in usual if may_be_several(name, groups)} | (usual.keys() & self.ids.tolist())
        if not names:
            return None
        loader = copy(self)
        loader.ids = ids = np.array(sorted(names), dtype=object)
        dated = f"{window} AND unique_id IN (SELECT unique_id FROM ({varying}))"
        found = loader._by_row(self._by_step(dated, "capacity", "sum"), "capacity")
        values = np.full((len(ids), int(found["day"].max()) - self.first + 1), np.nan)
        values[found["row"], found["day"] - self.first] = found["capacity"]
        standing = np.array([usual[name] for name in ids], dtype=float)
        return DailyCapacities(ids, self.first, values, standing, carried=self.frequency.daily)

    def _bookings(self) -> Vintages | None:
        contents = self._run("SELECT DISTINCT content FROM batches WHERE dataset = $dataset").fetchall()
        if ("bookings",) in contents:
            return booking_state(self.db, self.dataset, self.ids, self._booked_days).until(self.last)
        if self._run("SELECT 1 FROM snapshots WHERE dataset = $dataset LIMIT 1").fetchall():
            query = (
                "SELECT *, guests AS booked FROM snapshots "
                "WHERE dataset = $dataset AND ds BETWEEN $since AND $end AND as_of <= $last"
            )
            held = self._vintages(query, "as_of", ["guests", "bookings", "booked"], np.nan)
            taken = self._by_row(
                f"SELECT DISTINCT unique_id, as_of AS ds FROM ({query}) WHERE as_of >= $since", "ds"
            )
            first = self.first - _BEFORE
            updated = np.zeros((len(self.ids), self.last + 1 - first), dtype=bool)
            updated[taken["row"], taken["day"] - first] = True
            return held.limited(first, updated)
        return None

    def _outside(self) -> dict[str, Vintages]:
        made = (
            "FROM outside_forecasts "
            "WHERE dataset = $dataset AND ds BETWEEN $since AND $end AND cutoff <= $last"
        )
        return {
            model: self._vintages(f"{made} AND model = $model", "cutoff", ["forecast"], np.nan, model=model)
            for (model,) in self._run(f"SELECT DISTINCT model {made} ORDER BY model").fetchall()
        }

    def _vintages(self, query: str, as_of: str, names: list[str], absent: float, **values: Any) -> Vintages:
        measures = ", ".join(f"coalesce({name}::DOUBLE, 'NaN') AS {name}" for name in names)
        found = self._by_row(query, f"{self.step(as_of)} AS as_of, {measures}", **values)
        stacked = np.column_stack([found[name] for name in names])
        vintages = Vintages.of(len(self.ids), found["row"], found["day"], found["as_of"], stacked, absent)
        return vintages.until(self.last)
