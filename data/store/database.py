"""The workspace's one database, opened briefly and by one user at a time."""

import logging
import re
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from paxcast.data.errors import PaxcastError
from paxcast.data.files import remove_drafts, replacing
from paxcast.data.store import schema

Database = duckdb.DuckDBPyConnection

SNAPSHOT = "snapshot.duckdb"
STORAGE_VERSION = "v1.4.0"
"""Of DuckDB's file format. Unpinned, a newer DuckDB would make files that an older one cannot open."""
_READER_SECONDS = 2
"""Waiting for a short query costs less than copying a large database."""
_OUTSIDER_SECONDS = 120
"""Long enough for another program's query. A shell that was left open will not close by itself."""
_MEGABYTES_A_THREAD = 100
_THIS_PROGRAM = "Another connection of this program"
_log = logging.getLogger(__name__)


class Busy(PaxcastError):
    """The database is sound, but someone else is using it."""


class HeldOpen(Busy):
    """A program other than paxcast has the database open."""


class _Open(threading.local):
    """This thread's connections by file, each with whether it may write."""

    def __init__(self) -> None:
        self.connections: dict[Path, tuple[Database, bool]] = {}


_open = _Open()


@dataclass(frozen=True)
class Store:
    """The file `paxcast.duckdb` in a workspace.

    Other threads and processes wait for its lock. Within one thread, a block opened inside a transaction
    joins it, so functions that take a store can be combined into one commit.
    """

    home: Path
    patience: float = 3600.0
    """Seconds to wait for another user of the database."""
    file: str = "paxcast.duckdb"

    @property
    def path(self) -> Path:
        return self.home.resolve() / self.file

    def create(self) -> "Store":
        """Make the database, for its owner alone, unless it exists."""
        self.check_writable()
        self.home.mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            with self._locked():
                if not self.path.exists():
                    self._build()
        return self

    def check_writable(self) -> None:
        """DuckDB takes a ? for the start of a query string, and then cannot find its own log."""
        if "?" in str(self.path).removeprefix("\\\\?\\"):
            raise PaxcastError(
                f"DuckDB cannot write to a folder with a ? in its path, as {self.path.parent} has. "
                "Choose another folder, or rename this one."
            )

    def transaction(self) -> AbstractContextManager[Database]:
        """Open a connection whose changes are committed together when the block ends without an error."""
        return self._session(write=True)

    def read(self) -> AbstractContextManager[Database]:
        """Open a connection for queries."""
        return self._session(write=False)

    def copy_to(self, other: "Store") -> None:
        """Replace another database by a copy of this one. Programs that have it open keep the old copy."""
        # Opening it for writing moves what a killed process left in the log into the file.
        with self._locked():
            self._up_to_date(write=True).close()
            other.path.with_suffix(".duckdb.wal").unlink(missing_ok=True)
            _replace_with_copy(self.path, other.path)

    def rewrite(self) -> None:
        """Write the database anew, because what was deleted lingers in its free pages and statistics."""
        folder = self.path.with_suffix(".rewriting")
        with self._locked():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(0o700)
            self._up_to_date(write=True).close()
            remove_drafts(self.path.parent, "*.duckdb")
            fresh = Path(folder, self.file)
            old, new = (str(path).replace("'", "''") for path in (self.path, fresh))
            with duckdb.connect(config={"temp_directory": str(folder)}) as db:
                _without_progress_bar(db).execute(
                    f"ATTACH '{old}' AS old (READ_ONLY);"
                    f"ATTACH '{new}' AS new (STORAGE_VERSION '{STORAGE_VERSION}');"
                    "COPY FROM DATABASE old TO new; DETACH new"
                )
            with replacing(self.path.resolve()) as draft:
                shutil.move(fresh, draft)
            shutil.rmtree(folder)

    def _build(self) -> None:
        # Built under another name, so that a killed process leaves no half-made database.
        draft = self.path.with_suffix(".new")
        for leftover in (draft, draft.with_suffix(".new.wal")):
            leftover.unlink(missing_ok=True)
        with duckdb.connect(draft, config={"storage_compatibility_version": STORAGE_VERSION}) as db:
            db.execute(";".join(["BEGIN", *schema.statements(), "COMMIT"]))
        # Some network disks have no permissions to set.
        with suppress(OSError):
            draft.chmod(0o600)
        draft.replace(self.path)

    @contextmanager
    def _session(self, write: bool) -> Iterator[Database]:
        path = self.path
        if path in _open.connections:
            db, writable = _open.connections[path]
            if write and not writable:
                raise RuntimeError("A transaction cannot begin inside Store.read().")
            yield db
            return
        if not path.exists():
            raise PaxcastError(f"{self.home} holds no paxcast database. Run `paxcast init` there first.")
        with self._locked(), self._up_to_date(write) as db:
            _open.connections[path] = db, write
            try:
                db.begin()
                yield db
                db.commit()
            finally:
                # Closing the connection rolls back whatever was not committed.
                del _open.connections[path]

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = FileLock(self.path.with_suffix(".duckdb.lock"))
        try:
            lock.acquire(timeout=self.patience)
        except Timeout:
            raise Busy(
                f"Another paxcast command has held {self.path} for {self.patience:g} seconds. "
                "Let it finish, or stop it, and try again."
            ) from None
        try:
            yield
        finally:
            lock.release()

    def _up_to_date(self, write: bool) -> Database:
        db = self._connect(write)
        try:
            version: int = db.execute("SELECT version FROM format").fetchall()[0][0]
        except duckdb.CatalogException:
            db.close()
            raise PaxcastError(f"{self.path} is not a paxcast database. Restore it from a backup.") from None
        if version == schema.FORMAT_VERSION:
            return db
        db.close()
        if version > schema.FORMAT_VERSION:
            raise PaxcastError(
                f"{self.path} has format {version}, and this paxcast reads formats up to "
                f"{schema.FORMAT_VERSION}. Upgrade paxcast to open it."
            )
        with self._connect(write=True) as db:
            db.begin()
            for step in range(version, schema.FORMAT_VERSION):
                for statement in schema.MIGRATIONS[step]:
                    db.execute(statement)
            db.execute("UPDATE format SET version = ?", [schema.FORMAT_VERSION])
            db.commit()
        return self._connect(write)

    def _connect(self, write: bool) -> Database:
        """A program that knows nothing of our lock, such as DuckDB's shell, may hold DuckDB's own."""
        if write:
            self.check_writable()
        begun, patience, logged = time.monotonic(), min(self.patience, _OUTSIDER_SECONDS), False
        while True:
            try:
                return _without_progress_bar(duckdb.connect(self.path, read_only=not write))
            except (duckdb.IOException, duckdb.ConnectionException) as error:
                holder = _holder(error)
                if holder is None:
                    raise PaxcastError(
                        f"Cannot open {self.path}. Restore it from a backup if it is damaged. "
                        f"DuckDB says: {error}"
                    ) from None
            waited = time.monotonic() - begun
            lingers = holder != _THIS_PROGRAM and waited >= min(patience, _READER_SECONDS)
            if write and lingers and self._leave_readers_behind():
                _log.info("%s is reading %s, and sees no changes until it reconnects.", holder, self.path)
                continue
            if waited > patience or holder == _THIS_PROGRAM:
                raise HeldOpen(
                    f"{holder} has {self.path} open. Close it there, and query {SNAPSHOT} beside it instead."
                )
            if not logged:
                _log.info("Waiting for %s to close %s.", holder, self.path)
                logged = True
            time.sleep(0.2)

    def _leave_readers_behind(self) -> bool:
        """Put a copy in the file's place, if its holders only read. They keep the old one."""
        try:
            # Being let in proves that nobody is writing. Windows refuses to replace an open file.
            with duckdb.connect(self.path, read_only=True):
                _replace_with_copy(self.path, self.path.resolve())
        except (duckdb.Error, PermissionError):
            return False
        return True


