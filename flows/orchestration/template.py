"""An empty Prefect database, kept in the user's cache. Building one runs a hundred migrations."""

import shutil
import sqlite3
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from paxcast.flows.storage.files import cached_file, copy_sqlite, replacing, sqlite_url


def seed_database() -> None:
    """Give a new workspace its Prefect database, unless the server is set to use another."""
    import asyncio

    from prefect.server.database import provide_database_interface
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    database, url = settings.home / "prefect.db", settings.server.database.connection_url
    if database.exists() or url is None or url.get_secret_value() != sqlite_url(database, "sqlite+aiosqlite"):
        return
    # Without a usable cache, the server builds the database itself.
    with suppress(OSError, RuntimeError, sqlite3.Error):
        template = _template()
        if template.exists():
            with replacing(database) as draft:
                shutil.copyfile(template, draft)
            return
        asyncio.run(provide_database_interface().create_db())
        with replacing(template) as draft:
            copy_sqlite(database, draft)


def without_needless_work(database: Path) -> dict[str, str]:
    """Return variables that spare a server the migrations if none is due, and automations if it has none."""
    env, revision = {}, "SELECT * FROM alembic_version"
    with suppress(OSError, RuntimeError, sqlite3.Error):
        if _ask(database, revision) == _ask(_template(), revision):
            env["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = "false"
            if not _ask(database, "SELECT 1 FROM automation LIMIT 1"):
                env["PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED"] = "false"
    return env


def _template() -> Path:
    return cached_file(f"prefect-{version('prefect')}.db")


def _ask(database: Path, query: str) -> list[object]:
    """A database that is missing raises, and is not made."""
    with closing(sqlite3.connect(f"{database.resolve().as_uri()}?mode=rw", uri=True)) as db:
        return db.execute(query).fetchall()
