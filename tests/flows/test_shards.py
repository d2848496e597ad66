"""A fleet that runs shard by shard is, to its user, one fleet."""

import os
import shutil
import signal
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast.data.panel import panel_of
from paxcast.data.simulator import simulated_operator
from paxcast.data.store import schema
from paxcast.flows.engine import shard_states, shards
from paxcast.flows.engine.fleet import Fleet
from paxcast.flows.engine.replay import replay
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.results.writers import frame_of
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.workspace import stored_input
from paxcast.flows.workspace.home import Home
from paxcast.models.totals.sample_paths import SamplePaths
from tests.flows.operating import (
    FORECASTER,
    assert_same_results,
    configure,
    copy,
    exit_code,
    forked,
    registry,
    state_of,
)
from tests.flows.sharded import FIRST, LAST, POOL, SERIES, SETTINGS, created, fleet

pytestmark = pytest.mark.slow

IDS = np.sort(fleet()["unique_id"].unique())
SHARD_OF = dict(zip(IDS, Sharding(4).of(IDS).tolist(), strict=True))


def settings(shard_series=100, pool=POOL, **changes):
    forecast = {"pool": pool, "shard_series": shard_series}
    return DatasetSettings(**SETTINGS | {"forecast": forecast} | changes)


def replayed(frame, nights, chosen):
    panel = panel_of(frame)
    return replay(panel, panel.cutoff - nights + 1, panel.cutoff, chosen)


def last_day():
    frame = fleet()
    return frame[frame["ds"] == pd.Timestamp(LAST)]


def resize(workspace, shard_series):
    file = workspace.folder / "paxcast.toml"
    head, tail = file.read_text().split("shard_series = ")
    file.write_text(f"{head}shard_series = {shard_series}{tail.lstrip('0123456789')}")


def shard_count(workspace):
    return 1 + len(list((workspace.folder / "state" / "demand").glob("*/*.npz")))


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    workspace = created(tmp_path_factory.mktemp("started"))
    configure(workspace, "[compute]\nworkers = 1")
    workspace.run(FIRST)
    return workspace


@pytest.fixture(scope="module")
def finished(started, tmp_path_factory):
    workspace = copy(started, tmp_path_factory.mktemp("finished") / "home")
    workspace.run()
    return workspace


def test_every_series_is_forecast_once_in_order_by_one_version(finished):
    assert shard_count(finished) == 4
    assert state_of(finished)["series"] == SERIES
    forecasts = finished.table("forecasts")
    for _, night in forecasts.groupby("cutoff"):
        assert night["unique_id"].tolist() == IDS.repeat(7).tolist()
        assert night["model_version"].nunique() == 1
    assert not finished.table("scores").duplicated(["unique_id", "cutoff", "ds"]).any()
    assert finished.table("scores")["unique_id"].nunique() == SERIES
    assert finished.table("evidence").groupby("cutoff").size().eq(SERIES + 1).all()


def test_a_collapse_is_one_fleet_incident_and_its_repairs_keep_to_the_budget(finished):
    alarms, actions = finished.table("alarms"), finished.table("actions")
    assert alarms.query("scope == 'fleet'")["kind"].tolist() == ["drift"]
    assert set(alarms["unique_id"].dropna().map(SHARD_OF)) == {0, 1, 2, 3}
    assert len(state_of(finished)["incidents"]) == len(alarms) - len(finished.table("closures"))
    repaired = actions.query("action == 'recalibrate'")
    assert set(repaired["reason"]) == {"fleet drift alarm"}
    assert repaired.groupby("cutoff").size().eq(30).all()
    assert set(repaired["unique_id"].map(SHARD_OF)) == {0, 1, 2, 3}


def test_a_replay_gives_the_nights_as_they_ran(finished):
    result = paxcast.replay(finished, FIRST, LAST)
    for name in ("forecasts", "alarms", "actions", "scores"):
        ran, again = finished.table(name), result.table(name)
        keys = [key for key in ("cutoff", "unique_id", "ds") if key in ran]
        ran, again = (each.sort_values(keys, kind="stable", ignore_index=True) for each in (ran, again))
        pd.testing.assert_frame_equal(ran, again, check_exact=True, obj=name)


