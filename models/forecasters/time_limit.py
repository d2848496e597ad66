"""Running other people's model code under a real time limit.

Compiled code cannot be interrupted, so it runs in a child process that ends itself when its time is up. A
child is started once and reused, and ends with its parent.
"""

import atexit
import faulthandler
import logging
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from paxcast.data.errors import PaxcastError

_Result = TypeVar("_Result")
_Child = subprocess.Popen[bytes]
_idle: SimpleQueue[_Child] = SimpleQueue()
_log = logging.getLogger(__name__)


def isolated(what: str, function: Callable[..., _Result], *arguments: Any) -> _Result | None:
    """Call `function` in a child. If it raises, crashes or passes its `limit`, log that and return None."""
    try:
        return in_child(function, *arguments)
    except (PaxcastError, TimeoutError) as error:
        _log.warning("%s gave no forecast: %s", what, error)
        return None


def in_child(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Call `function` in a child. Its error becomes a `PaxcastError`, and the child's end a timeout."""
    request = pickle.dumps((function, arguments))
    child = _child()
    assert child.stdin and child.stdout
    try:
        child.stdin.write(request)
        child.stdin.flush()
        result, failure = pickle.load(child.stdout)
    except (EOFError, OSError, pickle.UnpicklingError):
        _end(child)
        raise TimeoutError("it passed its time limit or crashed") from None
    except BaseException:
        _end(child)
        raise
    _idle.put(child)
    if failure:
        raise PaxcastError(failure)
    return result  # type: ignore[no-any-return]


@contextmanager
def limit(seconds: float) -> Iterator[None]:
    """End this process if the block takes longer. Only for code run `in_child`."""
    faulthandler.dump_traceback_later(seconds, exit=True)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def check_seconds(member: str, seconds: object) -> None:
    if not isinstance(seconds, int | float) or not 0.001 <= seconds <= 86_400:
        raise PaxcastError(f"forecast.arguments.{member}: seconds must be a number from 0.001 to 86400.")


def _child() -> _Child:
    with suppress(Empty):
        while (child := _idle.get_nowait()).poll() is not None:
            _end(child)
        return child
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OMP_NUM_THREADS": "1"},
    )


def _end(child: _Child) -> None:
    with suppress(OSError), child:
        child.kill()


@atexit.register
def _end_idle() -> None:
    while not _idle.empty():
        _end(_idle.get())


def _serve() -> None:
    # What a model prints must not land among the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        # A model's own workers would hold the pipe open, and the parent would wait for them.
        os.register_at_fork(after_in_child=replies.close)
    warnings.simplefilter("ignore")
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        function, arguments = pickle.load(sys.stdin.buffer)
        try:
            reply = pickle.dumps((function(*arguments), None))
        except Exception as error:
            reply = pickle.dumps((None, str(error) if isinstance(error, PaxcastError) else repr(error)))
        replies.write(reply)
        replies.flush()


if __name__ == "__main__":
    _serve()
