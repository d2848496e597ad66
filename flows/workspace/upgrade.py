"""The part of a migration that SQL cannot do, because it changes a dataset's files. The journal asks for it.

Version 0.1.0 could run nights into the future, and those block every real one. They are withdrawn, and the
next night makes a first fit, since the models have learned from values that were never observed.
"""

from collections.abc import Sequence

from paxcast.data.days import to_date, to_day
from paxcast.data.store.ledger import known_through
from paxcast.data.wording import counted
from paxcast.flows.workspace import file_alarms, journal
from paxcast.flows.workspace.changes import changing
from paxcast.flows.workspace.journal import Entry
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.flows.workspace.withdrawal import Seen


def finish_upgrade(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    """Withdraw the nights that were run before their day, and say what the migration withdrew."""
    opened.summary.warnings += [
        f"{file} came with values for later days. They were withdrawn, and stay on record in "
        "`actuals_history`. Send those days again once they have passed."
        for entry in entries
        for file in entry.payload
    ]
    dataset = opened.dataset
    with changing(opened) as change:
        journal.remove(dataset, entries)
        # Nights are stamped in UTC, and the local date may be a day ahead of that.
        [(since,)] = dataset.select("min(ran_at)::DATE", "nights", "AND cutoff > ran_at::DATE + 1")
        if since is None:
            return
        first = min(to_day(since), known_through(change.db, dataset.name) or to_day(since))
        change.withdraw(Seen(0, first))
        change.withdrawal.again.clear()
        change.done("undo", "Withdrew the nights that were run before their day")
        file_alarms.resolve(dataset, lambda alarm: True)
        withdrawn = change.withdrawal.withdrawn
    opened.summary.warnings.append(
        f"{dataset.name} had been run into the future, up to {to_date(withdrawn[-1])}. Withdrew "
        f"{counted(len(withdrawn), 'night')} from {to_date(withdrawn[0])} on, whose forecasts are now in the "
        "table `withdrawn_forecasts`. The models are fitted afresh."
    )
