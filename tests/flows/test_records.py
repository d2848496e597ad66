"""No record is lost to a database that does not belong with its files, a bad backup or a loose permission."""

import os
import shutil
import stat
import zipfile
from datetime import timedelta

import pytest

import paxcast
from paxcast import PaxcastError, Workspace
from paxcast.data import files
from paxcast.data.store.database import Store
from tests.flows.operating import COLLAPSE, configure, copy, next_days, state_of

pytestmark = pytest.mark.slow

DATABASE = "paxcast.duckdb"


def records(workspace):
    found = (file for name in ("state", "issued", "models") for file in (workspace.folder / name).rglob("*"))
    return {file: file.read_bytes() for file in found if file.is_file()}


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def assert_refuses(workspace, words):
    held = records(workspace)
    for work in (workspace.run, workspace.retrain, workspace.verify, lambda: workspace.ingest(next_days(1))):
        with pytest.raises(PaxcastError, match=words):
            work()
    assert records(workspace) == held
    assert any(words in failure for failure in state_of(workspace)["failures"])


def test_an_older_database_deletes_nothing_and_the_snapshot_brings_the_newer_back(before, tmp_path):
    home = before.folder
    older = copy(before, tmp_path / "older").folder
    before.run(COLLAPSE)
    shutil.copy(older / DATABASE, home)
    assert_refuses(before, "knows nothing of")
    # With the older state too, it looks just like a run that was killed before its transaction.
    shutil.copytree(older / "state", home / "state", dirs_exist_ok=True)
    assert_refuses(before, "knows nothing of")
    (home / DATABASE).unlink()
    Store(home).create()
    assert_refuses(before, "knows nothing of")

    shutil.copy(home / "snapshot.duckdb", home / DATABASE)
    assert before.run(COLLAPSE + timedelta(1)).nights == [COLLAPSE + timedelta(1)]
    before.verify()


def test_an_older_state_or_another_workspaces_is_refused(before, tmp_path):
    other = copy(before, tmp_path / "other")
    before.select()
    shutil.rmtree(before.folder / "state")
    shutil.copytree(other.folder / "state", before.folder / "state")
    assert_refuses(before, "Missing: state/demand/")
    other.select()
    shutil.copytree(other.folder / "state", before.folder / "state", dirs_exist_ok=True)
    assert_refuses(before, "was made with another")


def test_a_run_leaves_alone_a_users_files_and_a_dataset_that_is_no_longer_listed(before, tmp_path):
    theirs = [before.folder / "state" / "demand" / name for name in ("7-copy.npz", "old/7.npz")]
    for file in theirs:
        file.parent.mkdir(exist_ok=True)
        file.touch()
    before.select()
    assert all(file.exists() for file in theirs)

    held, settings = records(before), before.folder / "paxcast.toml"
    settings.write_text(settings.read_text().replace("datasets.demand", "datasets.other"))
    renamed = Workspace(before.folder)
    with pytest.raises(PaxcastError, match="no actuals"):
        renamed.run()
    assert records(before) == held
    next(before.folder.glob("issued/demand/*")).unlink()
    with pytest.raises(PaxcastError, match="Missing: issued/demand/"):
        renamed.backup(tmp_path / "backup.zip")


def flip(file):
    content = bytearray(file.read_bytes())
    # Every 4 kB of the second half, since some of a database's blocks are free.
    for place in range(len(content) // 2, len(content) - 1000, 4096):
        content[place] ^= 0xFF
    file.write_bytes(content)


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        ("issued/demand/*", os.unlink),
        ("models/demand/forecaster-1.npz", os.unlink),
        ("issued/demand/*", flip),
        ("state/demand/*", flip),
        ("models/demand/error-predictor-*", lambda file: os.truncate(file, 0)),
        (DATABASE, flip),
        ("mlflow/mlflow.db", lambda file: os.truncate(file, 50_000)),
    ],
)
def test_a_damaged_workspace_is_not_backed_up_over_a_good_backup(after, tmp_path, pattern, harm):
    after.backup(backup := tmp_path / "backup.zip")
    good, file = backup.read_bytes(), min(after.folder.glob(pattern))
    harm(file)
    for work in (after.verify, lambda: after.backup(backup)):
        with pytest.raises(PaxcastError, match=file.name):
            work()
    assert backup.read_bytes() == good
    if harm is os.unlink:
        assert state_of(after)["missing_files"] == [str(file)]
        assert file.name in state_of(after)["failures"][0]


