import re
from contextlib import suppress
from datetime import date, timedelta
from types import SimpleNamespace

import duckdb
import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast import PaxcastError
from paxcast.flows import nightly, repairs, replay
from paxcast.flows.runtime import delivery
from paxcast.flows.runtime.caller import Caller, called_by
from paxcast.flows.workspace.home import Home
from tests.flows.operating import (
    COLLAPSE,
    FIRST,
    LAST,
    NAMES,
    SETTINGS,
    assert_same_results,
    configure,
    fleet,
    next_days,
    state_of,
    tracked,
)


def data_alarms(workspace):
    alarms = workspace.table("alarms")
    return alarms[alarms["kind"] == "data"]


def test_nights_run_one_at_a_time_equal_nights_caught_up(before, done):
    for day in pd.date_range(COLLAPSE, LAST):
        assert before.run(day).nights == [day.date()]
    assert_same_results(before, done)
    assert tracked(before) == tracked(done)


def test_a_replay_equals_the_nightly_runs(done):
    replayed = paxcast.replay(fleet(), FIRST, LAST, **SETTINGS)
    pd.testing.assert_frame_equal(replayed.table("forecasts"), done.table("forecasts"), check_exact=True)
    for name in ("alarms", "actions"):
        rows = [sorted(source.table(name).to_csv(index=False).splitlines()) for source in (replayed, done)]
        assert len(rows[0]) > 1
        assert rows[0] == rows[1]


@pytest.mark.parametrize("as_of", [None, LAST, FIRST, FIRST - timedelta(30)])
def test_running_a_night_again_changes_nothing(after, as_of):
    def contents():
        return {file: file.read_bytes() for file in after.folder.rglob("*") if file.is_file()}

    old = contents()
    assert "already run" in str(after.run(as_of))
    assert contents() == old


def test_each_run_leaves_a_snapshot_that_is_safe_to_hold_open(before):
    snapshot, query = before.folder / "snapshot.duckdb", "SELECT max(cutoff) FROM nights"
    with duckdb.connect(snapshot, read_only=True) as db:
        before.run(COLLAPSE)
        assert db.execute(query).fetchall() == [(COLLAPSE - timedelta(1),)]
    with duckdb.connect(snapshot, read_only=True) as db:
        assert db.execute(query).fetchall() == [(COLLAPSE,)]


def test_a_correction_never_rewrites_an_issued_forecast(after, done):
    after.ingest(pd.concat([fleet().assign(y=lambda frame: frame["y"] + 5), next_days(1)]))
    assert after.run().nights == [LAST + timedelta(1)]
    forecasts = after.table("forecasts")
    pd.testing.assert_frame_equal(forecasts[forecasts["cutoff"] <= str(LAST)], done.table("forecasts"))


def test_a_long_absence_is_caught_up_with_one_report(after):
    frame = pd.concat(
        next_days(6).assign(ds=lambda f, n=n: f["ds"] + pd.Timedelta(days=6 * n)) for n in range(2)
    )
    frame.to_csv(after.folder / "inbox" / "absence.csv", index=False)
    reports = set((after.folder / "reports" / "demand").iterdir())
    assert after.run().nights == [LAST + timedelta(day) for day in range(1, 13)]
    assert len(set((after.folder / "reports" / "demand").iterdir()) - reports) == 1
    assert tracked(after)["steps"] == list(range((LAST - FIRST).days + 13))


@pytest.mark.parametrize(("age", "ok"), [(1, True), (3, False)])
def test_the_status_is_ok_only_while_the_forecasts_are_fresh(eve, done, monkeypatch, age, ok):
    monkeypatch.setattr(
        "paxcast.flows.workspace.status.date", SimpleNamespace(today=lambda: COLLAPSE + timedelta(age - 1))
    )
    assert (eve.status()["ok"], state_of(eve)["age_days"]) == (ok, age)
    assert not done.status()["ok"], "it has open incidents"


