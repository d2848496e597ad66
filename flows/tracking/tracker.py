"""Delivering the journal to MLflow: a run for each decision, one for all nightly scores, and the aliases."""

import json
import math
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

import pyarrow as pa
from mlflow import MlflowClient, entities
from mlflow.entities import Metric, Param, Run
from mlflow.exceptions import MlflowException

from paxcast.data.days import to_date, to_day
from paxcast.flows.results.writers import write_table
from paxcast.flows.settings import environment
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.tracking import backend
from paxcast.flows.tracking.descriptions import describe, headline
from paxcast.flows.tracking.registry import MODEL_FOLDER, Registry, pack
from paxcast.flows.workspace.checkpoint import read_models
from paxcast.flows.workspace.decisions import CommitRecord, Decision
from paxcast.flows.workspace.home import Dataset, Home, Role
from paxcast.flows.workspace.journal import Entry

# By default the client retries a dead server for minutes; the journal does the retrying here.
_NO_RETRIES = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_QUIET = {"MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}
_ABOUT = "A run for each fit, selection, retraining and rollback, with its candidates as child runs."
_SCORES = "nightly scores"
_METRICS_A_BATCH = 900
_LONGEST_TEXT = 4000


@contextmanager
def connected(home: Home) -> Iterator[MlflowClient]:
    """Yield a client. One process at a time does so, because the first to come builds the database."""
    with home.lock("mlflow"), environment.defaults(_NO_RETRIES | _QUIET):
        backend.bring_up_to_date(home)
        yield MlflowClient(backend.tracking_uri(home))


def track(dataset: Dataset, entries: Sequence[Entry], live: int) -> list[str]:
    """Record the entries, and return any warnings. `live` is the version of the forecaster in use.

    What an interrupted delivery finished is kept, and what it began is done again.
    """
    records = [CommitRecord.model_validate(entry.payload) for entry in entries]
    with connected(dataset.home) as client:
        tracker = _Tracker(client, dataset)
        decisions = [decision for record in records for decision in record.decisions]
        for decision in decisions:
            tracker.log_decision(decision)
        tracker.set_aliases(live)
        tracker.log_scores(records)
        try:
            tracker.prune()
        # A store that forbids deleting must not keep the journal from being emptied.
        except (MlflowException, OSError, NotImplementedError) as error:
            cause = without_passwords(str(error))[:300]
            return [f"Old model versions could not be deleted from MLflow: {cause}"]
    return []


class _Tracker:
    """Writes to a dataset's MLflow experiment, which it makes or restores if need be."""

    def __init__(self, client: MlflowClient, dataset: Dataset) -> None:
        self.client, self.dataset, self.models = client, dataset, read_models(dataset)
        if found := client.get_experiment_by_name(dataset.label):
            if found.lifecycle_stage != "active":
                client.restore_experiment(found.experiment_id)
            self.experiment = found.experiment_id
            return
        own = not backend.is_server(backend.tracking_uri(dataset.home))
        artifacts = f"{backend.artifact_root(dataset.home)}/{dataset.name}" if own else None
        tags = {"mlflow.experimentKind": "custom_model_development", "mlflow.note.content": _ABOUT}
        self.experiment = client.create_experiment(dataset.label, artifacts, tags)

    def log_decision(self, decision: Decision) -> None:
        """Log a decision's runs, unless an earlier delivery finished them, and register its version."""
        registry = self._registry(decision.role) if decision.role else None
        if registry is not None and registry.find(decision.token):
            return
        earlier = self._runs("token", decision.token)
        # The parent is closed last, so if it is finished the rest is too.
        run = next((run for run in earlier if "mlflow.parentRunId" not in run.data.tags), None)
        if run is None or run.info.status != "FINISHED":
            for unfinished in earlier:
                self.client.delete_run(unfinished.info.run_id)
            run = self._log_runs(decision)
        if registry is not None:
            self._register(registry, run, decision.version)

    def _register(self, registry: Registry, run: Run, version: int) -> None:
        """Register a version from its run alone, so that one deleted from the registry can be made again."""
        run_id = run.info.run_id
        with tempfile.TemporaryDirectory() as temporary:
            pack(self.dataset, registry.role, version, Path(temporary) / MODEL_FOLDER)
            self.client.log_artifacts(run_id, temporary)
        tags = {key: text for key, text in run.data.tags.items() if not key.startswith("mlflow.")}
        registry.add(run, tags | {"version": str(version)}, run.data.tags.get("mlflow.note.content", ""))

    def _log_runs(self, decision: Decision) -> Run:
        """Log a decision's run, its pictures, and a child run for each candidate."""
        client, day = self.client, str(to_date(decision.cutoff))
        common = {"token": decision.token, "cutoff": day, "work": decision.work}
        reasons = {"cause": decision.cause, "decision": decision.verdict, **decision.tags}
        name = f"{decision.work} {day}" + (f" (v{decision.version})" if decision.role else "")
        parent = self._start(name, common | reasons | {"mlflow.note.content": describe(decision)})
        self._log(parent, headline(decision), decision.params)
        self._log_data(parent, decision.tags)
        # The UI lists the newest run first, so the best is made last.
        for candidate in reversed(decision.ranked()):
            child = self._start(candidate, common | {"mlflow.parentRunId": parent.info.run_id})
            self._log(child, decision.candidates[candidate], {"candidate": candidate})
            client.set_terminated(child.info.run_id)
        # A quiet night makes no decision, and should not wait for Matplotlib's import.
        from paxcast.flows.tracking.plots import draw

        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            draw(decision, folder)
            if decision.actions:
                write_table([pa.Table.from_pylist(decision.actions)], folder / "actions.csv")
            client.log_artifacts(parent.info.run_id, temporary)
        client.set_terminated(parent.info.run_id)
        return parent

    def set_aliases(self, live: int) -> None:
        """Make `champion` what the workspace has live, and `challenger` the latest to lose its trial."""
        holders = {
            (model.role, "champion" if model.promoted else "challenger"): model
            for model in self.models
            if model.role != "forecaster" or not model.promoted or model.version == live
        }
        for (role, alias), model in holders.items():
            registry = self._registry(role)
            if not registry.set_alias(alias, model.token) and alias == "champion":
                self.log_decision(
                    Decision(
                        token=model.token,
                        work="registration",
                        cutoff=to_day(model.cutoff),
                        cause=model.reason,
                        verdict="It was already live, and missing from this registry.",
                        role=role,
                        version=model.version,
                    )
                )
                registry.set_alias(alias, model.token)

    def prune(self) -> None:
        for role in get_args(Role):
            self._registry(role).prune({m.token for m in self.models if m.role == role and m.files == 0})

    def log_scores(self, records: Sequence[CommitRecord]) -> None:
        """Add to the run of nightly scores. MLflow ignores a metric with the same step, time and value."""
        metrics = [
            Metric(name, value, record.cutoff * 86_400_000, record.step)
            for record in records
            for name, value in record.scores.items()
        ]
        if not metrics:
            return
        note = "Forecasts scored as their actuals arrived. A step is a night, and its time is the cutoff."
        found = self._runs("work", _SCORES)
        run = found[0] if found else self._start(_SCORES, {"work": _SCORES, "mlflow.note.content": note})
        for first in range(0, len(metrics), _METRICS_A_BATCH):
            self.client.log_batch(run.info.run_id, metrics[first : first + _METRICS_A_BATCH])
        self.client.set_terminated(run.info.run_id)

    def _runs(self, tag: str, value: str) -> list[Run]:
        return list(self.client.search_runs([self.experiment], f"tags.{tag} = '{value}'"))

    def _registry(self, role: Role) -> Registry:
        return Registry(self.client, self.dataset, role)

    def _start(self, name: str, tags: Mapping[str, str]) -> Run:
        return self.client.create_run(
            self.experiment, tags=_cut(tags) | {"mlflow.user": "paxcast"}, run_name=name
        )

    def _log(self, run: Run, metrics: Mapping[str, float], params: Mapping[str, str]) -> None:
        now = int(time.time() * 1000)
        self.client.log_batch(
            run.info.run_id,
            [Metric(name, value, now, 0) for name, value in metrics.items() if math.isfinite(value)],
            [Param(name, value) for name, value in _cut(params).items()],
        )

    def _log_data(self, run: Run, tags: Mapping[str, str]) -> None:
        if "data.sha256" in tags:
            name = f"{tags['data.series']} series, {tags['data.first']} to {tags['data.last']}"
            source = json.dumps({"tags": {"dataset": self.dataset.name}})
            seen = entities.Dataset(name, tags["data.sha256"], "code", source)
            self.client.log_inputs(run.info.run_id, [entities.DatasetInput(seen)])


def _cut(texts: Mapping[str, str]) -> dict[str, str]:
    return {key: text[:_LONGEST_TEXT] for key, text in texts.items()}
