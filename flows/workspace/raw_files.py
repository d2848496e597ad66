"""Deleting old files from ingested/ and refused/, which may hold names. `undo` does not need them."""

import time

from paxcast.data.wording import counted
from paxcast.flows.engine.outcome import Action, Outcome
from paxcast.flows.workspace.changes import announcements, last_day
from paxcast.flows.workspace.commit import append
from paxcast.flows.workspace.home import Dataset


def remove_expired(dataset: Dataset, dry_run: bool = False) -> list[str]:
    """Delete the files that have been kept for longer than `retention.file_days`, and say so."""
    retention = dataset.home.configuration.retention
    folders = dataset.folder("ingested"), dataset.folder("refused")
    kept = {file: file.stat().st_mtime for folder in folders for file in folder.rglob("*") if file.is_file()}
    expired = sorted(file for file in kept if kept[file] < time.time() - retention.file_days * 86_400)
    if expired and "file_days" not in retention.model_fields_set:
        # Earlier versions kept files for good, so theirs stay until someone has chosen a period.
        for (upgraded,) in dataset.select("mark", "watermarks", "AND source = 'retention'"):
            expired = [file for file in expired if kept[file] > float(upgraded)]
    if not expired:
        return []
    count = counted(len(expired), "file")
    which = f"{count} kept for over {retention.file_days:g} days in ingested/ and refused/"
    will = f"{which} will be deleted, such as {expired[0].name}."
    if dry_run:
        return [will]
    announcements.info("%s", will)
    append(dataset, Outcome(last_day(dataset), actions=[Action(None, "expire", f"Deleted {which}", "done")]))
    for file in expired:
        file.unlink(missing_ok=True)
    return [f"Deleted {which}."]
