"""Which files a dataset's database accounts for. It loads no state, and imports nothing slow."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from lzma import LZMAError
from pathlib import Path
from typing import Self
from zipfile import BadZipFile, ZipFile

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.store.database import SNAPSHOT
from paxcast.flows.workspace.checkpoint import Checkpoint, ModelRow, read_checkpoint, read_models
from paxcast.flows.workspace.home import Dataset, Subfolder

RECORDS: dict[Subfolder, str] = {
    "state": r"\d+\.npz",
    "issued": r"\d{4}-\d\d-\d\d\.npz",
    "models": r"(forecaster|error-predictor)-\d+(\.\d+)?\.npz",
}
"""The names that commits give to files, by folder. Any other file there is left alone."""
RESTORE = "Restore the workspace from a backup, or copy the files back from one."
UNREADABLE = (BadZipFile, zlib.error, LZMAError, EOFError, NotImplementedError, RuntimeError, ValueError)
"""What the zip reader raises, depending on where an archive is damaged."""
_FILES_NAMED = 5


@dataclass
class Inventory:
    """A dataset's files in state/, issued/ and models/, set against its database.

    It holds for as long as the caller has the dataset's lock, or the database open.
    """

    dataset: Dataset
    checkpoint: Checkpoint | None
    state: list[Path]
    """What the next night starts from."""
    records: list[Path]
    """The issued and withdrawn forecasts, and the model versions that retention keeps."""
    expired: list[ModelRow]
    """The model versions past their retention."""
    leftovers: list[Path]
    """States that a later one replaced, and the files of a commit that was cut short."""
    unknown: list[Path]
    """Files of commits that the database knows nothing of."""

    @classmethod
    def take(cls, dataset: Dataset) -> Self:
        with dataset.home.store.read():
            checkpoint, models = read_checkpoint(dataset), read_models(dataset)
            nights = dataset.select("cutoff", "nights")
            withdrawn = dataset.select("cutoff, issue", "withdrawn_nights", "ORDER BY ALL")
            found = [
                file
                for kind, pattern in RECORDS.items()
                for file in sorted(dataset.folder(kind).glob("*.npz"))
                if re.fullmatch(pattern, file.name)
            ]
            unfinished = []
            with suppress(FileNotFoundError):
                unfinished = dataset.unfinished_file.read_text().split()
        inventory = cls(dataset, checkpoint, [], [], [], [], [])
        inventory.records = [dataset.issued_file(to_day(cutoff)) for (cutoff,) in sorted(nights)]
        inventory.records += [dataset.withdrawn_file(to_day(cutoff), issue) for cutoff, issue in withdrawn]
        known = {*inventory.records, *(dataset.model_file(model.role, model.version) for model in models)}
        if checkpoint is not None:
            inventory.state = checkpoint.state_files(dataset)
            inventory._list_models(checkpoint, models)
            known.add(checkpoint.state_file(dataset))
        for file in found:
            # The files of a version's other shards go with the first's.
            stem = file.name.partition(".")[0]
            if file.with_stem(stem) not in known:
                replaced = checkpoint and stem.isdigit() and int(stem) < checkpoint.commits
                (inventory.leftovers if replaced or stem in unfinished else inventory.unknown).append(file)
        return inventory

    @property
    def missing(self) -> list[Path]:
        return [file for file in (*self.state, *self.records) if not file.is_file()]

    def faults(self) -> list[str]:
        """Say how the files and the database disagree, and what to do about it."""
        if obstacle := self.obstacle():
            return [obstacle]
        return [f"Missing: {self.named(self.missing)}. {RESTORE}"] if self.missing else []

    def obstacle(self) -> str | None:
        """Say why the dataset must not be changed, if so. A lost night or model does not stop the next."""
        database = self.dataset.home.store.file
        if self.unknown:
            return (
                f"{database} knows nothing of {self.named(self.unknown)}, so it is older than they are, or "
                f"another workspace's. Nothing was changed. Put back the database that belongs with them, of "
                f"which {SNAPSHOT} may be a copy. To go back to an earlier day, restore that day's whole "
                "backup into a new folder."
            )
        if not all(file.is_file() for file in self.state):
            return f"Missing: {self.named(self.missing)}. {RESTORE}"
        if self.checkpoint is not None:
            try:
                with ZipFile(self.state[0]) as archive:
                    if archive.comment not in (b"", self.checkpoint.token.encode()):
                        return f"{self.named(self.state[:1])} was made with another {database}. {RESTORE}"
            except BadZipFile:
                return f"Damaged: {self.named(self.state[:1])}. {RESTORE}"
        return None

    def named(self, files: list[Path]) -> str:
        """List the first few of these files, by their paths in the workspace."""
        names = [file.relative_to(self.dataset.home.folder).as_posix() for file in files]
        more = len(names) - _FILES_NAMED
        return ", ".join(names[:_FILES_NAMED]) + (f" and {more:,} more" if more > 0 else "")

    def _list_models(self, checkpoint: Checkpoint, models: list[ModelRow]) -> None:
        champions = [model for model in models if model.role == "forecaster" and model.promoted]
        predictors = [model for model in models if model.role == "error-predictor" and model.promoted]
        live = []
        # Any kept state may become the dataset's again.
        for state in (checkpoint, *checkpoint.earlier):
            live += [model for model in champions if model.version == state.version]
            live += [model for model in predictors if to_day(model.cutoff) <= state.cutoff][-1:]
        kept = {*live, *champions[-self.dataset.home.configuration.retention.versions - 1 :]}
        for model in models:
            first, count = self.dataset.model_file(model.role, model.version), model.files
            if model not in kept:
                self.expired.append(model)
            elif count or (count is None and model in live) or first.exists():
                self.records += [first, *(first.with_suffix(f".{n:05d}.npz") for n in range(1, count or 1))]


def is_whole(file: Path) -> bool:
    """Check a stored archive against its own checksums."""
    with suppress(OSError, *UNREADABLE), ZipFile(file) as archive:
        return "tree.npy" in archive.namelist() and archive.testzip() is None
    return False


def check_files(dataset: Dataset) -> Inventory:
    """Refuse to change a dataset whose database and files do not belong together."""
    with dataset.home.store.read():
        inventory = Inventory.take(dataset)
        if obstacle := inventory.obstacle():
            raise PaxcastError(obstacle)
    return inventory
