"""A workspace's folder and its datasets: where things are. It imports nothing slow."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from filelock import FileLock, Timeout

from paxcast.data import progress
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.store.database import SNAPSHOT, Store
from paxcast.flows.settings import configuration
from paxcast.flows.settings.configuration import Configuration
from paxcast.flows.settings.dataset import DatasetSettings

Subfolder = Literal[
    "inbox",
    "ingested",
    "refused",
    "forecasts",
    "reports",
    "replays",
    "state",
    "issued",
    "models",
    "scratch",
    "undo",
    "withdrawn",
]
Role = Literal["forecaster", "error-predictor"]
_PRIVATE_FOLDERS = (
    "state",
    "issued",
    "models",
    "undo",
    "withdrawn",
    "scratch",
    "cache",
    "ingested",
    "refused",
    "mlflow",
    "prefect",
)
_OWN_FOLDERS = (*_PRIVATE_FOLDERS, "inbox", ".locks")


def locate(folder: Path | str | None) -> Path:
    """Return the folder given, else PAXCAST_HOME, else the current one."""
    return Path(folder or os.environ.get("PAXCAST_HOME") or ".").expanduser().resolve()


@dataclass(frozen=True)
class Home:
    """A workspace's folder, with the settings in its paxcast.toml."""

    folder: Path
    configuration: Configuration
    database: str = Store.file
    """The file that is read. The status reads the snapshot while the database is busy."""

    @classmethod
    def open(cls, folder: Path | str | None = None) -> Self:
        folder = locate(folder)
        if not (folder / configuration.FILE).is_file():
            raise PaxcastError(
                f"{folder} is not a workspace: it has no {configuration.FILE}. "
                "Run `paxcast init` there, or name a workspace with --home or PAXCAST_HOME."
            )
        return cls(folder, configuration.read(folder / configuration.FILE))

    @property
    def store(self) -> Store:
        return Store(self.folder, file=self.database)

    @property
    def snapshot(self) -> Store:
        """The copy of the database that other programs may hold open."""
        return Store(self.folder, file=SNAPSHOT)

    @property
    def backups_file(self) -> Path:
        """Lists the backups that were made, which erasing a booking cannot reach."""
        return self.folder / ".locks" / "backups.txt"

    def check_target(self, file: Path) -> None:
        """Refuse to write something else over, or among, the workspace's own records."""
        own = (configuration.FILE, self.store.file, f"{self.store.file}.wal", SNAPSHOT, *_OWN_FOLDERS)
        if any(file.resolve().is_relative_to((self.folder / name).resolve()) for name in own):
            raise PaxcastError(
                f"{file} is, or would lie among, the workspace's own files. Choose another path."
            )

    def restrict_folders(self) -> None:
        """Keep whoever may not read the database out of the folders with its data. Results stay open."""
        mode = self.store.path.stat().st_mode
        barred = sum(who for who in (stat.S_IRWXG, stat.S_IRWXO) if not mode & who)
        for name in _PRIVATE_FOLDERS if barred else ():
            folder = self.folder / name
            folder.mkdir(exist_ok=True)
            if (now := stat.S_IMODE(folder.stat().st_mode)) & barred:
                # Only its owner may, and another user's run should not fail for that.
                with suppress(PermissionError):
                    folder.chmod(now & ~barred)

    def lock(self, name: str) -> FileLock:
        """Return a lock between processes, which the system frees if its holder dies."""
        return FileLock(self.folder / ".locks" / name)

    def datasets(self, name: str | None = None) -> list["Dataset"]:
        """Return the dataset of that name, or all."""
        known = self.configuration.datasets
        if name is not None and name not in known:
            raise PaxcastError(f"There is no dataset {name!r}. Choose from {', '.join(known)}.")
        return [Dataset(self, each, known[each]) for each in known if name in (None, each)]

    def dataset(self, name: str | None = None) -> "Dataset":
        """Return the dataset of that name, or the only one."""
        first, *others = self.datasets(name)
        if others:
            names = ", ".join(self.configuration.datasets)
            raise PaxcastError(f"This workspace has several datasets. Choose one with --dataset: {names}.")
        return first


@dataclass(frozen=True)
class Dataset:
    """One of a workspace's datasets: its settings, the paths of its files, and its rows."""

    home: Home
    name: str
    settings: DatasetSettings

    @property
    def label(self) -> str:
        """Its name in Prefect and MLflow."""
        return f"{self.home.configuration.server.prefix}-{self.name}"

    @property
    def latest_forecasts(self) -> Path:
        return self.home.folder / "forecasts" / f"{self.name}-latest.parquet"

    @property
    def latest_report(self) -> Path:
        return self.home.folder / "reports" / f"{self.name}-latest.html"

    @property
    def failure_file(self) -> Path:
        """Says why the last run failed, if it did. It is a file because the database may be the cause."""
        return self.home.folder / ".locks" / f"failed-{self.name}.txt"

    @property
    def unfinished_file(self) -> Path:
        """Names the files of a commit, from before it writes them until its transaction has ended."""
        return self.folder("state") / "unfinished.txt"

    def select(self, columns: str, table: str, rest: str = "") -> list[Any]:
        """Query this dataset's rows of a table. `rest` is further SQL, which must hold no user's text."""
        # Binding a parameter makes DuckDB import pandas, which is slow. The name is a checked word.
        with self.home.store.read() as db:
            return db.execute(
                f"SELECT {columns} FROM {table} WHERE dataset = '{self.name}' {rest}"
            ).fetchall()

    def folder(self, kind: Subfolder) -> Path:
        return self.home.folder / kind / self.name

    def issued_file(self, cutoff: int) -> Path:
        return self.folder("issued") / f"{to_date(cutoff)}.npz"

    def withdrawn_file(self, cutoff: int, issue: int) -> Path:
        return self.folder("withdrawn") / f"{to_date(cutoff)}.{issue}.npz"

    def model_file(self, role: Role, version: int) -> Path:
        return self.folder("models") / f"{role}-{version}.npz"

    def shard_files(self, version: int) -> list[Path]:
        """Return the files of a forecaster's version, one for each shard that it was fitted in."""
        first = self.model_file("forecaster", version)
        return [first, *sorted(first.parent.glob(f"{first.stem}.*.npz"))]

    def is_locked(self) -> bool:
        """Whether a run is changing this dataset now."""
        try:
            with self.home.lock(f"dataset-{self.name}").acquire(timeout=0):
                return False
        except Timeout:
            return True

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the dataset's lock, once no other run is changing it."""
        lock = self.home.lock(f"dataset-{self.name}")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            with progress.step("Waiting for another run"):
                lock.acquire()
        try:
            yield
        finally:
            lock.release()
