"""Who called the flow that is running. The workspace is no parameter: a form must not choose a folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from paxcast.flows.workspace.home import Home


@dataclass
class Caller:
    """The workspace that a flow works on, and how the flow was started."""

    home: Home
    recorded: bool = False
    """Whether flows and tasks run through Prefect."""
    deployed: bool = False
    """Whether a deployment started the flow. Other deployments then carry out its requests."""
    warnings: list[str] = field(default_factory=list)
    """Trouble with Prefect, and what the models logged, for the flow's summary."""

    def take_warnings(self) -> list[str]:
        """Return the warnings, and forget them."""
        taken = self.warnings.copy()
        self.warnings.clear()
        return taken


current: ContextVar[Caller | None] = ContextVar("caller", default=None)


def caller() -> Caller:
    """Return the caller of the flow that this code runs in."""
    found = current.get()
    assert found is not None, "Call flows within `called_by`."
    return found


@contextmanager
def called_by(who: Caller) -> Iterator[None]:
    """Make `who` the caller, who then hears of every warning that paxcast logs."""
    token = current.set(who)
    try:
        with collecting_warnings(who.warnings):
            yield
    finally:
        current.reset(token)


_MOST_WARNINGS = 8
_MORE = "There were more warnings, which --verbose shows."


@contextmanager
def collecting_warnings(warnings: list[str]) -> Iterator[None]:
    """Append to the list the first few different warnings that any thread logs within the block."""

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            text = record.getMessage()
            if text not in warnings and _MORE not in warnings:
                warnings.append(text if len(warnings) < _MOST_WARNINGS else _MORE)

    log, collector = logging.getLogger("paxcast"), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield
    finally:
        log.removeHandler(collector)
