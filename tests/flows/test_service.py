"""One `paxcast serve`, installed from a git URL, with both servers behind its token, and a real browser."""

import os
import re
import shutil
import signal
import socket
import subprocess
import uuid
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import paxcast
from paxcast.flows.runtime import servers
from paxcast.flows.runtime.events import EVENTS, resource_id
from paxcast.flows.workspace.home import Home
from tests.cli.installing import command_of, install
from tests.flows.operating import (
    FORECASTER,
    NAMES,
    SETTINGS,
    configure,
    copy,
    eventually,
    state_of,
    tracked,
    web_server,
    without_progress,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def served(eve, done, tmp_path_factory):
    """It comes after `done`, which compiles the kernels that the installed copy borrows."""
    folder = tmp_path_factory.mktemp("served")
    installed = command_of(install("git" if shutil.which("git") else "wheel", folder))
    workspace = copy(eve, folder / "home")
    # On 29 February only, so that no scheduled run comes between the tests.
    configure(
        workspace,
        'schedule = { cron = "0 3 29 2 *", timezone = "Europe/Madrid" }\n'
        "server = { prefect_port = 0, mlflow_port = 0 }",
    )
    env = os.environ | {
        "PREFECT_API_AUTH_STRING": "meant:for-another-server",
        "PREFECT_PROFILES_PATH": str(folder / "profiles.toml"),
    }
    with (folder / "errors.log").open("w") as errors:
        command = [installed, "serve", "--home", workspace.folder]
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=errors, text=True, env=env
        )
    try:
        said = "".join(process.stdout.readline() for _ in range(5))
        assert "Ctrl+C" in said, (folder / "errors.log").read_text()
        prefect, mlflow, reports = re.findall(r"http://127\.0\.0\.1:\d+", said)
        auth = ("paxcast", (workspace.folder / ".locks" / "token").read_text())
        with httpx.Client(base_url=f"{prefect}/api", auth=auth, timeout=120) as api:
            yield SimpleNamespace(
                auth=auth,
                said=said,
                workspace=workspace,
                prefect=prefect,
                mlflow=mlflow,
                reports=reports,
                api=api,
                env=env,
                process=process,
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


@contextmanager
def form(served, page, flow):
    """Open a deployment's form, and afterwards submit it."""
    page.goto(f"{served.prefect}/v2/deployments/deployment/{deployment(served, flow)['id']}/run")
    submit = page.get_by_role("button", name="Submit")
    submit.wait_for()
    yield
    # The form passes its values on after a pause in typing. The page's own timers fire in order.
    page.evaluate("new Promise((resolve) => setTimeout(resolve, 1000))")
    with page.expect_response("**/create_flow_run") as answer:
        submit.dispatch_event("click")
    assert answer.value.status == 201, answer.value.text()
    # The dashboard would keep a core busy with polling and drawing.
    page.goto("about:blank")


def outcome(served, flow, request=""):
    """Wait for the deployment's run that answers this request, or else the one that was started by hand."""

    def ended():
        runs = [run for run in finished_runs(served, flow) if run["deployment_id"]]
        return [run for run in runs if (run["parameters"].get("request") or "").partition("-")[0] == request]

    [run] = eventually(ended, [served.process])
    return run


def summary_of(served, run):
    query = {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}}
    [artifact] = served.api.post("/artifacts/filter", json=query).raise_for_status().json()
    return artifact["data"]


@pytest.fixture(scope="module")
def alarmed(served, page, alarm_night):
    """A backfill has been run from its form up to the alarm, and all that it asked for is done."""
    with form(served, page, "backfill"):
        page.get_by_role("tab", name="date").last.click()
        page.get_by_role("button", name="Pick a date").click()
        page.get_by_placeholder("yyyy-MM-dd").fill(str(alarm_night))
        page.get_by_placeholder("yyyy-MM-dd").press("Enter")
    night, repair = outcome(served, "backfill"), outcome(served, "retraining", "repair")
    eventually(lambda: not (state := state_of(served.workspace))["waiting"] and not state["undelivered"])
    return night, repair


@pytest.fixture(scope="module")
def page(require, served):
    """It has opened the link to Prefect, and nothing else."""
    require(shutil.which("chromium"), "needs Chromium")
    with sync_playwright() as playwright:
        # Not `page.route`, which would turn the cache off.
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=[offline])
        page = browser.new_context(viewport={"width": 1400, "height": 900}).new_page()
        page.set_default_timeout(120_000)
        page.goto(re.search(r"Prefect: (\S+)", served.said)[1], wait_until="commit")
        assert page.url.startswith(f"{served.prefect}/v2/") and "token" not in page.url
        yield page
        browser.close()


