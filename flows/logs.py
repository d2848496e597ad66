"""Catching the warnings that paxcast logs, so that they reach a person."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_MOST = 8
_MORE = "There were more warnings, which --verbose shows."


@contextmanager
def collecting_warnings(warnings: list[str]) -> Iterator[None]:
    """Append to the list the first few different warnings that any thread logs within the block."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            text = record.getMessage()
            if text not in warnings and _MORE not in warnings:
                warnings.append(text if len(warnings) < _MOST else _MORE)

    log, collector = logging.getLogger("paxcast"), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield
    finally:
        log.removeHandler(collector)