def test_a_cutoff_past_the_data_is_one_data_alarm_and_blocks_nothing(after, done):
    assert [alarm.kind for alarm in after.run(LAST + timedelta(3)).alarms] == ["data"]
    assert not after.run("2091-01-01").alarms
    assert state_of(after)["cutoff"] == str(LAST)
    assert after.table("actions").equals(done.table("actions"))

    after.ingest(next_days(1))
    assert after.run().nights == [LAST + timedelta(1)]
    assert "data" not in {incident["kind"] for incident in state_of(after)["incidents"]}


def verdict_of(workspace):
    """Return the latest report's level and headline, and check them against the status."""
    page = (workspace.folder / "reports" / "demand-latest.html").read_text(encoding="utf-8")
    assert workspace.status()["ok"] or "All well" not in page
    return re.search(r'<section class="lead (\w+)">.*?<h1>(.*?)</h1>', page, re.S).groups()


@pytest.mark.slow
def test_the_report_and_the_status_agree_through_a_week_of_trouble(tmp_path, monkeypatch):
    today = date.today()
    days = pd.date_range(end=today - timedelta(1), periods=70)
    rows = pd.DataFrame({"unique_id": np.repeat(list("abc"), 70), "ds": np.tile(days, 3), "y": 100.0})
    rows["y"] += np.random.default_rng(0).integers(10, size=len(rows))
    workspace = paxcast.Workspace.create(tmp_path, **SETTINGS, errors={"predictor": "recent"})
    # MLflow has tests of its own, and is slow.
    monkeypatch.setitem(delivery._TARGETS, "mlflow", ("Recording", lambda opened, entries: None))
    file = tmp_path / "first.csv"
    file.write_text(rows[rows["ds"] < days[-2]].to_csv(index=False) + "a,never,1\n")
    workspace.ingest(file, rows[rows["ds"] == days[-2]])
    workspace.run()
    assert verdict_of(workspace)[0] == "well" and workspace.status()["ok"]
    assert "1 row from first.csv" in workspace.report().read_text(encoding="utf-8")

    for broken, words in [
        ("nightly.ingest_inbox", "last run failed"),
        ("workspace.publishing.draw_report", "(report)"),
    ]:
        with monkeypatch.context() as patch, suppress(ZeroDivisionError):
            patch.setattr(f"paxcast.flows.{broken}", lambda *_: 1 / 0)
            workspace.run()
        [failure] = state_of(workspace)["failures"]
        assert words in failure and verdict_of(workspace)[0] == "act"
        assert failure in workspace.report().read_text(encoding="utf-8")
    workspace.run()
    assert verdict_of(workspace)[0] == "well"

    workspace.run(days[-1])
    assert verdict_of(workspace) == ("act", "The next night’s data is missing.")
    workspace.acknowledge()
    assert verdict_of(workspace)[0] == "watch" and workspace.status()["ok"]

    # The late file lacks a series, so one incident opens on the night when the other closes.
    workspace.ingest(rows[(rows["ds"] == days[-1]) & (rows["unique_id"] != "c")])
    workspace.run()
    [incident] = state_of(workspace)["incidents"]
    assert (incident["detector"], incident["acknowledged"]) == ("missing", False)
    assert verdict_of(workspace) == ("act", "Actuals are missing in c.")


def test_a_scheduled_night_without_a_file_is_one_data_alarm(after):
    assert not after.run(scheduled=True).alarms, "a night has only just been run"
    configure(after, "[schedule]\nstale_hours = 0")
    after.run(scheduled=True)
    after.run(scheduled=True)
    assert data_alarms(after)["detector"].tolist() == ["stale"]


def test_a_corrupt_file_is_set_aside_and_the_others_go_in(after):
    inbox = after.folder / "inbox"
    (inbox / "demand" / "broken.xlsx").write_bytes(b"PK\x03\x04" + bytes(range(200)))
    (inbox / "unfinished.csv.part").write_text("unique_id,ds")
    next_days(1).to_csv(inbox / "good.csv", index=False)
    assert after.run().nights == [LAST + timedelta(1)]
    assert [file.name for file in inbox.rglob("*.*")] == ["unfinished.csv.part"]
    assert (after.folder / "ingested" / "demand" / "good.csv").exists()
    assert "broken.xlsx" in (after.folder / "refused" / "demand" / "broken.xlsx.reason.txt").read_text()
    [message] = data_alarms(after)["message"]
    assert "broken.xlsx" in message


