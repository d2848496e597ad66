"""Delivering the journal. Each delivery may be repeated safely, and one that fails waits for the next run."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context

from paxcast.data.errors import PaxcastError
from paxcast.data.interpreter import release_memory
from paxcast.data.store.database import Busy
from paxcast.flows.connectors import sinks
from paxcast.flows.environment import without_passwords
from paxcast.flows.orchestration.decorators import task
from paxcast.flows.outbox import journal
from paxcast.flows.outbox.journal import Entry, Target
from paxcast.flows.outbox.notifying import notify
from paxcast.flows.outbox.publishing import publish_forecasts, publish_report
from paxcast.flows.storage.checkpoint import ModelRow, read_models
from paxcast.flows.storage.open_dataset import OpenDataset
from paxcast.flows.tracking.process import TRACKER

_log = logging.getLogger(__name__)


def deliver(opened: OpenDataset, only: Target | None = None) -> None:
    """Deliver what the dataset owes, with a task for each target. One that fails holds up no other."""
    dataset, summary = opened.dataset, opened.summary
    # A subflow leaves it to its parent, so that a run sends one message and writes one report.
    if opened.depth:
        return
    with dataset.home.store.read():
        owed = {target: due for target, due in journal.owed(dataset).items() if only in (None, target)}
        # The report will hold the database while MLflow is told.
        models = read_models(dataset) if "mlflow" in owed else []
    delivered: list[Entry] = []

    def attempt(target: Target, *more: object) -> None:
        if target not in owed:
            return
        title, send = _TARGETS[target]
        try:
            task(send)(opened, owed[target], *more)
        except Exception as error:
            _log.debug("%s failed", title, exc_info=True)
            cause = str(error) if isinstance(error, PaxcastError) else f"{type(error).__name__}: {error}"
            cause = without_passwords(cause)[:300].rstrip(".")
            # A full disk may refuse this too.
            with suppress(Exception):
                journal.record_error(dataset, target, cause)
            if only is None:
                problems = summary.failures if target in ("forecasts", "sinks") else summary.warnings
                problems.append(f"{title} failed, and the next run will try again. {cause}.")
        else:
            delivered.extend(owed[target])

    opened.progress("Publishing", 0, 1)
    if "mlflow" in owed:
        TRACKER.start()
    release_memory()
    # Without its child process, MLflow would hold up the forecasts, so then it follows them.
    with ThreadPoolExecutor(2 if TRACKER.started else 1) as threads:
        forecasts = threads.submit(copy_context().run, attempt, "forecasts")
        tracking = threads.submit(copy_context().run, attempt, "mlflow", models)
        attempt("report")
        # The rest may point to the forecasts and the report.
        forecasts.result()
        attempt("notification")
        attempt("sinks")
        tracking.result()
    if delivered:
        journal.remove(dataset, delivered)
    if delivered and only is None and dataset.home.configuration.retention.snapshot:
        copy_database(opened)
    opened.progress("Publishing", 1, 1)


@task
def copy_database(opened: OpenDataset) -> None:
    """Give other programs a database that they can keep open without holding up a night."""
    home = opened.dataset.home
    try:
        home.store.copy_to(home.snapshot)
    except (OSError, Busy) as error:
        _log.warning("%s is out of date, because it could not be replaced: %s", home.snapshot.path, error)


def publish_to_sinks(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    sinks.publish(opened.dataset, entries)


def send_notifications(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    notify(opened.dataset, entries, opened.summary)


def record_in_mlflow(opened: OpenDataset, entries: Sequence[Entry], models: Sequence[ModelRow]) -> None:
    assert opened.checkpoint is not None
    warnings = TRACKER.call("track", opened.dataset, entries, models, opened.checkpoint.version)
    opened.summary.warnings.extend(warnings)
    if opened.checkpoint.shards:
        # A large fleet's report needs the memory.
        TRACKER.stop()


_TARGETS: dict[Target, tuple[str, Callable[..., None]]] = {
    "forecasts": ("Publishing the forecasts", publish_forecasts),
    "report": ("Writing the report", publish_report),
    "notification": ("Notifying", send_notifications),
    "sinks": ("Publishing", publish_to_sinks),
    "mlflow": ("Recording in MLflow", record_in_mlflow),
}
