"""Trying files on a dataset without keeping them, and saying what its history cannot tell of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from paxcast.data.days import to_date
from paxcast.data.ingest.ingestion import take_in
from paxcast.data.ingest.receipt import Receipt
from paxcast.data.panel import days_of
from paxcast.data.settings import InputSettings
from paxcast.data.store.ledger import last_batch
from paxcast.flows.engine.steps import Night
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.inbox import operators_zone
from paxcast.models.issuing.issued import Issued
from paxcast.monitoring.report.answer import amount

_AHEAD = "WHERE dataset = $dataset AND batch > $batch AND replaced_by IS NULL AND ds BETWEEN $first AND $last"


@dataclass(frozen=True)
class Scenario:
    """What some files say of the days that a night forecasts, beyond what was stored."""

    receipts: list[Receipt]
    columns: pd.DataFrame
    """The `name`, `unique_id` and `ds` of each new value of a column known ahead."""
    events: list[str]

    def evidence(self, night: Night) -> Iterator[pd.DataFrame]:
        """Yield a row for each column and each of a shard's series that has a new value of it.

        It says whether history showed the effect (`clear`), the range seen then, and the extreme `given` now.
        """
        panel, seasonality = night.panel, night.state.issuer.champion.pool.seasonality
        for name, rows in self.columns.groupby("name"):
            series = rows["unique_id"]
            own = np.flatnonzero(pd.Index(panel.ids).isin(series) | series.isna().any())
            if not len(own) or name not in panel.known:
                continue
            steps = np.unique(panel.frequency.step(days_of(rows["ds"])))
            given = panel.at(panel.known[str(name)][own], steps)
            found = seasonality.evidence(panel, str(name)) if seasonality else None
            least, most = np.fmin.reduce(given, axis=1), np.fmax.reduce(given, axis=1)
            low, high = (found.lowest[own], found.highest[own]) if found else (np.nan, np.nan)
            seen = {"clear": found.clear[own] if found else False, "lowest": low, "highest": high}
            yield pd.DataFrame({"name": name, "given": np.where(most > high, most, least), **seen})

    def cautions(self, evidence: Sequence[pd.DataFrame], issued: Issued) -> list[str]:
        """Say where history cannot tell an effect, and where the values lie outside all that it saw."""
        said = [
            f"History cannot tell the effect of the event {name!r}: the models have seen no effect of it. "
            "A plan that says `scale` gives it one."
            for name in self.events
            if name not in (issued.effects or {})
        ]
        for name, rows in pd.concat(evidence).groupby("name") if evidence else ():
            if unclear := int((~rows["clear"]).sum()):
                said.append(
                    f"History cannot tell the effect of {name!r} on {unclear:,} of {len(rows):,} series, so "
                    "it moves their forecasts little or not at all. That does not show that it has none."
                )
            if len(outside := rows.query("given < lowest or given > highest")):
                given, lowest, highest = map(amount, outside.iloc[0][["given", "lowest", "highest"]])
                said.append(
                    f"For {len(outside):,} series, {name!r} lies outside all that was seen, such as "
                    f"{given} against {lowest} to {highest}. Its effect there is a guess."
                )
        return said


@contextmanager
def tried(
    dataset: Dataset, sources: Sequence[Path | pd.DataFrame], settings: InputSettings, cutoff: int
) -> Iterator[Scenario]:
    """Within the block, this thread sees the files as ingested. They are then taken back."""
    kind, zone = dataset.settings.kind, operators_zone(dataset)
    with dataset.home.store.transaction() as db:
        last = dataset.settings.step.night(cutoff, dataset.settings.horizon)
        days = {"first": to_date(cutoff + 1), "last": to_date(last)}
        values = {"dataset": dataset.name, "batch": last_batch(db), **days}
        # A scenario is meant to be unlike the stored data, so none is held back.
        take = partial(take_in, lambda: nullcontext(db), dataset.name, kind, recorded=False)
        receipts = [take(source, settings, accept=True, timezone=zone)[0] for source in sources]
        columns = db.execute(f"SELECT name, unique_id, ds FROM known_ahead_versions {_AHEAD}", values).df()
        events = db.execute(f"SELECT DISTINCT event FROM events_versions {_AHEAD} ORDER BY 1", values).df()
        yield Scenario([*map(_unstored, receipts)], columns, events["event"].tolist())
        db.rollback()
        db.begin()


def _unstored(receipt: Receipt) -> Receipt:
    """Drop what a receipt says of the store."""
    notices = tuple(notice for notice in receipt.notices if "In force from" not in notice)
    return replace(receipt, corrected=0, notices=notices, warnings=())