@pytest.mark.parametrize(("added", "held"), [(0, np.float32), (0.1, np.float64), (2**24, np.float64)])
def test_holding_a_fleet_compactly_changes_no_actual(tmp_path, added, held):
    rows = fleet().iloc[1:].astype({"y": float})
    rows.loc[rows.index[-9:], "y"] += added
    paxcast.Workspace.create(tmp_path).ingest(rows)
    panel = panel_of(rows)
    compact = stored_input.panel_for(Home.open(tmp_path).dataset(), panel.cutoff, panel.cutoff, compact=True)
    assert compact.y.dtype == held
    for sharding in (Sharding(), Sharding().resized(SERIES, 100, {})):
        whole, small = (Fleet.of(each, panel.cutoff, 730).panel(sharding, 0) for each in (panel, compact))
        np.testing.assert_array_equal(small.y, whole.y, strict=True)
        np.testing.assert_array_equal(small.log, whole.log, strict=True)


def test_a_kill_more_workers_and_reading_in_parts_change_nothing(started, finished, tmp_path, monkeypatch):
    workspace, real = copy(started, tmp_path / "home"), shards._run

    def die_in_the_third_shard():
        def fatal(work, root, sharding, folder, shard, *rest):
            result = real(work, root, sharding, folder, shard, *rest)
            return os.kill(os.getpid(), signal.SIGKILL) if shard == 2 else result

        shards._run = fatal
        workspace.run()

    assert exit_code(forked(die_in_the_third_shard)) == -signal.SIGKILL
    assert len(workspace.table("nights")) == 1
    configure(workspace, "[compute]\nworkers = 2")
    monkeypatch.setitem(stored_input._AT_ONCE, "demand", 120)
    summary = workspace.run()
    assert not summary.warnings
    assert_same_results(workspace, finished)
    assert shard_count(workspace) == 4
    assert summary.report.read_text() == (finished.folder / "reports" / "demand-latest.html").read_text()


def test_a_file_that_comes_during_a_night_reaches_none_of_its_shards(started, tmp_path, monkeypatch):
    workspace = copy(started, tmp_path / "home")
    monkeypatch.setitem(stored_input._AT_ONCE, "demand", 60)
    cutoff = panel_of(fleet()).cutoff
    stored = stored_input.StoredFleet(Home.open(workspace.folder).dataset(), range(cutoff, cutoff + 1))
    workspace.ingest(last_day().assign(y=1), accept=True)
    last = stored.at(cutoff).panel(Sharding(4), 3)
    np.testing.assert_array_equal(last.y, panel_of(fleet()).y[np.isin(IDS, last.ids)])


def test_booking_records_are_read_in_parts_too(tmp_path):
    operator = simulated_operator(days=60)
    workspace = paxcast.Workspace.create(tmp_path, kind="bookings")
    workspace.ingest(operator.bookings_on(operator.last_day))
    dataset, cutoff = Home.open(tmp_path).dataset(), operator.last_day
    whole = stored_input.panel_for(dataset, cutoff, cutoff)
    part = stored_input.panel_for(dataset, cutoff, cutoff, whole.ids[[1, 4]])
    days = cutoff + np.arange(-30, 30)
    known = whole.bookings.lookup(days, days - 9)
    assert known.any()
    np.testing.assert_array_equal(part.bookings.lookup(days, days - 9), known[[1, 4]])
    assert len(part.bookings.as_of) < len(whole.bookings.as_of) / 2


