"""Reading a workspace's tables. Some are stored, and some are rebuilt from what each night issued."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.days import NEVER, to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day, read_groups
from paxcast.data.state import archive
from paxcast.data.store.names import Rename, read_renames
from paxcast.data.store.schema import NIGHTLY_TABLES, VERSIONED
from paxcast.flows.engine.renaming import rename_in
from paxcast.flows.results.tables import REBUILT, Choice, rebuild
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.workspace.home import Dataset
from paxcast.models.issuing.issued import Issued


@dataclass(frozen=True)
class StoredNights:
    """A workspace's nights, for `rebuild`. Each query opens the database, so an export holds up no night."""

    dataset: Dataset

    @property
    def settings(self) -> DatasetSettings:
        return self.dataset.settings

    @cached_property
    def ran_at(self) -> dict[int, datetime]:
        """When each night was run, by cutoff and in order."""
        return {
            to_day(day): at for day, at in self.dataset.select("cutoff, ran_at", "nights", "ORDER BY cutoff")
        }

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        with self.dataset.home.store.read() as db:
            return read_groups(db, self.dataset.name)

    @cached_property
    def known_through(self) -> int:
        return last_actual_day(self.dataset.home.store, self.dataset.name) or NEVER

    def night(self, cutoff: int) -> Issued | None:
        """Return a night's forecasts under today's names, without the series that were removed."""
        if cutoff not in self.ran_at:
            return None
        issued: Issued = archive.load(self.dataset.issued_file(cutoff))
        return rename_in(issued, self._renames_since[cutoff])

    @cached_property
    def _renames_since(self) -> dict[int, list[Rename]]:
        with self.dataset.home.store.read() as db:
            renames = read_renames(db, self.dataset.name)
            nights = self.dataset.select("cutoff, renames", "nights")
        return {to_day(day): renames[count:] for day, count in nights}

    def actuals(self, ids: Texts, days: Ints, known_on: int | None = None) -> Floats:
        """Return [series, day] for a run of steps. A correction that came after `known_on` is not seen."""
        frequency = self.settings.step
        query = f"""
            SELECT row, {frequency.step_sql("ds")} - {days[0]} AS day, y
            FROM actuals_history JOIN wanted USING (unique_id)
            WHERE dataset = $dataset AND ds BETWEEN $first AND $last
            AND known_from <= $moment AND (known_until IS NULL OR known_until > $moment)
        """
        moment = datetime(9999, 1, 1) if known_on is None else self.ran_at[known_on]
        span = {
            "first": to_date(frequency.first_day(int(days[0]))),
            "last": to_date(frequency.last_day(int(days[-1]))),
        }
        y = np.full((len(ids), len(days)), np.nan)
        if self.settings.input.missing == "zero":
            y[:, frequency.last_day(days) <= self.known_through] = 0
        with self.dataset.home.store.read() as db:
            db.register(
                "wanted", pa.table({"unique_id": pa.array(ids, pa.string()), "row": np.arange(len(ids))})
            )
            found: dict[str, Any] = db.execute(
                query, span | {"moment": moment, "dataset": self.dataset.name}
            ).fetchnumpy()
            db.unregister("wanted")
        y[found["row"], found["day"]] = found["y"]
        return y


TABLES = (
    *REBUILT,
    *NIGHTLY_TABLES,
    *VERSIONED,
    "actuals_history",
    "plans_history",
    "rejected",
    "batches",
    "nights",
    "models",
    "undone",
    "renames",
    "withdrawn_nights",
    "withdrawn_forecasts",
)
_ORDER = ("role", "version", "batch", "row", "cutoff", "unique_id", "ds")
_ROWS_A_PART = 500_000


@dataclass(frozen=True)
class Extract:
    """A request for rows of a workspace's table, of one night or of all."""

    choice: Choice
    cutoff: date | Literal["latest"] | None = None
    """By default every night; for `paths`, which are large, the latest."""

    def parts(self, dataset: Dataset) -> Generator[pa.Table, None, None]:
        """Yield the rows in at least one part. The database is held until they run out or are closed."""
        if self.choice.table not in TABLES:
            raise PaxcastError(f"There is no table {self.choice.table!r}. Choose from {', '.join(TABLES)}.")
        nights = StoredNights(dataset)
        if self.choice.table in REBUILT:
            yield from rebuild(self.choice, nights, self._cutoffs(nights))
        elif self.choice.table == "withdrawn_forecasts":
            yield from self._withdrawn(dataset)
        else:
            yield from self._stored(dataset, self._cutoffs(nights)[0] if self.cutoff == "latest" else None)

    def _cutoffs(self, nights: StoredNights) -> list[int]:
        run = list(nights.ran_at)
        if not run:
            raise PaxcastError(f"{nights.dataset.name} has no forecasts yet. Run `paxcast run` first.")
        if not isinstance(self.cutoff, date):
            return run[-1:] if self.cutoff or self.choice.table == "paths" else run
        if to_day(self.cutoff) not in run:
            span = f"{to_date(run[0])} to {to_date(run[-1])}"
            raise PaxcastError(f"No night was run for {self.cutoff}. Choose from {span}.")
        return [to_day(self.cutoff)]

    def _withdrawn(self, dataset: Dataset) -> Iterator[pa.Table]:
        nights = dataset.select("cutoff, issue, reason", "withdrawn_nights", "ORDER BY ALL")
        wanted = nights[-1][0] if nights and self.cutoff == "latest" else self.cutoff
        if not (nights := [night for night in nights if wanted in (None, night[0])]):
            yield pa.schema({"unique_id": pa.string(), "cutoff": pa.date32()}).empty_table()
        for day, issue, reason in nights:
            # Every night must give the same columns, and some may have had no prices.
            issued: Issued = replace(archive.load(dataset.withdrawn_file(to_day(day), issue)), rates=None)
            for part in (issued.only(self.choice.series) if self.choice.series else issued).tables():
                part = part.append_column("issue", pa.repeat(issue, len(part)))
                yield part.append_column("reason", pa.repeat(reason, len(part)))

    def _stored(self, dataset: Dataset, latest: int | None) -> Generator[pa.Table, None, None]:
        table, series = self.choice.table, self.choice.series
        with dataset.home.store.read() as db:
            columns = db.table(table).columns
            for column, wanted in (("cutoff", self.cutoff), ("unique_id", series)):
                if wanted and column not in columns:
                    raise PaxcastError(f"The table {table} has no column {column} to choose by.")
            conditions: dict[str, object] = {"dataset = ?": dataset.name}
            if self.cutoff:
                conditions["cutoff = ?"] = self.cutoff if latest is None else to_date(latest)
            if series:
                conditions["unique_id IN ?"] = list(series)
            order = [f'"{column}" NULLS FIRST' for column in _ORDER if column in columns]
            if table in NIGHTLY_TABLES:
                order.append("rowid")
            query = (
                f"SELECT * EXCLUDE dataset FROM {table} WHERE {' AND '.join(conditions)} "
                f"ORDER BY {', '.join(order)}"
            )
            reader = db.sql(query, params=list(conditions.values())).to_arrow_reader(_ROWS_A_PART)
            yield reader.schema.empty_table()
            yield from (pa.Table.from_batches([batch]) for batch in reader)
