"""MLflow in a child process. Its import takes seconds, which can pass beside a night's other work."""

from contextlib import suppress
from importlib import import_module
from types import ModuleType

from paxcast.data.child_process import ChildProcess
from paxcast.flows.storage.home import Dataset

_STORES = ("mlflow.store.tracking.sqlalchemy_store", "mlflow.store.model_registry.sqlalchemy_store")


def _tracker() -> ModuleType:
    return import_module("paxcast.flows.tracking.tracker")


def _import_stores() -> None:
    """MLflow would wait with these until it opens a database, and they take as long as all the rest."""
    for name in _STORES:
        with suppress(ImportError):
            import_module(name)


TRACKER = ChildProcess("mlflow", _tracker, _import_stores)


def start_tracker_if_small(dataset: Dataset) -> None:
    """Start it now if the state is one file. A first fit and shards need the memory until they commit."""
    with suppress(OSError):
        if [path.is_file() for path in dataset.folder("state").iterdir()] == [True]:
            TRACKER.start()
