"""A dataset's deployments: the nightly schedule, the events that start repairs, and forms for the rest."""

from typing import Any

from prefect import Flow, get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from paxcast.flows.orchestration import flows
from paxcast.flows.runtime.events import EVENTS, resource_id
from paxcast.flows.workspace.home import Dataset
from paxcast.monitoring.policies.protocol import Work


def deployments(dataset: Dataset) -> list[RunnerDeployment]:
    schedule = dataset.home.configuration.schedule
    every_night = Cron(schedule.cron, timezone=schedule.timezone, parameters={"scheduled": True})
    by_hand = (flows.ingest, flows.rollback, flows.acknowledge, flows.backfill, flows.replay, flows.verify)
    changes = (flows.undo, flows.reissue, flows.rename, flows.remove)
    questions = (flows.compare, flows.what_if, flows.impact)
    return [
        _deployment(dataset, flows.nightly, schedules=[every_night]),
        _deployment(dataset, flows.retraining, triggers=[_trigger(dataset, "retrain")]),
        _deployment(dataset, flows.model_selection, triggers=[_trigger(dataset, "select")]),
        _deployment(dataset, flows.error_predictor_training, triggers=[_trigger(dataset, "train_errors")]),
        *(_deployment(dataset, flow) for flow in (*by_hand, *changes, *questions)),
    ]


def is_paused(dataset: Dataset) -> bool:
    """Whether someone has paused or changed the night's schedule in the dashboard."""
    try:
        with get_client(sync_client=True) as client:
            nightly = client.read_deployment_by_name(f"{flows.nightly.name}/{dataset.label}")
    except Exception:  # A server that cannot say so starts no nights either.
        return False
    active = [getattr(each.schedule, "cron", None) for each in nightly.schedules if each.active]
    return nightly.paused or dataset.home.configuration.schedule.cron not in active


def _deployment(dataset: Dataset, flow: Flow[..., Any], **starts: Any) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        flow,
        name=dataset.label,
        description=(flow.description or "").partition("\n")[0],
        parameters={"dataset": dataset.name},
        tags=[dataset.label],
        entrypoint_type=EntrypointType.MODULE_PATH,
        **starts,
    )


def _trigger(dataset: Dataset, work: Work) -> DeploymentEventTrigger:
    return DeploymentEventTrigger(
        name=f"{dataset.label}: {EVENTS[work]}",
        expect={EVENTS[work]},
        match={"prefect.resource.id": resource_id(dataset)},
        parameters={name: f"{{{{ event.payload.{name} }}}}" for name in ("request", "reason")},
    )
