"""What can be asked of a dataset, as plain functions. Each Prefect flow wraps the one of its name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import partial

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day
from paxcast.flows.backtest.result import backtest
from paxcast.flows.environment import without_passwords
from paxcast.flows.ingest import file_alarms, inbox
from paxcast.flows.outbox.delivery import deliver
from paxcast.flows.outbox.notifying import notify_failure
from paxcast.flows.progress import Progress, unwatched
from paxcast.flows.storage.home import Dataset
from paxcast.flows.storage.open_dataset import OpenDataset, open_dataset, panel_for
from paxcast.flows.summary import Summary
from paxcast.monitoring.policies.protocol import Request, Work

BY_HAND = "asked for by hand"


@dataclass
class Conductor:
    """Does each part of an operation here and now. The one for Prefect makes tasks, subflows and events."""

    progress: Progress = unwatched

    def perform(self, name: str, work: Callable[[], None]) -> None:
        work()

    def react(self, opened: OpenDataset, request: Request) -> None:
        opened.react(request)

    def hand_over(self, opened: OpenDataset) -> bool:
        """Get someone else to carry out the requests that wait, and say whether that was done."""
        return False


def nightly(
    dataset: Dataset, conductor: Conductor, as_of: date | None = None, scheduled: bool = False
) -> Summary:
    """Ingest the inbox, and run every night not yet run up to `as_of`.

    Nobody watches a `scheduled` run, so a missing day raises an alarm, and a failure is notified.
    """
    try:
        summary = _nightly(dataset, conductor, None, as_of, scheduled)
    except Exception as error:
        if scheduled:
            notify_failure(dataset, without_passwords(str(error) or repr(error)))
        raise
    if scheduled and summary.failures:
        notify_failure(dataset, "\n".join(summary.failures))
    return summary


def backfill(
    dataset: Dataset, conductor: Conductor, start: date | None = None, end: date | None = None
) -> Summary:
    """Like `nightly`, but a new dataset's first night is `start`."""
    return _nightly(dataset, conductor, start, end, scheduled=False)


def ingest(dataset: Dataset, conductor: Conductor) -> Summary:
    """Ingest the inbox without running a night."""
    summary = Summary(dataset.name)
    with dataset.turn():
        conductor.perform("ingest", partial(inbox.empty_inbox, dataset, summary))
    if not (summary.receipts or summary.warnings):
        summary.notes.append(f"There are no files in {dataset.folder('inbox')}.")
    return summary


def answer(dataset: Dataset, conductor: Conductor, key: str) -> Summary:
    """Carry out the requests that wait, up to the one with this key. If it no longer waits, do nothing."""
    with open_dataset(dataset, conductor.progress) as opened:
        keys = [request.key for request in opened.waiting]
        if key not in keys:
            opened.summary.notes.append(f"The request {key} was already carried out, so nothing changed.")
        for _ in range(keys.index(key) + 1 if key in keys else 0):
            request = opened.waiting[0]
            conductor.perform(request.work, partial(opened.react, request))
        _conclude(opened, conductor)
        return opened.summary


def retraining(
    dataset: Dataset, conductor: Conductor, series: Sequence[str], shared: bool, reason: str = BY_HAND
) -> Summary:
    """Challenge the models of some series; or of all, and then the shared models too."""
    return _order(dataset, conductor, "retrain", reason, series, shared)


def model_selection(
    dataset: Dataset, conductor: Conductor, series: Sequence[str], reason: str = BY_HAND
) -> Summary:
    """Select again for some series, or for all."""
    return _order(dataset, conductor, "select", reason, series)


def error_predictor_training(dataset: Dataset, conductor: Conductor, reason: str = BY_HAND) -> Summary:
    """Train the error predictor now."""
    return _order(dataset, conductor, "train_errors", reason)


def rollback(
    dataset: Dataset, conductor: Conductor, version: int | None = None, reason: str = BY_HAND
) -> Summary:
    """Make an earlier version the champion from the next night."""
    with open_dataset(dataset, conductor.progress) as opened:
        _react_to_waiting(opened, conductor)
        conductor.perform("roll back", partial(opened.roll_back, version, reason))
        _conclude(opened, conductor)
        return opened.summary


def replay(dataset: Dataset, conductor: Conductor, start: date, end: date, compare: Sequence[str]) -> Summary:
    """Replay the dataset's past into replays/."""
    store, first, last = dataset.home.store, to_day(start), to_day(end)
    panel = panel_for(dataset, first, min(last, last_actual_day(store, dataset.name) or last))
    compute = dataset.home.configuration.compute
    result = backtest(
        dataset.name, panel, (first, last), dataset.settings, compare, compute, conductor.progress
    )
    result.write(dataset.folder("replays") / f"{start}_{end}")
    return result.summary


