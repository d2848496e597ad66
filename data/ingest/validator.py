"""Great Expectations in a process of its own: `python -m paxcast.data.ingest.validator`.

Its import takes seconds and a sixth of a gigabyte. Apart, that goes on beside a command's own start and its
reading, and the memory is free again for the night. The process answers each call that comes on its standard
input, and ends when that closes. If it fails in any way, the call is made in the caller's process instead,
which raises any error as it would have without it.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType
from typing import Any, Literal

from paxcast.data.interpreter import call_with_stack_room, tune_interpreter
from paxcast.data.processes import python_module

_process: ContextVar[subprocess.Popen[bytes] | None] = ContextVar("validator", default=None)


@contextmanager
def started() -> Iterator[None]:
    """Validate in another process during the block, unless this one is ready to."""
    process, pipe = None, subprocess.PIPE
    if "great_expectations" not in sys.modules:
        with suppress(OSError):
            process = subprocess.Popen(
                python_module(__name__), stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
            )
    token = _process.set(process)
    try:
        yield
    finally:
        stop()
        _process.reset(token)


def is_running() -> bool:
    """Whether there is such a process, and it has not ended."""
    process = _process.get()
    return process is not None and process.poll() is None


def stop() -> None:
    """End any such process now. Between calls it has nothing to lose."""
    if process := _process.get():
        with suppress(OSError), process:
            process.kill()


def call(function: Literal["run", "publish"], *arguments: object) -> Any:
    """Call a function of `suites`."""
    process = _process.get()
    if process and process.stdin and process.stdout and process.poll() is None:
        try:
            pickle.dump((function, arguments), process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            stop()
    return getattr(_suites(), function)(*arguments)


def _suites() -> ModuleType:
    try:
        return import_module("paxcast.data.ingest.suites")
    except Exception as error:
        raise ImportError(f"Great Expectations cannot be imported ({error}). Install it again.") from error


def _answer_calls() -> None:
    # Whatever a library prints must stay out of the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    tune_interpreter()
    suites = _suites()
    while True:  # Until the end of the input raises.
        function, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(suites, function)(*arguments), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    call_with_stack_room(_answer_calls)
