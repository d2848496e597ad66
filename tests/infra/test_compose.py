"""The services of infra/compose.yaml, run from its own commands as plain processes on PostgreSQL."""

import configparser
import os
import re
import secrets
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import pytest
import yaml

import paxcast
from paxcast.data.simulator import simulated_fleet
from paxcast.flows import repairs
from paxcast.flows.runtime.caller import Caller, called_by
from paxcast.flows.workspace.home import Home
from tests.flows.operating import FORECASTER, SETTINGS, closed_port, configure, eventually

INFRA = Path(__file__).resolve().parents[2] / "infra"
# Read on import, because the tests of the flows clear the environment of PAXCAST_ variables.
POSTGRES = os.environ.get("PAXCAST_TEST_POSTGRES")
SERVICES = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]
EXAMPLE = dict(re.findall(r"^(\w+)=(.*)$", (INFRA / "example.env").read_text(), re.MULTILINE))


def interpolated(text, values):
    def value(match):
        assert values.get(match[1]) or match[2] == "-", f"{match[1]} is required"
        return values.get(match[1]) or match[3]

    return re.sub(r"\$\{(\w+):([-?])([^}]*)\}", value, text)


def environment(**more):
    ours = ("PAXCAST_", "PREFECT_", "MLFLOW_", "PG")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return (
        {name: value for name, value in os.environ.items() if not name.startswith(ours)}
        | {"PATH": path}
        | more
    )


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def sql(url, statement, database=None):
    import psycopg2

    with closing(psycopg2.connect(url, dbname=database)) as connection, connection.cursor() as cursor:
        connection.autocommit = True
        cursor.execute(statement)
        return cursor.description and cursor.fetchall()


@pytest.fixture(scope="module")
def stack(require, tmp_path_factory):
    """One night has been run from the nightly deployment, on a local Dask cluster."""
    url = POSTGRES
    require(
        url and find_spec("psycopg2") and find_spec("prefect_dask"), "needs .ci/postgres.sh and the extras"
    )
    folder, postgres, password = tmp_path_factory.mktemp("stack"), urlsplit(url), secrets.token_hex(8)
    for statement in (INFRA / "databases.sql").read_text().splitlines():
        sql(url, f"DROP DATABASE IF EXISTS {statement.split()[2]}")
        sql(url, statement)
    workspace = paxcast.Workspace.create(folder / "workspace", **SETTINGS)
    configure(workspace, 'schedule = { cron = "0 3 29 2 *" }\ncompute = { dask = "local", workers = 1 }')
    simulated_fleet(50, 60, seed=0).to_csv(workspace.folder / "inbox" / "history.csv", index=False)

    given = EXAMPLE | {"PGPASSWORD": postgres.password, "PAXCAST_AUTH": f"analyst:{password}"}
    given |= {"MLFLOW_TRACKING_USERNAME": "analyst", "MLFLOW_TRACKING_PASSWORD": password}
    prefect, mlflow = closed_port(), closed_port()
    # What containers give: an address, a port and a volume each.
    here = {"0.0.0.0": "127.0.0.1", "postgres": "127.0.0.1", "4200": str(prefect), "5000": str(mlflow)}
    here |= {
        "http://prefect:4200/api": f"http://127.0.0.1:{prefect}/api",
        "/artifacts": str(folder / "artifacts"),
    }
    here |= {"http://mlflow:5000": f"http://127.0.0.1:{mlflow}"}

    def process(name, command):
        values = {key: interpolated(text, given) for key, text in SERVICES[name]["environment"].items()}
        env = environment(HOME=str(folder), PGPORT=str(postgres.port), PYTHONUNBUFFERED="1")
        env |= {key: here.get(value, value) for key, value in values.items()}
        return {"args": [here.get(word, word) for word in command], "env": env, "cwd": workspace.folder}

    def healthy(name):
        check = process(name, SERVICES[name]["healthcheck"]["test"][1:])
        return subprocess.run(**check, capture_output=True).returncode == 0

    with ExitStack() as running:
        started = []

        def start(name):
            log = running.enter_context((folder / f"{name}.log").open("w"))
            started.append(
                subprocess.Popen(**process(name, SERVICES[name]["command"]), stdout=log, stderr=log)
            )
            running.callback(started[-1].wait, 120)
            running.callback(started[-1].terminate)

        assert not healthy("prefect")
        start("prefect")
        start("mlflow")
        # A health check is a process, so asking it over and over would slow the servers' start.
        for name, port in (("mlflow", mlflow), ("prefect", prefect)):
            eventually(lambda port=port: listening(port), started)
            eventually(lambda name=name: healthy(name), started)
        start("worker")
        eventually(lambda: "Ctrl+C" in (folder / "worker.log").read_text() and healthy("worker"), started)

        api = running.enter_context(httpx.Client(auth=("analyst", password), timeout=120))
        base = f"http://127.0.0.1:{prefect}/api"
        nightly = api.get(f"{base}/deployments/name/nightly/paxcast-demand").raise_for_status().json()
        run = (
            api.post(f"{base}/deployments/{nightly['id']}/create_flow_run", json={}).raise_for_status().json()
        )
        ended = ("COMPLETED", "FAILED", "CRASHED")
        eventually(lambda: api.get(f"{base}/flow_runs/{run['id']}").json()["state_type"] in ended, started)
        yield SimpleNamespace(
            url=url,
            folder=folder,
            workspace=workspace,
            api=api,
            prefect=base,
            mlflow=f"http://127.0.0.1:{mlflow}/api/2.0/mlflow",
            secrets=(password, postgres.password),
            started=started,
        )


