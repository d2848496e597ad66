"""Registered models, as `mlflow.pyfunc` loads them and as `mlflow models serve` serves them."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import mlflow
import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast.data.simulator import simulated_operator
from paxcast.flows.tracking.model_input import restored
from tests.flows.operating import closed_port, eventually, registry

IDS = ["007", "12"]
SETTINGS = {"kind": "bookings", "horizon": 7, "errors": {"predictor": "recent"}}
POOL = {"pool": ["smooth_medium", "boosted", "pickup"]}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A workspace's first forecasts, its model's folder, and its bookings and a known column in one frame."""
    folder, operator = tmp_path_factory.mktemp("served"), simulated_operator(days=100)
    book = operator.bookings_on(operator.last_day)[["unique_id", "ds", "booked_on", "cancelled_on", "guests"]]
    book["unique_id"] = book["unique_id"].map(dict(zip(sorted(set(book["unique_id"])), IDS, strict=False)))
    book = book.dropna(subset="unique_id")[::5]
    days = pd.date_range(book["ds"].min(), periods=110)
    known = pd.DataFrame({"ds": days, "regatta": np.random.default_rng(0).integers(0, 2, len(days))})
    book["guests"] *= 1 + book["ds"].isin(days[known["regatta"] == 1])
    workspace = paxcast.Workspace.create(folder / "home", forecast=POOL, known="regatta", **SETTINGS)
    workspace.ingest(book, known)
    workspace.run()
    client, folders = registry(workspace), {}
    for role in ("forecaster", "error-predictor"):
        version = client.get_model_version_by_alias(f"paxcast-bookings-{role}", "champion")
        folders[role] = client.download_artifacts(version.run_id, "model")
    return workspace, folders, pd.concat([book, known.merge(pd.DataFrame({"unique_id": IDS}), "cross")])


@pytest.fixture(scope="module")
def model(fitted):
    return mlflow.pyfunc.load_model(fitted[1]["forecaster"])


@pytest.fixture(scope="module")
def server(fitted):
    port, programs = closed_port(), Path(sys.executable).parent
    command = [
        programs / "mlflow",
        "models",
        "serve",
        "-m",
        fitted[1]["forecaster"],
        "--env-manager",
        "local",
    ]
    process = subprocess.Popen(
        [*command, "--host", "127.0.0.1", "--port", str(port)],
        env=os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"},
        start_new_session=True,
    )

    def is_up():
        with suppress(httpx.TransportError):
            return client.get("/ping").is_success

    try:
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False) as client:
            eventually(is_up, [process])
            yield client
    finally:
        os.killpg(process.pid, signal.SIGTERM)
        process.wait()


def in_madrid(frame):
    return frame.assign(
        **{name: frame[name].dt.tz_localize("Europe/Madrid") for name in frame.select_dtypes("M")}
    )


def as_json(frame, orient="split", **options):
    return (
        "application/json",
        f'{{"dataframe_{orient}": {frame.to_json(orient=orient, index=False, **options)}}}',
    )


BODIES = {
    "pandas' default JSON": as_json,
    "that of Madrid's midnights": lambda frame: as_json(in_madrid(frame), "records"),
    "those in ISO 8601": lambda frame: as_json(in_madrid(frame), date_format="iso"),
    "CSV": lambda frame: ("text/csv", frame.to_csv(index=False)),
    "CSV with offsets": lambda frame: ("text/csv", in_madrid(frame).to_csv(index=False)),
}


def post(server, content_type, body):
    reply = server.post("/invocations", content=body, headers={"Content-Type": content_type})
    return reply.status_code, json.loads(reply.text, parse_constant=pytest.fail)


@pytest.mark.slow
def test_the_server_forecasts_as_the_workspace_did_whatever_the_encoding(fitted, server):
    workspace, folders, given = fitted
    expected = workspace.table("forecasts")
    for name, encode in BODIES.items():
        status, reply = post(server, *encode(given))
        assert status == 200, name
        served = pd.DataFrame(reply["predictions"]).astype({"ds": "datetime64[ns]"})
        pd.testing.assert_frame_equal(served[["unique_id", "ds"]], expected[["unique_id", "ds"]], obj=name)
        np.testing.assert_allclose(served[["q05", "q95"]], expected[["q05", "q95"]], rtol=1e-5, err_msg=name)

    example = Path(folders["forecaster"], "serving_input_example.json").read_text()
    assert len(post(server, "application/json", example)[1]["predictions"]) == 7
    status, reply = post(server, "text/csv", "unique_id,y\n007,5")
    assert status == 400 and "no date column" in reply["message"]


def test_a_loaded_model_uses_bookings_and_known_columns_and_says_when_it_lacks_them(fitted, model):
    workspace, _, given = fitted
    informed = model.predict(in_madrid(given))
    pd.testing.assert_frame_equal(informed, workspace.table("forecasts")[informed.columns])

    actuals = workspace.table("actuals")[["unique_id", "ds", "y"]]
    plain = model.predict(actuals.assign(y=actuals["y"].mask(actuals.index == 0, -1).astype(int)))
    assert plain["note"].str.contains("regatta is unknown.*1 row of the input set aside").all()
    assert (plain["q95"] - plain["q05"]).mean() > 1.3 * (informed["q95"] - informed["q05"]).mean()
    with pytest.raises(paxcast.PaxcastError):
        model.predict(actuals[:0])


@pytest.mark.parametrize("role", ["forecaster", "error-predictor"])
def test_the_example_gives_the_columns_of_the_signature(fitted, role):
    loaded = mlflow.pyfunc.load_model(fitted[1][role])
    given = loaded.predict(loaded.input_example)
    for column in loaded.metadata.get_output_schema():
        assert given[column.name].dtype == column.type.to_pandas(), column.name


@pytest.mark.parametrize("zone", ["Europe/London", "Asia/Kolkata", "America/Toronto", "Pacific/Auckland"])
def test_midnights_keep_their_days_through_json(zone):
    days = pd.date_range("2024-01-01", "2024-12-31")
    sent = pd.DataFrame({"ds": days.tz_localize(zone)})
    for date_format in ("epoch", "iso"):
        frame = pd.DataFrame(json.loads(sent.to_json(orient="records", date_format=date_format)))
        assert (
            restored(frame, [], None)["ds"].tolist() == restored(frame, [], zone)["ds"].tolist() == list(days)
        )


def test_a_number_that_two_ids_spell_is_refused():
    with pytest.raises(paxcast.PaxcastError, match="may be '007' or '7'"):
        restored(pd.DataFrame({"unique_id": [7]}), ["007", "7"], None)
