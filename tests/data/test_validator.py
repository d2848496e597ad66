"""Great Expectations in a process of its own. Each test starts an interpreter that has not imported it."""

import json
import os
import subprocess
import sys
from dataclasses import asdict

import pytest

from paxcast.data.ingest.ingestion import ingest
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import Store

ROWS = "unique_id,ds,y\na,2024-01-01,5\na,2024-01-02,-1\na,2024-01-03,900\n"
AT_MOST = {"name": "ExpectColumnValuesToBeBetween", "kwargs": {"column": "y", "max_value": 100}}
PROGRAM = """
import dataclasses, json, sys
from pathlib import Path
from paxcast.data import child_process
from paxcast.data.ingest.validator import VALIDATOR

with child_process.child_processes():
    VALIDATOR.start()
    from paxcast.data.ingest.ingestion import ingest
    from paxcast.data.settings import InputSettings
    from paxcast.data.store.database import Store

    {meanwhile}
    settings = InputSettings(expectations=[{wish}])
    receipt = ingest(Store(Path("apart")).create(), "main", "demand", Path("file.csv"), settings)
checks = [dataclasses.asdict(check) for check in receipt.checks]
print(json.dumps([receipt.rejected, checks, "great_expectations" in sys.modules]))
"""


def apart(folder, meanwhile="", wish=AT_MOST):
    (folder / "file.csv").write_text(ROWS)
    program = PROGRAM.format(meanwhile=meanwhile, wish=wish)
    return subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("killed", [False, True])
def test_the_verdict_and_the_data_docs_are_those_of_one_process(tmp_path, killed):
    ran = apart(tmp_path, "VALIDATOR._process().kill()" if killed else "")
    store, settings = Store(tmp_path / "here").create(), InputSettings(expectations=[AT_MOST])
    here = ingest(store, "main", "demand", tmp_path / "file.csv", settings)
    assert json.loads(ran.stdout) == [2, [asdict(check) for check in here.checks], killed]
    [page] = (tmp_path / "apart" / "reports" / "data_docs").glob("validations/**/*.html")
    assert "900" in page.read_text(encoding="utf-8")


def test_an_expectation_that_needs_scipy_runs_there_too(tmp_path):
    weights = {"values": [5, 900], "weights": [0.1, 0.9]}
    kwargs = {"column": "y", "partition_object": weights, "threshold": 100, "tail_weight_holdout": 0.1}
    ran = apart(tmp_path, wish={"name": "expect_column_kl_divergence_to_be_less_than", "kwargs": kwargs})
    _, checks, in_caller = json.loads(ran.stdout)
    [check] = (check for check in checks if "divergence" in check["description"].lower())
    assert check["success"] and not in_caller


def test_a_mistake_in_an_expectation_is_reported_in_its_own_words(tmp_path):
    ran = apart(tmp_path, wish=AT_MOST | {"name": "expect_luck"})
    assert "file.csv was refused. Great Expectations has no expectation 'expect_luck'" in ran.stderr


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
