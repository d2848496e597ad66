"""The files that a form in the dashboard names, and the places for a question's results."""

from datetime import datetime
from pathlib import Path

from paxcast.data.errors import PaxcastError
from paxcast.flows.results.writers import check_format
from paxcast.flows.workspace.home import Dataset, Home


def named_file(home: Home, name: str) -> Path:
    """Return a file in the workspace's folder. A form must not read the server's others, or the records."""
    file = (home.folder / name).resolve()
    if not (file.is_relative_to(home.folder) and file.is_file()):
        raise PaxcastError(
            f"The workspace has no file {name!r}. Put it in the workspace's folder, and name it from there, "
            "such as trials/storm.csv."
        )
    home.check_target(file)
    return file


def check_out(home: Home, out: Path | str | None, is_folder: bool) -> None:
    """Refuse a place for results before the work is done, and not after."""
    if out is None:
        return
    home.check_target(path := Path(out))
    if path.exists() and path.is_dir() != is_folder:
        raise PaxcastError(f"--out names a {'folder' if is_folder else 'file'}, and {path} is not one.")
    if not is_folder:
        check_format(path)


def new_results(dataset: Dataset, question: str) -> Path:
    """Name a folder that `paxcast serve` serves, and that no earlier run's link points to."""
    return dataset.folder("replays") / f"{question}-{datetime.now():%Y%m%d-%H%M%S-%f}"
