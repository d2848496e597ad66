"""The workspace's one database, opened briefly and by one user at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb
from filelock import FileLock, Timeout

from paxcast.data.errors import PaxcastError
from paxcast.data.store import schema

Database = duckdb.DuckDBPyConnection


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

    @property
    def path(self) -> Path:
        return self.home.resolve() / "paxcast.duckdb"

    def create(self) -> "Store":
        """Make the database unless it exists."""
        self.home.mkdir(parents=True, exist_ok=True)
        if not self.path.exists():
            with self._locked():
                if not self.path.exists():
                    self._build()
        return self

    def transaction(self) -> AbstractContextManager[Database]:
        """Open a connection whose changes are committed together when the block ends without an error."""
        return self._session(write=True)

    def read(self) -> AbstractContextManager[Database]:
        """Open a connection for queries."""
        return self._session(write=False)

    def _build(self) -> None:
        # Built under another name, so that a killed process leaves no half-made database.
        draft = self.path.with_suffix(".new")
        for leftover in (draft, draft.with_suffix(".new.wal")):
            leftover.unlink(missing_ok=True)
        with duckdb.connect(draft) as db:
            db.execute(";".join(["BEGIN", *schema.statements(), "COMMIT"]))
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
            raise PaxcastError(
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
        deadline = time.monotonic() + self.patience
        while True:
            try:
                return duckdb.connect(self.path, read_only=not write).execute(
                    "SET enable_progress_bar = false"
                )
            except duckdb.IOException as error:
                # A program that knows nothing of our lock, such as DuckDB's shell, may hold DuckDB's own.
                if "lock on file" not in str(error) or time.monotonic() > deadline:
                    raise PaxcastError(
                        f"Cannot open {self.path}. Close any program that has it open, "
                        f"or restore it from a backup if it is damaged. DuckDB says: {error}"
                    ) from None
                time.sleep(0.2)


def scratch_database() -> Database:
    """Open an empty database of the present format that lives only in memory."""
    setup = ["SET enable_progress_bar = false", "SET temp_directory = ''", *schema.statements()]
    return duckdb.connect().execute(";".join(setup))
