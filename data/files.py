"""Writing files so that a reader, or the next run after a power cut, finds them whole or not at all."""

import os
import shutil
import sqlite3
import stat
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any


@contextmanager
def replacing(path: Path, *, like: Path | None = None, private: bool = False) -> Iterator[Path]:
    """Yield a hidden file to write, which takes the place of `path` when the block ends without an error.

    It is never more open than the file that it replaces, or than the one that it is `like`. A `private` one
    is for its owner alone.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    originals = [file.stat() for file in (path, like) if file and file.exists()]
    try:
        draft.unlink(missing_ok=True)
        draft.touch(0o600 if originals or private else 0o666, exist_ok=False)
        yield draft
        flush(draft)
        if originals and not private:
            _take_permissions(draft, originals)
        draft.replace(path)
        flush(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _take_permissions(draft: Path, originals: Sequence[os.stat_result]) -> None:
    """Give a file the owner and group of the first original, and the permissions that all of them grant."""
    first, mode = originals[0], stat.S_IMODE(originals[0].st_mode & originals[-1].st_mode)
    if os.name == "posix":
        # Anyone may hand a file to a group of their own, but only root to another user.
        with suppress(OSError):
            os.chown(draft, -1, first.st_gid)
            os.chown(draft, first.st_uid, -1)
        if draft.stat().st_gid != first.st_gid:
            # Its group were mere others to the original.
            mode &= ~stat.S_IRWXG | mode << 3
    # Some network disks have no permissions to set.
    with suppress(OSError):
        draft.chmod(mode)


def save(state: Any, path: Path) -> None:
    """Write a stored dataclass, as `replacing` does."""
    # It imports NumPy, which `paxcast status` should not wait for.
    from paxcast.data.state import archive

    with replacing(path) as draft:
        archive.save(state, draft)


def mirror(source: Path, path: Path) -> None:
    """Give a file a second name, at no cost in space where the file system allows."""
    with replacing(path, like=source) as draft:
        draft.unlink()
        try:
            draft.hardlink_to(source)
        except OSError:
            draft.touch(0o600)
            shutil.copyfile(source, draft)


def remove_drafts(folder: Path, name: str = "*") -> None:
    """Delete what a killed process was writing. The caller must be the only writer of those files."""
    for draft in folder.glob(f".[0-9]*-{name}"):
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