def test_every_flow_has_a_described_deployment_and_the_night_its_schedule(served):
    flows = "nightly ingest retraining model-selection error-predictor-training rollback backfill replay"
    for flow in [
        *flows.split(),
        "undo",
        "reissue",
        "rename",
        "remove",
        "acknowledge",
        "verify",
        "compare",
        "what-if",
        "impact",
    ]:
        deployed = deployment(served, flow)
        assert deployed["description"]
        assert all(
            field["description"] for field in deployed["parameter_openapi_schema"]["properties"].values()
        )
    [schedule] = deployment(served, "nightly")["schedules"]
    assert (schedule["schedule"]["cron"], schedule["schedule"]["timezone"]) == ("0 3 29 2 *", "Europe/Madrid")
    assert schedule["parameters"] == {"scheduled": True}


def test_serve_links_to_the_v2_interface_and_says_when_the_next_nights_are(served):
    assert f"Prefect: {served.prefect}/v2/?token={served.auth[1]}\n" in served.said
    assert (
        f"MLflow:  {served.mlflow}/?token={served.auth[1]}#/experiments/1/runs?workflowType=" in served.said
    )
    assert len(re.findall(r"20\d\d-02-29 03:00", served.said)) == 3


def test_a_request_that_meets_other_writes_is_not_refused(served):
    """The dashboard never tries a request again, as Prefect's Python client does."""
    later = {"state": {"type": "SCHEDULED", "state_details": {"scheduled_time": "2099-01-01T00:00:00Z"}}}
    path = f"/deployments/{deployment(served, 'ingest')['id']}/create_flow_run"
    with ThreadPoolExecutor(3) as threads:
        answers = threads.map(lambda _: served.api.post(path, json=later).status_code, range(9))
    assert set(answers) == {201}


def test_the_servers_want_the_token_and_refuse_other_hosts_and_origins(served):
    for url in (
        f"{served.prefect}/api/admin/version",
        f"{served.mlflow}/api/2.0/mlflow/registered-models/search",
        f"{served.reports}/reports/demand-latest.html",
    ):
        get = partial(httpx.get, url, timeout=120)
        codes = [get(auth=auth).status_code for auth in (None, ("paxcast", "x"), served.auth)]
        assert codes == [401, 401, 200]
        for header in ({"Host": "evil.example"}, {"Origin": "http://evil.example"}):
            assert get(auth=served.auth, headers=header).status_code == 403


def test_only_reports_are_served_of_the_workspaces_files(served):
    get = partial(httpx.get, auth=served.auth, timeout=120, follow_redirects=True)
    assert "Which model carries the forecast" in get(served.reports).text
    for path in ("paxcast.toml", "reports/%2e%2e/paxcast.toml"):
        assert get(f"{served.reports}/{path}").status_code == 404


SUBSCRIBE = """(url) => new Promise((resolve) => {
    const socket = new WebSocket(url, "prefect");
    socket.onopen = () => socket.send(JSON.stringify({type: "auth", token: null}));
    socket.onmessage = (message) => resolve(JSON.parse(message.data).type);
    socket.onclose = () => resolve("closed");
})"""


def test_a_page_on_another_port_cannot_use_the_cookie(served, page):
    events = f"{served.prefect.replace('http', 'ws')}/api/events/out"
    write = "(name) => fetch('%s/api/flows/', {method: 'POST', mode: 'no-cors', credentials: 'include', "
    write = write % served.prefect + "body: new Blob([JSON.stringify({name})])}).then(() => null)"
    with web_server(200) as (elsewhere, _):
        for url, own in ((f"{served.prefect}/api/health", True), (elsewhere, False)):
            page.goto(url)
            assert page.evaluate("document.cookie").count("paxcast") == 0
            assert page.evaluate(SUBSCRIBE, events) == ("auth_success" if own else "closed")
            page.evaluate(write, f"own-{own}")
            assert served.api.get(f"/flows/name/own-{own}").is_success == own


def test_a_command_reports_to_serve_and_the_token_is_in_one_private_file(served, alarmed, tmp_path):
    workspace = served.workspace
    command = [served.process.args[0], "run", "--as-of", state_of(workspace)["cutoff"]]
    ran = subprocess.run(command, cwd=workspace.folder, env=served.env, capture_output=True, text=True)
    assert (ran.returncode, without_progress(ran.stderr)) == (0, "")
    assert [run for run in finished_runs(served, "nightly") if not run["deployment_id"]]

    token = served.auth[1].encode()
    [file] = [file for file in workspace.folder.rglob("*") if file.is_file() and token in file.read_bytes()]
    assert file.stat().st_mode & 0o777 == 0o600
    workspace.backup(tmp_path / "backup.zip")
    with zipfile.ZipFile(tmp_path / "backup.zip") as backup:
        assert not any(token in backup.read(name) for name in backup.namelist())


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
    answer = httpx.get(
        f"{served.mlflow}/api/2.0/mlflow/registered-models/alias", params=query, auth=served.auth
    )
    assert int(answer.json()["model_version"]["version"]) == state_of(served.workspace)["model_version"] > 1


