"""The flows that change a dataset's models, after an alarm or by hand."""

import logging
from collections.abc import Callable, Sequence

from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.store.names import read_renames
from paxcast.flows.engine.outcome import Action
from paxcast.flows.engine.shards import roll_back
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.decorators import flow, task
from paxcast.flows.runtime.delivery import deliver
from paxcast.flows.runtime.opening import open_dataset
from paxcast.flows.workspace.checkpoint import read_models
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.monitoring.policies.protocol import Request, Work

BY_HAND = "asked for by hand"

_log = logging.getLogger(__name__)


@flow()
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
    return _run_requests(dataset, request, "retrain", reason, series, shared)


@flow()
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
    return _run_requests(dataset, request, "select", reason, series)


@flow()
def error_predictor_training(dataset: str, reason: str = BY_HAND, request: str = "") -> Summary:
    """Train the error predictor on settled forecasts, and use it if it beats the baselines on later ones.

    Args:
        dataset: Its name in paxcast.toml.
        reason: Why, for the record.
        request: Leave it empty. A night's event puts the key of its request here.
    """
    return _run_requests(dataset, request, "train_errors", reason)


@flow()
def rollback(dataset: str, version: int | None = None, reason: str = BY_HAND) -> Summary:
    """Make a former champion live again from the next night.

    Args:
        dataset: Its name in paxcast.toml.
        version: The version to go back to. None is the champion before this one.
        reason: Why, for the record.
    """
    with open_dataset(dataset) as opened:
        run_waiting_requests(opened)
        restore_champion(opened, version, reason)
        deliver(opened)
        return opened.summary


_FLOWS: dict[Work, Callable[..., Summary]] = {
    "select": model_selection,
    "repair": retraining,
    "retrain": retraining,
    "resplit": retraining,
    "train_errors": error_predictor_training,
}


def run_waiting_requests(opened: OpenDataset) -> None:
    """Run each request that waits as a subflow."""
    while waiting := opened.waiting:
        request = waiting[0]
        _FLOWS[request.work](dataset=opened.dataset.name, reason=request.reason, request=request.key)


def _run_requests(
    dataset: str, key: str, work: Work, reason: str, series: Sequence[str] = (), shared: bool = False
) -> Summary:
    """Carry out the waiting requests up to the one with this key. Without a key, all and then a new one."""
    with open_dataset(dataset) as opened:
        if key:
            requests = _waiting_up_to(opened, key)
        else:
            _check_series(opened, series)
            run_waiting_requests(opened)
            requests = [
                Request(work, opened.state.cutoff, reason, list(series) or None, shared or not series)
            ]
        for request in requests:
            carry_out(opened, request, by_hand=not key)
        deliver(opened)
        return opened.summary


@task
def carry_out(opened: OpenDataset, request: Request, by_hand: bool) -> None:
    """Do and commit what a request asks. A failure is recorded and dropped, or it would block nights."""
    night = opened.last_night()
    try:
        opened.shards(night.state.last_day).react(night, request)
    except (OSError, MemoryError):
        raise
    except Exception as error:
        _log.debug("%s failed", request.key, exc_info=True)
        opened.discard_changes()
        night = opened.last_night()
        night.state.requests = [other for other in night.state.requests if other.key != request.key]
        reason = f"{request.reason}: {request.work} failed with {error!r}"
        night.outcome.actions.append(
            Action(None, "select" if request.work == "select" else "retrain", reason, "failed")
        )
        opened.summary.failures.append(
            f"On {to_date(opened.dataset.settings.step.last_day(request.cutoff))}, {reason}. "
            "The models stay as they were."
        )
    asked = {"flow": request.work, "series": request.series, "shared": request.shared}
    opened.commit(night, request.reason, by_hand=asked | {"reason": request.reason} if by_hand else None)


@task
def restore_champion(opened: OpenDataset, version: int | None, reason: str) -> None:
    """Make an earlier version the champion: by default, the last one before the present."""
    night, dataset = opened.last_night(), opened.dataset
    live = night.state.issuer.champion.version
    former = [
        model.version for model in read_models(dataset) if model.role == "forecaster" and model.promoted
    ]
    kept = [n for n in former if n != live and dataset.model_file("forecaster", n).exists()]
    wanted = max((number for number in kept if number < live), default=None) if version is None else version
    if wanted is None or wanted not in kept:
        which = "no earlier version" if version is None else f"no former champion {version}"
        choices = f" Choose from {', '.join(map(str, kept))}." if kept else ""
        raise PaxcastError(f"The champion is version {live}, and there is {which} to roll back to.{choices}")
    with dataset.home.store.read() as db:
        renames = read_renames(db, dataset.name)
    roll_back(night, opened.shards(night.state.last_day), dataset.shard_files(wanted), reason, renames)
    opened.commit(night, reason, by_hand={"flow": "rollback", "version": wanted, "reason": reason})


def _waiting_up_to(opened: OpenDataset, key: str) -> list[Request]:
    """Return the requests that wait, up to the one with this key. If it no longer waits, there are none."""
    keys = [request.key for request in opened.waiting]
    if key not in keys:
        opened.summary.notes.append(f"The request {key} was already carried out, so nothing changed.")
        return []
    return opened.waiting[: keys.index(key) + 1]


def _check_series(opened: OpenDataset, series: Sequence[str]) -> None:
    ids = opened.shards(opened.state.last_day).fleet.ids
    if unknown := sorted(set(series) - set(ids)):
        raise PaxcastError(
            f"{opened.dataset.name} has no series {', '.join(map(repr, unknown[:5]))}. "
            f"Its series are named like {ids[0]!r}."
        )
