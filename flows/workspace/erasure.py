"""Erasing a booking's id from the whole workspace. The booking goes on counting, under a pseudonym.

The tables change in one transaction, which lists the rest in the journal: the files, and the free pages of
the databases. So an erasure that is cut short is finished by the next run.
"""

import os
import shutil
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from paxcast.data.ingest import kept_rows
from paxcast.data.reading.cells import listed
from paxcast.data.store.names import pseudonym, read_erased
from paxcast.data.store.schema import TABLES
from paxcast.data.wording import counted
from paxcast.flows.workspace import journal
from paxcast.flows.workspace.booking_ids import BookingId
from paxcast.flows.workspace.changes import Change
from paxcast.flows.workspace.home import Dataset, Home

_QUOTING = ("file", "layout", "circumstances", "reason", "note", "message", "alarm", "payload", "error")
_TEXTS = [(table, column) for table in TABLES for column in _QUOTING if column in TABLES[table]]
"""The columns that may quote a file."""
_PREFECT_TEXTS = ("parameters", "message", "data", "payload", "resource", "related")
_RAW = ("ingested/**/*", "refused/**/*")


def erase(change: Change, booking: BookingId) -> None:
    """Replace an id in the tables of every dataset, and list the rest of the work in the journal."""
    db, home, stand_in = change.db, change.dataset.home, pseudonym(booking.text)
    query = "UPDATE bookings_versions SET booking_id = ? WHERE booking_id = ?"
    [(rows,)] = db.execute(query, [stand_in, booking.text]).fetchall()
    raw = [*filter(booking.is_in, _files(home, *_RAW, "inbox/**/*"))]
    if stand_in not in read_erased(db):
        if not (rows or (raw and not booking.is_short)):
            raise change.unknown("booking", booking.text, "SELECT booking_id FROM bookings_versions")
        db.execute("INSERT INTO erased VALUES (?, ?)", [change.dataset.name, stand_in])
    kept_rows.rewrite(db, lambda part: _replaced(part, booking))
    for table, column in _TEXTS:
        query = f"SELECT rowid, {column} FROM {table} WHERE contains({column}, ?)"
        for place, text in db.execute(query, [booking.text]).fetchall():
            db.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", [booking.replaced(text), place])
    journal.post(change.dataset, "erasure", booking.text)
    change.will.append(
        f"The id will be erased from {counted(rows, 'stored row')}, from messages and reports, and from "
        "later files. The booking will still count."
    )
    if edited := [*filter(booking.can_edit, raw)]:
        change.will.append(f"Its rows will be taken out of {_named(home, edited, booking)}.")
    if deleted := [file for file in raw if file not in edited]:
        change.will.append(f"These hold it, and will be deleted: {_named(home, deleted, booking)}.")
    change.opened.summary.warnings += _out_of_reach(home)
    change.done("remove", f"Erased the id of a booking, which is now {stand_in}")


def finish(dataset: Dataset, entries: Sequence[journal.Entry]) -> list[str]:
    """Erase the journal's ids from the files and from free pages. Return a warning for each one left."""
    home, warnings = dataset.home, []
    for booking in (BookingId(home.store, entry.payload) for entry in entries if entry.payload):
        for file in filter(booking.is_in, _files(home, *_RAW)):
            booking.erase_from(file)
        # The Data Docs and the latest report are written again.
        for folder in home.folder.glob("reports/*data_docs"):
            if any(booking.is_quoted_in(file) for file in folder.rglob("*") if file.is_file()):
                shutil.rmtree(folder)
        pages = _files(home, "reports/**/*.html", "replays/**/*.html", ".locks/failed-*.txt")
        for file in filter(booking.is_quoted_in, pages):
            file.unlink()
        _erase_in_prefect(home.folder / "prefect" / "prefect.db", booking)
        others = [] if booking.is_short else _files(home, "*", "inbox/**/*", "prefect/**/*", "state/*/*")
        if left := [file for file in others if ".duckdb" not in file.name and booking.is_quoted_in(file)]:
            warnings.append(f"The id is still in {_named(home, left, booking)}.")
    journal.amend(dataset, [replace(entry, payload=None) for entry in entries])
    home.store.rewrite()
    if home.snapshot.path.exists():
        home.store.copy_to(home.snapshot)
    return warnings


def _replaced(part: pa.Table, booking: BookingId) -> pa.Table:
    for name in {"booking_id", "note"}.intersection(part.column_names):
        if pc.any(pc.match_substring(part[name], booking.text)).as_py():
            change = booking.replaced if name == "note" else {booking.text: pseudonym(booking.text)}.get
            cells = [cell and (change(cell) or cell) for cell in part[name].to_pylist()]
            part = part.set_column(part.column_names.index(name), name, pa.array(cells, pa.string()))
    return part


def _out_of_reach(home: Home) -> list[str]:
    made = home.backups_file.read_text(encoding="utf-8").splitlines() if home.backups_file.exists() else []
    there = ", ".join([file for file in dict.fromkeys(made) if Path(file).exists()][-10:])
    places = ["earlier backups" + (there and f" ({there})"), "your own copies of files and exports"]
    for dataset in home.datasets():
        places += [f"the source {name} of {dataset.name}" for name in dataset.settings.sources]
        places += [f"the sink {name} of {dataset.name}" for name in dataset.settings.sinks]
    if os.environ.get("PREFECT_API_URL") and not (home.folder / "prefect" / "prefect.db").exists():
        places.append("the logs of your Prefect server")
    return [f"It cannot reach {'; '.join(places)}."]


def _files(home: Home, *patterns: str) -> list[Path]:
    return sorted(file for pattern in patterns for file in home.folder.glob(pattern) if file.is_file())


def _named(home: Home, files: list[Path], booking: BookingId) -> str:
    return listed([booking.replaced(file.relative_to(home.folder).as_posix()) for file in files], 5)


def _erase_in_prefect(file: Path, booking: BookingId) -> None:
    """Runs keep their parameters and their receipts in the workspace's own Prefect database."""
    if not file.exists():
        return
    with closing(sqlite3.connect(file, timeout=60, isolation_level=None)) as db:
        db.create_function("replaced", 1, booking.replaced)
        query = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c"
        for table, column in db.execute(query).fetchall():
            if column in _PREFECT_TEXTS:
                update = f'UPDATE "{table}" SET {column} = replaced({column}) WHERE instr({column}, ?)'
                db.execute(update, [booking.text])
        db.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")
