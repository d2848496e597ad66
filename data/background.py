"""Work that goes on in other threads, while the caller waits on a file, DuckDB or a compiled kernel."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from itertools import islice
from typing import TypeVar

_Item = TypeVar("_Item")
_Made = TypeVar("_Made")
_THREADS = 2


@contextmanager
def preparing(work: Callable[[], object]) -> Iterator[None]:
    """Do, during the block, something whose result is kept for its first use, such as loading a state.

    If it fails, so will that use, which reports it.
    """
    with ThreadPoolExecutor(1) as thread:
        thread.submit(work)
        yield


def ahead(items: Iterable[_Item]) -> Iterator[_Item]:
    """Yield each item, and meanwhile make the next."""
    rest, context = iter(items), copy_context()

    def make() -> list[_Item]:
        return context.run(list, islice(rest, 1))

    with ThreadPoolExecutor(1) as thread:
        due = thread.submit(make)
        while made := due.result():
            due = thread.submit(make)
            yield made.pop()


def map_ahead(function: Callable[[_Item], _Made], items: Iterable[_Item]) -> Iterator[_Made]:
    """Like `map`, but the next two results are made at once meanwhile."""
    due = deque[Future[_Made]]()
    with ThreadPoolExecutor(_THREADS) as threads:
        for item in items:
            due.append(threads.submit(copy_context().run, function, item))
            if len(due) > _THREADS:
                yield due.popleft().result()
        while due:
            yield due.popleft().result()
