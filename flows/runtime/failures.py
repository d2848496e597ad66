"""Telling people how a run that nobody watched has ended. These messages never wait in the journal."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing
from paxcast.flows.runtime.watchdog import watchdog
from paxcast.flows.settings import configuration
from paxcast.flows.settings.environment import loopback_without_proxy
from paxcast.flows.settings.operating import NAME_PATTERN, NotifySettings, ServerSettings
from paxcast.flows.settings.secrets import without_passwords
from paxcast.flows.workspace.home import Dataset, Home
from paxcast.flows.workspace.notifying import broadcast

_RESUMES = "The next run picks up where it stopped."
_DIED = "Its process was killed or crashed. A lack of memory is the usual cause."
_SERVE = "(serve)"
"""The name under which `paxcast serve` keeps its own last warning. No dataset can have it."""
_guarded: ContextVar[bool] = ContextVar("guarded", default=False)


@contextmanager
def notifying_failure(folder: Path, dataset: str | None, work: str = "night") -> Iterator[None]:
    """Send a message if the block raises or its process dies, even if paxcast.toml cannot be read."""
    if _guarded.get():
        yield
        return
    prefix, urls = _recipients(folder)
    title = f"{prefix}{f'-{dataset}' if dataset else ''}: the {work} failed"

    def note(ended: datetime | None) -> None:
        # A full disk must not stop the message.
        with suppress(OSError):
            if work == "night" and dataset and re.fullmatch(NAME_PATTERN, dataset):
                update_last_run(folder, dataset, ended=ended, ok=False)

    token = _guarded.set(True)
    note(ended=None)
    with loopback_without_proxy(), watchdog(urls, title, f"{_DIED}\n{_RESUMES}"):
        try:
            yield
        except BaseException as error:
            # A run that was stopped has not ended, so `paxcast serve` makes it up.
            stopped = not isinstance(error, Exception)
            note(ended=None if stopped else datetime.now(UTC))
            cause = "It was stopped." if stopped else without_passwords(str(error) or repr(error))
            broadcast(urls, title, f"{cause}\n{_RESUMES}")
            raise
        finally:
            _guarded.reset(token)


def report_success(dataset: Dataset, warnings: Sequence[str]) -> list[str]:
    """Call the heartbeat address, and send any new warnings. Return what could not be done."""
    home, folder = dataset.home, dataset.home.folder
    update_last_run(folder, dataset.name, ended=datetime.now(UTC), ok=True)
    # One dataset's success must not hide another's failure.
    runs = [read_last_run(folder, each.name) for each in home.datasets()]
    faults = _call_heartbeat(home.configuration.notify) if all(run.ok for run in runs if run) else []
    lines, last = [*warnings, *faults], read_last_run(folder, dataset.name)
    title = f"{dataset.label}: the night ran, with warnings"
    known = last is not None and set(lines) <= set(last.warned)
    if known or broadcast(home.configuration.notify.targets(), title, "\n".join(lines)):
        update_last_run(folder, dataset.name, warned=lines)
    return faults


def notify_once(folder: Path, title: str | None, body: str = "") -> None:
    """Tell of trouble with `paxcast serve`, but not again at every restart. No title means it is over."""
    prefix, urls = _recipients(folder)
    last, body = read_last_run(folder, _SERVE), without_passwords(body)
    if not urls or (last and last.warned == [body]):
        return
    with loopback_without_proxy(), suppress(OSError):
        if title is None or broadcast(urls, f"{prefix}: {title}", body):
            update_last_run(folder, _SERVE, warned=[body])


def _call_heartbeat(settings: NotifySettings) -> list[str]:
    if not (url := settings.heartbeat_url()):
        return []
    import httpx

    try:
        answer = httpx.get(url, timeout=20, follow_redirects=True)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        # The error's own text may quote the address, which is a secret.
        return [f"The heartbeat address did not answer ({type(error).__name__})."]
    return [] if answer.is_success else [f"The heartbeat address answered {answer.status_code}."]


def _recipients(folder: Path) -> tuple[str, list[str]]:
    """Return the prefix of the workspace's names, and its Apprise URLs."""
    with suppress(PaxcastError):
        settings = Home.open(folder).configuration
        return settings.server.prefix, settings.notify.targets()
    text = ""
    with suppress(OSError):
        text = (folder / configuration.FILE).read_text(encoding="utf-8-sig", errors="replace")
    # The file may not even be TOML, so the URLs are picked out of its text.
    text = re.sub(r"(^|\s)#.*", "", text)
    lists = re.findall(r"""\burls\s*=\s*\[?((?:\s*["'][^"'\n]*["']?\s*,?)+)""", text)
    urls = re.findall(r"""\w+://[^"'\s]+""", " ".join(lists))
    return ServerSettings().prefix, NotifySettings.model_validate({"urls": urls}).targets()


class LastRun(BaseModel):
    """How a dataset's last scheduled run ended. It is a file, because the database may be what failed."""

    ended: datetime | None = None
    """None while it runs, or if it died."""
    ok: bool = False
    warned: list[str] = []
    """The warnings last sent. One that lasts for weeks is sent once."""


def read_last_run(folder: Path, dataset: str) -> LastRun | None:
    """Return how the last scheduled run ended, or None if there has been none."""
    try:
        return LastRun.model_validate_json(_last_run_file(folder, dataset).read_bytes())
    except (OSError, ValidationError):
        return None


def update_last_run(folder: Path, dataset: str, **changes: object) -> None:
    run = (read_last_run(folder, dataset) or LastRun()).model_copy(update=changes)
    with replacing(_last_run_file(folder, dataset)) as draft:
        draft.write_text(run.model_dump_json(), encoding="utf-8")


def _last_run_file(folder: Path, dataset: str) -> Path:
    return folder / ".locks" / f"scheduled-{dataset}.json"