def test_a_night_and_its_shards_are_recorded_in_postgresql(stack):
    states = sql(stack.url, "SELECT state_name FROM flow_run WHERE start_time IS NOT NULL", "prefect")
    assert set(states) == {("Completed",)}
    assert len(stack.workspace.table("forecasts")) == 50 * SETTINGS["horizon"]
    assert not stack.workspace.status()["datasets"]["demand"]["undelivered"]
    shards = "SELECT 1 FROM task_run WHERE name = 'fitting chunk 2' AND state_name = 'Completed'"
    eventually(lambda: sql(stack.url, shards, "prefect"), stack.started)
    assert (FORECASTER, "champion") in sql(
        stack.url, "SELECT name, alias FROM registered_model_aliases", "mlflow"
    )
    assert [*(stack.folder / "artifacts").rglob("MLmodel")]
    assert not [*stack.folder.rglob("mlflow.db"), *stack.folder.rglob("prefect.db")]


def test_retention_deletes_an_old_version_through_the_server(stack, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", stack.mlflow.partition("/api")[0])
    monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "analyst")
    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", stack.secrets[0])
    configure(stack.workspace, "")
    dataset = Home.open(stack.workspace.folder).dataset()
    models = set((stack.folder / "artifacts").rglob("MLmodel"))
    with called_by(Caller(dataset.home)):
        repairs.error_predictor_training(dataset.name)
    assert not stack.workspace.select("sim-00000").warnings
    [gone] = [model for model in models if not model.exists()]
    assert gone.parents[1].is_dir()
    assert len(sql(stack.url, "SELECT 1 FROM model_version_tags WHERE key = 'pruned'", "mlflow")) == 1


def test_both_servers_want_the_password(stack):
    for url in (f"{stack.prefect}/admin/version", f"{stack.mlflow}/registered-models/search"):
        assert [httpx.get(url, timeout=120).status_code, stack.api.get(url).status_code] == [401, 200]


def test_no_secret_is_in_a_log_a_file_or_either_database(stack):
    texts = {
        str(file): file.read_bytes().decode("latin-1") for file in stack.folder.rglob("*") if file.is_file()
    }
    for database in ("prefect", "mlflow"):
        for (table,) in sql(
            stack.url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'", database
        ):
            texts[f"{database}.{table}"] = str(sql(stack.url, f'SELECT t::text FROM "{table}" t', database))
    assert "horizon" in texts["mlflow.params"]
    assert "chunk" in texts["prefect.task_run"]
    assert not [name for name, text in texts.items() if any(secret in text for secret in stack.secrets)]


@pytest.mark.parametrize("name", ["prefect", "mlflow", "reports"])
def test_a_server_listens_beyond_loopback_only_with_a_password(name):
    # No port either, so that nothing would listen even if the refusal were lost.
    command = [*SERVICES[name]["command"][:-1], "none"]
    refused = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert refused.returncode == 1
    assert "Set PAXCAST_AUTH" in refused.stderr


def test_the_example_publishes_on_loopback_and_has_no_passwords():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    for values in ({}, EXAMPLE):
        assert [interpolated(port, values) for port in ports] == [
            "127.0.0.1:4200:4200",
            "127.0.0.1:5000:5000",
            "127.0.0.1:4300:4300",
        ]
    for service in SERVICES.values():
        for name, text in service["environment"].items():
            if re.search("PASSWORD|AUTH", name):
                with pytest.raises(AssertionError, match="is required"):
                    interpolated(text, EXAMPLE)


@pytest.mark.parametrize("name", ["prefect", "mlflow"])
def test_a_unit_runs_what_compose_runs(name):
    text = (INFRA / "systemd" / f"paxcast-{name}.service").read_text()
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(text)
    command = shlex.split(unit["Service"]["ExecStart"].replace("${PAXCAST_BIND}", "0.0.0.0"))
    assert command[1:] == SERVICES[name]["command"][1:]
    assert all(
        f"{variable}=" in text or variable in (INFRA / "example.env").read_text()
        for variable in SERVICES[name]["environment"]
    )


def test_the_worker_has_the_variables_the_extras_and_the_folders_of_connectors():
    worker, unit = SERVICES["worker"], (INFRA / "systemd" / "paxcast.service").read_text()
    assert worker["env_file"] == [{"path": "connectors.env", "required": False}]
    assert "EnvironmentFile=-/etc/paxcast/connectors.env" in unit
    extras = re.search("ARG EXTRAS=(.*)", (INFRA / "Dockerfile").read_text())[1]
    assert {"postgres", "s3", "sftp"} <= {*extras.split(",")}
    assert any(":/home/paxcast/.ssh" in volume for volume in worker["volumes"])
    assert "ProtectSystem=strict" not in unit
