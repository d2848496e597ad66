"""Taking back a file: finding it by its name, and removing all that came of it."""

import hashlib
import json
import os
from datetime import date, datetime
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import kept_rows, revising
from paxcast.data.ingest.receipt import CONTENTS
from paxcast.data.reading.cells import listed
from paxcast.data.reading.layouts import Content
from paxcast.data.store.schema import VERSIONED
from paxcast.data.wording import counted
from paxcast.flows.workspace import file_alarms
from paxcast.flows.workspace.changes import Change
from paxcast.flows.workspace.checkpoint import read_open_alarms
from paxcast.flows.workspace.corrections import corrected_since
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.withdrawal import NOTHING, Seen
from paxcast.monitoring.alarm import Alarm


class _File(NamedTuple):
    """A row of `batches`."""

    batch: int
    file: str
    sha256: str
    content: Content
    layout: str
    ingested_at: datetime
    rows: int


def take_back(change: Change, given: str) -> None:
    """Take back the file of that name or path, or else the last one."""
    dataset, name = change.dataset, Path(given).name
    files = [_File(*row) for row in dataset.select(", ".join(_File._fields), "batches", "ORDER BY batch")]
    refusals = _refusals(dataset)
    if own := [alarm for alarm in refusals if name and _is_about(alarm, name)]:
        change.will.append(f"{name} was never stored, so only its alarm will end.")
        file_alarms.resolve(dataset, lambda alarm: alarm in own)
        return change.done("undo", f"Took back {name}, which had not been stored")
    if refusals and not name:
        last = f" The last file that was stored is {files[-1].file}." if files else ""
        raise PaxcastError(
            f"Name the file to take back.{last} Another was not stored: {refusals[-1].message}"
        )
    file = _find(dataset, files, given)
    change.will.append(
        f"{file.file} will be taken back: {CONTENTS[file.content]}, {counted(file.rows, 'row')}, "
        f"ingested on {file.ingested_at:%Y-%m-%d at %H:%M} UTC."
    )
    seen = _seen(dataset, file)
    _end_alarms(change, file)
    _set_watermark_back(change, file)
    change.opened.summary.warnings += _caveats(change, file, files)
    revising.take_back(change.db, dataset.name, dataset.settings.kind, file.batch)
    change.withdraw(seen, corrected_since(change.db, dataset, change.nights, file.batch))
    return change.done("undo", f"Took back {file.file}")


def _refusals(dataset: Dataset) -> list[Alarm]:
    """List the alarms that stand about files that were held back or refused."""
    waiting = [Alarm(**json.loads(text)) for (text,) in dataset.select("alarm", "pending_alarms")]
    return [
        alarm for alarm in [*read_open_alarms(dataset), *waiting] if alarm.detector in ("held", "refused")
    ]


def _is_about(alarm: Alarm, name: str) -> bool:
    # In refused/, the file may have another name than it came with.
    moved = (f"{os.sep}{name}{quote} --accept" for quote in ("", "'"))
    return alarm.message.startswith(f"{name} was ") or any(command in alarm.message for command in moved)


def _find(dataset: Dataset, files: list[_File], given: str) -> _File:
    """Find the latest file with the bytes at that path, or else with that name."""
    name, undone = Path(given).name, dataset.select("file, sha256", "undone")
    digest, kept = _digest(Path(given)), _digest(dataset.folder("ingested") / name)
    if found := [file for file in files if not name or file.sha256 == digest]:
        return found[-1]
    if (name, digest) not in undone:
        named = [file for file in files if file.file == name]
        if found := named or [file for file in files if file.sha256 == kept]:
            return found[-1]
    if not name:
        raise PaxcastError(f"{dataset.name} has no file to take back.")
    if name in dict(undone):
        raise PaxcastError(f"{name} has already been taken back.")
    if (dataset.folder("refused") / name).is_file():
        raise PaxcastError(f"{name} was refused or held back, so there is nothing to take back.")
    names = list(dict.fromkeys(file.file for file in reversed(files)))
    close = get_close_matches(name, names)
    hint = (
        f" Did you mean {listed(close)}?" if close else f" The latest are {listed(names[:3])}." * bool(names)
    )
    raise PaxcastError(f"{dataset.name} has not ingested a file {name!r}.{hint}")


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


def _end_alarms(change: Change, file: _File) -> None:
    if then := kept_rows.circumstances(change.db, file.batch):
        file_alarms.resolve(change.dataset, lambda alarm: alarm.message in then.warnings)


def _set_watermark_back(change: Change, file: _File) -> None:
    """Have a query read the file's days again. A server's file is read again once it changes, as ever."""
    dataset, values = change.dataset, [change.dataset.name, f"{file.file} "]
    if file.file not in dataset.settings.sources or not dataset.settings.sources[file.file].query:
        return
    query = "SELECT max(last_day) FROM batches WHERE dataset = ? AND file = ? AND batch < ?"
    before: date | None = change.db.execute(query, [dataset.name, file.file, file.batch]).fetchall()[0][0]
    its = "WHERE dataset = ? AND starts_with(source, ?)"
    change.db.execute(f"DELETE FROM watermarks {its} AND (item <> 'last day' OR {before is None})", values)
    change.db.execute(f"UPDATE watermarks SET mark = '{before}' {its}", values)
    change.opened.summary.warnings.append(
        f"The next run reads these days from the source {file.file} again, so correct them there first."
    )


def _caveats(change: Change, file: _File, files: list[_File]) -> list[str]:
    """Say which later files still bear a trace of this one."""
    kept, said = kept_rows.kept_batches(change.db, change.dataset.name), []
    later = [other for other in files if other.batch > file.batch and other.content == file.content]
    if old := [other.file for other in later if other.batch not in kept]:
        said.append(
            f"An earlier version ingested {listed(old, 3)}. Send again any rows that they repeated unchanged "
            f"from {file.file}."
        )
    layouts = {other.batch: json.loads(other.layout) for other in files}
    own = layouts[file.batch]
    alike = {
        batch: layout["settings"] for batch, layout in layouts.items() if layout["header"] == own["header"]
    }
    earlier = [settings for batch, settings in alike.items() if batch < file.batch]
    heirs = [other.file for other in later if alike.get(other.batch) == own["settings"]]
    if heirs and earlier and earlier[-1] != own["settings"]:
        said.append(
            f"{listed(heirs, 3)} came later, with the options that {file.file} brought in. If those were "
            "wrong, undo them too."
        )
    return said
