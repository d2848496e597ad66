"""Where MLflow keeps a workspace's records, and under which names."""

import os
from pathlib import Path

from paxcast.flows.storage.files import sqlite_url
from paxcast.flows.storage.home import Dataset, Home, Role


def tracking_uri(home: Home) -> str:
    """Return MLFLOW_TRACKING_URI, or else the workspace's own database."""
    return os.environ.get("MLFLOW_TRACKING_URI") or sqlite_url(database(home))


def is_server(uri: str) -> bool:
    """Whether a tracking URI names a server, which has its own UI and chooses where artifacts go."""
    return uri.startswith(("http:", "https:", "databricks"))


def model_name(dataset: Dataset, role: Role) -> str:
    return f"{dataset.label}-{role}"


def artifact_root(home: Home) -> str:
    """Return the URI of the workspace's artifacts."""
    return (home.folder / "mlflow" / "artifacts").as_uri()


def database(home: Home) -> Path:
    return home.folder / "mlflow" / "mlflow.db"
