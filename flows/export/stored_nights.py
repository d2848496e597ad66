"""What a workspace has kept of a dataset's nights."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.days import NEVER, to_date, to_day
from paxcast.data.ingest.groups import read_groups
from paxcast.data.loading import last_actual_day
from paxcast.data.state import archive
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.storage.home import Dataset
from paxcast.models.issuing.issued import Issued


@dataclass(frozen=True)
class StoredNights:
    """The database is opened for each question, so that a long export does not hold up a night."""

    dataset: Dataset

    @property
    def settings(self) -> DatasetSettings:
        return self.dataset.settings

    @cached_property
    def ran_at(self) -> dict[int, datetime]:
        """By cutoff, in order."""
        with self.dataset.home.store.read() as db:
            query = "SELECT cutoff, ran_at FROM nights WHERE dataset = ? ORDER BY cutoff"
            return {to_day(day): moment for day, moment in db.execute(query, [self.dataset.name]).fetchall()}

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        with self.dataset.home.store.read() as db:
            return read_groups(db, self.dataset.name)

    @cached_property
    def known_through(self) -> int:
        return last_actual_day(self.dataset.home.store, self.dataset.name) or NEVER

    def night(self, cutoff: int) -> Issued | None:
        return archive.load(self.dataset.issued_file(cutoff)) if cutoff in self.ran_at else None

    def actuals(self, ids: Texts, days: Ints, known_on: int | None = None) -> Floats:
        """Return [series, day] for a run of days. A correction that came after `known_on` is not seen."""
        query = """
            SELECT row, ds - $first AS day, y FROM actuals_history JOIN wanted USING (unique_id)
            WHERE dataset = $dataset AND ds BETWEEN $first AND $last
            AND known_from <= $moment AND (known_until IS NULL OR known_until > $moment)
        """
        moment = datetime(9999, 1, 1) if known_on is None else self.ran_at[known_on]
        span = {"first": to_date(days[0]), "last": to_date(days[-1]), "moment": moment}
        y = np.full((len(ids), len(days)), np.nan)
        if self.settings.input.missing == "zero":
            y[:, days <= self.known_through] = 0
        with self.dataset.home.store.read() as db:
            db.register(
                "wanted", pa.table({"unique_id": pa.array(ids, pa.string()), "row": np.arange(len(ids))})
            )
            found: dict[str, Any] = db.execute(query, span | {"dataset": self.dataset.name}).fetchnumpy()
            db.unregister("wanted")
        y[found["row"], found["day"]] = found["y"]
        return y