def test_a_version_that_retention_deleted_is_not_missing_when_retention_is_raised(before):
    settings = before.folder / "paxcast.toml"
    configure(before, "retention.versions = 1\nretention.undo_nights = 1")
    for day, member in enumerate(['"smooth_slow"', '"seasonal_naive", ']):
        settings.write_text(settings.read_text().replace(member, ""))
        before.run(COLLAPSE + timedelta(day))
    assert not (before.folder / "models" / "demand" / "forecaster-1.npz").exists()
    configure(before, "")
    before.verify()


def test_nothing_but_an_earlier_backup_is_written_over(before, tmp_path):
    home = before.folder
    (tmp_path / "link.zip").symlink_to(home / DATABASE)
    (tmp_path / "notes.zip").write_text("mine")
    held = (home / DATABASE).read_bytes()
    own = [home / DATABASE, home / "paxcast.toml", home / "inbox" / "new.zip", tmp_path / "link.zip"]
    for target in (*own, tmp_path / "notes.zip", tmp_path):
        with pytest.raises(PaxcastError, match="Choose another path"):
            before.backup(target)
    with pytest.raises(PaxcastError, match="Choose another path"):
        before.report(out=home / DATABASE)
    assert (home / DATABASE).read_bytes() == held
    before.backup(home / "backup.zip")
    before.backup(home / "backup.zip")


@pytest.mark.parametrize("lost", ["state/demand/", "issued/demand/", DATABASE, "paxcast.toml"])
def test_a_backup_that_lacks_a_file_restores_nothing(eve, tmp_path, lost):
    eve.backup(tmp_path / "whole.zip")
    with (
        zipfile.ZipFile(tmp_path / "whole.zip") as whole,
        zipfile.ZipFile(tmp_path / "part.zip", "w") as part,
    ):
        for member in whole.infolist():
            if not member.filename.startswith(lost):
                part.writestr(member, whole.read(member))
    (tmp_path / "empty").mkdir()
    for folder in ("new", "empty"):
        with pytest.raises(PaxcastError, match=r"part\.zip"):
            Workspace.restore(tmp_path / "part.zip", tmp_path / folder)
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["empty", "part.zip", "whole.zip"]


def test_a_new_workspace_is_private_but_for_what_it_publishes(eve):
    for name in ("paxcast.toml", DATABASE, "snapshot.duckdb", "state", "issued", "ingested", "mlflow"):
        assert not mode(eve.folder / name) & 0o077, name
    assert mode(eve.folder / "forecasts") == mode(eve.folder / "inbox")


def test_private_files_stay_private(before, tmp_path):
    home = before.folder
    modes = {"paxcast.toml": 0o640, DATABASE: 0o640, "forecasts/demand-latest.parquet": 0o600, ".": 0o750}
    modes |= {"reports/demand-latest.html": 0o640, "mlflow/mlflow.db": 0o600}
    for name, bits in modes.items():
        (home / name).chmod(bits)
    (home / "snapshot.duckdb").chmod(0o644)
    (home / "issued").chmod(0o755)
    next(home.glob("state/demand/*")).chmod(0o600)
    paxcast.Workspace.create(home, "fares", kind="price")
    Workspace(home, "demand").run(COLLAPSE)
    (backup := tmp_path / "backup.zip").touch(0o644)
    before.backup(backup)
    assert (mode(backup), mode(home / "snapshot.duckdb")) == (0o600, 0o640)
    for folder in (home, Workspace.restore(backup, tmp_path / "restored").folder):
        assert {name: mode(folder / name) for name in modes} == modes
        assert mode(next(folder.glob("state/demand/*"))) == 0o600
        assert not mode(folder / "issued") & stat.S_IRWXO


def test_a_draft_is_no_more_open_than_the_file_that_it_replaces(tmp_path):
    (file := tmp_path / "secret").touch(0o400)
    with files.replacing(file) as draft:
        draft.write_text("new")
        assert mode(draft) == 0o600
    assert (mode(file), file.read_text()) == (0o400, "new")
