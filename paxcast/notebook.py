"""Showing the progress of long work in a notebook, with no need of widgets."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from paxcast.data.progress import Progress, watched_by

_QUIET_SECONDS, _SECONDS_BETWEEN_UPDATES = 1.0, 0.25
_BAR = '<div class="tex2jax_ignore mathjax_ignore"><progress {amount}></progress> {title}</div>'


@contextmanager
def showing_progress(progress: Progress | None) -> Iterator[None]:
    """Send the block's progress to `progress`. Without one, a notebook shows bars until the block ends."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if progress or not hasattr(shell, "kernel"):
        with watched_by(progress):
            yield
        return
    bars = _Bars()
    try:
        with watched_by(bars.report):
            yield
    finally:
        bars.clear()


class _Bars:
    """A bar for each piece of work that is under way. Short work shows nothing."""

    def __init__(self) -> None:
        self._amounts: dict[str, str] = {}
        self._due = time.monotonic() + _QUIET_SECONDS
        self._output: Any = None

    def report(self, title: str, done: int, total: int) -> None:
        if done >= total:
            self._amounts.pop(title, None)
            return
        is_new = title not in self._amounts
        self._amounts[title] = f'value="{done}" max="{total}"' if total > 1 else ""
        # New work may say nothing more for a long time.
        if time.monotonic() >= self._due or (is_new and (self._output or title.startswith("Waiting"))):
            self._due = time.monotonic() + _SECONDS_BETWEEN_UPDATES
            self._show()

    def clear(self) -> None:
        if self._output:
            self._amounts.clear()
            self._show()

    def _show(self) -> None:
        from IPython.display import display

        bars = (
            _BAR.format(amount=amount, title=html.escape(title)) for title, amount in self._amounts.items()
        )
        page = {"text/html": "".join(bars), "text/plain": ", ".join(self._amounts)}
        if self._output:
            self._output.update(page, raw=True)
        else:
            self._output = display(page, raw=True, display_id=True)
