"""How each dataset's last scheduled run ended. It is a file, because the database may be what failed."""

from datetime import datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from paxcast.flows.storage.files import replacing


class LastRun(BaseModel):
    ended: datetime | None = None
    """None while it runs, or if it died."""
    ok: bool = False
    warned: list[str] = []
    """The warnings last sent. One that lasts for weeks is sent once."""


def read(folder: Path, dataset: str) -> LastRun | None:
    """Return None if the dataset has had no scheduled run."""
    try:
        return LastRun.model_validate_json(_file(folder, dataset).read_bytes())
    except (OSError, ValidationError):
        return None


def update(folder: Path, dataset: str, **changes: object) -> None:
    run = (read(folder, dataset) or LastRun()).model_copy(update=changes)
    with replacing(_file(folder, dataset)) as draft:
        draft.write_text(run.model_dump_json(), encoding="utf-8")


def _file(folder: Path, dataset: str) -> Path:
    return folder / ".locks" / f"scheduled-{dataset}.json"
