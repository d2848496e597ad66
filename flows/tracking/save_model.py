"""Turning a stored model version into an MLflow model: from code, with no pickle."""

from importlib.metadata import version as installed
from pathlib import Path

import mlflow.pyfunc

from paxcast.flows.storage.home import Dataset, Role

DESCRIPTIONS: dict[Role, str] = {
    "forecaster": "Takes a history (`unique_id`, `ds`, `y`) and gives forecasts with quantiles.",
    "error-predictor": (
        "Takes a history (`unique_id`, `ds`, `y`) followed by rows with a column of forecasts per model, "
        "and gives the error to expect of each."
    ),
}
_REQUIRED = ("paxcast", "mlflow", "numpy", "pandas", "numba", "lightgbm", "scikit-learn", "statsforecast")


def pack(dataset: Dataset, role: Role, version: int, folder: Path) -> None:
    """Write the model into a new folder."""
    file, settings = dataset.model_file(role, version), dataset.settings
    with dataset.home.store.read() as db:
        query = (
            "SELECT ds::VARCHAR, string_agg(event, ' + ' ORDER BY event) "
            "FROM events WHERE dataset = ? GROUP BY ds"
        )
        events = dict(db.execute(query, [dataset.name]).fetchall())
    mlflow.pyfunc.save_model(
        str(folder),
        python_model=str(Path(__file__).with_name("model_code.py")),
        artifacts={"model": str(file)},
        # The columns vary from model to model.
        signature=False,
        model_config={
            "kind": settings.kind,
            "country": settings.country,
            "events": events,
            "countries": settings.countries,
            "like": settings.like,
        },
        pip_requirements=[f"{name}=={installed(name)}" for name in _REQUIRED],
    )
