"""Delivering the journal to MLflow: a run for each decision, one for all nightly scores, and the aliases."""

import math
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
from mlflow import MlflowClient
from mlflow.entities import Metric, Param, Run
from mlflow.entities.model_registry import ModelVersion

from paxcast.data.days import to_date, to_day
from paxcast.flows import environment
from paxcast.flows.head import read_head
from paxcast.flows.home import Dataset, Home, Role
from paxcast.flows.outbox.journal import Entry
from paxcast.flows.tracking import location, plots
from paxcast.flows.tracking.packing import DESCRIPTIONS, pack
from paxcast.flows.tracking.records import Decision, Record
from paxcast.flows.writers import write_table

# By default the client retries a dead server for minutes; the journal does the retrying here.
_IMPATIENT = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
_QUIET = {"MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false"}
_SCORES = "nightly scores"
_METRICS_A_BATCH = 900


@contextmanager
def connected(home: Home) -> Iterator[MlflowClient]:
    """Yield a client. One process at a time does so, because the first to come builds the database."""
    with home.lock("mlflow"), environment.defaults(_IMPATIENT | _QUIET):
        location.artifact_root(home)
        yield MlflowClient(location.tracking_uri(home))


def track(dataset: Dataset, entries: Sequence[Entry]) -> None:
    """Record the entries. What an interrupted delivery finished is kept, and what it began is done again."""
    records = [Record.model_validate(entry.payload) for entry in entries]
    with connected(dataset.home) as client:
        tracker = _Tracker(client, dataset)
        decisions = [decision for record in records for decision in record.decisions]
        for decision in decisions:
            tracker.decide(decision)
        tracker.point_aliases()
        tracker.score(records)


class _Tracker:
    def __init__(self, client: MlflowClient, dataset: Dataset) -> None:
        self.client, self.dataset = client, dataset
        if found := client.get_experiment_by_name(dataset.label):
            if found.lifecycle_stage != "active":
                client.restore_experiment(found.experiment_id)
            self.experiment = found.experiment_id
            return
        own = not location.is_server(location.tracking_uri(dataset.home))
        artifacts = f"{location.artifact_root(dataset.home)}/{dataset.name}" if own else None
        kind = {"mlflow.experimentKind": "custom_model_development"}
        self.experiment = client.create_experiment(dataset.label, artifacts, kind)

    def decide(self, decision: Decision) -> None:
        client, day = self.client, str(to_date(decision.cutoff))
        earlier = self._runs("token", decision.token)
        # The version is registered last but for closing the run, so if it is there the rest is too.
        registered = decision.role is not None and self._version(decision.role, decision.token) is not None
        unfinished = [run for run in earlier if run.info.status != "FINISHED"]
        if registered or (earlier and not unfinished and decision.role is None):
            for run in unfinished:
                client.set_terminated(run.info.run_id)
            return
        for run in earlier:
            client.delete_run(run.info.run_id)

        common = {"token": decision.token, "cutoff": day, "work": decision.work}
        reasons = {"cause": decision.cause, "decision": decision.verdict, **decision.tags}
        story = " ".join(filter(None, [f"Cause: {decision.cause}.", reasons.get("alarm"), decision.verdict]))
        name = f"{decision.work} {day}" + (f" (v{decision.version})" if decision.role else "")
        parent = self._start(name, common | reasons | {"mlflow.note.content": story})
        totals: dict[str, float] = {}
        for action in decision.actions:
            key = f"{action['action']}_{action['outcome']}".replace(" ", "_")
            totals[key] = totals.get(key, 0) + 1
        self._log(parent, totals | _headline(decision), decision.params)
        for candidate, metrics in decision.candidates.items():
            child = self._start(candidate, common | {"mlflow.parentRunId": parent.info.run_id})
            self._log(child, metrics, {"candidate": candidate})
            client.set_terminated(child.info.run_id)
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            plots.draw(decision, folder)
            if decision.actions:
                write_table([pa.Table.from_pylist(decision.actions)], folder / "actions.csv")
            if decision.role is not None:
                pack(self.dataset, decision.role, decision.version, folder / "model")
            client.log_artifacts(parent.info.run_id, temporary)
        if decision.role is not None:
            self._register(
                decision.role, parent, common | reasons | {"version": str(decision.version)}, story
            )
        client.set_terminated(parent.info.run_id)

    def point_aliases(self) -> None:
        """Make `champion` what the workspace has live, and `challenger` the latest to lose its trial."""
        dataset = self.dataset
        with dataset.home.store.read() as db:
            head = read_head(dataset)
            query = "SELECT * EXCLUDE dataset FROM models WHERE dataset = ? ORDER BY version"
            models = db.execute(query, [dataset.name]).fetchall()
        assert head is not None
        holders = {
            (role, "champion" if promoted else "challenger"): (version, cutoff, reason, token)
            for role, version, cutoff, promoted, reason, token in models
            if role != "forecaster" or not promoted or version == head.version
        }
        for (role, alias), (number, cutoff, reason, token) in holders.items():
            if alias == "champion" and self._version(role, token) is None:
                self.decide(
                    Decision(
                        token=token,
                        work="registration",
                        cutoff=to_day(cutoff),
                        cause=reason,
                        verdict="It was already live, and missing from this registry.",
                        role=role,
                        version=number,
                    )
                )
            if version := self._version(role, token):
                self.client.set_registered_model_alias(version.name, alias, version.version)

    def score(self, records: Sequence[Record]) -> None:
        """MLflow ignores a metric that it already has with the same step, time and value."""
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

    def _version(self, role: Role, token: str) -> ModelVersion | None:
        query = f"name = '{location.model_name(self.dataset, role)}' AND tags.token = '{token}'"
        return next(iter(self.client.search_model_versions(query)), None)

    def _start(self, name: str, tags: Mapping[str, str]) -> Run:
        cut = {key: value[:4000] for key, value in tags.items()}
        return self.client.create_run(self.experiment, tags=cut | {"mlflow.user": "paxcast"}, run_name=name)

    def _log(self, run: Run, metrics: Mapping[str, float], params: Mapping[str, str]) -> None:
        now = int(time.time() * 1000)
        self.client.log_batch(
            run.info.run_id,
            [Metric(name, value, now, 0) for name, value in metrics.items() if math.isfinite(value)],
            [Param(name, value[:4000]) for name, value in params.items()],
        )

    def _register(self, role: Role, run: Run, tags: dict[str, str], story: str) -> None:
        name = location.model_name(self.dataset, role)
        if not self.client.search_registered_models(f"name = '{name}'"):
            self.client.create_registered_model(name, description=DESCRIPTIONS[role])
        source, cut = f"{run.info.artifact_uri}/model", {key: value[:4000] for key, value in tags.items()}
        self.client.create_model_version(name, source, run.info.run_id, cut, description=story[:4000])


def _headline(decision: Decision) -> dict[str, float]:
    """Return what the parent run shows: both sides of a trial, or else the best candidate's figures."""
    candidates = decision.candidates
    if sides := [side for side in ("champion", "challenger") if side in candidates]:
        return {f"{side}_{name}": value for side in sides for name, value in candidates[side].items()}
    best = min(candidates.values(), key=lambda metrics: next(iter(metrics.values())), default={})
    return {f"best_{name}": value for name, value in list(best.items())[:1]}
