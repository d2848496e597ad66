"""What storing any kind of file needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from paxcast.data import long_tables
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.screening import Screening
from paxcast.data.ingest.validation import Validation
from paxcast.data.ingest.versions import Ledger
from paxcast.data.partitions import Partitions
from paxcast.data.reading.batch import Batch
from paxcast.data.settings import Kind


@dataclass(frozen=True)
class Written:
    rows: Partitions
    """The file's main rows, as stored."""
    last_actual: int | None = None
    corrected: int = 0


@dataclass
class Writer:
    """One file on its way into the store. `known` is the dataset's last day with actuals so far."""

    ledger: Ledger
    batch: Batch
    screening: Screening
    validation: Validation
    kind: Kind
    known: int | None

    @property
    def sums(self) -> bool:
        """Whether a day's timestamps add up, or else are averaged."""
        wish = self.batch.precedent.settings.repeats
        return wish == "sum" or (wish != "mean" and self.kind != "price")

    def name_series(self) -> None:
        """Give rows with no id that of the dataset's only series."""
        layout = self.batch.layout
        if layout.id or (
            self.batch.precedent.settings.per in ("hour", "departure") and "unique_id" in self.screening.rows
        ):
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
        name = pd.Index([names[0][0] if names else "guests"])

        def named(rows: pd.DataFrame) -> pd.DataFrame:
            return long_tables.columns(
                rows, unique_id=pd.Categorical.from_codes(np.zeros(len(rows), np.int8), name)
            )

        screening = self.screening
        screening.rows, screening.future = (
            screening.rows.with_columns(named),
            screening.future.with_columns(named),
        )