def test_a_version_made_in_one_shard_is_the_datasets_and_rolls_back(finished, tmp_path):
    import mlflow

    workspace, live = copy(finished, tmp_path / "home"), state_of(finished)["model_version"]
    asked = [name for name in IDS if SHARD_OF[name] == 3]
    summary = workspace.retrain(asked)
    assert summary.version > live
    tried = workspace.table("actions").query("reason == 'asked for by hand'")
    assert sorted(tried["unique_id"]) == asked
    assert set(tried.query("outcome == 'promoted'")["model_version"]) == {summary.version}

    client = registry(workspace)
    champion = client.get_model_version_by_alias(FORECASTER, "champion")
    new = mlflow.pyfunc.load_model(client.download_artifacts(champion.run_id, "model")).predict(fleet())
    assert new["unique_id"].tolist() == IDS.repeat(7).tolist()
    assert set(new["model_version"]) == {summary.version}
    assert new["note"].isna().all()

    assert workspace.rollback().version == live
    assert len(workspace.table("actions").query("action == 'rollback'")) == 1
    untouched = copy(finished, tmp_path / "untouched")
    for each in (workspace, untouched):
        each.ingest(last_day().assign(ds=pd.Timestamp(LAST + timedelta(1))))
        each.run()
    pd.testing.assert_frame_equal(*(each.table("forecasts", "latest") for each in (workspace, untouched)))


def test_an_expected_incident_closes_in_whichever_shard_it_is(finished, tmp_path):
    workspace = copy(finished, tmp_path / "home")
    standing = {incident["unique_id"] for incident in state_of(workspace)["incidents"]}
    name = min(name for name in standing - {None} if SHARD_OF[name] == 2)
    workspace.acknowledge(name, expected=True)
    assert {incident["unique_id"] for incident in state_of(workspace)["incidents"]} == standing - {name}
    workspace.acknowledge(expected=True)
    assert not state_of(workspace)["incidents"] and shard_count(workspace) == 4


def test_nights_that_ran_into_the_future_are_withdrawn_from_every_shard(finished, tmp_path):
    workspace, came = copy(finished, tmp_path / "home"), FIRST + timedelta(1)
    # Version 0.1.0 kept no earlier states.
    shutil.rmtree(workspace.folder / "undo")
    with Home.open(workspace.folder).store.transaction() as db:
        db.execute("UPDATE batches SET ingested_at = ?", [came])
        db.execute("UPDATE nights SET ran_at = ?", [came])
        db.execute(";".join(schema.WITHDRAW_FUTURE))
    assert workspace.run().nights == [came]
    latest = workspace.table("forecasts", "latest")
    assert latest["unique_id"].tolist() == IDS.repeat(7).tolist()
    assert latest["model_version"].min() > state_of(finished)["model_version"]
    assert not state_of(workspace)["incidents"] and shard_count(workspace) == 4


@pytest.mark.parametrize("pattern", ["state/demand/*/3.npz", "models/demand/forecaster-*.00003.npz"])
def test_the_loss_of_one_shards_file_is_noticed(finished, tmp_path, pattern):
    workspace = copy(finished, tmp_path / "home")
    workspace.verify()
    (lost := max(workspace.folder.glob(pattern))).unlink()
    assert state_of(workspace)["missing_files"] == [str(lost)]


def test_shards_split_and_merge_without_losing_a_forecast_or_an_incident(tmp_path):
    frame = fleet(collapse=False)
    silent = max(name for name in IDS if SHARD_OF[name] == 3)
    frame = frame[(frame["unique_id"] != silent) | (frame["ds"] < pd.Timestamp(FIRST - timedelta(1)))]
    workspace = created(tmp_path, frame, forecast={"pool": ["smooth_slow"], "shard_series": 100})
    configure(workspace, "[compute]\nworkers = 1")
    for night, (size, count) in enumerate([(4000, 1), (200, 2), (100, 4), (200, 4), (4000, 1)]):
        resize(workspace, size)
        workspace.run(FIRST + timedelta(night))
        assert shard_count(workspace) == count
    nights = workspace.table("nights")
    assert nights["model_version"].tolist() == [1, 1, 1, 1, 2]
    assert (
        workspace.table("models").query("role == 'forecaster'")["reason"].iloc[-1]
        == "the fleet has fewer shards"
    )
    scores = workspace.table("scores")
    assert len(scores) == (SERIES - 1) * (1 + 2 + 3 + 4)
    assert not scores.duplicated(["unique_id", "cutoff", "ds"]).any()
    assert workspace.table("alarms").query("kind == 'data'")["unique_id"].tolist() == [silent]
    assert silent in [incident["unique_id"] for incident in state_of(workspace)["incidents"]]
    assert workspace.table("forecasts").query("unique_id != @silent")["note"].isna().all()


