"""Fixtures for the whole suite."""

import contextlib
import os
from pathlib import Path

import pytest

from paxcast.data.files import copy_sqlite, sqlite_url
from paxcast.flows.settings.environment import stop_usage_reports
from paxcast.flows.tracking import backend

stop_usage_reports()
# Two test workers share two cores, and OpenMP's spinning threads would starve each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


_SKIPPED = "paxcast/skipped"
_SLOWEST_FILES = (
    "test_service.py",
    "test_main.py",
    "test_compose.py",
    "test_shards.py",
    "test_faults.py",
    "test_cluster.py",
)
"""They start first, so that neither worker is left with a long file at the end."""


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked as slow")
    parser.addoption(
        "--last-skipped",
        action="store_true",
        help="run only the tests that the last run skipped, and fail any that skips again",
    )


def pytest_collection_modifyitems(config, items):
    if config.getoption("--last-skipped"):
        skipped = set(config.cache.get(_SKIPPED, []))
        items[:] = [item for item in items if {node.nodeid for node in item.listchain()} & skipped]
    places = {name: place for place, name in enumerate(_SLOWEST_FILES)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not any(map(item.config.getoption, ("--slow", "--last-skipped"))):
        pytest.skip("takes long; `make test TESTS=--slow` runs it")


def pytest_sessionfinish(session):
    config = session.config
    if hasattr(config, "workerinput") or not hasattr(config, "cache"):
        return
    reports = config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped", [])
    if not config.getoption("--last-skipped"):
        config.cache.set(_SKIPPED, [report.nodeid for report in reports])
    elif reports:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session", autouse=True)
def _empty_mlflow_database(tmp_path_factory):
    """Give each new workspace a copy of one database, because building it takes seconds of migrations."""
    template, bring_up_to_date = tmp_path_factory.mktemp("mlflow") / "mlflow.db", backend.bring_up_to_date

    def seeded(home):
        bring_up_to_date(home)
        database = home.folder / "mlflow" / "mlflow.db"
        if backend.tracking_uri(home) == sqlite_url(database) and not database.exists():
            if not template.exists():
                import mlflow

                with contextlib.chdir(template.parent):
                    mlflow.MlflowClient(sqlite_url(template))
            copy_sqlite(template, database)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(backend, "bring_up_to_date", seeded)
        yield


@pytest.fixture(scope="session")
def require():
    """Skip a test whose outside need is missing. `.ci/run` then supplies the need and runs the test."""

    def check(present, reason):
        if not present:
            pytest.skip(reason)

    return check


@pytest.fixture(scope="session")
def shared(require):
    """The folder of real data and the independent scorer, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    require(folder.is_dir(), "needs the real data in ../shared")
    return folder
