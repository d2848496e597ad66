"""Where MLflow keeps a workspace's records, and under which names."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from paxcast.flows.files import replacing
from paxcast.flows.home import Dataset, Home, Role

_PLACES = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "model_versions": ("source", "storage_location"),
}


def tracking_uri(home: Home) -> str:
    """Return MLFLOW_TRACKING_URI, or else the workspace's own database."""
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{_database(home)}"


def is_server(uri: str) -> bool:
    """Whether a tracking URI names a server, which has its own UI and chooses where artifacts go."""
    return uri.startswith(("http:", "https:", "databricks"))


def model_name(dataset: Dataset, role: Role) -> str:
    return f"{dataset.label}-{role}"


def artifact_root(home: Home) -> str:
    """Return the URI of the workspace's artifacts.

    MLflow records absolute paths, so they are rewritten when the workspace has been moved or restored.
    """
    root, note = (home.folder / "mlflow" / "artifacts").as_uri(), home.folder / "mlflow" / "artifact_root"
    former = note.read_text() if note.exists() else None
    if former == root:
        return root
    if former is not None and _database(home).exists():
        with closing(sqlite3.connect(_database(home), timeout=60)) as db, db:
            for table, columns in _PLACES.items():
                for column in columns:
                    db.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", [former, root])
    with replacing(note) as draft:
        draft.write_text(root)
    return root


def _database(home: Home) -> Path:
    return home.folder / "mlflow" / "mlflow.db"
