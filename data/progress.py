"""Telling whoever waits for a long file how far it has got."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_watcher: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watched_by(watcher: Callable[[str, int, int], None]) -> Iterator[None]:
    """Within the block, `watcher` is given each step's title, its parts done and its parts in all."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def step(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the parts done so far. However the block ends, the step is then over."""
    watcher = _watcher.get() or (lambda *_: None)
    watcher(title, 0, total)
    try:
        yield lambda done: watcher(title, done, total)
    finally:
        watcher(title, total, total)
