"""Catching the warnings that paxcast logs, so that they reach a person."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collecting_warnings(warnings: list[str]) -> Iterator[None]:
    """Append to the list each warning that any thread logs within the block."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warnings.append(record.getMessage())

    log, collector = logging.getLogger("paxcast"), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield
    finally:
        log.removeHandler(collector)
