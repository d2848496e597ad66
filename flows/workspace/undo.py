"""Taking back a file: finding it by its name, and removing all that came of it."""

import hashlib
import json
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import kept_rows, revisions
from paxcast.data.ingest.receipt import CONTENTS
from paxcast.data.reading.cells import listed
from paxcast.data.reading.layouts import Content
from paxcast.data.store.schema import VERSIONED
from paxcast.data.wording import counted
from paxcast.flows.workspace import file_alarms
from paxcast.flows.workspace.changes import Change
from paxcast.flows.workspace.corrections import corrected_since
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.withdrawal import NOTHING, Seen


class _File(NamedTuple):
    """A row of `batches`."""

    batch: int
    file: str
    sha256: str
    content: Content
    layout: str
    ingested_at: datetime
    rows: int


def undo(change: Change, given: str) -> None:
    """Take back the file of that name, path or number, or else the last one."""
    dataset, name = change.dataset, Path(given).name
    files = [_File(*row) for row in dataset.select(", ".join(_File._fields), "batches", "ORDER BY batch")]
    if name and file_alarms.end_refusal(dataset, name):
        change.will.append(f"{name} was never stored, so only its alarm will end.")
        return change.done("undo", f"Took back {name}, which had not been stored")
    if not name and files and (refusals := file_alarms.refusals(dataset)):
        raise PaxcastError(
            f"Name the file to take back. The last that was stored is {files[-1].file}. Another was not "
            f"stored: {refusals[-1].message}"
        )
    file = _find(change, files, Path(given))
    change.will.append(
        f"{file.file} will be taken back: {CONTENTS[file.content]}, {counted(file.rows, 'row')}, "
        f"ingested on {file.ingested_at:%Y-%m-%d at %H:%M} UTC."
    )
    seen = _seen(dataset, file)
    if then := kept_rows.circumstances(change.db, file.batch):
        file_alarms.resolve(dataset, lambda alarm: alarm.message in then.warnings)
    _set_watermark_back(change, file)
    _warn_of_later_files(change, file, files)
    revisions.undo(change.db, dataset.name, dataset.settings.kind, file.batch)
    change.withdraw(seen, corrected_since(change, file.batch))
    return change.done("undo", f"Took back {file.file}")


def _find(change: Change, files: list[_File], given: Path) -> _File:
    """Find the latest file with the bytes at that path, or else with that name or number."""
    dataset, name = change.dataset, given.name
    undone = dataset.select("file, sha256", "undone")
    digest, kept = _digest(given), _digest(dataset.folder("ingested") / name)
    found = [file for file in files if not name or file.sha256 == digest]
    if not found and (name, digest) not in undone:
        found = [file for file in files if file.file == name]
        found = found or [file for file in files if file.sha256 == kept or str(file.batch) == name]
    if found:
        return found[-1]
    if name in dict(undone):
        raise PaxcastError(f"{name} has already been taken back.")
    if not files:
        raise PaxcastError(f"{dataset.name} has no file to take back.")
    raise change.unknown("stored file", name, f"SELECT file FROM batches WHERE dataset = '{dataset.name}'")


def _digest(file: Path) -> str | None:
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _seen(dataset: Dataset, file: _File) -> Seen:
    """A file that changed nothing but actuals was seen from their first day on, and any other at once."""
    touched = f"AND (batch = {file.batch} OR replaced_by = {file.batch})"
    others = (f"{table}_versions" for table in VERSIONED if table not in ("actuals", "readings"))
    if file.content != "daily" or any(dataset.select("1", table, f"{touched} LIMIT 1") for table in others):
        return Seen(file.batch)
    [(first,)] = dataset.select("min(ds)", "actuals_versions", touched)
    return Seen(file.batch, to_day(first)) if first else NOTHING


def _set_watermark_back(change: Change, file: _File) -> None:
    """Have a query read the file's days again. A server's file is read again once it changes, as ever."""
    dataset, values = change.dataset, [change.dataset.name, f"{file.file} "]
    if file.file not in dataset.settings.sources or not dataset.settings.sources[file.file].query:
        return
    query = "SELECT max(last_day) FROM batches WHERE dataset = ? AND file = ? AND batch < ?"
    [(before,)] = change.db.execute(query, [dataset.name, file.file, file.batch]).fetchall()
    its = "WHERE dataset = ? AND starts_with(source, ?)"
    change.db.execute(f"DELETE FROM watermarks {its} AND (item <> 'last day' OR {before is None})", values)
    change.db.execute(f"UPDATE watermarks SET mark = '{before}' {its}", values)
    change.opened.summary.warnings.append(
        f"The next run reads these days from the source {file.file} again, so correct them there first."
    )


def _warn_of_later_files(change: Change, file: _File, files: list[_File]) -> None:
    """Say which later files may still bear a trace of this one."""
    kept, warnings = kept_rows.kept_batches(change.db, change.dataset.name), change.opened.summary.warnings
    later = [other for other in files if other.batch > file.batch and other.content == file.content]
    if old := [other.file for other in later if other.batch not in kept]:
        warnings.append(
            f"{listed(old, 3)} came too long ago to be merged again. Send again any rows that they repeated "
            f"unchanged from {file.file}."
        )
    layouts = {other.batch: json.loads(other.layout) for other in files}
    header, own = layouts[file.batch]["header"], layouts[file.batch]["settings"]
    alike = {batch: layout["settings"] for batch, layout in layouts.items() if layout["header"] == header}
    before = [own, *(settings for batch, settings in alike.items() if batch < file.batch)][-1]
    if before != own and (heirs := [other.file for other in later if alike.get(other.batch) == own]):
        warnings.append(
            f"{listed(heirs, 3)} came later, with the options that {file.file} brought in. If those were "
            "wrong, undo them too."
        )
