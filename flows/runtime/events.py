"""The Prefect events by which a night under `paxcast serve` starts the deployments that repair it."""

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


def resource_id(dataset: Dataset) -> str:
    return f"paxcast.dataset.{dataset.label}"


def emit_requests(opened: OpenDataset) -> None:
    """Emit an event for each request that waits. If one is lost, the next night carries its request out."""
    from prefect.events import emit_event

    resource = {"prefect.resource.id": resource_id(opened.dataset)}
    for request in opened.waiting:
        emit_event(EVENTS[request.work], resource, payload={"request": request.key, "reason": request.reason})
        opened.summary.notes.append(f"Requested {request.key}: {request.reason}.")
