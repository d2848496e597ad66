"""What a flow run tells Prefect: its events, and its name, log and summary in the dashboard."""

import re

from paxcast.data.days import to_date
from paxcast.flows.results.summary import Summary, as_markdown, span
from paxcast.flows.runtime.servers import mlflow_ui, page_link
from paxcast.flows.tracking.backend import VIEW, model_name, runs_page
from paxcast.flows.workspace.checkpoint import read_checkpoint
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.monitoring.policies.protocol import Work

EVENTS: dict[Work, str] = {
    "select": "paxcast.selection.requested",
    "repair": "paxcast.retraining.requested",
    "retrain": "paxcast.retraining.requested",
    "resplit": "paxcast.retraining.requested",
    "train_errors": "paxcast.error-predictor-training.requested",
}
"""The event by which a night under `paxcast serve` starts the deployment for each kind of work."""
_ALARM_EVENTS = 20
_RESULTS = {True: "passed", False: "**failed**"}


def resource_id(dataset: Dataset) -> str:
    return f"paxcast.dataset.{dataset.label}"


def emit_requests(opened: OpenDataset) -> None:
    """Emit an event for each request that waits. If one is lost, the next night carries its request out."""
    for request in opened.waiting:
        _emit(opened.dataset, EVENTS[request.work], request=request.key, reason=request.reason)
        opened.summary.notes.append(f"Requested {request.key}: {request.reason}.")


def _emit(dataset: Dataset, event: str, **payload: str | None) -> None:
    from prefect.events import emit_event

    emit_event(event, {"prefect.resource.id": resource_id(dataset)}, payload=payload)


def describe_run(dataset: Dataset, summary: Summary) -> None:
    """Name the run for its dataset and cutoff, and attach what happened."""
    from prefect import get_client, get_run_logger, runtime
    from prefect.artifacts import create_markdown_artifact

    # A run about a period of the past is already named for that.
    checkpoint = (
        None if summary.nights or runtime.flow_run.parameters.get("start") else read_checkpoint(dataset)
    )
    if nights := summary.nights or ([to_date(checkpoint.cutoff)] if checkpoint else []):
        with get_client(sync_client=True) as client:
            client.set_flow_run_name(runtime.flow_run.id, f"{dataset.name} {span(nights)}")
    log = get_run_logger()
    for line in summary.lines():
        log.info("%s", line)
    for line in summary.warnings:
        log.warning("%s", line)
    for alarm in sorted(summary.alarms, key=lambda alarm: alarm.scope)[:_ALARM_EVENTS]:
        name, cutoff = f"paxcast.alarm.{alarm.kind}", str(to_date(alarm.cutoff))
        _emit(dataset, name, cutoff=cutoff, unique_id=alarm.unique_id, message=alarm.message)
    key = re.sub(r"[^a-z0-9]+", "-", f"{dataset.label}-{runtime.flow_run.flow_name}".lower())
    create_markdown_artifact(_artifact(dataset, summary), key=key, description="Summary")


def _artifact(dataset: Dataset, summary: Summary) -> str:
    """Write the verdict, links to the report and to MLflow, the summary and the checks of each file."""
    ui = mlflow_ui(dataset.home)
    links = {
        "runs": f"{ui}/{runs_page([dataset])}",
        "forecaster versions": f"{ui}/#/models/{model_name(dataset, 'forecaster')}?{VIEW}",
        "error-predictor versions": f"{ui}/#/models/{model_name(dataset, 'error-predictor')}?{VIEW}",
    }
    # After a failure the page leads with that, and not with the verdict that it was written with.
    lines = [f"### {as_markdown(summary.verdict)}", ""] if summary.verdict and not summary.failures else []
    if (page := summary.report or dataset.latest_report).exists():
        lines += [f"[Open the report]({page_link(dataset.home, page)})", ""]
    lines += ["In MLflow: " + ", ".join(f"[{name}]({url})" for name, url in links.items()), ""]
    lines += [f"- **{as_markdown(line)}**" for line in [*summary.failures, *summary.warnings]]
    lines += ["- " + "\n  - ".join(map(as_markdown, line.split("\n  "))) for line in summary.lines()]
    for receipt in summary.receipts:
        if receipt.checks:
            lines += ["", f"#### Checks of {as_markdown(receipt.file)}", ""]
            lines += ["| Check | Result | Observed |", "|---|---|---|"]
        for check in receipt.checks:
            cells = (as_markdown(check.description), _RESULTS[check.success], as_markdown(check.observed))
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)
