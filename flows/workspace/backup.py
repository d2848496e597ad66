"""Verifying a workspace, and keeping the whole of it as one zip file, taken between commits."""

import glob
import os
import re
import shutil
import sqlite3
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import duckdb

from paxcast.data.errors import PaxcastError
from paxcast.data.files import copy_sqlite, replacing
from paxcast.data.store import schema
from paxcast.data.store.database import Store, limit_memory
from paxcast.data.wording import counted
from paxcast.flows.results.summary import Summary
from paxcast.flows.settings import configuration
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.settings.operating import NAME_PATTERN
from paxcast.flows.workspace.home import Dataset, Home
from paxcast.flows.workspace.inventory import RECORDS, RESTORE, UNREADABLE, Inventory, is_whole

_KEPT = (*RECORDS, "inbox", "refused", "undo", "withdrawn", "forecasts", "reports", "mlflow")
_SQLITE = ("mlflow/mlflow.db", "prefect/prefect.db")
_TRANSIENT = (".db-wal", ".db-shm", ".db-journal", "server.log")


def verify(home: Home, name: str | None = None) -> Summary:
    """Read the databases, and every file of that dataset or of all. The `failures` say what is wrong."""
    with _locked(home.datasets(name)):
        return _verify(home, name)


def back_up(home: Home, target: Path) -> None:
    """Wait for runs to finish, and hold up new ones until the workspace is verified and copied."""
    home.check_target(target)
    if target.exists() and not _may_replace(target):
        raise PaxcastError(f"{target} exists and is not a backup, so it was left alone. Choose another path.")
    with _locked(home.datasets()):
        if faults := _verify(home).failures:
            raise PaxcastError("\n".join(["No backup was made, because the workspace is damaged.", *faults]))
        with (
            home.store.read(),
            replacing(target.resolve(), private=True) as draft,
            # Level 1, because most of the bytes are arrays that hardly shrink.
            ZipFile(draft, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as out,
        ):
            for name in _contents(home):
                file = home.folder / name
                if file.exists() and not name.endswith(_TRANSIENT) and file.resolve() != target.resolve():
                    (_add_sqlite if Path(name).as_posix() in _SQLITE else ZipFile.write)(out, file, name)
        with home.backups_file.open("a", encoding="utf-8", errors="replace") as backups:
            backups.write(f"{target.resolve()}\n")


def restore(source: Path, folder: Path) -> Home:
    """Unpack a backup into a folder that is new or empty, and verify it. A failure leaves nothing."""
    Store(folder).check_writable()
    if not source.is_file():
        raise PaxcastError(f"There is no file {source}. Check the path.")
    before = set(folder.glob("*"))
    if any(file.resolve() != source.resolve() for file in before):
        raise PaxcastError(f"{folder} is not empty. Restore into a new folder with --home.")
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    mode = stat.S_IMODE(folder.stat().st_mode)
    try:
        # Nobody else gets in before the files have their permissions.
        _set_mode(folder, mode & ~0o077)
        mode &= _unpack(source, folder) | ~0o077
    except BaseException:
        for made in set(folder.glob("*")) - before if existed else [folder]:
            (shutil.rmtree if made.is_dir() else os.unlink)(made)
        raise
    finally:
        _set_mode(folder, mode)
    return Home.open(folder)


@contextmanager
def _locked(datasets: list[Dataset]) -> Iterator[None]:
    with ExitStack() as stack:
        for dataset in sorted(datasets, key=lambda dataset: dataset.name):
            stack.enter_context(dataset.locked())
        yield


def _verify(home: Home, name: str | None = None) -> Summary:
    datasets = {dataset.name: dataset for dataset in home.datasets(name)}
    summary = Summary(", ".join(datasets))
    try:
        with home.store.read() as db:
            limit_memory(db)
            for table in schema.TABLES:
                # DuckDB checks a block's checksum when it reads the block.
                db.execute(f"SELECT bit_xor(hash(COLUMNS(*))) FROM {table}").fetchall()
            stored = {each for (each,) in db.execute("SELECT dataset FROM heads").fetchall()}
    except duckdb.Error as error:
        summary.failures.append(f"{home.store.file} is damaged. {RESTORE} DuckDB says: {error}")
        return summary
    # A dataset that was taken out of paxcast.toml keeps its records, and may be put back.
    stored |= {folder.name for kind in RECORDS for folder in (home.folder / kind).glob("*/")}
    for other in sorted(stored - datasets.keys()) if name is None else ():
        if re.fullmatch(NAME_PATTERN, other):
            datasets[other] = Dataset(home, other, DatasetSettings())
    for dataset in datasets.values():
        inventory = Inventory.take(dataset)
        listed, faults = [*inventory.state, *inventory.records], inventory.faults()
        if damaged := [file for file in listed if file.is_file() and not is_whole(file)]:
            faults.append(f"Damaged: {inventory.named(damaged)}. {RESTORE}")
        summary.failures += dict.fromkeys(faults)
        earlier = inventory.checkpoint.earlier if inventory.checkpoint else []
        if lost := [file for state in earlier for file in state.kept_files(dataset) if not is_whole(file)]:
            summary.warnings.append(f"`undo` will do without {inventory.named(lost)}, missing or damaged.")
        if not faults:
            summary.notes.append(
                f"{dataset.name}: the database and {counted(len(listed), 'file')} are whole."
            )
    summary.failures += [
        f"Damaged: {file}. {RESTORE}" for file in _SQLITE if not _is_sound(home.folder / file)
    ]
    return summary


def _is_sound(file: Path) -> bool:
    """Check one of the dashboards' databases, which need not exist."""
    if not file.exists():
        return True
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(file, timeout=60)) as db:
        return db.execute("PRAGMA quick_check").fetchall() == [("ok",)]
    return False


