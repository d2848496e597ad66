"""The files that wait in an inbox. Looking imports nothing slow."""

from pathlib import Path

from paxcast.flows.storage.home import Dataset

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_LITTER = ("thumbs.db", "desktop.ini")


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
    return not (name.startswith((".", "~$")) or name.lower().endswith(_UNFINISHED) or name.lower() in _LITTER)


def _finished_files(folder: Path) -> list[Path]:
    return [file for file in folder.glob("*") if file.is_file() and is_finished(file.name)]
