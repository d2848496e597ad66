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

from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import kept_rows
from paxcast.data.reading.cells import listed
from paxcast.data.store.database import Database
from paxcast.data.store.names import pseudonym, read_erased
from paxcast.data.wording import counted
from paxcast.flows.workspace import journal, kept_files
from paxcast.flows.workspace.changes import Change
from paxcast.flows.workspace.home import Dataset, Home
from paxcast.flows.workspace.journal import Entry
from paxcast.flows.workspace.searching import Wanted

_TEXTS = {
    "batches": ("file", "layout"),
    "undone": ("file",),
    "kept_rows": ("circumstances",),
    "rejected": ("file", "reason"),
    "plans_versions": ("note",),
    "alarms": ("message",),
    "closures": ("message",),
    "acknowledgements": ("message", "reason"),
    "pending_alarms": ("alarm",),
    "actions": ("reason",),
    "withdrawn_nights": ("reason",),
    "journal": ("payload", "error"),
}
"""The columns that may quote a file."""
_PREFECT_TEXTS = {
    "flow_run": ("parameters",),
    "flow_run_state": ("message",),
    "task_run_state": ("message",),
    "log": ("message",),
    "artifact": ("data",),
    "artifact_collection": ("data",),
    "events": ("payload", "resource", "related"),
    "event_resources": ("resource",),
}
_DATA_DOCS = ("reports/data_docs", "reports/.data_docs")


def erase(change: Change, booking: str, is_waiting: bool = False) -> None:
    """Replace an id in the tables of every dataset, and list the rest of the work in the journal.

    In a dry run, the id may be known only to a file that `is_waiting` in the inbox.
    """
    db, home, wanted, stand_in = change.db, change.dataset.home, Wanted(booking), pseudonym(booking)
    query = "UPDATE bookings_versions SET booking_id = ? WHERE booking_id = ?"
    [(rows,)] = db.execute(query, [stand_in, booking]).fetchall()
    raw = [file for file in _raw_files(home) if wanted.is_in(file)]
    if not (rows or is_waiting or stand_in in read_erased(db) or (raw and not wanted.is_short)):
        raise PaxcastError(f"The workspace has no booking {booking!r}.{_nearest(db, booking)}")
    kept_rows.rewrite(db, lambda part: _replaced(part, wanted))
    quoting = {table: _replace_in(db, table, columns, wanted) for table, columns in _TEXTS.items()}
    if stand_in not in read_erased(db):
        db.execute("INSERT INTO erased VALUES (?, ?)", [change.dataset.name, stand_in])
    journal.post(change.dataset, "erasure", booking)
    change.will.append(
        f"The id will be erased from {counted(rows, 'stored row')}, "
        f"{counted(sum(quoting.values()), 'message')}, the reports, the snapshot and later files. "
        "The booking will still count."
    )
    for edited, fate in (
        (True, "Its rows will be taken out of"),
        (False, "For holding it, these will be deleted:"),
    ):
        if names := [
            _name(home, file, wanted) for file in raw if kept_files.has_lines(file, wanted) == edited
        ]:
            change.will.append(f"{fate} {listed(names, 5)}.")
    change.opened.summary.warnings += _out_of_reach(home, quoting["plans_versions"] > 0)
    change.done("remove", f"Erased the id of a booking, which is now {stand_in}")


def finish(dataset: Dataset, entries: Sequence[Entry]) -> list[str]:
    """Erase the journal's ids from the files and from free pages. Return a warning for each one left."""
    home, warnings = dataset.home, []
    for wanted in (Wanted(entry.payload) for entry in entries if entry.payload):
        for file in filter(wanted.is_in, _raw_files(home)):
            kept_files.erase_from(file, wanted)
        _delete_pages(home, wanted)
        _erase_in_prefect(home, wanted)
        others = [
            file for file in _files(home, "*", "inbox/**/*", "prefect/**/*") if ".duckdb" not in file.name
        ]
        if left := [
            _name(home, file, wanted) for file in others if not wanted.is_short and wanted.is_in(file)
        ]:
            warnings.append(f"The id is still in {listed(left, 5)}, which paxcast leaves to you.")
    journal.amend(dataset, [replace(entry, payload=None) for entry in entries])
    home.store.rewrite()
    if home.snapshot.path.exists():
        home.store.copy_to(home.snapshot)
    return warnings


