"""What makes an operation a Prefect flow run: tasks for its steps, a name, events, and a summary artifact."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from prefect import get_client, get_run_logger, runtime, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.events import emit_event

from paxcast.data.days import to_date
from paxcast.flows.head import read_head
from paxcast.flows.home import Dataset, Home
from paxcast.flows.operations import Conductor
from paxcast.flows.orchestration.servers import mlflow_ui
from paxcast.flows.progress import Progress, unwatched
from paxcast.flows.shift import Shift
from paxcast.flows.summary import Summary
from paxcast.flows.tracking.location import model_name
from paxcast.monitoring.policies.protocol import Request, Work

EVENTS: dict[Work, str] = {
    "select": "paxcast.selection.requested",
    "repair": "paxcast.retraining.requested",
    "retrain": "paxcast.retraining.requested",
    "resplit": "paxcast.retraining.requested",
    "train_errors": "paxcast.error-predictor-training.requested",
}
_ALARM_EVENTS = 20
_VIEW = "workflowType=machine_learning"
"""Without it, MLflow opens on its pages for language models."""
_RESULTS = {True: "passed", False: "**failed**"}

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
    return _caller.get() or (Home.open(), unwatched)


def resource_id(dataset: Dataset) -> str:
    return f"paxcast.dataset.{dataset.label}"


@task(task_run_name="{name}", cache_policy=NO_CACHE, persist_result=False)
def step(name: str, work: Callable[[], None]) -> None:
    """The work comes as a plain function, so that Prefect has no state to search, copy or hash."""
    work()


@dataclass(kw_only=True)
class FlowConductor(Conductor):
    subflow: Callable[[Shift, Request], None]

    def perform(self, name: str, work: Callable[[], None]) -> None:
        step(name, lambda: work())

    def react(self, shift: Shift, request: Request) -> None:
        self.subflow(shift, request)

    def hand_over(self, shift: Shift) -> bool:
        """Under `paxcast serve` each request is an event, which starts the deployment that answers it."""
        if _caller.get() is not None or runtime.deployment.id is None:
            return False
        dataset = shift.dataset
        for request in shift.waiting:
            payload = {"request": request.key, "reason": request.reason}
            emit_event(EVENTS[request.work], {"prefect.resource.id": resource_id(dataset)}, payload=payload)
            shift.summary.notes.append(f"Requested {request.key}: {request.reason}.")
        return True


def account(dataset: Dataset, summary: Summary) -> None:
    """Name the run for its dataset and cutoff, and attach what happened."""
    if (
        last := summary.nights[-1]
        if summary.nights
        else (head := read_head(dataset)) and to_date(head.cutoff)
    ):
        span = dict.fromkeys([*summary.nights[:1], last])
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(runtime.flow_run.id, f"{dataset.name} {' to '.join(map(str, span))}")
    log = get_run_logger()
    for line in summary.lines():
        log.info("%s", line)
    for line in summary.warnings:
        log.warning("%s", line)
    for alarm in sorted(summary.alarms, key=lambda alarm: alarm.scope)[:_ALARM_EVENTS]:
        payload = {
            "cutoff": str(to_date(alarm.cutoff)),
            "unique_id": alarm.unique_id,
            "message": alarm.message,
        }
        emit_event(
            f"paxcast.alarm.{alarm.kind}", {"prefect.resource.id": resource_id(dataset)}, payload=payload
        )
    key = re.sub(r"[^a-z0-9]+", "-", f"{dataset.label}-{runtime.flow_run.flow_name}".lower())
    create_markdown_artifact(markdown(dataset, summary), key=key, description="Summary")


def markdown(dataset: Dataset, summary: Summary) -> str:
    """Write the summary, the checks of each file and links to MLflow."""
    ui = mlflow_ui(dataset.home)
    links = {
        "forecaster versions": f"{ui}/#/models/{model_name(dataset, 'forecaster')}?{_VIEW}",
        "error-predictor versions": f"{ui}/#/models/{model_name(dataset, 'error-predictor')}?{_VIEW}",
        "runs": f"{ui}/#/experiments?{_VIEW}&experimentSearchFilter={dataset.label}",
    }
    lines = ["In MLflow: " + ", ".join(f"[{name}]({url})" for name, url in links.items()), ""]
    lines += [f"- **{_text(line)}**" for line in [*summary.failures, *summary.warnings]]
    lines += ["- " + "\n  - ".join(map(_text, line.split("\n  "))) for line in summary.lines()]
    for receipt in summary.receipts:
        if receipt.checks:
            lines += [
                "",
                f"#### Checks of {_text(receipt.file)}",
                "",
                "| Check | Result | Observed |",
                "|---|---|---|",
            ]
            lines += [
                f"| {_text(check.description)} | {_RESULTS[check.success]} | {_text(check.observed)} |"
                for check in receipt.checks
            ]
    return "\n".join(lines)


def _text(text: str) -> str:
    """Keep a user's words from being read as Markdown, HTML or a link."""
    return re.sub(
        r"[\\`*_\[\]<>|&~#!@]|:(?=//)|(?<=www)\.", lambda m: f"&#{ord(m[0])};", " ".join(text.split())
    )
