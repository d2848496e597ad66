"""Reading a dataset's input for its nights, as the store held it when they began."""

import logging
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import NamedTuple

from paxcast.data.arrays import Texts
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import load_actuals, load_panel, series_seen
from paxcast.data.panel import Panel
from paxcast.data.store.database import Database, limit_memory
from paxcast.data.store.ledger import as_of_batch, last_batch
from paxcast.data.store.plans import stray_capacities
from paxcast.flows.engine.fleet import Fleet
from paxcast.flows.workspace.home import Dataset

_AT_ONCE = {"demand": 30_000, "price": 30_000, "bookings": 3_000}
"""Series that are read together. More take more memory, and fewer take more passes over the tables."""
_MOST_PASSES = 8


class Known(NamedTuple):
    """The files that a night sees."""

    batch: int
    corrected: int | None = None
    """A later file, as of which it sees the actuals and bookings, but nothing that is known ahead."""

    @property
    def last(self) -> int:
        return self.corrected or self.batch


class StoredFleet:
    """A dataset's input for a run of nights: as it is now, or as it was `known`.

    A small fleet is read once for all the nights. A large one is read each night, a part at a time.
    """

    def __init__(self, dataset: Dataset, cutoffs: range, known: Known | None = None) -> None:
        self._dataset, self.cutoffs = dataset, cutoffs
        with dataset.home.store.read() as db, as_of_batch(db, *known) if known else nullcontext():
            self.known = known or Known(last_batch(db))
            self._ids = ids = self._seen(cutoffs[0], cutoffs[-1])
            dataset.settings.check_names(ids)
            _check_capacities(db, dataset, ids)
            small = len(ids) <= _AT_ONCE[dataset.settings.kind]
            sharded = len(ids) > dataset.settings.forecast.shard_series
            self._whole = panel_for(dataset, cutoffs[0], cutoffs[-1], ids, compact=sharded) if small else None

    def at(self, cutoff: int) -> Fleet:
        settings = self._dataset.settings
        if self._whole is not None:
            return Fleet.of(self._whole, cutoff, settings.forecast.history_days)
        with self._as_it_was():
            ids = self._ids if len(self.cutoffs) == 1 else self._seen(cutoff, cutoff)
        at_once = max(_AT_ONCE[settings.kind], len(ids) // _MOST_PASSES + 1)
        read = partial(self._read, cutoff)
        return Fleet(ids, settings.step.cutoff(cutoff), settings.forecast.history_days, read, at_once)

    def actuals(self, cutoff: int, days: int) -> Panel:
        """Return every series over at least its last `days`. Of a large fleet it has no other input."""
        if self._whole is not None:
            return self._whole.before(self._whole.frequency.cutoff(cutoff))
        dataset, settings = self._dataset, self._dataset.settings
        first = settings.step.night(cutoff, 1 - min(days, settings.forecast.history_days))
        with self._as_it_was():
            source = dataset.home.store, dataset.name, settings.kind, settings.input
            return load_actuals(*source, first, cutoff, self._ids)

    def _seen(self, first: int, last: int) -> Texts:
        dataset, settings = self._dataset, self._dataset.settings
        first = settings.step.night(first, 1 - settings.forecast.history_days)
        return series_seen(dataset.home.store, dataset.name, settings.input, first, last)

    def _read(self, cutoff: int, ids: Texts) -> Panel:
        with self._as_it_was():
            return panel_for(self._dataset, cutoff, cutoff, ids, compact=True)

    @contextmanager
    def _as_it_was(self) -> Iterator[None]:
        """Open the database for a pass over a large fleet, without any file that was ingested since."""
        with (
            self._dataset.home.store.read() as db,
            nullcontext() if self.known == Known(last_batch(db)) else as_of_batch(db, *self.known),
        ):
            # Booking records are added up too, which takes more.
            if self._dataset.settings.kind != "bookings":
                limit_memory(db)
            yield


def _check_capacities(db: Database, dataset: Dataset, ids: Texts) -> None:
    """Refuse a setting that fits no series. A file that came before its series was let in, so only warn."""
    if stray := stray_capacities(db, dataset.name, dataset.settings.capacity.keys() - ids.tolist()):
        raise PaxcastError(f"{stray} Correct the setting `capacity`.")
    stored = db.execute("SELECT unique_id FROM capacities WHERE dataset = ?", [dataset.name]).fetchall()
    if stray := stray_capacities(db, dataset.name, {name for (name,) in stored}.difference(ids)):
        logging.getLogger(__name__).warning(stray)


def panel_for(
    dataset: Dataset, first: int, last: int, ids: Texts | None = None, compact: bool = False
) -> Panel:
    """Read all that the nights from `first` to `last` may see, of all series or of the sorted `ids`."""
    settings = dataset.settings
    source = (dataset.home.store, dataset.name, settings.kind, settings.input, settings.country)
    panel = load_panel(
        *source, settings.step.night(first, 1 - settings.forecast.history_days), last, ids, compact
    )
    if ids is None:
        settings.check_names(panel.ids)
    return settings.describe(panel)


# Nights of the first release did not record their batch, which their time gives.
NIGHTS = """
    SELECT cutoff, coalesce(batch, (SELECT max(b.batch) FROM batches b WHERE ingested_at <= ran_at)),
           corrected
    FROM nights WHERE dataset = ? ORDER BY cutoff
"""


class KnownHistory:
    """Gives each past night's panel as it was known then, without later corrections, events or plans.

    A night before the first gets what the first knew, and one not yet run gets everything.
    """

    def __init__(self, dataset: Dataset, end: int) -> None:
        self._dataset, self._end = dataset, end
        with dataset.home.store.read() as db:
            nights = db.execute(NIGHTS, [dataset.name]).fetchall()
            self._known = [*(Known(*known) for _, *known in nights), Known(last_batch(db))]
        self.cutoffs = [to_day(cutoff) for cutoff, *_ in nights]
        """The nights that were run."""
        self._loaded: tuple[range, Panel] | None = None

    def __call__(self, cutoff: int) -> Panel:
        """Return a panel that reaches at least to `cutoff`. Nights that knew the same share one."""
        if self._loaded is None or cutoff not in self._loaded[0]:
            known, last = self._known_on(cutoff), cutoff
            while last < self._end and self._known_on(last + 1) == known:
                last += 1
            with self._dataset.home.store.read() as db, as_of_batch(db, *known):
                self._loaded = range(cutoff, last + 1), panel_for(self._dataset, cutoff, last)
        return self._loaded[1]

    def _known_on(self, cutoff: int) -> Known:
        return self._known[bisect_left(self.cutoffs, cutoff)]
