"""A dataset's registered models in MLflow: their files, versions, aliases and retention."""

import json
import shutil
import tempfile
import zipfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version as installed
from pathlib import Path

import mlflow.pyfunc
from mlflow import MlflowClient
from mlflow.entities import Run
from mlflow.entities.model_registry import ModelVersion
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from paxcast.data.state import archive
from paxcast.flows.tracking.backend import model_name
from paxcast.flows.tracking.serving import NUMERIC_IDS, OWN_CODE
from paxcast.flows.tracking.signatures import input_example, reading, signature
from paxcast.flows.workspace.home import Dataset, Role
from paxcast.models.error_predictors.deep import Deep
from paxcast.models.forecasters.costly import Costly
from paxcast.models.issuing.costly_forecasts import costly_members

MODEL_FOLDER = "model"
"""Where a version's files lie among the artifacts of its run."""
DESCRIPTIONS: dict[Role, str] = {
    "forecaster": (
        "Takes a history (`unique_id`, `ds`, `y` and any columns known ahead) or booking records, "
        "and gives forecasts with quantiles."
    ),
    "error-predictor": (
        "Takes a history (`unique_id`, `ds`, `y`) followed by rows with a column of forecasts per model, "
        "and gives the error to expect of each."
    ),
}
_REQUIRED = (
    *("mlflow", "numpy", "pandas", "scipy", "pyarrow", "pydantic", "duckdb", "filelock", "holidays"),
    *("cronsim", "numba", "lightgbm", "scikit-learn", "skops", "statsforecast"),
    *("chardet", "dateparser", "great-expectations", "python-calamine"),
)
"""What loading and running a model may import. paxcast is on no package index, so its code goes along."""
_LAYERS = ("data", "models", "monitoring", "flows")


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

    def set_alias(self, alias: str, token: str) -> bool:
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


def pack(dataset: Dataset, role: Role, version: int, folder: Path) -> None:
    """Write a stored version into a new folder as an MLflow model, from code and with no pickle."""
    file, settings = dataset.model_file(role, version), dataset.settings
    events = dict(
        dataset.select("ds::VARCHAR, string_agg(event, ' + ' ORDER BY event)", "events", "GROUP BY ds")
    )
    stored, input_settings = archive.load(file), reading(dataset)
    costly = list(costly_members(stored.champion.pool).values()) if role == "forecaster" else []
    deep = role == "error-predictor" and isinstance(stored.model, Deep)
    more = sorted({name for member in costly for name in member.libraries()} - {"paxcast"})
    pins = [_pinned(name) for name in dict.fromkeys((*_REQUIRED, *["torch"] * deep, *more))]
    with tempfile.TemporaryDirectory() as temporary:
        code = Path(temporary) / "paxcast.zip"
        _zip_code(code)
        # MLflow reads a path as a URL, which the workspace's may not survive.
        own = dataset.shard_files(version) if role == "forecaster" else [file]
        model, *shards = (str(shutil.copy(each, temporary)) for each in own)
        more_files = {Path(each).name: each for each in shards} | _copy_own_code(costly, Path(temporary))
        more_files[NUMERIC_IDS] = str(_list_numeric_ids(dataset, Path(temporary) / NUMERIC_IDS))
        mlflow.pyfunc.save_model(
            str(folder),
            python_model=str(Path(__file__).with_name("model_code.py")),
            artifacts={"model": model, "code": str(code)} | more_files,
            signature=signature(dataset, role),
            input_example=input_example(dataset, role, input_settings),
            model_config={
                "kind": settings.kind,
                "country": settings.country,
                "events": events,
                "countries": settings.countries,
                "like": settings.like,
                "reading": input_settings,
                "history_days": settings.forecast.history_days,
            },
            pip_requirements=pins,
        )


def _list_numeric_ids(dataset: Dataset, file: Path) -> Path:
    numeric = "GROUP BY ALL HAVING try_cast(unique_id AS DOUBLE) IS NOT NULL ORDER BY ALL"
    ids = [name for (name,) in dataset.select("unique_id", "actuals", numeric)]
    file.write_text(json.dumps(ids), encoding="utf-8")
    return file


def _copy_own_code(members: list[Costly], temporary: Path) -> dict[str, str]:
    """Gather the modules of the user's own models in a folder. Return it as an artifact, if there are any."""
    folder = temporary / OWN_CODE
    for name, file in (pair for member in members for pair in member.files().items()):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, folder / name)
    return {OWN_CODE: str(folder)} if folder.exists() else {}


def _pinned(name: str) -> str:
    """Pin a library's installed version, without a label such as +cpu, which no public index has."""
    return f"{name}=={installed(name).partition('+')[0]}"


def _zip_code(target: Path) -> None:
    """Write paxcast's modules as a zip file that Python can import from."""
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as out:
        out.write(str(import_module("paxcast").__file__), "paxcast/__init__.py")
        for layer in _LAYERS:
            root = Path(import_module(f"paxcast.{layer}").__path__[0])
            for file in sorted(root.rglob("*.py")):
                out.write(file, Path("paxcast", layer, file.relative_to(root)))
