import subprocess
import sys

import pandas as pd

from tests.flows.operating import FIRST, FORECASTER, LAST, NAMES, fleet, registry, state_of, tracked

LOAD = """
import sys, mlflow, pandas as pd
mlflow.set_tracking_uri(sys.argv[1])
history = pd.read_parquet("history.parquet")
forecasts = mlflow.pyfunc.load_model("models:/paxcast-demand-forecaster/1").predict(history)
forecasts.to_parquet("forecasts.parquet")
ahead = forecasts[["unique_id", "ds", "forecast"]].rename(columns={"forecast": "mine"})
judge = mlflow.pyfunc.load_model("models:/paxcast-demand-error-predictor@champion")
judge.predict(pd.concat([history, ahead])).to_parquet("errors.parquet")
"""


def test_models_load_in_another_process_and_forecast_as_the_workspace_did(done, tmp_path):
    fleet().query("ds <= @FIRST").to_parquet(tmp_path / "history.parquet")
    subprocess.run([sys.executable, "-c", LOAD, done.tracking_uri], cwd=tmp_path, check=True)
    loaded = pd.read_parquet(tmp_path / "forecasts.parquet")
    pd.testing.assert_frame_equal(loaded, done.table("forecasts", FIRST)[loaded.columns])
    errors = pd.read_parquet(tmp_path / "errors.parquet")
    assert set(errors["unique_id"]) == set(NAMES)
    assert errors["predicted_smape"].between(0, 2).all()
    assert not list(done.folder.glob("mlflow/artifacts/**/*.pkl"))


def test_the_champion_says_why_it_is_and_what_it_saw(done):
    client = registry(done)
    champion = client.get_model_version_by_alias(FORECASTER, "champion")
    assert int(champion.tags["version"]) == state_of(done)["model_version"] > 1
    assert "drift alarm" in champion.tags["cause"]
    assert any(message in champion.tags["alarm"] for message in done.table("alarms")["message"])
    assert champion.tags["data.series"] == str(len(NAMES))
    assert {file.path for file in client.list_artifacts(champion.run_id)} >= {"candidates.png", "actions.csv"}


def test_candidates_are_siblings_with_the_same_metrics_and_no_run_is_empty(done):
    client = registry(done)
    parent = client.get_run(client.get_model_version_by_alias(FORECASTER, "champion").run_id)
    runs = client.search_runs([parent.info.experiment_id])
    children = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    assert {run.info.run_name for run in children} >= {"champion", "challenger", "ses"}
    assert len({tuple(run.data.metrics) for run in children}) == 1
    assert all(run.data.metrics for run in runs)
    assert tracked(done)["steps"] == list(range((LAST - FIRST).days + 1))


def test_a_challenger_that_loses_is_registered_and_not_made_champion(before, monkeypatch):
    # A challenger that is the champion over again cannot beat it.
    monkeypatch.setattr("paxcast.models.pool.Pool.refit", lambda pool, *_: pool)
    before.retrain(NAMES[0])
    challenger = registry(before).get_model_version_by_alias(FORECASTER, "challenger")
    assert "lost its trial" in challenger.tags["decision"]
    assert tracked(before)["champion"] == state_of(before)["model_version"] < int(challenger.tags["version"])


def test_a_champion_missing_from_the_registry_is_registered_again(after):
    registry(after).delete_registered_model(FORECASTER)
    after.select(NAMES[0])
    assert tracked(after)["champion"] == state_of(after)["model_version"]
