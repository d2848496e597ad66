"""The flow that removes series, a booking's id, or the kept files that are past their time."""

from functools import partial

from paxcast.data.errors import PaxcastError
from paxcast.data.store.names import pseudonym
from paxcast.flows.again import put_right
from paxcast.flows.ingest import ingest_inbox
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.runtime.delivery import deliver
from paxcast.flows.runtime.opening import open_dataset
from paxcast.flows.workspace import erasure, inbox, kept_files, renames
from paxcast.flows.workspace.changes import DRY_RUN
from paxcast.flows.workspace.searching import Wanted


@flow()
def remove(
    dataset: str,
    series: list[str] = [],  # noqa: B006  The form shows an optional list badly.
    booking: str = "",
    expired: bool = False,
    dry_run: bool = False,
) -> Summary:
    """Remove series, erase a booking's id, or delete old raw files. None of this can be undone.

    Args:
        dataset: Its name in paxcast.toml.
        series: The series to take out of the forecasts and totals.
        booking: The id to erase, in every dataset of the workspace.
        expired: Whether to delete now the files that have been kept for longer than `retention.file_days`.
        dry_run: Whether only to say what would change.
    """
    if sum(map(bool, (series, booking.strip(), expired))) != 1:
        raise PaxcastError("Say what to remove, with one of --series ID, --booking ID and --expired.")
    if series:
        return put_right(dataset, ["remove", *series], dry_run, partial(renames.remove, names=series))
    return _remove_expired(dataset, dry_run) if expired else _erase(dataset, booking.strip(), dry_run)


def _erase(dataset: str, booking: str, dry_run: bool) -> Summary:
    """A file in the inbox must not lose rows or be deleted, so one that has the id is ingested first."""
    wanted, earlier = Wanted(booking), Summary(dataset)
    for each in caller().home.datasets():
        if any(map(wanted.is_in, inbox.arrivals(each))):
            if dry_run:
                earlier.notes.append(f"The inbox of {each.name} has the id, and will be ingested first.")
                continue
            with each.locked(), kept_files.arriving(each):
                ingest_inbox(each, earlier)
    erase = partial(erasure.erase, booking=booking, is_waiting=bool(earlier.notes))
    summary = put_right(dataset, ["remove", pseudonym(booking)], dry_run, erase)
    # Receipts may quote the id, and a flow's summary is logged.
    summary.notes[:0] = [*earlier.notes, *(wanted.replaced(each.summary()) for each in earlier.receipts)]
    summary.warnings[:0] = map(wanted.replaced, earlier.warnings)
    return summary


def _remove_expired(dataset: str, dry_run: bool) -> Summary:
    with open_dataset(dataset) as opened:
        said = kept_files.remove_expired(opened.dataset, dry_run)
        opened.summary.notes += said or ["No file has been kept for longer than `retention.file_days`."]
        if dry_run:
            opened.summary.notes.append(DRY_RUN)
        else:
            deliver(opened)
        return opened.summary
