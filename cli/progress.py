"""Showing how far long work has come, and how long it still has to go."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich import progress as bars
from rich.console import Console

from paxcast.cli.terminal import say
from paxcast.data.progress import Progress

_SECONDS_BETWEEN_LINES = 30
_SECONDS_TO_ESTIMATE = 5


@dataclass
class Pace:
    """How one piece of work is going. Its first step is not counted, since that also starts the workers."""

    since: float | None = None
    done: int = 0

    def describe(self, done: int, total: int, now: float) -> str:
        """Say what is done, and once the pace is known, how long the rest will take."""
        count = f"{done:,}/{total:,}" if total > 1 else ""
        if self.since is None:
            self.since, self.done = now if done else None, done
        elif done > self.done and now - self.since >= _SECONDS_TO_ESTIMATE:
            left = (now - self.since) * (total - done) / (done - self.done)
            return f"{count}, about {_duration(left)} left"
        return count


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Show a bar for each piece of work while it lasts. A log gets a line every half minute."""
    console = Console(stderr=True)
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[count]}"),
    )
    display = bars.Progress(*columns, console=console, transient=True)
    paces: dict[str, Pace] = {}
    shown: dict[str, bars.TaskID] = {}
    logged: dict[str, float] = {}

    def report(title: str, done: int, total: int) -> None:
        if done >= total:
            paces.pop(title, None)
            logged.pop(title, None)
            if title in shown:
                display.remove_task(shown.pop(title))
            return
        now = time.monotonic()
        count = paces.setdefault(title, Pace()).describe(done, total, now)
        if console.is_terminal:
            if title not in shown:
                display.start()
                shown[title] = display.add_task(title, total=total if total > 1 else None, count="")
            display.update(shown[title], completed=done, count=count)
        elif title.startswith("Waiting"):
            say(title, error=True)
        elif now - logged.setdefault(title, now) >= _SECONDS_BETWEEN_LINES:
            logged[title] = now
            say(f"{title}: {count}", error=True)

    try:
        yield report
    finally:
        display.live.stop()


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    return f"{round(seconds / 60)} min" if seconds < 90 * 60 else f"{seconds / 3600:.1f} h"
