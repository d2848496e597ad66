"""An empty Prefect database, kept in the user's cache. Building one runs a hundred migrations."""

import asyncio
import shutil
import sqlite3
from contextlib import suppress

import prefect
from prefect.server.database import provide_database_interface
from prefect.settings import get_current_settings

from paxcast.flows.storage.files import cached_file, copy_sqlite, replacing, sqlite_url


def seed_database() -> None:
    """Give a new workspace its Prefect database, unless the server is set to use another."""
    settings = get_current_settings()
    database, url = settings.home / "prefect.db", settings.server.database.connection_url
    if database.exists() or url is None or url.get_secret_value() != sqlite_url(database, "sqlite+aiosqlite"):
        return
    # Without a usable cache, the server builds the database itself.
    with suppress(OSError, RuntimeError, sqlite3.Error):
        template = cached_file(f"prefect-{prefect.__version__}.db")
        if template.exists():
            with replacing(database) as draft:
                shutil.copyfile(template, draft)
            return
        asyncio.run(provide_database_interface().create_db())
        with replacing(template) as draft:
            copy_sqlite(database, draft)
