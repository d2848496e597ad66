"""Ingesting several files: the questions at a terminal, the command to paste elsewhere, and their pages."""

import os
import shlex

import pandas as pd
import pytest
from typer.testing import CliRunner

import paxcast
from paxcast.cli import asking
from paxcast.cli.main import app
from paxcast.data.ingest.validation import Validation
from paxcast.flows.results.summary import Summary
from paxcast.flows.workspace import inbox
from paxcast.flows.workspace.home import Home


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    monkeypatch.setattr(Validation, "publish", lambda self, folder: folder / "index.html")
    return paxcast.Workspace.create(tmp_path / "my home")


def sailings(file, day):
    file.write_text(f"Day,Hours,Who sailed\n0{day}/03/2024,15.5,540\n0{day + 1}/03/2024,16.2,454\n")
    return str(file)


def days(workspace):
    return workspace.table("actuals")["ds"].dt.strftime("%m-%d").tolist()


def test_the_refusal_is_a_command_that_can_be_pasted(workspace, tmp_path):
    file = sailings(tmp_path / "a b.csv", 1)
    refused = CliRunner().invoke(app, ["ingest", file, "--date", "Day", "--home", str(workspace.folder)])
    command = shlex.split(str(refused.exception).splitlines()[-1])
    assert command[:7] == ["paxcast", "ingest", file, "--value", "Who sailed", "--date", "Day"]
    assert CliRunner().invoke(app, command[1:]).exit_code == 0
    assert days(workspace) == ["03-01", "03-02"]


def test_the_inbox_gives_the_command_too(workspace):
    dataset, summary = Home.open(workspace.folder).dataset(), Summary("")
    os.utime(sailings(dataset.folder("inbox") / "a.csv", 1), (0, 0))
    inbox.empty_inbox(dataset, summary)
    assert "a.csv' --value 'Who sailed' --date-order dmy --home" in summary.warnings[0]


def test_a_terminal_is_asked_once_for_files_that_are_alike(workspace, tmp_path, monkeypatch):
    monkeypatch.setattr(asking, "at_terminal", lambda: True)
    files = [sailings(tmp_path / f"{day}.csv", day) for day in (1, 3)]
    asked = CliRunner().invoke(app, ["ingest", *files, "--home", str(workspace.folder)], input="\n7\n2\n")
    assert (asked.exit_code, asked.output.count("Which columns")) == (0, 1)
    assert days(workspace) == ["01-03", "02-03", "03-03", "04-03"]


def test_of_many_files_only_the_last_and_the_faulty_get_a_page_and_no_folder_is_left_empty(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(inbox, "_DOCUMENTED", 1)
    monkeypatch.setattr("paxcast.data.ingest.suites._KEPT_RESULTS", 2)
    frames = [
        pd.DataFrame({"site": site, "ds": ["2024-03-13", "2024-03-14"], "y": [5, y]})
        for site, y in zip("abc", (-1, 5, 5), strict=True)
    ]
    receipts = paxcast.Workspace.create(tmp_path).ingest(*frames).receipts
    assert [(receipt.rejected, bool(receipt.data_docs)) for receipt in receipts] == [(1, 1), (0, 0), (0, 1)]
    assert all(any(folder.iterdir()) for folder in (tmp_path / "reports").glob("*/**/"))
