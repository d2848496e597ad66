"""Telling people how a run that nobody watched ended. None of it waits in the journal."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from pathlib import Path

from paxcast.data.errors import PaxcastError
from paxcast.flows.environment import loopback_without_proxy, without_passwords
from paxcast.flows.outbox.notifying import broadcast
from paxcast.flows.settings import configuration
from paxcast.flows.settings.operating import NAME_PATTERN, NotifySettings, ServerSettings
from paxcast.flows.storage.home import Dataset, Home
from paxcast.flows.unattended import last_run
from paxcast.flows.unattended.watchdog import watchdog

_RESUMES = "The next run picks up where it stopped."
_DIED = "Its process was killed or crashed. A lack of memory is the usual cause."
_SERVE = "(serve)"
"""No dataset can have this name."""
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
                last_run.update(folder, dataset, ended=ended, ok=False)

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
    last_run.update(folder, dataset.name, ended=datetime.now(UTC), ok=True)
    # One dataset's success must not hide another's failure.
    runs = [last_run.read(folder, each.name) for each in home.datasets()]
    faults = _call_heartbeat(home.configuration.notify) if all(run.ok for run in runs if run) else []
    lines, last = [*warnings, *faults], last_run.read(folder, dataset.name)
    title = f"{dataset.label}: the night ran, with warnings"
    known = last is not None and set(lines) <= set(last.warned)
    if known or broadcast(home.configuration.notify.targets(), title, "\n".join(lines)):
        last_run.update(folder, dataset.name, warned=lines)
    return faults


def notify_once(folder: Path, title: str | None, body: str = "") -> None:
    """Tell of trouble with `paxcast serve`, but not again at every restart. No title means it is over."""
    prefix, urls = _recipients(folder)
    last, body = last_run.read(folder, _SERVE), without_passwords(body)
    if not urls or (last and last.warned == [body]):
        return
    with loopback_without_proxy(), suppress(OSError):
        if title is None or broadcast(urls, f"{prefix}: {title}", body):
            last_run.update(folder, _SERVE, warned=[body])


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