def _nearest(db: Database, booking: str) -> str:
    query = """
        SELECT booking_id FROM (SELECT DISTINCT booking_id FROM bookings_versions)
        WHERE jaro_winkler_similarity(lower(booking_id), lower($id)) > 0.8
        ORDER BY levenshtein(lower(booking_id), lower($id)), booking_id LIMIT 3
    """
    close = [name for (name,) in db.execute(query, {"id": booking}).fetchall()]
    return f" Did you mean {listed(close)}?" if close else ""


def _replaced(part: pa.Table, wanted: Wanted) -> pa.Table:
    for name in {"booking_id", "note"}.intersection(part.column_names):
        if pc.any(pc.match_substring(part[name], wanted.text)).as_py():
            cells = part[name].to_pylist()
            if name == "note":
                cells = [cell and wanted.replaced(cell) for cell in cells]
            else:
                cells = [pseudonym(cell) if cell == wanted.text else cell for cell in cells]
            part = part.set_column(part.column_names.index(name), name, pa.array(cells, pa.string()))
    return part


def _replace_in(db: Database, table: str, columns: Sequence[str], wanted: Wanted) -> int:
    """Replace the id in some columns of text, and count the cells that changed."""
    count = 0
    for column in columns:
        query = f"SELECT rowid, {column} FROM {table} WHERE contains({column}, ?)"
        for place, text in db.execute(query, [wanted.text]).fetchall():
            if (changed := wanted.replaced(text)) != text:
                db.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", [changed, place])
                count += 1
    return count


def _out_of_reach(home: Home, in_plans: bool) -> list[str]:
    made = home.backups_file.read_text(encoding="utf-8").splitlines() if home.backups_file.exists() else []
    there = [file for file in dict.fromkeys(made) if Path(file).exists()]
    known = f", among them {', '.join(there[-10:])}" if there else ""
    said = [
        f"It cannot reach earlier backups{known}, nor files that you exported or ingested from elsewhere."
    ]
    for dataset in home.datasets():
        for kind, names in (("sources", dataset.settings.sources), ("sinks", dataset.settings.sinks)):
            if names:
                said.append(
                    f"It cannot reach what the {kind} of {dataset.name} have kept: {', '.join(names)}."
                )
    if os.environ.get("PREFECT_API_URL") and not (home.folder / "prefect" / "prefect.db").exists():
        said.append("It cannot reach the logs and parameters of runs on your Prefect server.")
    if in_plans:
        said.append(
            "The note of a plan had the id. The states in state/ and undo/ have it until they are replaced."
        )
    return said


def _raw_files(home: Home) -> list[Path]:
    return _files(home, "ingested/**/*", "refused/**/*")


def _files(home: Home, *patterns: str) -> list[Path]:
    return sorted(file for pattern in patterns for file in home.folder.glob(pattern) if file.is_file())


def _name(home: Home, file: Path, wanted: Wanted) -> str:
    return wanted.replaced(file.relative_to(home.folder).as_posix())


def _delete_pages(home: Home, wanted: Wanted) -> None:
    """Delete the pages that quote the id. The latest report is written again, and so are the Data Docs."""
    if any(map(wanted.is_in, _files(home, *(f"{folder}/**/*" for folder in _DATA_DOCS)))):
        for folder in _DATA_DOCS:
            shutil.rmtree(home.folder / folder, ignore_errors=True)
    for file in _files(home, "reports/**/*.html", "replays/**/*.html", ".locks/failed-*.txt"):
        if wanted.is_in(file, is_table=False):
            file.unlink()


def _erase_in_prefect(home: Home, wanted: Wanted) -> None:
    """Runs keep their parameters and their receipts in the workspace's own Prefect database."""
    file = home.folder / "prefect" / "prefect.db"
    if not file.exists():
        return
    with closing(sqlite3.connect(file, timeout=60, isolation_level=None)) as db:
        db.create_function("replaced", 1, wanted.replaced)
        tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
        for table in _PREFECT_TEXTS.keys() & tables:
            for column in _PREFECT_TEXTS[table]:
                db.execute(
                    f"UPDATE {table} SET {column} = replaced({column}) WHERE instr({column}, ?)",
                    [wanted.text],
                )
        db.execute("VACUUM")
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
