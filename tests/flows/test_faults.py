"""Faults that are really injected: SIGKILL, a full disk, dead ports, and processes that race."""

import itertools
import os
import resource
import signal
import sys
import time
from datetime import timedelta
from functools import partial
from importlib import import_module

import pandas as pd
import pytest

from paxcast import PaxcastError
from paxcast.cli.main import main
from paxcast.flows.engine import shards
from paxcast.flows.workspace import commit, open_dataset
from paxcast.flows.workspace.home import Home
from paxcast.flows.workspace.inbox import arrivals
from paxcast.models.forecasters.smoother import Smoother
from tests.flows.operating import (
    COLLAPSE,
    LAST,
    NAMES,
    assert_same_results,
    closed_port,
    configure,
    exit_code,
    forked,
    receiver,
    registry,
    state_of,
    tracked,
)

pytestmark = pytest.mark.slow

# In the order of a run. The process dies just after the call: (owner, function, what its arguments must be).
DEATHS = {
    "amid the steps": ("paxcast.monitoring.drift.watch:DriftWatch", "observe", None),
    "writing the state": ("paxcast.data.state.archive", "save", None),
    "with the files written": ("paxcast.flows.workspace.commit", "record", None),
    "within the transaction": ("paxcast.flows.workspace.checkpoint:Checkpoint", "write", None),
    "between night and retraining": (
        "paxcast.flows.workspace.open_dataset",
        "commit",
        lambda *a: a[2].state.requests,
    ),
    "amid a retraining": ("paxcast.models.issuing.pool:Pool", "refit", None),
    "within a promotion": (
        "paxcast.flows.workspace.commit",
        "_list_models",
        lambda *a: any(d.promoted for d in a[2]),
    ),
    "publishing": ("paxcast.flows.results.writers", "_parquet", None),
    "logging a run": ("mlflow:MlflowClient", "log_artifacts", None),
    "between version and alias": ("mlflow:MlflowClient", "create_model_version", None),
    "with all tracked": ("paxcast.flows.tracking.tracker", "track", None),
}


def files_of(workspace):
    folders = ("state", "issued", "models", "forecasts")
    return {f.relative_to(workspace.folder) for s in folders for f in (workspace.folder / s).rglob("*")}


def die_at(moment, workspace):
    place, name, applies = DEATHS[moment]
    module, _, owner = place.partition(":")
    holder = getattr(import_module(module), owner) if owner else import_module(module)
    real = getattr(holder, name)

    def fatal(*args, **kwargs):
        result = real(*args, **kwargs)
        if applies is None or applies(*args):
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    setattr(holder, name, fatal)
    workspace.run()


@pytest.mark.parametrize("moments", [list(DEATHS)[first::3] for first in range(3)], ids=", ".join)
def test_the_run_after_a_kill_finishes_the_job(before, done, moments):
    """Each run recovers from the last one's death and dies further on, until one is left to finish."""
    for moment in moments:
        assert exit_code(forked(partial(die_at, moment, before))) == -signal.SIGKILL, moment
    before.run()
    assert_same_results(before, done)
    assert tracked(before) == tracked(done)
    assert tracked(before)["champion"] == state_of(before)["model_version"]
    assert files_of(before) == files_of(done)


def test_runs_and_exports_at_once_wait_their_turn(before, done):
    runs = [forked(before.run), forked(lambda: before.run(scheduled=True))]
    whole = done.table("forecasts")
    for _ in range(5):
        seen = before.table("forecasts")
        assert len(seen) % (len(NAMES) * 7) == 0
        pd.testing.assert_frame_equal(seen, whole[: len(seen)])
        time.sleep(0.2)
    assert [exit_code(run) for run in runs] == [0, 0]
    assert_same_results(before, done)
    assert tracked(before) == tracked(done)


@pytest.mark.parametrize(
    ("module", "name"), [(open_dataset, "commit"), (commit, "record")], ids=["files", "database"]
)
def test_a_full_disk_is_explained_and_loses_nothing(before, done, capfd, module, name):
    configure(before, "[server]\nrecord_runs = false")

    def cramped():
        real = getattr(module, name)

        def fill_the_disk(*args):
            resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
            return real(*args)

        setattr(module, name, fill_the_disk)
        sys.argv = ["paxcast", "run", "--home", str(before.folder)]
        main()

    assert exit_code(forked(cramped)) == 1
    assert "The disk is full" in capfd.readouterr().err
    before.run()
    assert_same_results(before, done)
    assert tracked(before) == tracked(done)


