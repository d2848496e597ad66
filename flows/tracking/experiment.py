"""A dataset's experiment in MLflow, and the runs in it."""

import logging
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run

from paxcast.flows.settings import environment
from paxcast.flows.tracking import backend
from paxcast.flows.workspace.home import Dataset, Home

NOTE, PARENT = "mlflow.note.content", "mlflow.parentRunId"
"""The tags of a run's description, and of the run that it is nested under."""
# By default the client retries a dead server for minutes; the journal does the retrying here.
_NO_RETRIES = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_QUIET = {"MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}
_ABOUT = "The leaderboard, and a run for each fit, repair, rollback and comparison. Models are child runs."
_LONGEST_TEXT = 4000


@contextmanager
def connected(home: Home) -> Iterator[MlflowClient]:
    """Yield a client. One process at a time does so, because the first to come builds the database."""
    with home.lock("mlflow"), environment.defaults(_NO_RETRIES | _QUIET), _only_warnings():
        backend.bring_up_to_date(home)
        yield MlflowClient(backend.tracking_uri(home))


@contextmanager
def _only_warnings() -> Iterator[None]:
    """Keep MLflow from telling a notebook of each routine step."""
    log = logging.getLogger("mlflow")
    level = log.level
    log.setLevel(logging.WARNING if level == logging.INFO else level)
    try:
        yield
    finally:
        log.setLevel(level)


class Experiment:
    """Writes runs to a dataset's experiment, which it makes or restores if need be."""

    def __init__(self, client: MlflowClient, dataset: Dataset) -> None:
        self.client, self.dataset = client, dataset
        if found := client.get_experiment_by_name(dataset.label):
            if found.lifecycle_stage != "active":
                client.restore_experiment(found.experiment_id)
            self.id = found.experiment_id
        else:
            own = not backend.is_server(backend.tracking_uri(dataset.home))
            artifacts = f"{backend.artifact_root(dataset.home)}/{dataset.name}" if own else None
            tags = {"mlflow.experimentKind": "custom_model_development", NOTE: _ABOUT}
            self.id = client.create_experiment(dataset.label, artifacts, tags)
        backend.note_experiment(dataset, self.id)

    def runs(self, tag: str, value: str) -> list[Run]:
        return list(self.client.search_runs([self.id], f"tags.{tag} = '{value}'"))

    def start(self, name: str, tags: Mapping[str, str]) -> Run:
        return self.client.create_run(self.id, tags=_cut(tags) | {"mlflow.user": "paxcast"}, run_name=name)

    def describe(self, run: Run, markdown: str) -> None:
        self.client.set_tag(run.info.run_id, NOTE, markdown[:_LONGEST_TEXT])

    def log(
        self,
        run: Run,
        metrics: Mapping[str, float | None],
        params: Mapping[str, str] | None = None,
        step: int = 0,
    ) -> None:
        now = int(time.time() * 1000)
        known = {name: value for name, value in metrics.items() if value is not None and math.isfinite(value)}
        self.client.log_batch(
            run.info.run_id,
            [Metric(name, value, now, step) for name, value in known.items()],
            [Param(name, value) for name, value in _cut(params or {}).items()],
        )


def _cut(texts: Mapping[str, str]) -> dict[str, str]:
    return {key: text[:_LONGEST_TEXT] for key, text in texts.items()}
