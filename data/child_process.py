"""Calling a module that is slow to import in a process of its own, which imports it on another core.

The process answers each call that comes on its standard input, and ends when that closes. If it fails in any
way, the call is made in the caller's process instead, which raises any error as it would have without it. So
a function that is called this way must be safe to repeat.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from paxcast.data.interpreter import call_with_stack_room, tune_interpreter
from paxcast.data.processes import start_module

_running: ContextVar[dict["ChildProcess", subprocess.Popen[bytes]] | None] = ContextVar(
    "children", default=None
)


@contextmanager
def child_processes() -> Iterator[None]:
    """Let them start during the block, and end them with it. A lasting program does better to import once."""
    running: dict[ChildProcess, subprocess.Popen[bytes]] = {}
    token = _running.set(running)
    try:
        yield
    finally:
        for child in running:
            child.stop()
        _running.reset(token)


def can_fork() -> bool:
    """Whether a child may now be a copy of this process. A user's own program is never copied.

    Another thread may hold a lock that the child needs, and macOS's own libraries do not survive a fork.
    """
    return _running.get() is not None and sys.platform == "linux" and threading.active_count() == 1


@dataclass(frozen=True)
class ChildProcess:
    library: str
    """The slow import. A caller that has made it needs no child."""
    load: Callable[[], ModuleType]
    """Imports the module whose functions are called."""
    prepare: Callable[[], None] | None = None
    """Runs first, and only in the child. Both functions are found there by name."""

    def start(self) -> None:
        """Begin the import, unless it has begun or this is outside `child_processes`."""
        running, pipe = _running.get(), subprocess.PIPE
        if running is None or self.library in sys.modules or self.started:
            return
        self.stop()
        names = [f"{step.__module__}:{step.__name__}" for step in (self.prepare, self.load) if step]
        with suppress(OSError):
            running[self] = start_module(
                __name__, names, {}, can_fork(), stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )

    @property
    def started(self) -> bool:
        return self._process() is not None

    def stop(self) -> None:
        """End the process now. Between calls it has nothing to lose."""
        if process := (_running.get() or {}).get(self):
            with suppress(OSError), process:
                process.kill()

    def call(self, function: str, *arguments: object) -> Any:
        if (process := self._process()) and process.stdin and process.stdout:
            try:
                pickle.dump((function, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.stop()
        return getattr(self.load(), function)(*arguments)

    def _process(self) -> subprocess.Popen[bytes] | None:
        process = (_running.get() or {}).get(self)
        return process if process and process.poll() is None else None


def _answer_calls(*steps: str) -> None:
    # Whatever a library prints must stay out of the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    tune_interpreter()
    *_, module = (resolve_name(step)() for step in steps)
    while True:  # Until the end of the input raises.
        function, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(module, function)(*arguments), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    call_with_stack_room(lambda: _answer_calls(*sys.argv[1:]))
