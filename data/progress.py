"""Telling whoever waits for long work how far it has got."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Progress = Callable[[str, int, int], None]
"""Takes the work's title, the parts done, and the parts in all."""

_watcher: ContextVar[Progress | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Progress | None) -> Iterator[None]:
    """Send `watcher` all that is reported within the block."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def report(title: str, done: int, total: int) -> None:
    """Say how many parts of some work are done. It is over once all are."""
    if watcher := _watcher.get():
        watcher(title, done, total)


@contextmanager
def step(title: str, total: int = 1) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the parts done so far. However the block ends, the step is then over."""
    report(title, 0, total)
    try:
        yield lambda done: report(title, done, total)
    finally:
        report(title, total, total)
