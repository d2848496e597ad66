"""Writing files so that a reader, or the next run after a power cut, finds them whole or not at all."""

import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def replacing(path: Path, wait: bool = True) -> Iterator[Path]:
    """Yield a hidden file to write, which takes the place of `path` when the block ends without an error.

    Unless it is to `wait` for the disk, the file must not count until someone has called `flush`.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield draft
        if wait:
            flush(draft)
        draft.replace(path)
        if wait:
            flush(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def save(state: Any, path: Path, wait: bool = True) -> None:
    """Write a stored dataclass, as `replacing` does."""
    # It imports NumPy, which `paxcast status` should not wait for.
    from paxcast.data.state import archive

    with replacing(path, wait) as draft:
        archive.save(state, draft)


def mirror(source: Path, path: Path) -> None:
    """Give a file a second name, at no cost in space where the file system allows."""
    with replacing(path) as draft:
        try:
            draft.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, draft)


def remove_drafts(folder: Path) -> None:
    """Delete what a killed process was writing. The caller must be the folder's only writer."""
    for draft in folder.glob(".[0-9]*-*"):
        draft.unlink()


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def sqlite_url(file: Path, driver: str = "sqlite") -> str:
    """Return a file's SQLAlchemy URL. Whether a % must be escaped depends on SQLAlchemy's version."""
    plain = f"{driver}:///{file}"
    if "%" not in plain:
        return plain
    from sqlalchemy import URL

    return URL.create(driver, database=str(file)).render_as_string()


def copy_sqlite(source: Path, target: Path) -> None:
    """Copy a database that a server may be writing to. SQLite overwrites the target in one transaction."""
    with (
        closing(sqlite3.connect(source, timeout=60)) as old,
        closing(sqlite3.connect(target, timeout=60)) as new,
    ):
        old.backup(new)
