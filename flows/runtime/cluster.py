"""Running chunks of series, or whole shards, on Dask, through prefect-dask."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from contextvars import copy_context
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import dask.config
import distributed
from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext, TaskRunContext
from prefect.settings import get_current_settings
from prefect_dask.task_runners import DaskTaskRunner

from paxcast.data.errors import PaxcastError
from paxcast.flows.settings.environment import is_loopback

_PATIENCE_SECONDS = 60
_CALLS_PER_THREAD = 3
"""Calls in flight for each thread: enough to keep it busy, without a second copy of the fleet."""


class NoCluster(PaxcastError, ConnectionError):
    """The Dask cluster failed. As an OSError it leaves a retraining waiting, and does not drop it."""


@task(task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)
def chunk(name: str, work: Callable[[], Any]) -> Any:
    return work()


class Cluster:
    """A connection to a scheduler, or to a "local" cluster that lasts until `stack` closes."""

    def __init__(self, address: str, workers: int, stack: ExitStack) -> None:
        self._address = address
        if address == "local":
            # Fits under a time limit start a process, which a daemon may not.
            stack.enter_context(dask.config.set({"distributed.worker.daemon": False}))
            layout = {"n_workers": workers, "threads_per_worker": 1, "silence_logs": logging.ERROR}
            private: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None}
            private["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
            tasks = DaskTaskRunner(cluster_kwargs=layout | private)
        else:
            tasks = DaskTaskRunner(address=address)
        try:
            self._client = stack.enter_context(tasks).client
        except OSError as error:
            raise self._lost(str(error)) from None

    def results(self, title: str, calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
        """Yield what each call returns, in order. Dask runs those of a lost worker again on another."""
        ahead, as_tasks = _CALLS_PER_THREAD * self._threads(), self._workers_reach_prefect()
        running: deque[distributed.Future[Any]] = deque()
        for number, call in enumerate(calls, 1):
            if as_tasks:
                running.append(copy_context().run(self._submit_task, f"{title.lower()} chunk {number}", call))
            else:
                running.append(self._client.submit(call, pure=False))
            if len(running) >= ahead:
                yield self._result(running.popleft())
        while running:
            yield self._result(running.popleft())

    def reaches(self, folder: Path) -> bool:
        """Tell whether every worker has this folder, at the same path."""
        self._threads()
        return all(found is True for found in self._client.run(folder.is_dir, on_error="return").values())

    def _submit_task(self, name: str, call: Callable[[], Any]) -> Any:
        # Prefect would send the enclosing task's parameters along, and they hold the whole state.
        TaskRunContext.__var__.set(None)  # type: ignore[arg-type]
        return self._client.submit(chunk, name, call, pure=False)

    def _result(self, future: "distributed.Future[Any]") -> Any:
        while True:
            try:
                return future.result(_PATIENCE_SECONDS)
            except (distributed.KilledWorker, distributed.CancelledError) as error:
                raise self._lost(str(error)) from None
            except TimeoutError:
                if future.status == "error":
                    raise
                # Dask would wait for ever for a worker to come back.
                self._threads()

    def _threads(self) -> int:
        with suppress(OSError):
            self._client.wait_for_workers(1, _PATIENCE_SECONDS)
            if threads := sum(self._client.nthreads().values()):
                return int(threads)
        raise self._lost(f"it had no worker for {_PATIENCE_SECONDS} seconds")

    def _workers_reach_prefect(self) -> bool:
        """Tell whether the workers can reach Prefect's server, so that their calls can be task runs."""
        api = get_current_settings().api.url
        if FlowRunContext.get() is None or api is None:
            return False
        return self._address == "local" or not is_loopback(urlsplit(api).hostname or "")

    def _lost(self, cause: str) -> NoCluster:
        return NoCluster(
            f"The Dask cluster {self._address} failed: {cause.rstrip('.')}. "
            "Mend it or remove compute.dask, and run the command again."
        )
