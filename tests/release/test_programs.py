"""A program written against a release keeps working. What a release stored is in flows/test_formats.py."""

import importlib
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import cloudpickle
import mlflow
import numpy as np
import pandas as pd
import pytest
from prefect.flows import load_flow_from_entrypoint

import paxcast
from paxcast.data.simulator import simulated_fleet
from paxcast.flows.runtime.connection import running_flows
from paxcast.flows.workspace.home import Home

HERE = Path(__file__).parent
MANUALS, MODELS = sorted(HERE.glob("manual-*.md")), sorted(HERE.glob("models-*.zip"))
assert MANUALS and MODELS

FLOW_PARAMETERS = {
    "nightly": "dataset as_of scheduled",
    "backfill": "dataset start end",
    "ingest": "dataset",
    "retraining": "dataset series shared reason request",
    "model_selection": "dataset series reason request",
    "error_predictor_training": "dataset reason request",
    "rollback": "dataset version reason",
    "replay": "dataset start end compare as_known",
    "acknowledge": "dataset series kind expected until reason",
}
"""A deployment that 0.2.0 left on a Prefect server names its flow by module path, with these parameters."""


@pytest.mark.parametrize("manual", MANUALS, ids=lambda file: file.stem)
def test_the_examples_of_its_manual_run(manual, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated_fleet(2, 40, seed=0).to_csv("ferry.csv", index=False)
    names = {}
    try:
        exec("\n".join(re.findall(r"```python\n(.*?)```", manual.read_text(), re.DOTALL)), names)
    finally:
        mlflow.set_tracking_uri(None)
    assert len(names["tonight"]) == 7 and "q99" in names["tonight"]
    assert len(names["forecasts"]) == 3 * 7
    assert names["panel"].y.shape == (2, 40) and "80 rows" in names["receipt"].summary()
    assert (tmp_path / "replay" / "report.html").exists()


def test_the_other_names_in_the_manual_are_where_they_were():
    assert importlib.import_module("paxcast.models.bets").Linear
    assert importlib.import_module("paxcast.models.betting").Sleeper.create
    assert importlib.import_module("paxcast.flows.tracking.serving").predictor
    usage = subprocess.run(
        [sys.executable, "-m", "paxcast.flows.orchestration.standalone"], capture_output=True, text=True
    )
    assert "serve|check prefect|mlflow HOST PORT" in usage.stderr


@pytest.mark.parametrize("role", ["forecaster", "error-predictor"])
@pytest.mark.parametrize("sample", MODELS, ids=lambda file: file.stem)
def test_a_model_that_it_registered_predicts_as_it_did(sample, role, tmp_path):
    with zipfile.ZipFile(sample) as files:
        files.extractall(tmp_path)
    then = pd.read_parquet(tmp_path / f"{role}-output.parquet")
    model = mlflow.pyfunc.load_model(str(tmp_path / role))
    now = model.predict(pd.read_parquet(tmp_path / f"{role}-input.parquet"))
    numbers = then.select_dtypes("number").columns
    assert now["unique_id"].tolist() == then["unique_id"].tolist()
    # Its members and their errors are as stored, and this release's rules weigh them and set the band.
    np.testing.assert_allclose(now[numbers], then[numbers], rtol=0.02 if role == "forecaster" else 1e-3)


@pytest.mark.parametrize("name", FLOW_PARAMETERS)
def test_an_entry_point_loads_with_its_parameters(name):
    flow = load_flow_from_entrypoint(f"paxcast.flows.orchestration.flows.{name}")
    had = FLOW_PARAMETERS[name].split()
    assert list(flow.parameters.properties)[: len(had)] == had
    assert set(flow.parameters.required) <= {"dataset", "start", "end"}
    # A task on Dask takes its flow along.
    assert cloudpickle.loads(cloudpickle.dumps(flow)).name == flow.name


@pytest.mark.slow
def test_a_deployment_starts_by_its_entry_point(tmp_path):
    workspace = paxcast.Workspace.create(tmp_path, horizon=3, forecast={"pool": ["seasonal_naive"]})
    workspace.ingest(simulated_fleet(2, 60, seed=0))
    with running_flows(Home.open(tmp_path)):
        flow = load_flow_from_entrypoint("paxcast.flows.orchestration.flows.nightly")
        state = flow(dataset="demand", as_of=None, scheduled=True, return_state=True)
    assert state.is_completed()
    assert len(workspace.table("forecasts")) == 2 * 3
