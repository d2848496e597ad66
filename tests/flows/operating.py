"""A small fleet that collapses, and ways to look at the workspaces that run it."""

import json
import multiprocessing
import re
import shutil
import socket
import sys
import threading
import time
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd

import paxcast
from paxcast.data.days import to_date
from paxcast.data.simulator import LAST_DAY, simulated_fleet

COMMAND = str(Path(sys.executable).with_name("paxcast"))
SETTINGS = {"horizon": 7, "forecast": {"pool": ["ses", "seasonal_naive", "smooth_slow"]}}
NAMES = ["=1+1", "<b>x</b>", "../x", "O'Hare", "臺北", "newcomer"]
LAST = to_date(LAST_DAY)
COLLAPSE = LAST - timedelta(5)
FIRST = COLLAPSE - timedelta(9)
FORECASTER = "paxcast-demand-forecaster"


def fleet():
    """The newcomer is too young for the first fit, so its first challenger is sure to be promoted."""
    frame = simulated_fleet(len(NAMES), 160, seed=1, collapse_day=154)
    frame["unique_id"] = frame["unique_id"].map(dict(zip(frame["unique_id"].unique(), NAMES, strict=True)))
    young = (frame["unique_id"] == "newcomer") & (frame["ds"] < pd.Timestamp(FIRST - timedelta(25)))
    return frame[~young].reset_index(drop=True)


def next_days(days):
    """Repeat the fleet's last days after its end."""
    frame = fleet()
    last = frame[frame["ds"] > pd.Timestamp(LAST - timedelta(days))]
    return last.assign(ds=last["ds"] + pd.Timedelta(days=days))


def copy(workspace, folder):
    shutil.copytree(workspace.folder, folder, ignore=shutil.ignore_patterns("data_docs"))
    return paxcast.Workspace(folder)


def configure(workspace, text):
    """Put settings at the top of paxcast.toml, in place of its schedule."""
    file = workspace.folder / "paxcast.toml"
    old = file.read_text()
    file.write_text(f"{text}\n{old[old.index('[datasets') :]}")


def state_of(workspace):
    return workspace.status()["datasets"]["demand"]


def assert_same_results(workspace, other):
    for name in ("forecasts", "alarms", "actions", "scores", "predicted_errors", "evidence"):
        pd.testing.assert_frame_equal(workspace.table(name), other.table(name), check_exact=True, obj=name)


def registry(workspace):
    from mlflow import MlflowClient

    return MlflowClient(workspace.tracking_uri)


def tracked(workspace):
    """Return what MLflow holds, in a form that two workspaces can be compared by."""
    client = registry(workspace)
    runs = client.search_runs([client.get_experiment_by_name("paxcast-demand").experiment_id])
    scores = next(run for run in runs if run.info.run_name == "nightly scores")
    return {
        "runs": sorted((run.info.run_name, run.info.status) for run in runs),
        "versions": sorted(
            (version.name, version.tags["version"]) for version in client.search_model_versions()
        ),
        "champion": int(client.get_model_version_by_alias(FORECASTER, "champion").tags["version"]),
        "steps": sorted(
            metric.step for metric in client.get_metric_history(scores.info.run_id, "open_incidents")
        ),
    }


def forked(work):
    """Start work in a copy of this process, which has the slow imports behind it."""
    process = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    process.start()
    return process


def exit_code(process):
    process.join(600)
    return process.exitcode


def eventually(probe, processes=()):
    """Wait until `probe` returns something, while these processes live."""
    deadline = time.monotonic() + 600
    while not (found := probe()):
        assert all(process.poll() is None for process in processes), "a service stopped; see its log"
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.5)
    return found


def closed_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def web_server(status, port=0):
    """Yield the address of a server on loopback that always answers so, and the paths and JSON it is sent."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            length = int(self.headers.get("Content-Length", 0))
            requests.append(json.loads(self.rfile.read(length)) if length else self.path)
            self.send_response(status)
            self.end_headers()

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", requests
        finally:
            server.shutdown()


@contextmanager
def receiver(port=0):
    """Yield an Apprise URL on loopback, and the list of the messages that reach it."""
    with web_server(200, port) as (url, messages):
        yield f"{url.replace('http', 'json')}/s3cret", messages


def without_progress(said):
    """Drop the lines that long work logs on a slow machine."""
    return re.sub(r"^[\w ()-]+: [\d,]+/[\d,]+(, about .* left)?\n", "", said, flags=re.MULTILINE)
