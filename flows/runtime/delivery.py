"""Delivering the journal. Each delivery may be repeated safely, and one that fails waits for the next run."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

from paxcast.data import progress
from paxcast.data.errors import PaxcastError
from paxcast.data.store.database import Busy
from paxcast.flows.connectors import sinks
from paxcast.flows.runtime.decorators import task
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.workspace import erasure, journal
from paxcast.flows.workspace.journal import Entry, Target
from paxcast.flows.workspace.notifying import notify
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.publishing import publish_forecasts, publish_report

_log = logging.getLogger(__name__)


def deliver(opened: OpenDataset, only: Target | None = None) -> None:
    """Deliver the dataset's journal, with a task for each target. One that fails holds up no other."""
    dataset, summary = opened.dataset, opened.summary
    # A subflow leaves it to its parent, so that a run sends one message and writes one report.
    if opened.depth:
        return
    pending = journal.pending(dataset)
    delivered: list[Entry] = []
    progress.report("Publishing", 0, 1)
    for target, (title, send) in _TARGETS.items():
        if target not in pending or only not in (None, target):
            continue
        try:
            task(send)(opened, pending[target])
        except Exception as error:
            _log.debug("%s failed", title, exc_info=True)
            cause = str(error) if isinstance(error, PaxcastError) else f"{type(error).__name__}: {error}"
            cause = without_passwords(cause)[:300].rstrip(".")
            # A full disk may refuse this too.
            with suppress(Exception):
                journal.record_error(dataset, target, cause)
            if only is None:
                problems = (
                    summary.failures if target in ("forecasts", "sinks", "erasure") else summary.warnings
                )
                problems.append(f"{title} failed, and the next run will try again. {cause}.")
        else:
            delivered += pending[target]
    if delivered:
        journal.remove(dataset, delivered)
    if delivered and only is None and dataset.home.configuration.retention.snapshot:
        copy_database(opened)
    progress.report("Publishing", 1, 1)


@task
def copy_database(opened: OpenDataset) -> None:
    """Give other programs a database that they can keep open without holding up a night."""
    home = opened.dataset.home
    try:
        home.store.copy_to(home.snapshot)
    except (OSError, Busy) as error:
        _log.warning("%s is out of date, because it could not be replaced: %s", home.snapshot.path, error)


def finish_erasure(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    opened.summary.warnings += erasure.finish(opened.dataset, entries)


def publish_to_sinks(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    sinks.publish(opened.dataset, entries)


def send_notifications(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    notify(opened.dataset, entries, opened.summary)


def record_in_mlflow(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    # Only a run with something to record should wait for its import.
    from paxcast.flows.tracking.tracker import track

    live = opened.checkpoint.version if opened.checkpoint else 0
    opened.summary.warnings += track(opened.dataset, entries, live)


_TARGETS: dict[Target, tuple[str, Callable[[OpenDataset, Sequence[Entry]], None]]] = {
    "erasure": ("Erasing a booking from the files", finish_erasure),
    "forecasts": ("Publishing the forecasts", publish_forecasts),
    "report": ("Writing the report", publish_report),
    "notification": ("Notifying", send_notifications),
    "sinks": ("Publishing", publish_to_sinks),
    "mlflow": ("Recording in MLflow", record_in_mlflow),
}
"""Each target's title and function, in order: the later may point to the forecasts and the report."""