def test_a_warning_about_a_file_is_a_data_alarm(after):
    check = {
        "name": "expect_column_values_to_be_between",
        "kwargs": {"column": "y", "max_value": 1},
        "on_failure": "warn",
    }
    after.ingest(next_days(1), expectations=[check])
    after.run()
    assert data_alarms(after)["detector"].tolist() == ["expectation"]


def test_a_partial_file_is_one_incident_although_two_checks_see_it(after):
    after.ingest(next_days(1).query("unique_id in ('../x', '=1+1')"))
    after.run()
    assert data_alarms(after)["scope"].tolist() == ["fleet"]


@pytest.mark.parametrize("deliveries", [0, 2])
def test_a_lost_or_doubled_event_acts_exactly_once(before, done, alarm_night, deliveries, monkeypatch):
    monkeypatch.setattr(nightly, "emit_requests", lambda opened: None)
    with called_by(Caller(Home.open(before.folder), deployed=True)):
        nightly.nightly("demand", alarm_night)
        key = state_of(before)["waiting"][-1]
        acted = [bool(repairs.retraining("demand", request=key).actions) for _ in range(deliveries)]
        assert acted == [True, False][:deliveries]
        before.run()
        assert not repairs.retraining("demand", request=key).actions, "the lost event came after all"
    assert_same_results(before, done)


def test_rollback_changes_the_champion_and_its_alias(after):
    promoted = state_of(after)["model_version"]
    assert promoted > 1
    assert after.rollback(1, reason="bad data").version == tracked(after)["champion"] == 1
    assert after.table("actions").query("action == 'rollback'")["reason"].tolist() == ["bad data"]
    with pytest.raises(PaxcastError, match=f"no earlier version.*Choose from.*{promoted}"):
        after.rollback()
    after.ingest(next_days(1))
    after.run()
    assert set(after.table("forecasts", "latest")["model_version"]) == {1}


def test_retraining_and_selection_by_hand_are_recorded(before):
    before.retrain(NAMES[:2], reason="new timetable")
    before.select(NAMES[0], reason="curious")
    actions = before.table("actions").groupby(["reason", "action"])["unique_id"].agg(set)
    assert actions["new timetable", "retrain"] == set(NAMES[:2])
    assert {word for name, _ in tracked(before)["runs"] for word in name.split()} >= {
        "retraining",
        "selection",
    }
    with pytest.raises(PaxcastError, match="no series 'Atlantis'"):
        before.retrain("Atlantis")


@pytest.mark.slow
def test_datasets_keep_apart(after, done):
    fares = paxcast.Workspace.create(after.folder, "fares", kind="price", **SETTINGS)
    next_days(1).to_csv(after.folder / "inbox" / "whose.csv", index=False)
    fleet().query("unique_id == '../x'").to_csv(after.folder / "inbox" / "fares" / "f.csv", index=False)
    assert "whose.csv was left alone" in str(fares.run())
    assert set(fares.table("forecasts")["unique_id"]) == {"../x"}
    assert_same_results(paxcast.Workspace(after.folder, "demand"), done)
    with pytest.raises(PaxcastError, match="--dataset: demand, fares"):
        after.table("forecasts")


@pytest.mark.slow
def test_a_dataset_can_be_replayed_without_changing_it(after, done):
    with called_by(Caller(Home.open(after.folder))):
        summary = replay.replay("demand", LAST - timedelta(2), LAST, ["never"])
    assert pd.read_parquet(summary.forecasts)["cutoff"].nunique() == 3
    assert [note.split(":")[0] for note in summary.notes[1:3]] == ["on-alarm", "never"]
    assert summary.report.exists()
    assert_same_results(after, done)
