"""The raw files in ingested/ and refused/, which may hold names: how long they stay, and erasing from them.

Nothing needs them. `undo` works from the rows that the database keeps.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from paxcast.data.files import replacing
from paxcast.data.store.names import read_erased
from paxcast.data.wording import counted
from paxcast.flows.engine.outcome import Action, Outcome
from paxcast.flows.workspace.changes import announcements, last_day
from paxcast.flows.workspace.commit import append
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.searching import COMPRESSED, Wanted, decoded, erased_in

_BY_LINE = {".csv", ".tsv", ".txt", ".jsonl", ".ndjson"}
_REASON = ".reason.txt"
_MOST_LINES = 20


def listed(dataset: Dataset) -> set[Path]:
    folders = (dataset.folder("ingested"), dataset.folder("refused"))
    return {file for folder in folders for file in folder.rglob("*") if file.is_file()}


@contextmanager
def arriving(dataset: Dataset) -> Iterator[None]:
    """Date the files that the block keeps from now, and take any erased booking out of them."""
    before = listed(dataset)
    try:
        yield
    finally:
        if arrived := listed(dataset) - before:
            with dataset.home.store.read() as db:
                erased = read_erased(db)
            for file in arrived:
                # Only its owner may, and the file then counts from when it was written.
                with suppress(PermissionError):
                    os.utime(file)
                for booking in erased_in(file, erased) if erased else ():
                    erase_from(file, Wanted(booking))


def remove_expired(dataset: Dataset, dry_run: bool = False) -> list[str]:
    """Delete the files that have been kept for longer than `retention.file_days`, and say so."""
    retention = dataset.home.configuration.retention
    latest, ages = time.time() - retention.file_days * 86_400, {f: f.stat().st_mtime for f in listed(dataset)}
    expired = sorted(file for file, kept in ages.items() if kept < latest)
    if expired and "file_days" not in retention.model_fields_set:
        # Earlier versions kept files for good, so theirs stay until someone has chosen a period.
        for (upgraded,) in dataset.select("mark", "watermarks", "AND source = 'retention'"):
            expired = [file for file in expired if ages[file] > float(upgraded)]
    if not expired:
        return []
    count = sum(not file.name.endswith(_REASON) for file in expired)
    which = f"{counted(count, 'file')} kept for over {retention.file_days:g} days in ingested/ and refused/"
    will = f"{which} will be deleted, such as {expired[0].name}."
    if dry_run:
        return [will]
    announcements.info("%s", will)
    with dataset.home.store.transaction() as db:
        append(
            dataset,
            Outcome(last_day(db, dataset), actions=[Action(None, "expire", f"Deleted {which}", "done")]),
        )
    for file in expired:
        file.unlink(missing_ok=True)
    return [f"Deleted {which}."]


def has_lines(file: Path, wanted: Wanted) -> bool:
    """Tell whether a booking's rows can be taken out of a file, which must otherwise be deleted."""
    if _BY_LINE.isdisjoint(map(str.lower, file.suffixes)) or wanted.in_tables.search(file.name):
        return False
    with suppress(OSError, EOFError), _opener(file)(file, "rb") as stream:
        # Zero bytes mean UTF-16, or no text at all.
        return b"\0" not in stream.read(4096)
    return False


def erase_from(file: Path, wanted: Wanted) -> None:
    """Take a booking's rows out of a kept file, with the name and address in them, or delete the file."""
    if file.exists() and has_lines(file, wanted):
        kept, opened = file.stat(), _opener(file)
        with suppress(EOFError):
            with replacing(file) as draft, opened(file, "rb") as source, opened(draft, "wb") as target:
                target.writelines(row for row in _rows(source) if not _holds(row, wanted))
            os.utime(file, (kept.st_atime, kept.st_mtime))
            return
    file.unlink(missing_ok=True)


def _holds(row: bytes, wanted: Wanted) -> bool:
    return wanted.text in (text := decoded(row)) and bool(wanted.in_tables.search(text))


def _opener(file: Path) -> Callable[[Path, str], IO[bytes]]:
    with file.open("rb") as stream:
        start = stream.read(8)
    return next((unpack for magic, unpack in COMPRESSED.items() if start.startswith(magic)), Path.open)


def _rows(lines: IO[bytes]) -> Iterator[bytes]:
    """Join the lines that a quoted cell runs over. After a few, it must have been a stray quote."""
    row: list[bytes] = []
    for line in lines:
        row.append(line)
        if sum(part.count(b'"') for part in row) % 2 == 0:
            yield b"".join(row)
            row = []
        elif len(row) > _MOST_LINES:
            yield from row
            row = []
    yield from row
