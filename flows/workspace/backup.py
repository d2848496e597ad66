"""A whole workspace as one zip file, taken between commits."""

import os
import tempfile
import zipfile
import zlib
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

from paxcast.data.errors import PaxcastError
from paxcast.data.files import copy_sqlite, replacing
from paxcast.data.store.database import Store
from paxcast.flows.settings import configuration
from paxcast.flows.workspace.home import Home

_KEPT = ("state", "issued", "models", "inbox", "forecasts", "reports", "mlflow", "prefect/prefect.db")
_TRANSIENT = ("-wal", "-shm", "-journal", ".log")


def back_up(home: Home, target: Path) -> None:
    """Wait for runs to finish, and hold up new ones until the copy is made."""
    with ExitStack() as stack:
        for dataset in sorted(home.datasets(), key=lambda dataset: dataset.name):
            stack.enter_context(dataset.locked())
        stack.enter_context(home.store.read())
        draft = stack.enter_context(replacing(target))
        # Level 1, because most of the bytes are arrays that hardly shrink.
        out = stack.enter_context(
            zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False)
        )
        roots = [home.folder / name for name in (configuration.FILE, *_KEPT)]
        roots += [home.store.path, home.store.path.with_suffix(".duckdb.wal")]
        for file in (file for root in roots for file in (root, *sorted(root.rglob("*")))):
            name = file.relative_to(home.folder)
            if file.suffix == ".db" and name.parts[0] in ("mlflow", "prefect") and file.is_file():
                _add_sqlite(out, file, name)
            elif file.exists() and not file.name.endswith(_TRANSIENT) and not file.name.startswith("."):
                out.write(file, name)


def restore(source: Path, folder: Path) -> Home:
    """Unpack a backup into a folder that is new or empty."""
    Store(folder).check_writable()
    if folder.exists() and any(file.resolve() != source.resolve() for file in folder.iterdir()):
        raise PaxcastError(f"{folder} is not empty. Restore into a new folder with --home.")
    try:
        with zipfile.ZipFile(source) as backup:
            if configuration.FILE not in backup.namelist() or backup.testzip() is not None:
                raise zipfile.BadZipFile
            # The settings come last: without them a half-restored folder is no workspace.
            for member in sorted(backup.infolist(), key=lambda member: member.filename == configuration.FILE):
                # Of the files in the inbox, the newest has the last word.
                modified = datetime(*member.date_time).timestamp()
                os.utime(backup.extract(member, folder), (modified, modified))
    except FileNotFoundError:
        raise PaxcastError(f"There is no file {source}. Check the path.") from None
    except (zipfile.BadZipFile, zlib.error):
        raise PaxcastError(f"{source} is damaged, or was not made by `paxcast backup`.") from None
    return Home.open(folder)


def _add_sqlite(out: zipfile.ZipFile, file: Path, name: Path) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        copy = Path(temporary) / file.name
        copy_sqlite(file, copy)
        out.write(copy, name)
