"""Great Expectations' own faults, and mistakes in a user's expectations."""

import os
import subprocess
import sys

import pytest

from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.ingestion import ingest
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import Store

ROWS = "unique_id,ds,y\na,2024-01-01,5\na,2024-01-02,-1\na,2024-01-03,900\n"


def test_a_mistake_in_an_expectation_is_reported_in_its_own_words(tmp_path):
    (file := tmp_path / "file.csv").write_text(ROWS)
    settings = InputSettings(expectations=[{"name": "expect_luck", "kwargs": {"column": "y"}}])
    with pytest.raises(PaxcastError, match=r"refused\. Great Expectations has no expectation 'expect_luck'"):
        ingest(Store(tmp_path).create(), "main", "demand", file, settings)


def test_a_broken_installation_is_not_blamed_on_the_file(tmp_path):
    (tmp_path / "great_expectations.py").write_text("raise TypeError('too old')")
    (tmp_path / "home" / "inbox").mkdir(parents=True)
    (file := tmp_path / "home" / "inbox" / "file.csv").write_text(ROWS)
    program = "import paxcast; paxcast.Workspace.create('home').run()"
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    ran = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert "Great Expectations cannot be imported (too old)" in ran.stderr
    assert file.exists()
