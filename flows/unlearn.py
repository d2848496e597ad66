"""What a run does to its past nights before the new ones: unlearning a large correction, and reissuing."""

from datetime import date

from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.store.ledger import known_through, last_batch
from paxcast.data.wording import counted
from paxcast.flows.again import finish_earlier_work
from paxcast.flows.workspace.changes import changing
from paxcast.flows.workspace.corrections import find_correction
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.stored_input import Known
from paxcast.flows.workspace.withdrawal import Seen, read_nights


def unlearn(opened: OpenDataset, dry_run: bool = False) -> None:
    """If new files have corrected past actuals by much, run the nights that saw the wrong values again."""
    dataset = opened.dataset
    if opened.checkpoint is None:
        return
    with dataset.home.store.read() as db:
        last = read_nights(db, dataset)[-1]
        found = find_correction(db, dataset, last.known.last, last_batch(db), last.cutoff)
    if found is None:
        return
    with changing(opened, dry_run) as change:
        [(file,)] = dataset.select("file", "batches", f"AND batch = {found.batch}")
        what = f"{counted(found.values, 'value')} of {found.series:,} series that {file} corrected"
        change.will.append(f"The models will unlearn {what}.")
        change.withdraw(found.seen, lambda night: night.known._replace(corrected=found.batch), sparing=True)
        change.done("unlearn", f"Unlearned {what}")
    if not dry_run:
        finish_earlier_work(opened)


def issue_again(opened: OpenDataset, end: date | None, dry_run: bool = False) -> None:
    """Withdraw the last night, and run it again with every file. A new night makes that needless."""
    dataset, head = opened.dataset, opened.checkpoint
    if head is None:
        raise PaxcastError(f"{dataset.name} has no night to issue again. Run `paxcast run` first.")
    if end is not None and to_day(end) < head.cutoff:
        raise PaxcastError(f"Only the last night, {to_date(head.cutoff)}, can be issued again.")
    with changing(opened, dry_run) as change:
        reached = known_through(change.db, dataset.name) or head.cutoff
        if min(reached, to_day(end or date.max)) > head.cutoff:
            opened.summary.notes.append("A new day has come, so its night takes the place of a reissue.")
            return
        now = Known(last_batch(change.db))
        change.withdraw(
            Seen(0, head.cutoff), lambda night: now if night.cutoff == head.cutoff else night.known
        )
        change.done("reissue", "Reissued the forecasts with what was known by then")
    if not dry_run:
        finish_earlier_work(opened)
