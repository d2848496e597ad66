"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

from paxcast.flows.environment import stop_usage_reports

stop_usage_reports()
# Two test workers share two cores, and OpenMP's spinning threads would starve each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def require():
    """Skip a test whose outside need is missing, except in CI, where everything must run."""

    def check(present, reason):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)

    return check


@pytest.fixture(scope="session")
def shared(require):
    """The folder of real data and the independent scorer, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    require(folder.is_dir(), "needs the real data in ../shared")
    return folder
