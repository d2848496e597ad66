"""Workspaces at three moments of one collapse, each built once. A test that changes one takes a copy."""

import os
from contextlib import contextmanager
from datetime import timedelta

import duckdb
import pytest

import paxcast
from paxcast.data.ingest import ingestion
from paxcast.data.ingest.validation import Validation
from paxcast.data.store.database import Store
from paxcast.flows.runtime import delivery
from tests.flows import mistakes
from tests.flows.operating import COLLAPSE, FIRST, SETTINGS, copy, fleet


@pytest.fixture(scope="session", autouse=True)
def _no_servers_of_the_users():
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("PAXCAST_") or name in ("PREFECT_API_URL", "MLFLOW_TRACKING_URI"):
                patch.delenv(name)
        yield


@pytest.fixture(scope="module", autouse=True)
def _no_data_docs():
    """They are most of the time that an ingest takes, and tests/data and tests/cli cover them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Validation, "publish", lambda self, folder: folder / "index.html")
        patch.setattr(ingestion, "Validation", lambda name, recorded, _: Validation(name, recorded, False))
        yield


@pytest.fixture(scope="session")
def eve(tmp_path_factory):
    """All the data is in, and the nights have been run up to the eve of the collapse."""
    workspace = paxcast.Workspace.create(tmp_path_factory.mktemp("eve"), **SETTINGS)
    workspace.ingest(fleet())
    workspace.run(COLLAPSE - timedelta(1), since=FIRST)
    return workspace


@pytest.fixture(scope="session")
def done(eve, tmp_path_factory):
    """The remaining nights were caught up in one undisturbed run."""
    workspace = copy(eve, tmp_path_factory.mktemp("done") / "home")
    workspace.run()
    return workspace


@pytest.fixture(scope="session")
def alarm_night(done):
    """The night whose alarm led to the first promotion."""
    actions = done.table("actions")
    return actions[actions["outcome"] == "promoted"]["cutoff"].min().date()


@pytest.fixture
def before(eve, tmp_path):
    return copy(eve, tmp_path / "before")


@pytest.fixture
def after(done, tmp_path):
    return copy(done, tmp_path / "after")


@pytest.fixture
def untracked(monkeypatch):
    """Leave MLflow out, which takes most of the time of a small night."""
    monkeypatch.setitem(delivery._TARGETS, "mlflow", ("", lambda opened, entries: None))


@contextmanager
def _bare():
    """Leave out MLflow, the report, Great Expectations and the snapshot, and keep the databases open.

    Together they take five sixths of a small night. Yield a function that closes the databases.
    """
    held = {}

    def connect(store, write):
        if store.path not in held:
            held[store.path] = duckdb.connect(store.path, config={"threads": 1})
        return held[store.path].cursor()

    def close():
        while held:
            held.popitem()[1].close()

    with pytest.MonkeyPatch.context() as patch:
        for target in ("mlflow", "report"):
            patch.setitem(delivery._TARGETS, target, ("", lambda opened, entries: None))
        patch.setattr(Validation, "run", lambda self, *given: [])
        patch.setattr(Validation, "publish", lambda self, folder: folder / "index.html")
        patch.setattr(Store, "copy_to", lambda self, other: None)
        patch.setattr(Store, "_connect", connect)
        yield close
        close()


@pytest.fixture
def bare():
    with _bare() as close:
        yield close


@pytest.fixture(scope="session")
def first_night(tmp_path_factory):
    with _bare():
        return mistakes.started(tmp_path_factory.mktemp("first") / "home")


@pytest.fixture
def begun(first_night, tmp_path, bare):
    """The fleet of mistakes.py after its first night."""
    return copy(first_night, tmp_path / "begun")


@pytest.fixture(scope="session")
def spared(first_night, tmp_path_factory):
    """What it has learned two nights later without any mistake. A closure came between them."""
    with _bare():
        workspace = copy(first_night, tmp_path_factory.mktemp("spared") / "home")
        mistakes.send(workspace, "1.csv", mistakes.days(1), run=True)
        mistakes.second_night(workspace)
        return mistakes.learned(workspace)
