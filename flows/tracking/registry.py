"""A dataset's registered models in MLflow: their versions, aliases and retention."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from paxcast.flows.tracking.backend import model_name
from paxcast.flows.tracking.save_model import DESCRIPTIONS
from paxcast.flows.workspace.home import Dataset, Role

MODEL_FOLDER = "model"
"""Where a version's files lie among the artifacts of its run."""


@dataclass(frozen=True)
class Registry:
    """One role's registered model."""

    client: MlflowClient
    dataset: Dataset
    role: Role

    @property
    def name(self) -> str:
        return model_name(self.dataset, self.role)

    def find(self, token: str) -> ModelVersion | None:
        """Return the version that the decision with this token made."""
        query = f"name = '{self.name}' AND tags.token = '{token}'"
        return next(iter(self.client.search_model_versions(query)), None)

    def add(self, run: Run, tags: Mapping[str, str], description: str) -> None:
        if not self._exists():
            self.client.create_registered_model(self.name, description=DESCRIPTIONS[self.role])
        source = f"{run.info.artifact_uri}/{MODEL_FOLDER}"
        self.client.create_model_version(
            self.name, source, run.info.run_id, dict(tags), description=description
        )

    def point(self, alias: str, token: str) -> bool:
        """Give the alias to that token's version, and say whether there is one."""
        if version := self.find(token):
            self.client.set_registered_model_alias(self.name, alias, version.version)
        return version is not None

    def prune(self, dropped: Collection[str]) -> None:
        """Delete the files of the versions with these tokens, which retention has taken from the workspace.

        Rollback reaches only the versions that the workspace has files of, so it loses none. A version with
        an alias stays, and so does one that another copy of the workspace registered.
        """
        if not dropped or not self._exists():
            return
        client = self.client
        aliased = set(map(str, client.get_registered_model(self.name).aliases.values()))
        for version in client.search_model_versions(f"name = '{self.name}'"):
            tags = version.tags
            if tags.get("token") in dropped and "pruned" not in tags and str(version.version) not in aliased:
                uri = client.get_run(str(version.run_id)).info.artifact_uri
                artifacts = get_artifact_repository(uri, client.tracking_uri)
                artifacts.delete_artifacts(MODEL_FOLDER)  # type: ignore[no-untyped-call]
                client.set_model_version_tag(self.name, version.version, "pruned", "its files are deleted")

    def _exists(self) -> bool:
        return bool(self.client.search_registered_models(f"name = '{self.name}'"))
