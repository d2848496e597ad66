import re
import shutil
import subprocess
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from functools import partial
from importlib.util import find_spec

import pandas as pd
import pytest
from alembic import command
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from mlflow.store.db.utils import _get_alembic_config

import paxcast
from paxcast.data.state import archive
from paxcast.flows.tracking.registry import pack
from paxcast.flows.workspace.home import Home
from paxcast.models.error_predictors.conformal import Conformalised
from paxcast.models.error_predictors.deep import Lstm
from tests.cli.installing import environment_of
from tests.flows.operating import (
    FIRST,
    FORECASTER,
    LAST,
    NAMES,
    configure,
    fleet,
    next_days,
    registry,
    state_of,
    tracked,
)

LOAD = """
import importlib.util, mlflow, pandas as pd
assert not any(map(importlib.util.find_spec, ["paxcast", "prefect"]))
history = pd.read_parquet("history.parquet")
forecasts = mlflow.pyfunc.load_model("forecaster").predict(history)
forecasts.to_parquet("forecasts.parquet")
ahead = forecasts[["unique_id", "ds", "forecast"]].rename(columns={"forecast": "mine"})
mlflow.pyfunc.load_model("error-predictor").predict(pd.concat([history, ahead])).to_parquet("errors.parquet")
"""


@pytest.mark.slow
def test_models_load_with_only_their_requirements_and_forecast_as_the_workspace_did(done, tmp_path):
    fleet().query("ds <= @FIRST").to_parquet(tmp_path / "history.parquet")
    client = registry(done)
    versions = {
        "forecaster": client.get_model_version(FORECASTER, "1"),
        "error-predictor": client.get_model_version_by_alias("paxcast-demand-error-predictor", "champion"),
    }
    for role, version in versions.items():
        shutil.copytree(client.download_artifacts(version.run_id, "model"), tmp_path / role)
    python = environment_of(
        (tmp_path / "forecaster" / "requirements.txt").read_text().split(), tmp_path / "venv"
    )
    subprocess.run([python, "-I", "-c", LOAD], cwd=tmp_path, check=True)
    loaded = pd.read_parquet(tmp_path / "forecasts.parquet")
    pd.testing.assert_frame_equal(loaded, done.table("forecasts", FIRST)[loaded.columns])
    errors = pd.read_parquet(tmp_path / "errors.parquet")
    assert set(errors["unique_id"]) == set(NAMES)
    assert errors["predicted_smape"].between(0, 2).all()
    assert not list(done.folder.glob("mlflow/artifacts/**/*.pkl"))


def test_a_network_asks_for_torch_in_a_version_that_an_index_has(after, require, tmp_path):
    require(find_spec("torch"), "needs the deep extra")
    dataset = Home.open(after.folder).dataset()
    untrained = Conformalised.untrained(7, dataset.settings.errors)
    archive.save(replace(untrained, name="lstm", model=Lstm({})), dataset.model_file("error-predictor", 99))
    pack(dataset, "error-predictor", 99, tmp_path / "model")
    assert re.search(r"^torch==[\d.]+$", (tmp_path / "model" / "requirements.txt").read_text(), re.MULTILINE)


def test_the_champion_says_why_it_is_and_what_it_saw(done):
    client = registry(done)
    champion = client.get_model_version_by_alias(FORECASTER, "champion")
    assert int(champion.tags["version"]) == state_of(done)["model_version"] > 1
    assert "drift alarm" in champion.tags["cause"]
    assert any(message in champion.tags["alarm"] for message in done.table("alarms")["message"])
    assert champion.tags["data.series"] == str(len(NAMES))
    [seen] = client.get_run(champion.run_id).inputs.dataset_inputs
    assert (seen.dataset.digest, seen.dataset.name[-10:]) == (
        champion.tags["data.sha256"],
        champion.tags["cutoff"],
    )
    losses = re.findall(r"^\| [\w ()]+&emsp;\| ([\d.]+)&emsp;\|$", champion.description, re.MULTILINE)
    assert len(losses) > 2 and losses == sorted(losses, key=float)
    assert {file.path for file in client.list_artifacts(champion.run_id)} >= {"candidates.png", "actions.csv"}


def test_candidates_are_siblings_with_the_same_metrics_and_no_run_is_empty(done):
    client = registry(done)
    parent = client.get_run(client.get_model_version_by_alias(FORECASTER, "champion").run_id)
    runs = client.search_runs([parent.info.experiment_id])
    children = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    new, old = state_of(done)["model_version"], parent.data.tags["opponent"]
    names = {f"v{old} (defending)", f"v{new} (challenger)", f"ses in v{new}"}
    assert {run.info.run_name for run in children} >= names and parent.info.run_name.startswith(f"v{new} ")
    assert len({tuple(run.data.metrics) for run in children}) == 1
    assert all(run.data.metrics for run in runs)
    assert tracked(done)["steps"] == list(range((LAST - FIRST).days + 1))


