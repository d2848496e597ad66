"""A workspace's own past as it was known on each night, without later corrections, events or plans."""

from bisect import bisect_left
from collections.abc import Sequence

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.data.panel import Panel
from paxcast.data.store.as_known import as_of_batch, last_batch
from paxcast.flows.backtest.result import Backtest, backtest
from paxcast.flows.progress import Progress
from paxcast.flows.storage.home import Dataset
from paxcast.flows.storage.stored_fleet import panel_for

# Nights of the first release did not record their batch, which their time gives.
_NIGHTS = """
    SELECT cutoff, coalesce(batch, (SELECT max(b.batch) FROM batches b WHERE ingested_at <= ran_at))
    FROM nights WHERE dataset = ? ORDER BY cutoff
"""


class KnownHistory:
    """Gives each night's panel. A night before the first gets what the first knew; one not yet run, all."""

    def __init__(self, dataset: Dataset, end: int) -> None:
        self._dataset, self._end = dataset, end
        with dataset.home.store.read() as db:
            nights = db.execute(_NIGHTS, [dataset.name]).fetchall()
            self._batches = [*(batch for _, batch in nights), last_batch(db)]
        self.cutoffs = [to_day(cutoff) for cutoff, _ in nights]
        """The nights that were run."""
        self._loaded: tuple[range, Panel] | None = None

    def __call__(self, cutoff: int) -> Panel:
        """Return a panel that reaches at least to `cutoff`. Nights that knew the same share one."""
        if self._loaded is None or cutoff not in self._loaded[0]:
            batch, last = self._batch(cutoff), cutoff
            while last < self._end and self._batch(last + 1) == batch:
                last += 1
            with self._dataset.home.store.read() as db, as_of_batch(db, batch):
                self._loaded = range(cutoff, last + 1), panel_for(self._dataset, cutoff, last)
        return self._loaded[1]

    def _batch(self, cutoff: int) -> int:
        return int(self._batches[bisect_left(self.cutoffs, cutoff)])


def backtest_history(
    dataset: Dataset,
    nights: tuple[int, int],
    compare: Sequence[str],
    progress: Progress,
    every: int = 1,
    totals: Sequence[str] = (),
    as_known: bool = True,
) -> Backtest:
    """Replay a dataset's nights under its `settings`, as known on each or else with all corrections."""
    (start, end), home = nights, dataset.home
    last_actual = last_actual_day(home.store, dataset.name)
    if last_actual is None:
        raise PaxcastError(f"{dataset.name} has no actuals to replay. Ingest some, or name a file.")
    known = KnownHistory(dataset, end) if as_known else None
    panel = panel_for(dataset, start, min(end, last_actual))
    compute = home.configuration.compute
    result = backtest(
        dataset.name, panel, nights, dataset.settings, compare, compute, progress, every, totals, known
    )
    if known and known.cutoffs and start != known.cutoffs[0]:
        result.summary.notes.append(
            f"The workspace's first fit was on {to_date(known.cutoffs[0])}. Start there to repeat its nights."
        )
    return result
