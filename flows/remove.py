"""The flow that removes series, or erases a booking's id."""

from functools import partial

from paxcast.data.errors import PaxcastError
from paxcast.data.store.names import pseudonym
from paxcast.flows.rerun import run_change
from paxcast.flows.results.summary import Summary
from paxcast.flows.runtime.caller import caller
from paxcast.flows.runtime.decorators import flow
from paxcast.flows.workspace import erasure, inbox, renames
from paxcast.flows.workspace.booking_ids import BookingId


@flow()
def remove(
    dataset: str,
    series: list[str] = [],  # noqa: B006  The form shows an optional list badly.
    booking: str = "",
    dry_run: bool = False,
) -> Summary:
    """Remove series, or erase a booking's id. Neither can be undone.

    Args:
        dataset: Its name in paxcast.toml.
        series: The series to take out of the forecasts and totals.
        booking: The id to erase, in every dataset of the workspace.
        dry_run: Whether only to say what would change.
    """
    if bool(series) == bool(booking.strip()):
        raise PaxcastError("Say what to remove, with either --series ID or --booking ID.")
    if series:
        return run_change(dataset, ["remove", *series], dry_run, partial(renames.remove, names=series))
    home, waiting = caller().home, Summary(dataset)
    found = BookingId(home.store, booking.strip())
    # A file in the inbox must not lose rows or be deleted, so one that has the id is ingested first.
    for each in home.datasets():
        if not dry_run and any(map(found.is_in, inbox.arrivals(each))):
            with each.locked():
                inbox.empty_inbox(each, waiting)
    erase = partial(erasure.erase, booking=found)
    summary = run_change(dataset, ["remove", pseudonym(found.text)], dry_run, erase)
    # Receipts may quote the id, and a flow's summary is logged.
    summary.notes[:0] = map(found.replaced, [*waiting.lines(), *waiting.warnings])
    return summary