def trial_errors(workspace):
    """Return the champion's and the challenger's figure, for the one error that their runs share."""
    client = registry(workspace)
    champion, challenger = (
        client.get_run(client.get_model_version_by_alias(FORECASTER, alias).run_id).data.metrics
        for alias in ("champion", "challenger")
    )
    [shared] = [name for name in champion.keys() & challenger.keys() if "mae" in name]
    return champion[shared], challenger[shared]


def test_the_champion_and_the_challenger_have_figures_of_the_same_days(done):
    champion, challenger = trial_errors(done)
    assert champion <= challenger
    assert not any("is the champion" in v.description for v in registry(done).search_model_versions())


def test_a_challenger_that_loses_is_registered_and_not_made_champion(before, monkeypatch):
    # A challenger that is the champion over again cannot beat it.
    monkeypatch.setattr("paxcast.models.issuing.pool.Pool.refit", lambda pool, *_: pool)
    before.retrain(NAMES[0])
    challenger = registry(before).get_model_version_by_alias(FORECASTER, "challenger")
    assert "lost its trial" in challenger.tags["decision"]
    assert tracked(before)["champion"] == state_of(before)["model_version"] < int(challenger.tags["version"])
    assert len(set(trial_errors(before))) == 1


def test_a_champion_missing_from_the_registry_is_registered_again_with_its_own_run(after):
    client, runs = registry(after), tracked(after)["runs"]
    old = client.get_model_version_by_alias(FORECASTER, "champion")
    client.delete_registered_model(FORECASTER)
    after.select(NAMES[0])
    new = client.get_model_version_by_alias(FORECASTER, "champion")
    assert (new.run_id, new.tags, new.description) == (old.run_id, old.tags, old.description)
    assert not Counter(runs) - Counter(tracked(after)["runs"])


def with_files(workspace):
    """Return the forecaster's versions whose files MLflow has, and those that it says are pruned."""
    client = registry(workspace)
    versions = {int(v.tags["version"]): v for v in client.search_model_versions(f"name = '{FORECASTER}'")}
    return (
        {number for number, version in versions.items() if client.list_artifacts(version.run_id, "model")},
        {number for number, version in versions.items() if "pruned" in version.tags},
    )


def test_retention_deletes_only_the_files_of_versions_that_rollback_cannot_reach(after, monkeypatch):
    client, first = registry(after), state_of(after)["model_version"]
    client.set_registered_model_alias(FORECASTER, "audited", "1")
    old = client.get_model_version(FORECASTER, str(first))
    figures = client.get_run(old.run_id).data.metrics
    configure(after, "retention.versions = 1\nretention.undo_nights = 1")
    after.ingest(next_days(2))
    # Each change of the pool makes a new champion.
    file = after.folder / "paxcast.toml"
    for day, pool in enumerate([["ses"], ["ses", "seasonal_naive"]], 1):
        file.write_text(re.sub(r"pool = .*", f"pool = {pool}", file.read_text()))
        after.run(LAST + timedelta(day))
    live = state_of(after)["model_version"]
    with pytest.raises(paxcast.PaxcastError, match=f"Choose from {live - 1}\\.$"):
        after.rollback(first)

    with monkeypatch.context() as forbidden:
        forbidden.setattr("shutil.rmtree", partial(refuse, shutil.rmtree))
        assert "could not be deleted" in after.select(NAMES[0]).warnings[0]
    assert not state_of(after)["undelivered"]
    assert not after.select(NAMES[0]).warnings
    assert with_files(after) == ({1, live - 1, live}, set(range(2, live - 1)))
    assert client.get_model_version(FORECASTER, str(first)).description == old.description
    assert client.get_run(old.run_id).data.metrics == figures
    assert "candidates.png" in {file.path for file in client.list_artifacts(old.run_id)}


def refuse(rmtree, path, *args, **kwargs):
    """Be a disk on which registered models cannot be deleted."""
    if "artifacts" in str(path):
        raise PermissionError(path)
    rmtree(path, *args, **kwargs)


@pytest.mark.slow
def test_the_database_of_an_older_mlflow_is_migrated(after):
    database = after.folder / "mlflow" / "mlflow.db"
    command.downgrade(_get_alembic_config(f"sqlite:///{database}"), "-1")
    with pytest.raises(MlflowException, match="out-of-date"):
        MlflowClient(f"sqlite:///{database}?timeout=5")
    database.with_name("version").write_text("3.17.0")
    champion = registry(after).get_model_version_by_alias(FORECASTER, "champion")
    assert int(champion.tags["version"]) == state_of(after)["model_version"]
    assert registry(after).get_run(champion.run_id).data.tags["work"]