def _nightly(
    dataset: Dataset, conductor: Conductor, start: date | None, end: date | None, scheduled: bool
) -> Summary:
    since, as_of = (None if day is None else to_day(day) for day in (start, end))
    with open_dataset(dataset, conductor.progress) as opened:
        summary = opened.summary
        _react_to_waiting(opened, conductor)
        if inbox.arrivals(dataset):
            conductor.perform("ingest", partial(inbox.empty_inbox, dataset, summary))
        summary.warnings += [
            f"{file} was left alone. With several datasets, put it in its dataset's folder in inbox/."
            for file in inbox.unclaimed(dataset)
        ]
        last_actual = last_actual_day(dataset.home.store, dataset.name)
        if last_actual is None:
            advice = f"Run `paxcast ingest FILE`, or put a file in {dataset.folder('inbox')}."
            raise PaxcastError(" ".join([*summary.warnings, f"{dataset.name} has no actuals yet.", advice]))

        # Nights without data are not run: issued forecasts are final, and the data may yet come.
        cutoffs = _nights_due(opened, since, last_actual if as_of is None else min(as_of, last_actual))
        if cutoffs:
            opened.load(cutoffs)
        for done, cutoff in enumerate(cutoffs):
            conductor.progress("Nights", done, len(cutoffs))
            _react_to_waiting(opened, conductor)
            opened.night(cutoff, conductor.perform)
        conductor.progress("Nights", len(cutoffs), len(cutoffs))

        if as_of is None and scheduled and not cutoffs and _long_idle(dataset):
            as_of = last_actual + 1
        late = file_alarms.overdue(last_actual, as_of) if as_of is not None and as_of > last_actual else None
        assert opened.checkpoint is not None
        summary.add(
            file_alarms.review(
                dataset, opened.checkpoint.cutoff, bool(cutoffs), opened.checkpoint.incidents, late
            )
        )
        if opened.waiting:
            conductor.perform("publish", partial(deliver, opened, "forecasts"))
            if not conductor.hand_over(opened):
                _react_to_waiting(opened, conductor)
        _conclude(opened, conductor)
    return summary


def _order(
    dataset: Dataset,
    conductor: Conductor,
    work: Work,
    reason: str,
    series: Sequence[str] = (),
    shared: bool = False,
) -> Summary:
    with open_dataset(dataset, conductor.progress) as opened:
        if unknown := sorted(set(series) - set(opened.state.issuer.ids)):
            raise PaxcastError(
                f"{dataset.name} has no series {', '.join(map(repr, unknown[:5]))}. "
                f"Its series are named like {opened.state.issuer.ids[0]!r}."
            )
        _react_to_waiting(opened, conductor)
        request = Request(work, opened.state.cutoff, reason, list(series) or None, shared or not series)
        conductor.perform(work, partial(opened.react, request))
        _conclude(opened, conductor)
        return opened.summary


def _nights_due(opened: OpenDataset, since: int | None, last: int) -> range:
    if opened.checkpoint is None:
        if since is not None and since > last:
            raise PaxcastError(f"The first night, {to_date(since)}, is after the last, {to_date(last)}.")
        return range(last if since is None else since, last + 1)
    done = opened.checkpoint.cutoff
    if last <= done or (since is not None and since <= done):
        opened.summary.notes.append(
            f"{opened.dataset.name} was already run up to {to_date(done)}, and issued forecasts never change."
            + (" `paxcast replay` tries out the past." if min(last, since or last) < done else "")
        )
    return range(done + 1, last + 1)


def _long_idle(dataset: Dataset) -> bool:
    with dataset.home.store.read() as db:
        ran = db.execute("SELECT max(ran_at) FROM nights WHERE dataset = ?", [dataset.name]).fetchall()[0][0]
    patience = timedelta(hours=dataset.home.configuration.schedule.stale_hours)
    return bool(datetime.now(UTC) - ran.replace(tzinfo=UTC) >= patience)


def _react_to_waiting(opened: OpenDataset, conductor: Conductor) -> None:
    while waiting := opened.waiting:
        conductor.react(opened, waiting[0])


def _conclude(opened: OpenDataset, conductor: Conductor) -> None:
    if opened.depth:
        return
    conductor.progress("Publishing", 0, 1)
    conductor.perform("publish, report, notify and track", partial(deliver, opened))
    conductor.progress("Publishing", 1, 1)
