"""Taking in the files that wait in a dataset's inbox, or that a user names."""

import itertools
import os
import re
import shlex
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import duckdb
import pandas as pd

from paxcast.data.errors import Held, PaxcastError
from paxcast.data.ingest.ingestion import ingest, preview
from paxcast.data.ingest.receipt import Receipt
from paxcast.data.reading.questions import Unclear, as_flags
from paxcast.data.settings import InputSettings
from paxcast.flows.results.summary import Summary
from paxcast.flows.workspace import file_alarms
from paxcast.flows.workspace.booking_ids import erased_in
from paxcast.flows.workspace.home import Dataset, Subfolder

_QUIET_SECONDS = 1.0
_DOCUMENTED = 10
"""Of many files, the last so many get a page in the Data Docs. It takes most of a short file's time."""


class Refused(PaxcastError):
    """A file could not be ingested, by its own fault and not the workspace's or the machine's."""

    @property
    def is_held(self) -> bool:
        """Whether the file could be read, and was held back because its rows look wrong."""
        return isinstance(self.__cause__, Held)


def empty_inbox(dataset: Dataset, summary: Summary) -> None:
    """Move each file to ingested/, or else to refused/ with its reason and a data alarm."""
    files = arrivals(dataset)
    for at, file in enumerate(files):
        _wait_until_written(file)
        try:
            documented = len(files) - at <= _DOCUMENTED
            summary.receipts.append(ingest_file(dataset, file, dataset.settings.input, documented=documented))
        except Refused as error:
            refuse(dataset, file, error, summary)
        else:
            _keep(dataset, file, "ingested")


def refuse(dataset: Dataset, file: Path, error: Refused, summary: Summary) -> None:
    """Move a file to refused/, with its reason and a data alarm."""
    moved = _keep(dataset, file, "refused")
    reason, place = str(error), f" It is now in {moved.parent}."
    which = ["--dataset", dataset.name] if len(dataset.home.configuration.datasets) > 1 else []
    if error.is_held:
        command = shlex.join(["paxcast", "ingest", str(moved), "--accept", *which])
        reason, place = f"{error} If it is right, run `{command}`.", ""
    elif isinstance(unclear := error.__cause__, Unclear):
        options = [*as_flags(unclear.guessed({})), *which, "--home", str(dataset.home.folder)]
        command = shlex.join(["paxcast", "ingest", str(moved), *options])
        reason, place = f"{unclear.reason} {unclear.condition}, run `{command}`.", ""
    file_alarms.record_refusal(dataset, reason, "held" if error.is_held else "refused")
    moved.with_name(f"{moved.name}.reason.txt").write_text(f"{reason}\n", encoding="utf-8")
    summary.warnings.append(reason + place)


def ingest_files(
    dataset: Dataset,
    sources: Sequence[Path | pd.DataFrame],
    settings: InputSettings,
    dry_run: bool = False,
    accept: bool = False,
) -> Summary:
    """Ingest each file in turn. One that is refused or held back does not stop the others."""
    summary = Summary(dataset.name)
    for at, source in enumerate(sources):
        try:
            documented = len(sources) - at <= _DOCUMENTED
            summary.receipts.append(ingest_file(dataset, source, settings, dry_run, accept, documented))
        except Refused as error:
            advice = " If it is right, ingest it with --accept." if error.is_held else ""
            summary.failures.append(f"{error}{advice}")
            if isinstance(error.__cause__, Unclear) and isinstance(source, Path):
                summary.unclear[str(source)] = error.__cause__
            if error.is_held and not dry_run:
                file_alarms.record_refusal(dataset, summary.failures[-1], "held")
    return summary


def operators_zone(dataset: Dataset) -> str | None:
    """Return the zone in which days end unless `input.timezone` names one, or None for this machine's."""
    zone = dataset.home.configuration.schedule.timezone
    # UTC is what the schedule says until someone sets it, and under cron nobody does.
    return None if zone == "UTC" else zone


def ingest_file(
    dataset: Dataset,
    source: Path | pd.DataFrame,
    settings: InputSettings,
    dry_run: bool = False,
    accept: bool = False,
    documented: bool = True,
) -> Receipt:
    """Ingest one file, and keep the warnings about it in the same transaction."""
    store = dataset.home.store
    with store.transaction():
        try:
            receipt = (preview if dry_run else partial(ingest, documented=documented))(
                store, dataset.name, dataset.settings.kind, source, settings, accept, operators_zone(dataset)
            )
        except PaxcastError as error:
            raise Refused(str(error)) from error
        except (OSError, MemoryError, ImportError, duckdb.OperationalError):
            raise
        except Exception as error:
            name = source.name if isinstance(source, Path) else "The data frame"
            raise Refused(f"{name} was refused. Reading it failed with {error!r}.") from error
        for warning in () if dry_run else receipt.warnings:
            file_alarms.record_warning(dataset, warning)
        was_refused = isinstance(source, Path) and source.resolve().parent == dataset.folder("refused")
        if (accept or was_refused) and not dry_run:
            file_alarms.end_refusal(dataset, receipt.file)
    return receipt


def _wait_until_written(file: Path) -> None:
    """Give a file that is still being copied a minute to finish."""
    for _ in range(60):
        age = time.time() - file.stat().st_mtime
        if not 0 <= age < _QUIET_SECONDS:
            return
        time.sleep(_QUIET_SECONDS - age)


def _keep(dataset: Dataset, file: Path, where: Subfolder) -> Path:
    """Move a file into a folder, with a number before its name if that is taken, and no erased booking."""
    folder = dataset.folder(where)
    folder.mkdir(parents=True, exist_ok=True)
    names = itertools.chain([file.name], (f"{number}-{file.name}" for number in itertools.count(2)))
    kept = Path(shutil.move(file, next(folder / name for name in names if not (folder / name).exists())))
    # Its retention counts from now. Only its owner may say so, and it otherwise counts from its writing.
    with suppress(PermissionError):
        os.utime(kept)
    for booking in erased_in(dataset.home.store, kept):
        # A refused file may yet be accepted, so it is never deleted.
        if kept.exists() and (where == "ingested" or booking.can_edit(kept)):
            booking.erase_from(kept)
    return kept


_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_SYSTEM_FILES = re.compile(r"thumbs\.db|desktop\.ini|_[\w-]+|.*_\$folder\$")
"""What Windows leaves in a folder, and Spark and Hadoop beside their tables, such as `_SUCCESS`."""


def arrivals(dataset: Dataset) -> list[Path]:
    """List the files in the inbox, oldest first, so that the newest has the last word."""
    inbox = dataset.folder("inbox")
    folders = [inbox, inbox.parent] if len(dataset.home.configuration.datasets) == 1 else [inbox]
    found = [file for folder in folders for file in _finished_files(folder)]
    return sorted(found, key=lambda file: (file.stat().st_mtime, file.name))


def unclaimed(dataset: Dataset) -> list[Path]:
    """List the files that lie in inbox/ itself when it cannot be told whose they are."""
    several = len(dataset.home.configuration.datasets) > 1
    return _finished_files(dataset.folder("inbox").parent) if several else []


def is_finished(name: str) -> bool:
    """Tell by its name whether a file is meant to be read."""
    name = name.lower()
    return not (name.startswith((".", "~$")) or name.endswith(_UNFINISHED) or _SYSTEM_FILES.fullmatch(name))


def _finished_files(folder: Path) -> list[Path]:
    return [file for file in folder.glob("*") if file.is_file() and is_finished(file.name)]
