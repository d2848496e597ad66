"""Connecting to a database through SQLAlchemy, and saving a query's rows as a file to ingest."""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet
import sqlalchemy as sa

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.flows.connectors.remote import Deadline, Remote
from paxcast.flows.settings.connectors import SINCE

_CONNECT_SECONDS = 30
"""Left to itself, PostgreSQL's driver waits minutes for a machine that is off."""


@contextmanager
def connected(remote: Remote, deadline: Deadline, writing: bool) -> Iterator[sa.Connection]:
    """Open a connection, which rolls back what is not committed. The deadline cancels its statement."""
    url = _url(remote, writing)
    backend, options = url.get_backend_name(), dict(remote.options)
    if url.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in url.query:
        options.setdefault("connect_timeout", _CONNECT_SECONDS)
    try:
        engine = sa.create_engine(url, connect_args=options, poolclass=sa.NullPool, hide_parameters=True)
    except sa.exc.NoSuchModuleError:
        raise PaxcastError(
            f"neither SQLAlchemy nor fsspec knows {remote.scheme}://. Check it, or install its driver"
        ) from None
    with engine.connect() as connection:
        if backend == "postgresql":
            connection.execution_options(postgresql_readonly=not writing)
        elif backend == "sqlite":
            # Python's driver would not begin a transaction for CREATE or ALTER.
            connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "PRAGMA query_only = ON")
        watchdog = threading.Timer(deadline.left or 0, _cancel, [connection.connection.dbapi_connection])
        watchdog.daemon = True
        if deadline.at is not None:
            watchdog.start()
        try:
            yield connection
        finally:
            watchdog.cancel()


def _url(remote: Remote, writing: bool) -> sa.URL:
    try:
        url = sa.make_url(remote.url)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # The rest of a password with a bare @ in it would be taken for the host, and quoted in errors.
    if url is None or "@" in (url.host or ""):
        raise PaxcastError("it is not a valid address. Give a password with signs in it as ${NAME}")
    if url.drivername in ("postgres", "postgresql"):
        # Which of the two drivers is the default depends on SQLAlchemy's version.
        return url.set(drivername="postgresql+psycopg" if find_spec("psycopg") else "postgresql+psycopg2")
    if url.get_backend_name() == "sqlite" and "uri" not in url.query:
        if url.database in (None, "", ":memory:"):
            raise PaxcastError("it names no file. Write it with three slashes, as in sqlite:///sales.db")
        file = remote.folder / url.database
        if not (writing or file.is_file()):
            raise FileNotFoundError
        return url.set(database=str(file))
    return url


def _cancel(connection: object) -> None:
    """Spare the server the rest of a statement that nobody waits for, where the driver has a way."""
    for name in ("cancel", "interrupt"):
        with suppress(Exception):
            getattr(connection, name)()


_ROWS_A_FETCH = 50_000


def save_query(remote: Remote, query: str, since: date, file: Path) -> str | None:
    """Run a query, with `:since` bound to that day. Return a digest of its rows, if it has any."""
    table = remote.call(lambda deadline: _fetch(remote, _statement(query, since), deadline))
    if not len(table):
        return None
    pyarrow.parquet.write_table(table, file)
    digest = hashlib.sha256(file.read_bytes()).hexdigest()
    # Each pull is a new look at the database, even where an earlier one gave the same bytes.
    stamp = {"pulled": datetime.now(UTC).isoformat()}
    pyarrow.parquet.write_table(table.replace_schema_metadata(stamp), file)
    return digest


def _statement(query: str, since: date) -> sa.TextClause:
    """Escape every other colon, which SQLAlchemy would take for a parameter even within quotes."""
    pieces = [piece.replace(":", r"\:") for piece in SINCE.split(query.strip().rstrip(";"))]
    bound = [sa.bindparam("since", since, sa.Date())] if len(pieces) > 1 else []
    return sa.text(":since ".join(pieces)).bindparams(*bound)


def _fetch(remote: Remote, statement: sa.TextClause, deadline: Deadline) -> pa.Table:
    with connected(remote, deadline, writing=False) as connection:
        result = connection.execute(statement, execution_options={"stream_results": True})
        if not result.returns_rows:
            raise PaxcastError("the query returns no table. Write a SELECT")
        names = list(result.keys())
        if twice := [name for name in names if names.count(name) > 1]:
            raise PaxcastError(f"the query has two columns called {twice[0]!r}. Rename one with AS")
        chunks: list[list[pa.Array]] = [[] for _ in names]
        count = 0
        for rows in result.partitions(_ROWS_A_FETCH):
            deadline.check()
            count += len(rows)
            limits.enforce(count, limits.ROWS, "rows", "Add them up by day in the query.")
            for column, values in zip(chunks, zip(*rows, strict=True), strict=True):
                column.append(_array(values))
    return pa.table([_joined(column) for column in chunks], names)


def _array(values: Sequence[Any]) -> pa.Array:
    """Keep plain numbers, texts and days. All else becomes text, as it would in an export."""
    kinds = set(map(type, values)) - {type(None)}
    if kinds <= {int, float} or kinds in ({str}, {bool}, {date}):
        return pa.array(values, pa.float64() if float in kinds else None)
    # Whole decimals may be ids with more digits than a float holds.
    if kinds == {Decimal} and all(value is None or abs(float(value)) < limits.VALUE for value in values):
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    # As text, a timestamp keeps its own offset, and so its day.
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _joined(chunks: list[pa.Array]) -> pa.ChunkedArray:
    """SQLite's columns have no fixed type, and a chunk may hold only nulls, so chunks may differ."""
    kinds = {chunk.type for chunk in chunks} - {pa.null()}
    if len(kinds) == 1:
        [kind] = kinds
    else:
        kind = pa.float64() if kinds == {pa.int64(), pa.float64()} else pa.string()
    return pa.chunked_array([chunk.cast(kind) for chunk in chunks], kind)
