"""Turning a stored model version into an MLflow model: from code, with no pickle."""

import io
import shutil
import tempfile
import zipfile
from functools import cache
from importlib import import_module
from importlib.metadata import version as installed
from pathlib import Path

import mlflow.pyfunc

from paxcast.data.state import archive
from paxcast.flows.workspace.home import Dataset, Role

DESCRIPTIONS: dict[Role, str] = {
    "forecaster": "Takes a history (`unique_id`, `ds`, `y`) and gives forecasts with quantiles.",
    "error-predictor": (
        "Takes a history (`unique_id`, `ds`, `y`) followed by rows with a column of forecasts per model, "
        "and gives the error to expect of each."
    ),
}
_REQUIRED = (
    *("mlflow", "numpy", "pandas", "scipy", "pyarrow", "pydantic", "duckdb", "filelock", "holidays"),
    *("cronsim", "numba", "lightgbm", "scikit-learn", "skops", "statsforecast"),
)
"""What loading and running a model may import. paxcast is on no package index, so its code goes along."""
_LAYERS = ("data", "models", "monitoring", "flows")


def pack(dataset: Dataset, role: Role, version: int, folder: Path) -> None:
    """Write the model into a new folder."""
    file, settings = dataset.model_file(role, version), dataset.settings
    with dataset.home.store.read() as db:
        query = (
            "SELECT ds::VARCHAR, string_agg(event, ' + ' ORDER BY event) "
            "FROM events WHERE dataset = ? GROUP BY ds"
        )
        events = dict(db.execute(query, [dataset.name]).fetchall())
    deep = role == "error-predictor" and _is_deep(file)
    pins = [_pinned(name) for name in (*_REQUIRED, *["torch"] * deep)]
    with tempfile.TemporaryDirectory() as temporary:
        code = Path(temporary) / "paxcast.zip"
        code.write_bytes(_zipped_code())
        # MLflow reads a path as a URL, which the workspace's may not survive.
        own = dataset.shard_files(version) if role == "forecaster" else [file]
        model, *shards = (str(shutil.copy(each, temporary)) for each in own)
        mlflow.pyfunc.save_model(
            str(folder),
            python_model=str(Path(__file__).with_name("model_code.py")),
            artifacts={"model": model, "code": str(code)} | {Path(each).name: each for each in shards},
            # The columns vary from model to model.
            signature=False,
            model_config={
                "kind": settings.kind,
                "country": settings.country,
                "events": events,
                "countries": settings.countries,
                "like": settings.like,
            },
            pip_requirements=pins,
        )


def _is_deep(file: Path) -> bool:
    # A quiet night packs nothing, and should not wait for the models' import.
    from paxcast.models.error_predictors.deep import Deep

    # The archive needs the classes of every predictor.
    import_module("paxcast.models.error_predictors.training")
    return isinstance(archive.load(file).model, Deep)


@cache
def _pinned(name: str) -> str:
    """A local label, as in 2.13.0+cpu, is left off, because no public index has it."""
    return f"{name}=={installed(name).partition('+')[0]}"


@cache
def _zipped_code() -> bytes:
    """Return paxcast's modules as a zip file that Python can import from."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as out:
        out.write(str(import_module("paxcast").__file__), "paxcast/__init__.py")
        for layer in _LAYERS:
            root = Path(import_module(f"paxcast.{layer}").__path__[0])
            for file in sorted(root.rglob("*.py")):
                out.write(file, Path("paxcast", layer, file.relative_to(root)))
    return content.getvalue()
