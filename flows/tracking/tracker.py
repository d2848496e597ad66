"""Delivering the journal to MLflow: a run for each decision, one for all nightly scores, and the aliases."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import get_args

import pyarrow as pa
from mlflow import MlflowClient, entities
from mlflow.entities import Metric, Run
from mlflow.exceptions import MlflowException

from paxcast.data.days import to_date, to_day
from paxcast.flows.results.writers import write_table
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.tracking.descriptions import describe, headline, trial_figure
from paxcast.flows.tracking.experiment import NOTE, PARENT, Experiment, connected
from paxcast.flows.tracking.leaderboard import log_leaderboard
from paxcast.flows.tracking.registry import MODEL_FOLDER, Registry, pack
from paxcast.flows.workspace.checkpoint import read_models
from paxcast.flows.workspace.decisions import CommitRecord, Decision
from paxcast.flows.workspace.home import Dataset, Role
from paxcast.flows.workspace.journal import Entry

_SCORES = "nightly scores"
_METRICS_A_BATCH = 900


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
        if nights := [record for record in records if record.leaderboard]:
            log_leaderboard(tracker, nights[-1])
        try:
            tracker.prune()
        # A store that forbids deleting must not keep the journal from being emptied.
        except (MlflowException, OSError, NotImplementedError) as error:
            cause = without_passwords(str(error))[:300]
            return [f"Old model versions could not be deleted from MLflow: {cause}"]
    return []


class _Tracker(Experiment):
    """Writes a dataset's decisions, scores and versions."""

    def __init__(self, client: MlflowClient, dataset: Dataset) -> None:
        super().__init__(client, dataset)
        models = read_models(dataset)
        self.models = [model for model in models if not model.withdrawn]
        self.withdrawn = [model for model in models if model.withdrawn]

    def log_decision(self, decision: Decision) -> None:
        """Log a decision's runs, unless an earlier delivery finished them, and register its version."""
        registry = self._registry(decision.role) if decision.role else None
        if registry is not None and registry.find(decision.token):
            return
        earlier = self.runs("token", decision.token)
        # The parent is closed last, so if it is finished the rest is too.
        run = next((run for run in earlier if PARENT not in run.data.tags), None)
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
        registry.add(run, tags | {"version": str(version)}, run.data.tags.get(NOTE, ""))

    def _log_runs(self, decision: Decision) -> Run:
        """Log a decision's run, its pictures, and a child run for each candidate."""
        client, day = self.client, str(to_date(decision.cutoff))
        common = {"token": decision.token, "cutoff": day, "work": decision.work}
        reasons = {"cause": decision.cause, "decision": decision.verdict, **decision.tags}
        name = f"v{decision.version} " * bool(decision.role) + f"{decision.work} {day}"
        if decision.opponent:
            reasons["opponent"] = str(decision.opponent)
        parent = self.start(name, common | reasons | {NOTE: describe(decision)})
        self.log(parent, headline(decision), decision.params)
        self._log_data(parent, decision.tags)
        if defending := self._run_of(decision.opponent):
            self.log(defending, trial_figure(decision, decision.opponent))
        # The UI lists the newest run first, so the best is made last.
        for candidate in reversed(decision.ranked()):
            child = self.start(candidate, common | {PARENT: parent.info.run_id})
            self.log(child, decision.candidates[candidate], {"candidate": candidate})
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
        """Make `champion` what the workspace has live, and `challenger` the other side of its last trial."""
        holders = {m.role: m for m in self.models if m.role != "forecaster" or m.version == live}
        # Those whose files have been deleted were marked by an earlier delivery.
        for model in (model for model in self.withdrawn if model.files != 0):
            self._withdraw(self._registry(model.role), model.token)
        for role, model in holders.items():
            registry = self._registry(role)
            if not registry.set_alias("champion", model.token):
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
                registry.set_alias("champion", model.token)
        if live:
            self._set_challenger(live)

    def _withdraw(self, registry: Registry, token: str) -> None:
        """Mark a version that a withdrawn night made, and take its aliases away."""
        if version := registry.find(token):
            self.client.set_model_version_tag(registry.name, version.version, "withdrawn", "with its night")
            for alias, number in self.client.get_registered_model(registry.name).aliases.items():
                if str(number) == str(version.version):
                    self.client.delete_registered_model_alias(registry.name, alias)

    def _set_challenger(self, live: int) -> None:
        """Leave the alias on no version whose figures are from other days than the champion's."""
        registry, own = self._registry("forecaster"), self._run_of(live)
        tokens = {str(model.version): model.token for model in self.models if model.role == "forecaster"}
        rivals = [run.data.tags["token"] for run in self.runs("opponent", str(live))]
        rivals += [tokens.get(own.data.tags.get("opponent", ""), "")] if own else []
        latest = next((token for token in reversed(tokens.values()) if token in rivals), None)
        if not (latest and registry.set_alias("challenger", latest)):
            self.client.delete_registered_model_alias(registry.name, "challenger")

    def _run_of(self, version: int) -> Run | None:
        """Return the run of one of the forecaster's versions."""
        tokens = [m.token for m in self.models if (m.role, m.version) == ("forecaster", version)]
        runs = [run for token in tokens for run in self.runs("token", token)]
        return next((run for run in runs if PARENT not in run.data.tags), None)

    def prune(self) -> None:
        for role in get_args(Role):
            self._registry(role).prune(
                {m.token for m in self.models + self.withdrawn if m.role == role and m.files == 0}
            )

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
        found = self.runs("work", _SCORES)
        run = found[0] if found else self.start(_SCORES, {"work": _SCORES, NOTE: note})
        for first in range(0, len(metrics), _METRICS_A_BATCH):
            self.client.log_batch(run.info.run_id, metrics[first : first + _METRICS_A_BATCH])
        self.client.set_terminated(run.info.run_id)

    def _registry(self, role: Role) -> Registry:
        return Registry(self.client, self.dataset, role)

    def _log_data(self, run: Run, tags: Mapping[str, str]) -> None:
        if "data.sha256" in tags:
            name = f"{tags['data.series']} series, {tags['data.first']} to {tags['data.last']}"
            source = json.dumps({"tags": {"dataset": self.dataset.name}})
            seen = entities.Dataset(name, tags["data.sha256"], "code", source)
            self.client.log_inputs(run.info.run_id, [entities.DatasetInput(seen)])
