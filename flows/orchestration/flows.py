"""The Prefect flows. Their docstrings are the descriptions and the forms that the dashboard shows."""

from collections.abc import Callable
from datetime import date
from typing import Concatenate, ParamSpec

from prefect import flow

from paxcast.flows import operations
from paxcast.flows.operations import BY_HAND, Conductor
from paxcast.flows.orchestration.run_artifacts import account
from paxcast.flows.orchestration.tasks import FlowConductor, workspace
from paxcast.flows.storage.home import Dataset
from paxcast.flows.storage.open_dataset import OpenDataset, held
from paxcast.flows.summary import Incomplete, Summary
from paxcast.monitoring.policies.protocol import Request, Work
from paxcast.monitoring.policies.settings import PolicyName

_Rest = ParamSpec("_Rest")


@flow(name="nightly", flow_run_name="{dataset}", persist_result=False)
def nightly(dataset: str, as_of: date | None = None, scheduled: bool = False) -> Summary:
    """Ingest the inbox, then settle, calibrate, watch and issue for every night not yet run.

    Args:
        dataset: Its name in paxcast.toml.
        as_of: The last day whose data may be used. None is the last day with actuals.
        scheduled: Whether a new day is expected, so that its absence is a data alarm.
    """
    return _run(dataset, operations.nightly, as_of, scheduled)


@flow(name="backfill", flow_run_name="{dataset}", persist_result=False)
def backfill(dataset: str, start: date | None = None, end: date | None = None) -> Summary:
    """Issue the forecasts of past nights, each from the data up to it. Nights already run stay as they are.

    Args:
        dataset: Its name in paxcast.toml.
        start: The first night of a dataset that has had none. Otherwise it goes on from its last.
        end: The last night. None is the last day with actuals.
    """
    return _run(dataset, operations.backfill, start, end)


@flow(name="ingest", flow_run_name="{dataset}", persist_result=False)
def ingest(dataset: str) -> Summary:
    """Validate and store the files in the inbox, without running a night.

    Args:
        dataset: Its name in paxcast.toml.
    """
    return _run(dataset, operations.ingest)


@flow(name="retraining", flow_run_name="{dataset}", persist_result=False)
def retraining(
    dataset: str,
    series: list[str] = [],  # noqa: B006  The form shows an optional list badly.
    shared: bool = False,
    reason: str = BY_HAND,
    request: str = "",
) -> Summary:
    """Fit a challenger, and promote it where it beats the champion on days that neither has seen.

    Args:
        dataset: Its name in paxcast.toml.
        series: The series to retrain. Leave it empty for all.
        shared: Whether to retrain the models that all series share too. For all series they always are.
        reason: Why, for the record.
        request: Leave it empty. An alarm's event puts the key of its request here.
    """
    if request:
        return _run(dataset, operations.answer, request)
    return _run(dataset, operations.retraining, series, shared, reason)


@flow(name="model-selection", flow_run_name="{dataset}", persist_result=False)
def model_selection(
    dataset: str,
    series: list[str] = [],  # noqa: B006
    reason: str = BY_HAND,
    request: str = "",
) -> Summary:
    """Shift weight to the models with the lowest predicted error, without refitting any.

    Args:
        dataset: Its name in paxcast.toml.
        series: The series to select for. Leave it empty for all.
        reason: Why, for the record.
        request: Leave it empty. An alarm's event puts the key of its request here.
    """
    if request:
        return _run(dataset, operations.answer, request)
    return _run(dataset, operations.model_selection, series, reason)


@flow(name="error-predictor-training", flow_run_name="{dataset}", persist_result=False)
def error_predictor_training(dataset: str, reason: str = BY_HAND, request: str = "") -> Summary:
    """Train the error predictor on settled forecasts, and use it if it beats the baselines on later ones.

    Args:
        dataset: Its name in paxcast.toml.
        reason: Why, for the record.
        request: Leave it empty. A night's event puts the key of its request here.
    """
    if request:
        return _run(dataset, operations.answer, request)
    return _run(dataset, operations.error_predictor_training, reason)


@flow(name="rollback", flow_run_name="{dataset}", persist_result=False)
def rollback(dataset: str, version: int | None = None, reason: str = BY_HAND) -> Summary:
    """Make a former champion live again from the next night.

    Args:
        dataset: Its name in paxcast.toml.
        version: The version to go back to. None is the champion before this one.
        reason: Why, for the record.
    """
    return _run(dataset, operations.rollback, version, reason)


@flow(name="replay", flow_run_name="{dataset} {start} to {end}", persist_result=False)
def replay(
    dataset: str,
    start: date,
    end: date,
    compare: list[PolicyName] = [],  # noqa: B006
) -> Summary:
    """Try the settings on the dataset's past, and write the result to replays/. Nothing live changes.

    Args:
        dataset: Its name in paxcast.toml.
        start: The first cutoff. The models are fitted on the data up to it.
        end: The last cutoff.
        compare: Other policies to show side by side with the one in the settings.
    """
    return _run(dataset, operations.replay, start, end, compare)


_ANSWERS: dict[Work, Callable[..., object]] = {
    "select": model_selection,
    "repair": retraining,
    "retrain": retraining,
    "resplit": retraining,
    "train_errors": error_predictor_training,
}


def _subflow(opened: OpenDataset, request: Request) -> None:
    _ANSWERS[request.work](dataset=opened.dataset.name, reason=request.reason, request=request.key)


def _run(
    name: str,
    operation: Callable[Concatenate[Dataset, Conductor, _Rest], Summary],
    *args: _Rest.args,
    **kwargs: _Rest.kwargs,
) -> Summary:
    home, progress = workspace()
    dataset = home.dataset(name)
    summary = operation(dataset, FlowConductor(progress, subflow=_subflow), *args, **kwargs)
    account(dataset, summary)
    # A subflow's failed request is its parent's to report, once the night is done.
    if summary.failures and not held(dataset):
        raise Incomplete(summary)
    return summary