def test_the_summary_quotes_the_verdict_and_links_to_the_report_and_the_runs(served, alarmed, page):
    summary = summary_of(served, alarmed[0])
    assert summary.startswith("### ") and f"({served.mlflow}/#/experiments/1/runs?" in summary
    page.goto(re.search(r"\[Open the report\]\((.*?)\)", summary)[1])
    page.get_by_role("heading", name="Which model carries the forecast").wait_for()
    page.goto("about:blank")


def test_the_summary_links_to_mlflow_which_shows_the_champion_and_why(served, alarmed, page):
    link = re.search(r"\[forecaster versions\]\((.*?)\)", summary_of(served, alarmed[0]))[1]
    assert link.startswith(served.mlflow)
    page.goto(link)
    version = f"Version {state_of(served.workspace)['model_version']}"
    page.get_by_role("link", name=version, exact=True).click()
    page.get_by_role("cell", name="(challenger)").wait_for()
    page.get_by_text(re.compile("Cause: .*drift alarm")).first.wait_for()
    page.get_by_text(re.compile(r"@\s*champion")).first.wait_for()
    page.goto("about:blank")


@pytest.fixture(scope="module")
def asked(served, alarmed, page):
    """Three forms have been submitted, a check started and a stale event sent. They run in any order."""
    event = {
        "id": str(uuid.uuid4()),
        "occurred": pd.Timestamp.now("UTC").isoformat(),
        "event": EVENTS["select"],
        "resource": {"prefect.resource.id": resource_id(Home.open(served.workspace.folder).dataset(None))},
        "payload": {"request": "stale-1", "reason": "long ago"},
    }
    served.api.post("/events", json=[event]).raise_for_status()
    verify = deployment(served, "verify")["id"]
    served.api.post(f"/deployments/{verify}/create_flow_run", json={}).raise_for_status()
    with form(served, page, "retraining"):
        page.get_by_role("button", name="Add item").click()
        page.get_by_role("group").filter(has_text="Add item").get_by_role("textbox").fill("O'Hare")
        page.get_by_role("textbox", name="reason").fill("<b>new</b> timetable")
    for flow in ("model-selection", "rollback"):
        with form(served, page, flow):
            page.get_by_role("textbox", name="reason").fill(f"try {flow}")


@pytest.mark.parametrize(
    ("flow", "reason", "action", "series"),
    [
        ("retraining", "<b>new</b> timetable", "retrain", {"O'Hare"}),
        ("model-selection", "try model-selection", "select", set(NAMES)),
        ("rollback", "try rollback", "rollback", set()),
    ],
)
def test_work_starts_from_its_form(served, asked, flow, reason, action, series):
    outcome(served, flow)
    actions = served.workspace.table("actions")
    done = actions[actions["reason"].str.startswith(reason)]
    assert (set(done["action"]), set(done["unique_id"].dropna())) == ({action}, series)


def test_a_selection_event_starts_its_flow_and_a_stale_one_changes_nothing(served, asked):
    assert "already carried out" in summary_of(served, outcome(served, "model-selection", "stale"))
    assert not served.workspace.table("actions")["reason"].str.contains("long ago").any()


def test_the_records_are_verified_from_the_dashboard(served, asked):
    assert "are whole" in summary_of(served, outcome(served, "verify"))


def test_another_workspace_uses_existing_servers(served, tmp_path):
    other = paxcast.Workspace.create(tmp_path, "fares", kind="price", **SETTINGS)
    other.ingest(served.workspace.table("actuals", series=NAMES[1]))
    theirs = {
        "PREFECT_API_URL": f"{served.prefect}/api",
        "PREFECT_API_AUTH_STRING": ":".join(served.auth),
        "MLFLOW_TRACKING_URI": served.mlflow,
        "MLFLOW_TRACKING_USERNAME": served.auth[0],
        "MLFLOW_TRACKING_PASSWORD": served.auth[1],
    }
    ran = subprocess.run(
        [served.process.args[0], "run"], cwd=tmp_path, env=os.environ | theirs, capture_output=True, text=True
    )
    assert (ran.returncode, without_progress(ran.stderr)) == (0, "")
    assert any(run["name"].startswith("fares ") for run in finished_runs(served, "nightly"))
    query = {"name": "paxcast-fares-forecaster", "alias": "champion"}
    assert httpx.get(
        f"{served.mlflow}/api/2.0/mlflow/registered-models/alias", params=query, auth=served.auth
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
    monkeypatch.setenv("PAXCAST_AUTH", "analyst:s3cret")
    servers.check_exposure(host)


def test_a_port_in_use_names_its_setting(before):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        configure(before, f"[server]\nmlflow_port = {taken.getsockname()[1]}")
        with pytest.raises(paxcast.PaxcastError, match=r"Change server\.mlflow_port"):
            servers.start_mlflow(Home.open(before.folder))
