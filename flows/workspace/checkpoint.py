"""Where a dataset stands after its last commit, readable without loading its state."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from paxcast.data.store.database import Database
from paxcast.flows.workspace.home import Dataset, Role
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.incidents import read_incidents


class Checkpoint(BaseModel):
    """Where a dataset stands after a commit. It is kept as JSON in the table `heads`."""

    commits: int
    cutoff: int
    version: int
    """The champion."""
    series: int
    error_predictor: str
    waiting: list[str]
    """The keys of the requests not yet carried out."""
    shards: str = ""
    """The folder with the states of the shards after the first."""
    shard_count: int = 1
    token: str = ""
    """Also the comment of the state's archive, which tells it from another workspace's of the same name."""
    batch: int = 0
    """The last file that the state has seen."""
    renames: int = 0
    """How many of the dataset's renames the state has."""
    earlier: list["Checkpoint"] = []
    """The last commits of the nights before, oldest first, whose states are kept in undo/."""
    size: int = 0
    """The bytes of such a state."""
    corrected_by: list[int] = []
    """The files whose corrections such a state lacks. It can be used again once they are undone."""
    awaits_fit: bool = False
    """Whether nights were withdrawn with no state to go back to, so that this one is not worth keeping."""

    def state_file(self, dataset: Dataset) -> Path:
        return dataset.folder("state") / f"{self.commits}.npz"

    def state_files(self, dataset: Dataset) -> list[Path]:
        """Return the state's file for each shard."""
        first = self.state_file(dataset)
        # A checkpoint of format 2 did not count its shards, but names a folder only if there are several.
        others = range(1, max(self.shard_count, 2)) if self.shards else ()
        return [first, *(first.parent / self.shards / f"{shard}.npz" for shard in others)]

    def kept_files(self, dataset: Dataset) -> list[Path]:
        """Return where those files are kept once a later night has replaced them."""
        shards = range(len(self.state_files(dataset)))
        return [dataset.folder("undo") / str(self.commits) / f"{shard}.npz" for shard in shards]

    def write(self, db: Database, dataset: Dataset) -> None:
        db.execute("DELETE FROM heads WHERE dataset = ?", [dataset.name])
        db.execute("INSERT INTO heads VALUES (?, ?)", [dataset.name, self.model_dump_json()])


def read_checkpoint(dataset: Dataset) -> Checkpoint | None:
    """Return the checkpoint of the last commit, or None before the first night."""
    rows = dataset.select("head", "heads")
    return Checkpoint.model_validate_json(rows[0][0]) if rows else None


def read_open_alarms(dataset: Dataset) -> list[Alarm]:
    """Return the alarm of each open incident, oldest first."""
    with dataset.home.store.read() as db:
        return [incident.alarm for incident in read_incidents(db, dataset.name)]


class ModelRow(NamedTuple):
    """A row of the workspace's `models`."""

    role: Role
    version: int
    cutoff: date
    promoted: bool
    reason: str
    token: str
    files: int | None
    withdrawn: bool | None


def read_models(dataset: Dataset) -> list[ModelRow]:
    """Return every version that was ever made, oldest first."""
    return [
        ModelRow(*row) for row in dataset.select(", ".join(ModelRow._fields), "models", "ORDER BY version")
    ]