def test_missing_data_is_the_fleets_or_the_series_own_in_every_shard_alike():
    frame, chosen = fleet(collapse=False), settings(pool=["smooth_slow"])

    def alarms_without(names):
        rows = frame[~frame["unique_id"].isin(names) | (frame["ds"] < pd.Timestamp(LAST))]
        return frame_of([replayed(rows, 1, chosen).tables["alarms"]]).query("kind == 'data'")

    [message] = alarms_without(IDS[::2])["message"]
    assert "for about " in message and "% of the series since" in message
    # Half of one shard is a small part of the fleet, and must not pass unreported.
    some = [name for name in IDS if SHARD_OF[name] == 2][::2]
    assert sorted(alarms_without(some)["unique_id"]) == some


def test_forecasts_and_the_networks_band_are_those_of_one_fleet():
    frame = fleet(collapse=False)
    whole, parts = (replayed(frame, 1, settings(size, ["smooth_slow"])).last for size in (4000, 100))
    np.testing.assert_allclose(parts.distribution.point, whole.distribution.point, rtol=1e-3)
    assert parts.distribution.own is None

    def spread_of_the_sum(issued):
        paths = np.concatenate([each for _, each in SamplePaths(issued).batches(np.arange(SERIES))])
        return (paths / issued.distribution.point[..., None]).sum(axis=0).std(axis=-1).mean()

    # Shards that erred independently would halve it.
    assert spread_of_the_sum(parts) == pytest.approx(spread_of_the_sum(whole), rel=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {"policy": {"name": "s3", "every": 2}},
        {"aggregation": {"reconciliation": "mint"}},
        {"calibration": {"method": "tracking", "protection": "simple-jumper"}},
        {"capacity": {IDS[5]: 10}, "pool": ["structural", "smooth_slow"], "country": "GB"},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_other_methods_run_in_shards(changes):
    frame = fleet(collapse=False)
    changes = {"pool": ["smooth_slow", "seasonal_naive"]} | changes
    whole, parts = (replayed(frame, 3, settings(size, **changes)) for size in (4000, 200))
    theirs, ours = (frame_of(list(result.forecasts())) for result in (whole, parts))
    pd.testing.assert_frame_equal(
        ours[["unique_id", "ds", "model_version"]], theirs[["unique_id", "ds", "model_version"]]
    )
    assert ours["p_over_capacity"].isna().equals(theirs["p_over_capacity"].isna())
    for column in ("q05", "forecast", "q95"):
        assert np.abs(np.log1p(ours[column]) - np.log1p(theirs[column])).mean() < 0.05
    assert len(parts.tables["actions"]) == len(whole.tables["actions"])


def test_a_series_stays_in_the_shard_of_the_one_that_it_was_like():
    lender, middle, borrower = (next(name for name in IDS if SHARD_OF[name] == at) for at in (1, 2, 3))
    sharding = Sharding().resized(SERIES, 100, {borrower: middle, middle: lender})
    assert sharding.of([lender, middle, borrower]).tolist() == [1, 1, 1]
    assert sharding.resized(SERIES, 100, {}) == sharding
    ring = Sharding().resized(SERIES, 100, {borrower: middle, middle: borrower})
    assert len(set(ring.of([borrower, middle]))) == 1


def test_a_failure_in_one_shard_leaves_the_models_of_all_as_they_were(finished, tmp_path, monkeypatch):
    workspace, real = copy(finished, tmp_path / "home"), shard_states.load

    def failing(root, sharding, shard):
        return real(root, sharding, shard) if shard < 3 else 1 / 0

    monkeypatch.setattr(shard_states, "load", failing)
    with pytest.raises(paxcast.PaxcastError, match="The models stay as they were"):
        workspace.retrain()
    assert state_of(workspace)["model_version"] == state_of(finished)["model_version"]
    kept, before = (sorted(each.folder.glob("state/demand/*/*")) for each in (workspace, finished))
    assert [file.read_bytes() for file in kept] == [file.read_bytes() for file in before]