def test_forecasts_go_out_while_mlflow_is_down_and_its_records_catch_up(before, done, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://me:s3cret@127.0.0.1:{closed_port()}")
        summary = before.run()
    assert set(pd.read_parquet(summary.forecasts)["cutoff"]) == {LAST}
    assert "MLflow failed" in str(summary)
    assert list(state_of(before)["undelivered"]) == ["mlflow"]
    assert "s3cret" not in f"{summary} {before.status()}"
    before.run()
    assert tracked(before) == tracked(done)
    assert not state_of(before)["undelivered"]


def test_each_target_hears_of_a_shock_once_even_if_it_was_down(before, monkeypatch, caplog):
    with receiver() as (url, heard), caplog.at_level("DEBUG"):
        # Chosen any earlier, it could become the port of the receiver that is up.
        port = closed_port()
        monkeypatch.setenv("PAXCAST_NOTIFY", f"json://127.0.0.1:{port}/s3cret")
        configure(before, f'[notify]\nurls = ["{url}"]')
        summary = before.run()
        assert summary.forecasts.exists()
        assert "Target 2 did not take" in str(summary)
        with receiver(port) as (_, heard_late):
            before.run()
            before.run()
    shock = before.table("alarms").query("scope == 'fleet'")["message"].iloc[0]
    for [message] in (heard, heard_late):
        assert shock in message["message"]
    assert "s3cret" not in f"{summary} {caplog.text}"


def test_an_unattended_night_that_fails_is_notified(before, monkeypatch):
    for file in (before.folder / "state" / "demand").iterdir():
        file.unlink()
    with receiver() as (url, heard), pytest.raises(PaxcastError, match="Restore the workspace"):
        monkeypatch.setenv("PAXCAST_NOTIFY", url)
        before.run(scheduled=True)
    assert [message["title"] for message in heard] == ["paxcast-demand: the night failed"]


def test_a_model_that_throws_for_one_series_stops_nothing(before, done, monkeypatch):
    real = Smoother.predict

    def touchy(self, panel, *rest):
        if NAMES[0] in panel.ids:
            raise FloatingPointError
        return real(self, panel, *rest)

    monkeypatch.setattr(Smoother, "predict", touchy)
    before.run(COLLAPSE)
    forecasts = before.table("forecasts", COLLAPSE)
    assert set(forecasts["unique_id"]) == set(NAMES)
    assert forecasts["forecast"].notna().all()


def test_a_repair_that_throws_is_recorded_and_the_nights_go_on(before, monkeypatch):
    calls = itertools.count()

    def clumsy(night, request):
        next(calls)
        night.state.issuer.champion.version = 99
        raise ZeroDivisionError

    monkeypatch.setattr(shards, "react", clumsy)
    with pytest.raises(PaxcastError, match="ZeroDivisionError"):
        before.run()
    assert state_of(before)["cutoff"] == str(LAST)
    assert set(before.table("forecasts")["model_version"]) == {1}
    assert (before.table("actions")["outcome"] == "failed").sum() == next(calls)


def test_a_backup_restores_elsewhere_and_carries_on(before, done, tmp_path):
    for name, modified in (("a.csv", 1_700_000_100), ("b.csv", 1_700_000_000), ("Thumbs.db", 1_700_000_000)):
        (before.folder / "inbox" / name).touch()
        os.utime(before.folder / "inbox" / name, (modified, modified))
    before.backup(tmp_path / "backup.zip")
    with pytest.raises(PaxcastError, match="not empty"):
        type(before).restore(tmp_path / "backup.zip", before.folder)
    restored = type(before).restore(tmp_path / "backup.zip", tmp_path / "elsewhere")
    assert state_of(restored)["cutoff"] == str(COLLAPSE - timedelta(1))
    waiting = arrivals(Home.open(restored.folder).dataset())
    assert [file.name for file in waiting] == ["b.csv", "a.csv"]
    for file in waiting:
        file.unlink()
    restored.run()
    assert_same_results(restored, done)
    assert tracked(restored) == tracked(done)
    for version in registry(restored).search_model_versions():
        assert version.source.startswith(restored.folder.as_uri())

    (tmp_path / "cut.zip").write_bytes((tmp_path / "backup.zip").read_bytes()[:-100])
    with pytest.raises(PaxcastError, match="damaged"):
        type(before).restore(tmp_path / "cut.zip", tmp_path / "nowhere")
