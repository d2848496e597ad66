"""Reading a workspace's tables. `forecasts` is rebuilt from the distributions as they were issued."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

import pyarrow as pa

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.state import archive
from paxcast.data.store.database import Database
from paxcast.data.store.schema import VERSIONED
from paxcast.data.store.tables import NIGHTLY_TABLES, QUANTILE_COLUMNS
from paxcast.flows.storage.home import Dataset
from paxcast.models.issuing.issued import Issued

TABLES = (
    "forecasts",
    *NIGHTLY_TABLES,
    *VERSIONED,
    "actuals_history",
    "plans_history",
    "rejected",
    "batches",
    "nights",
    "models",
)
_ORDER = ("role", "version", "batch", "row", "cutoff", "unique_id", "ds")
_ROWS_A_PART = 500_000


@dataclass(frozen=True)
class Extract:
    """Some rows of a table."""

    table: str
    cutoff: date | Literal["latest"] | None = None
    series: Sequence[str] = ()
    quantiles: Sequence[float] = ()
    """Further columns of `forecasts`: 0.975 adds q97.5."""

    def parts(self, dataset: Dataset) -> Generator[pa.Table, None, None]:
        """Yield the rows in at least one part. The database is held until they run out or are closed."""
        if self.table not in TABLES:
            raise PaxcastError(f"There is no table {self.table!r}. Choose from {', '.join(TABLES)}.")
        if self.quantiles and self.table != "forecasts":
            raise PaxcastError("Only forecasts have quantiles.")
        if not all(0 < level < 1 for level in self.quantiles):
            raise PaxcastError("A quantile lies between 0 and 1, such as 0.975.")
        return self._forecasts(dataset) if self.table == "forecasts" else self._stored(dataset)

    def _forecasts(self, dataset: Dataset) -> Generator[pa.Table, None, None]:
        with dataset.home.store.read() as db:
            nights = self._nights(db, dataset)
        named = {f"q{'0' * (level < 0.1)}{100 * level:.10g}": level for level in self.quantiles}
        levels = {name: level for name, level in named.items() if name not in QUANTILE_COLUMNS}
        unseen = set(self.series)
        for cutoff in nights:
            issued: Issued = archive.load(dataset.issued_file(to_day(cutoff)))
            if self.series:
                issued = issued.only(self.series)
                unseen -= set(issued.ids)
            yield from issued.tables(levels)
        if unseen:
            raise PaxcastError(f"There is no forecast of {min(unseen)!r}. Check the series' name.")

    def _nights(self, db: Database, dataset: Dataset) -> list[date]:
        query = "SELECT cutoff FROM nights WHERE dataset = ? ORDER BY cutoff"
        nights = [cutoff for (cutoff,) in db.execute(query, [dataset.name]).fetchall()]
        if not nights:
            raise PaxcastError(f"{dataset.name} has no forecasts yet. Run `paxcast run` first.")
        if isinstance(self.cutoff, date) and self.cutoff not in nights:
            raise PaxcastError(
                f"No night was run for {self.cutoff}. Choose from {nights[0]} to {nights[-1]}."
            )
        return nights if self.cutoff is None else nights[-1:] if self.cutoff == "latest" else [self.cutoff]

    def _stored(self, dataset: Dataset) -> Generator[pa.Table, None, None]:
        with dataset.home.store.read() as db:
            columns = db.table(self.table).columns
            for column, wanted in (("cutoff", self.cutoff), ("unique_id", self.series)):
                if wanted and column not in columns:
                    raise PaxcastError(f"The table {self.table} has no column {column} to choose by.")
            conditions: dict[str, object] = {"dataset = ?": dataset.name}
            if self.cutoff:
                latest = self.cutoff == "latest"
                conditions["cutoff = ?"] = self._nights(db, dataset)[0] if latest else self.cutoff
            if self.series:
                conditions["unique_id IN ?"] = list(self.series)
            order = [f'"{column}" NULLS FIRST' for column in _ORDER if column in columns]
            if self.table in NIGHTLY_TABLES:
                order.append("rowid")
            query = (
                f"SELECT * EXCLUDE dataset FROM {self.table} WHERE {' AND '.join(conditions)} "
                f"ORDER BY {', '.join(order)}"
            )
            reader = db.sql(query, params=list(conditions.values())).to_arrow_reader(_ROWS_A_PART)
            yield reader.schema.empty_table()
            yield from (pa.Table.from_batches([batch]) for batch in reader)
