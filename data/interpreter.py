"""Getting Python, and the C library under it, to spend less time and memory."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Callable

_MANY_MODULES = 20
_M_ARENA_MAX = -8


def tune_interpreter() -> None:
    """Call this before the slow imports, and only in a process of paxcast's own."""
    _collect_seldom()
    # A thread that returns from NumPy or Arrow would wait 5 ms, each time, for one that is importing.
    sys.setswitchinterval(0.001)
    # OpenBLAS's threads spin for 2 ** this many cycles, by default 2 ** 28, before they leave a core free.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    # Until glibc has seen a large block freed, it takes each smaller one from the system and gives it back.
    bytes(2**24)
    # By default each thread gets a heap of its own, whose freed memory no other thread can use.
    if "MALLOC_ARENA_MAX" not in os.environ:
        _call_glibc("mallopt", _M_ARENA_MAX, 2)


def call_with_stack_room(work: Callable[[], object]) -> None:
    """Call something that imports large libraries, which then takes a tenth less time.

    CPython keeps its frames in blocks of 16 kB, and maps and unmaps one each time that a call crosses into
    it. One oversized frame gets a block with room for all the calls below it.
    """

    def call() -> None:
        work()

    call.__code__ = call.__code__.replace(co_stacksize=2**15)
    call()


def release_memory() -> None:
    """Hand freed memory back to the system."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def _collect_seldom() -> None:
    """The libraries make millions of lasting objects, which the collector would scan often, and at exit."""
    modules = 0

    def spare_imports(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "start":
            if len(sys.modules) > modules + _MANY_MODULES:
                gc.freeze()
            modules = len(sys.modules)

    gc.set_threshold(100_000)
    gc.callbacks.append(spare_imports)
    atexit.register(gc.freeze)