def _holder(error: duckdb.Error) -> str | None:
    """Name the program that has the file open, if that is what the error is about."""
    text = str(error)
    if isinstance(error, duckdb.ConnectionException):
        return _THIS_PROGRAM if "different configuration" in text else None
    if named := re.search(
        r"(?:lock is held in|already open in)\s+(.*?PID \d+\)?(?: by user [^\s.]+)?)", text
    ):
        return named[1]
    return "Another program" if "lock on file" in text or "another process" in text else None


def _replace_with_copy(source: Path, target: Path) -> None:
    remove_drafts(target.parent, target.name)
    # Closing any handle of a file ends this process's lock on it, so `original` is closed last.
    with source.open("rb") as original, replacing(target, like=source) as draft, draft.open("wb") as copy:
        shutil.copyfileobj(original, copy)


def limit_memory(db: Database, megabytes: int = 0) -> None:
    """Allow what a scan needs and `megabytes` more. DuckDB would keep all that it reads, if only once.

    What does not fit goes to disk, so a database that has no place there is left as it is.
    """
    asked = "SELECT current_setting('threads'), current_setting('temp_directory')"
    [(threads, overflow)] = db.execute(asked).fetchall()
    if overflow:
        db.execute(f"SET memory_limit = '{_MEGABYTES_A_THREAD * (threads + 1) + megabytes}MB'")


def lift_memory_limit(db: Database) -> None:
    """Go back to DuckDB's default. In version 1.5, RESET alone changes only what the setting says."""
    db.execute("RESET memory_limit")
    [(default,)] = db.execute("SELECT current_setting('memory_limit')").fetchall()
    db.execute(f"SET memory_limit = '{default}'")


def scratch_database(folder: Path | None = None) -> Database:
    """Open an empty database of the present format in memory. What does not fit goes to any `folder`."""
    db = duckdb.connect(config={"temp_directory": str(folder or "")})
    return _without_progress_bar(db).execute(";".join(schema.statements()))


def _without_progress_bar(db: Database) -> Database:
    # In a notebook that lacks ipywidgets DuckDB shows no bar, and refuses even to turn it off.
    with suppress(duckdb.InvalidInputException):
        db.execute("SET enable_progress_bar = false")
    return db
