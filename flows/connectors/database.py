"""Connecting to a database through SQLAlchemy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import sqlalchemy as sa

from paxcast.data.errors import PaxcastError
from paxcast.flows.connectors.remote import Deadline, Remote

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
