"""What makes an operation a Prefect flow run: tasks for its steps, and subflows or events for requests."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from prefect import runtime, task
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event

from paxcast.flows.operations import Conductor
from paxcast.flows.orchestration.collector import collect_seldom
from paxcast.flows.progress import Progress, unwatched
from paxcast.flows.storage.home import Dataset, Home
from paxcast.flows.storage.open_dataset import OpenDataset
from paxcast.monitoring.policies.protocol import Request, Work

EVENTS: dict[Work, str] = {
    "select": "paxcast.selection.requested",
    "repair": "paxcast.retraining.requested",
    "retrain": "paxcast.retraining.requested",
    "resplit": "paxcast.retraining.requested",
    "train_errors": "paxcast.error-predictor-training.requested",
}

_caller: ContextVar[tuple[Home, Progress] | None] = ContextVar("caller", default=None)


@contextmanager
def called_from(home: Home, progress: Progress) -> Iterator[None]:
    """Give flows in this process their workspace, which is no parameter: a form must not choose a folder."""
    token = _caller.set((home, progress))
    try:
        yield
    finally:
        _caller.reset(token)


def workspace() -> tuple[Home, Progress]:
    """A deployment's process has no caller, and finds its workspace in PAXCAST_HOME."""
    if caller := _caller.get():
        return caller
    collect_seldom()
    return Home.open(), unwatched


def resource_id(dataset: Dataset) -> str:
    return f"paxcast.dataset.{dataset.label}"


@task(task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)
def step(name: str, work: Callable[[], None]) -> None:
    """The work comes as a plain function, so that Prefect has no state to search, copy or hash."""
    work()


@dataclass(kw_only=True)
class FlowConductor(Conductor):
    subflow: Callable[[OpenDataset, Request], None]

    def perform(self, name: str, work: Callable[[], None]) -> None:
        step(name, lambda: work())

    def react(self, opened: OpenDataset, request: Request) -> None:
        self.subflow(opened, request)

    def hand_over(self, opened: OpenDataset) -> bool:
        """Under `paxcast serve` each request is an event, which starts the deployment that answers it."""
        if _caller.get() is not None or runtime.deployment.id is None:
            return False
        dataset = opened.dataset
        for request in opened.waiting:
            payload = {"request": request.key, "reason": request.reason}
            emit_event(EVENTS[request.work], {"prefect.resource.id": resource_id(dataset)}, payload=payload)
            opened.summary.notes.append(f"Requested {request.key}: {request.reason}.")
        return True
