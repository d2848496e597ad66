"""Running the nights that Prefect did not: because `paxcast serve` was down, or Prefect's server was."""

import asyncio
import subprocess
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from prefect.server.schemas.schedules import CronSchedule

from paxcast.flows.runtime import failures
from paxcast.flows.settings.environment import python_module
from paxcast.flows.settings.operating import ScheduleSettings
from paxcast.flows.workspace.home import Dataset, Home
from paxcast.flows.workspace.status import status

GRACE = timedelta(minutes=10)
"""How late Prefect may be. Less would double a night that is slow to start, and more delays a missed one."""
_POLL_SECONDS = 30


def last_due(schedule: ScheduleSettings, before: datetime) -> datetime:
    """Ask Prefect's scheduler when a night was last due. It has its own rule for a change of the clocks."""
    cron, before = CronSchedule(cron=schedule.cron, timezone=schedule.timezone), before.astimezone(UTC)
    span = timedelta(minutes=1)
    # It counts only forwards, and gives a limited number of times at once.
    while not (times := asyncio.run(cron.get_dates(start=before - span, end=before))):
        span *= 2
    while times:
        last: datetime = times[-1]
        times = asyncio.run(cron.get_dates(start=last.astimezone(UTC) + timedelta(seconds=1), end=before))
    return last


class MissedNights:
    """Runs each missed night once, in a process of its own, just as cron would."""

    def __init__(self, home: Home, paused: Callable[[Dataset], bool], say: Callable[[str], None]) -> None:
        self._home, self._paused, self._say = home, paused, say
        self._since = datetime.now(UTC)
        self._checked: dict[str, datetime] = {}
        self._running: list[subprocess.Popen[bytes]] = []

    def check(self, now: datetime) -> None:
        """Start a run for each dataset that has had none since it was last due."""
        self._running = [process for process in self._running if process.poll() is None]
        due = last_due(self._home.configuration.schedule, max(now - GRACE, self._since))
        for dataset in self._home.datasets():
            if self._checked.get(dataset.name) == due or dataset.is_locked():
                continue
            # Prefect pauses its schedules while paxcast is down, so a pause from then is nobody's wish.
            if self._last_ended(dataset) < due and not (due > self._since and self._paused(dataset)):
                self._say(f"{dataset.name} missed the night of {due:%Y-%m-%d %H:%M}, and runs it now.")
                where = "--home", str(self._home.folder), "--dataset", dataset.name
                command = python_module("paxcast.cli.main", "run", "--scheduled", *where)
                self._running.append(subprocess.Popen(command, stdin=subprocess.DEVNULL))
            self._checked[dataset.name] = due

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Check at once, and then regularly until the block ends."""
        stop = threading.Event()

        def watch() -> None:
            while not stop.is_set():
                try:
                    self.check(datetime.now(UTC))
                except Exception as error:
                    self._say(f"Cannot tell whether a night was missed: {error}")
                stop.wait(_POLL_SECONDS)

        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            for process in self._running:
                process.terminate()
                process.wait()

    def _last_ended(self, dataset: Dataset) -> datetime:
        """Return when the last night ended, scheduled or not. A new dataset has missed none before now."""
        run = failures.read_last_run(self._home.folder, dataset.name)
        facts = status(self._home, dataset.name)["datasets"].get(dataset.name, {})
        times = [run.ended] if run and run.ended else []
        if facts.get("ran_at") and "forecasts" not in facts["undelivered"]:
            times.append(datetime.fromisoformat(facts["ran_at"]))
        begun = run is not None or facts.get("ran_at")
        return max(times, default=datetime.min.replace(tzinfo=UTC) if begun else self._since)
