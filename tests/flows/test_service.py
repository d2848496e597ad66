"""One `paxcast serve`, with real Prefect and MLflow servers behind a password, and a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
import time
import uuid
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import pandas as pd
import pytest

import paxcast
from paxcast.flows.home import Home
from paxcast.flows.orchestration import servers
from paxcast.flows.orchestration.conducting import EVENTS, resource_id
from tests.flows.operating import (
    COMMAND,
    FORECASTER,
    NAMES,
    SETTINGS,
    closed_port,
    configure,
    copy,
    state_of,
    tracked,
    without_progress,
)

AUTH = ("analyst", "s3cret")


def eventually(probe):
    deadline = time.monotonic() + 600
    while not (found := probe()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.5)
    return found


@pytest.fixture(scope="module")
def served(eve, tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    workspace = copy(eve, folder / "home")
    # On 29 February only, so that no scheduled run comes between the tests.
    configure(
        workspace,
        'schedule = { cron = "0 3 29 2 *", timezone = "Europe/Madrid" }\n'
        "server = { prefect_port = 0, mlflow_port = 0 }",
    )
    env = os.environ | {
        "PAXCAST_AUTH": ":".join(AUTH),
        "PREFECT_PROFILES_PATH": str(folder / "profiles.toml"),
    }
    with (folder / "errors.log").open("w") as errors:
        command = [COMMAND, "serve", "--home", workspace.folder]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True, env=env)
    try:
        said = "".join(process.stdout.readline() for _ in range(5))
        assert "Ctrl+C" in said, (folder / "errors.log").read_text()
        prefect, mlflow = re.findall(r"http://127\.0\.0\.1:\d+", said)
        with httpx.Client(base_url=f"{prefect}/api", auth=AUTH, timeout=120) as api:
            yield SimpleNamespace(
                workspace=workspace, prefect=prefect, mlflow=mlflow, api=api, env=env, process=process
            )
    finally:
        process.terminate()
        process.communicate(timeout=120)


def deployment(served, flow):
    return served.api.get(f"/deployments/name/{flow}/paxcast-demand").raise_for_status().json()


def finished_runs(served, flow):
    ended = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}
    query = {"flows": {"name": {"any_": [flow]}}, "flow_runs": {"state": ended}, "sort": "START_TIME_ASC"}
    runs = served.api.post("/flow_runs/filter", json=query).raise_for_status().json()
    assert all(run["state_type"] == "COMPLETED" for run in runs), [run["state"]["message"] for run in runs]
    return runs


@pytest.fixture(scope="module")
def alarmed(served, alarm_night):
    """The nightly deployment has been run up to the alarm, and all that it asked for is done."""
    start = f"/deployments/{deployment(served, 'nightly')['id']}/create_flow_run"
    served.api.post(start, json={"parameters": {"as_of": str(alarm_night)}}).raise_for_status()
    [night] = eventually(lambda: finished_runs(served, "nightly"))
    [repair] = eventually(
        lambda: [run for run in finished_runs(served, "retraining") if run["deployment_id"]]
    )
    eventually(lambda: not (state := state_of(served.workspace))["waiting"] and not state["undelivered"])
    return night, repair


@pytest.fixture(scope="module")
def page(require):
    from playwright.sync_api import sync_playwright

    require(shutil.which("chromium"), "needs Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        login = {"username": AUTH[0], "password": AUTH[1]}
        page = browser.new_page(http_credentials=login, viewport={"width": 1400, "height": 900})
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda route: route.abort())
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def test_every_flow_has_a_described_deployment_and_the_night_its_schedule(served):
    flows = "nightly ingest retraining model-selection error-predictor-training rollback backfill replay"
    for flow in flows.split():
        deployed = deployment(served, flow)
        assert deployed["description"]
        assert all(
            field["description"] for field in deployed["parameter_openapi_schema"]["properties"].values()
        )
    [schedule] = deployment(served, "nightly")["schedules"]
    assert (schedule["schedule"]["cron"], schedule["schedule"]["timezone"]) == ("0 3 29 2 *", "Europe/Madrid")
    assert schedule["parameters"] == {"scheduled": True}


def test_both_servers_want_the_password(served):
    for url in (
        f"{served.prefect}/api/admin/version",
        f"{served.mlflow}/api/2.0/mlflow/registered-models/search",
    ):
        codes = [
            httpx.get(url, auth=auth, timeout=120).status_code for auth in (None, ("analyst", "x"), AUTH)
        ]
        assert codes == [401, 401, 200]


def test_an_alarm_event_starts_retraining_and_a_version_reaches_the_registry(
    served, alarmed, alarm_night, done
):
    night, repair = alarmed
    assert str(alarm_night) in night["name"]
    assert repair["created_by"]["type"] == "AUTOMATION"
    assert repair["name"] == f"demand {alarm_night}"
    actions = done.table("actions")
    pd.testing.assert_frame_equal(
        served.workspace.table("actions"), actions[actions["cutoff"] <= str(alarm_night)]
    )

    query = {"name": FORECASTER, "alias": "champion"}
    answer = httpx.get(f"{served.mlflow}/api/2.0/mlflow/registered-models/alias", params=query, auth=AUTH)
    assert int(answer.json()["model_version"]["version"]) == state_of(served.workspace)["model_version"] > 1
    artifacts = served.api.post(
        "/artifacts/filter", json={"artifacts": {"flow_run_id": {"any_": [night["id"]]}}}
    )
    [summary] = artifacts.json()
    assert f"{served.mlflow}/#/models/{FORECASTER}" in summary["data"]


def open_form(served, page, flow):
    page.add_init_script(f"localStorage.setItem('prefect-password', btoa('{':'.join(AUTH)}'))")
    page.goto(f"{served.prefect}/v2/deployments/deployment/{deployment(served, flow)['id']}/run")


def test_a_retraining_starts_from_the_prefect_form(served, alarmed, page):
    open_form(served, page, "retraining")
    page.get_by_role("button", name="Add item").click()
    page.get_by_role("group").filter(has_text="Add item").get_by_role("textbox").fill("O'Hare")
    page.get_by_role("textbox", name="reason").fill("<b>new</b> timetable")
    # The form passes its values on after a short pause in typing.
    page.wait_for_timeout(1000)
    page.get_by_role("button", name="Submit").click()
    eventually(
        lambda: [run for run in finished_runs(served, "retraining") if run["parameters"].get("series")]
    )
    asked = served.workspace.table("actions").query("reason == '<b>new</b> timetable'")
    assert asked[["unique_id", "action"]].to_numpy().tolist() == [["O'Hare", "retrain"]]


def test_mlflow_shows_the_champion_and_why(served, alarmed, page):
    page.goto(f"{served.mlflow}/#/models/{FORECASTER}/versions/{state_of(served.workspace)['model_version']}")
    page.get_by_text(re.compile("Cause: .*drift alarm")).first.wait_for()
    page.get_by_text(re.compile(r"@\s*champion")).first.wait_for()


def test_selection_rollback_and_backfill_start_from_their_forms(served, alarmed, alarm_night, page):
    for flow in ("model-selection", "rollback", "backfill"):
        open_form(served, page, flow)
        page.get_by_role("button", name="Submit").click()
        eventually(lambda flow=flow: [run for run in finished_runs(served, flow) if run["deployment_id"]])
    by_hand = served.workspace.table("actions").query("reason.str.startswith('asked for by hand')")
    assert set(by_hand["action"]) == {"select", "rollback"}
    assert state_of(served.workspace)["cutoff"] > str(alarm_night)


def test_a_selection_event_starts_its_flow_and_a_stale_one_changes_nothing(served, alarmed):
    eventually(lambda: not state_of(served.workspace)["waiting"])
    before = served.workspace.table("actions")
    event = {
        "id": str(uuid.uuid4()),
        "occurred": pd.Timestamp.now("UTC").isoformat(),
        "event": EVENTS["select"],
        "resource": {"prefect.resource.id": resource_id(Home.open(served.workspace.folder).dataset(None))},
        "payload": {"request": "select-1", "reason": "predicted-error alarm"},
    }
    served.api.post("/events", json=[event]).raise_for_status()
    eventually(
        lambda: [
            r
            for r in finished_runs(served, "model-selection")
            if r["parameters"].get("request") == "select-1"
        ]
    )
    pd.testing.assert_frame_equal(served.workspace.table("actions"), before)


def test_another_workspace_uses_existing_servers(served, tmp_path):
    other = paxcast.Workspace.create(tmp_path, "fares", kind="price", **SETTINGS)
    other.ingest(served.workspace.table("actuals", series=NAMES[1]))
    theirs = {
        "PREFECT_API_URL": f"{served.prefect}/api",
        "PREFECT_API_AUTH_STRING": ":".join(AUTH),
        "MLFLOW_TRACKING_URI": served.mlflow,
        "MLFLOW_TRACKING_USERNAME": AUTH[0],
        "MLFLOW_TRACKING_PASSWORD": AUTH[1],
    }
    ran = subprocess.run(
        [COMMAND, "run"], cwd=tmp_path, env=os.environ | theirs, capture_output=True, text=True
    )
    assert (ran.returncode, without_progress(ran.stderr)) == (0, "")
    assert any(run["name"].startswith("fares ") for run in finished_runs(served, "nightly"))
    query = {"name": "paxcast-fares-forecaster", "alias": "champion"}
    assert httpx.get(
        f"{served.mlflow}/api/2.0/mlflow/registered-models/alias", params=query, auth=AUTH
    ).is_success
    assert not [*tmp_path.glob("*/*.db")]


def test_serve_is_alone_and_stops_cleanly(served):
    second = subprocess.run(served.process.args, env=served.env, capture_output=True, text=True)
    assert second.returncode == 1
    assert "already running" in second.stderr
    served.process.send_signal(signal.SIGINT)
    assert served.process.wait(120) == 0
    for url in (served.prefect, served.mlflow):
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", urlsplit(url).port))
    assert (served.workspace.folder.parent / "errors.log").read_text() == ""
    assert tracked(served.workspace)["champion"] == state_of(served.workspace)["model_version"]


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "forecasts.example"])
def test_listening_beyond_loopback_needs_a_password(host, monkeypatch):
    with pytest.raises(paxcast.PaxcastError, match="PAXCAST_AUTH"):
        servers.check_exposure(host)
    monkeypatch.setenv("PAXCAST_AUTH", "analyst:")
    with pytest.raises(paxcast.PaxcastError, match="user:password"):
        servers.check_exposure(host)
    monkeypatch.setenv("PAXCAST_AUTH", ":".join(AUTH))
    servers.check_exposure(host)


def test_a_port_in_use_names_its_setting(before):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        configure(before, f"[server]\nmlflow_port = {taken.getsockname()[1]}")
        with pytest.raises(paxcast.PaxcastError, match=r"Change server\.mlflow_port"):
            servers.start_mlflow(Home.open(before.folder))


def test_a_night_goes_ahead_while_prefect_is_down(before, monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{closed_port()}/api")
    summary = paxcast.Workspace(before.folder, prefect=True).run()
    assert summary.forecasts.exists()
    assert "does not answer" in summary.warnings[0]