def _may_replace(target: Path) -> bool:
    """Whether a file is an earlier backup, or empty."""
    with suppress(OSError, *UNREADABLE), ZipFile(target) as backup:
        return {configuration.FILE, Store.file} <= set(backup.namelist())
    return target.is_file() and not target.stat().st_size


def _contents(home: Home) -> Iterator[str]:
    """Yield the paths that a backup may hold. The folders are there for their permissions."""
    yield from (".", configuration.FILE, home.store.file, f"{home.store.file}.wal", "prefect", _SQLITE[1])
    for kind in _KEPT:
        # Unlike `Path.rglob`, this follows a link to a folder on another disk, and leaves out hidden drafts.
        yield from sorted(glob.glob(f"{kind}/**", root_dir=home.folder, recursive=True))  # noqa: PTH207


def _add_sqlite(out: ZipFile, file: Path, name: str) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        copy = Path(temporary) / file.name
        copy_sqlite(file, copy)
        shutil.copymode(file, copy)
        out.write(copy, name)


def _unpack(source: Path, folder: Path) -> int:
    """Unpack and verify a backup, and return the permissions of the folder that it was taken of."""
    # The settings come last: without them a half-restored folder is no workspace.
    with replacing(folder / configuration.FILE) as draft:
        try:
            with ZipFile(source) as backup:
                draft.write_bytes(backup.read(configuration.FILE))
                modes = {Path(each.filename): each.external_attr >> 16 & 0o777 for each in backup.infolist()}
                for member in backup.infolist():
                    if member.filename not in (configuration.FILE, "./"):
                        file = Path(backup.extract(member, folder))
                        _set_mode(file, modes[Path(member.filename)] | (0o700 if member.is_dir() else 0))
                        # Of the files in the inbox, the newest has the last word.
                        modified = datetime(*member.date_time).timestamp()
                        os.utime(file, (modified, modified))
        except (KeyError, *UNREADABLE):
            raise PaxcastError(f"{source} is damaged, or was not made by `paxcast backup`.") from None
        if not Store(folder).path.exists():
            raise PaxcastError(f"{source} holds no database, so it was not made by `paxcast backup`.")
        if faults := _verify(Home(folder, configuration.read(draft))).failures:
            raise PaxcastError(
                "\n".join([f"{source} is damaged, and was not restored. Try another.", *faults])
            )
        _set_mode(draft, modes[Path(configuration.FILE)])
    return modes.get(Path()) or 0o777


def _set_mode(path: Path, mode: int) -> None:
    """Not every zip file or disk has permissions, and a folder that is mounted may be another user's."""
    if mode:
        with suppress(OSError):
            path.chmod(mode)
