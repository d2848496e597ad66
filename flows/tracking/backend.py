"""MLflow's store for a workspace: where it is, and keeping it usable after a move or an upgrade."""

import os
import sqlite3
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

from paxcast.data.errors import PaxcastError
from paxcast.data.files import copy_sqlite, replacing, sqlite_url
from paxcast.flows.settings.environment import python_module
from paxcast.flows.workspace.home import Dataset, Home, Role

VIEW = "workflowType=machine_learning"
"""Without it in a link, MLflow opens on its pages for language models."""


def tracking_uri(home: Home) -> str:
    """Return MLFLOW_TRACKING_URI, or else the workspace's own database."""
    return os.environ.get("MLFLOW_TRACKING_URI") or sqlite_url(_database(home))


def is_server(uri: str) -> bool:
    """Whether a tracking URI names a server, which has its own UI and chooses where artifacts go."""
    return uri.startswith(("http:", "https:", "databricks"))


def model_name(dataset: Dataset, role: Role) -> str:
    return f"{dataset.label}-{role}"


def artifact_root(home: Home) -> str:
    """Return the URI of the workspace's artifacts."""
    return (home.folder / "mlflow" / "artifacts").as_uri()


def note_experiment(dataset: Dataset, number: str) -> None:
    """Keep the number of a dataset's experiment, so that a link to it needs no call to MLflow."""
    if not (note := _experiment_note(dataset)).exists() or note.read_text() != number:
        with replacing(note) as draft:
            draft.write_text(number)


def runs_page(datasets: Sequence[Dataset]) -> str:
    """Return the end of the address of one dataset's runs, or else of the list of experiments."""
    note = _experiment_note(datasets[0])
    own = f"/{note.read_text()}/runs" if len(datasets) == 1 and note.exists() else ""
    return f"#/experiments{own}?{VIEW}"


def _experiment_note(dataset: Dataset) -> Path:
    return dataset.home.folder / "mlflow" / f"experiment-{dataset.label}"


def _database(home: Home) -> Path:
    return home.folder / "mlflow" / "mlflow.db"


_PLACES = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "model_versions": ("source", "storage_location"),
}


def bring_up_to_date(home: Home) -> None:
    """Migrate MLflow's database after an upgrade or a move. Call this before MLflow opens it."""
    database = _database(home)
    with home.lock("mlflow-upkeep"):
        _on_change(database, "version", version("mlflow"), _migrate)
        _on_change(database, "artifact_root", artifact_root(home), _relocate)


def _on_change(database: Path, name: str, now: str, change: Callable[[Path, str, str], None]) -> None:
    """Call `change` if a value differs from the one noted beside the database, and note the new one."""
    note = database.with_name(name)
    former = note.read_text() if note.exists() else None
    if former == now:
        return
    if former is not None and database.exists():
        change(database, former, now)
    with replacing(note) as draft:
        draft.write_text(now)


def _migrate(database: Path, former: str, now: str) -> None:
    """Upgrade the schema on a copy, because MLflow's migrations are not atomic."""
    with tempfile.TemporaryDirectory() as temporary:
        draft = Path(temporary) / database.name
        copy_sqlite(database, draft)
        command = python_module("mlflow", "db", "upgrade", sqlite_url(draft))
        ran = subprocess.run(command, capture_output=True, text=True)
        if ran.returncode:
            cause = ran.stderr.strip().rpartition("\n")[2]
            raise PaxcastError(
                f"MLflow {now} cannot take over {database} from MLflow {former}: {cause}. "
                f"It is unchanged. Install MLflow {former} or later."
            )
        copy_sqlite(draft, database)


def _relocate(database: Path, former: str, now: str) -> None:
    """Rewrite the absolute paths that MLflow records, after the workspace has moved."""
    with closing(sqlite3.connect(database, timeout=60)) as db, db:
        for table, columns in _PLACES.items():
            for column in columns:
                db.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", [former, now])
