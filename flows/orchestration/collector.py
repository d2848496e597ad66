"""Keeping Python's garbage collector from slowing a short-lived process of paxcast's own."""

import atexit
import gc


def collect_seldom() -> None:
    """The libraries make millions of lasting objects, which it would scan often, and again at exit."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
