"""The part of a migration that SQL cannot do, because it changes a dataset's files. The journal asks for it.

Version 0.1.0 could run nights into the future, and those block every real one. They are withdrawn, and the
next night makes a first fit, since the models have learned from values that were never observed.
"""

import json
from collections.abc import Sequence
from datetime import date

from paxcast.data.days import to_date, to_day
from paxcast.data.state import archive
from paxcast.data.store.database import Database
from paxcast.data.store.ledger import known_through
from paxcast.data.store.schema import NIGHTLY_TABLES
from paxcast.data.wording import counted
from paxcast.flows.engine.outcome import Outcome
from paxcast.flows.engine.shard_states import change_all
from paxcast.flows.engine.state import WITHDRAWN, State
from paxcast.flows.results.writers import write_table
from paxcast.flows.workspace import journal
from paxcast.flows.workspace.checkpoint import Checkpoint, read_models, read_open_alarms
from paxcast.flows.workspace.commit import append, discard_unfinished, note_unfinished, save_state
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.journal import Entry
from paxcast.flows.workspace.open_dataset import OpenDataset
from paxcast.monitoring.drift.watch import DriftWatch
from paxcast.monitoring.incidents import Incidents


def finish_upgrade(opened: OpenDataset, entries: Sequence[Entry]) -> None:
    """Withdraw the nights that were run before their day, and say what the migration withdrew."""
    opened.summary.warnings += [
        f"{file} came with values for later days. They were withdrawn, and stay on record in "
        "`actuals_history`. Send those days again once they have passed."
        for entry in entries
        for file in entry.payload
    ]
    with opened.dataset.home.store.transaction():
        journal.remove(opened.dataset, entries)
        _withdraw_nights(opened)
    discard_unfinished(opened.dataset)


def _withdraw_nights(opened: OpenDataset) -> None:
    dataset = opened.dataset
    with dataset.home.store.transaction() as db:
        # Nights are stamped in UTC, and the local date may be a day ahead of that.
        [(since,)] = dataset.select("min(ran_at)::DATE", "nights", "AND cutoff > ran_at::DATE + 1")
        if since is None:
            return
        since = min(since, to_date(known_through(db, dataset.name) or to_day(since)))
        nights: list[date] = [cutoff for (cutoff,) in dataset.select("cutoff", "nights", "ORDER BY cutoff")]
        kept, withdrawn = [day for day in nights if day < since], [day for day in nights if day >= since]
        folder = dataset.home.folder / "withdrawn" / dataset.name
        for day in withdrawn:
            write_table(archive.load(dataset.issued_file(to_day(day))).tables(), folder / f"{day}.parquet")
        last, first_forgotten = opened.checkpoint, since if kept else date.min
        assert last is not None
        paths = [dataset.folder("state") / f"{last.commits + step}.npz" for step in (0, 1)]
        paths += [dataset.issued_file(to_day(day)) for day in withdrawn]
        paths += [
            dataset.model_file(m.role, m.version) for m in read_models(dataset) if m.cutoff >= first_forgotten
        ]
        note_unfinished(dataset, paths)
        _forget(db, dataset, first_forgotten)
        opened.checkpoint = _step_back(opened, db, to_day(kept[-1])) if kept else None
        # Published files are only copies, and a later one would pass for the latest.
        for day in withdrawn:
            (dataset.folder("forecasts") / f"{day}.parquet").unlink(missing_ok=True)
            (dataset.folder("reports") / f"{day}.html").unlink(missing_ok=True)
    opened.summary.warnings.append(
        f"{dataset.name} had been run into the future, up to {withdrawn[-1]}. Withdrew "
        f"{counted(len(withdrawn), 'night')} from {withdrawn[0]} on, whose forecasts are now in {folder}. "
        "The models are fitted afresh."
    )


def _forget(db: Database, dataset: Dataset, since: date) -> None:
    """Delete what the nights from `since` on wrote, and what they left in the journal."""
    values = {"dataset": dataset.name, "since": since}
    for table in (*NIGHTLY_TABLES, "nights", "models"):
        dated = [f"{name} >= $since" for name in ("cutoff", "ds") if name in db.table(table).columns]
        db.execute(f"DELETE FROM {table} WHERE dataset = $dataset AND ({' OR '.join(dated)})", values)
    for table in ("heads", "pending_alarms"):
        db.execute(f"DELETE FROM {table} WHERE dataset = ?", [dataset.name])
    for entry, text in dataset.select("entry, payload", "journal"):
        payload = json.loads(text)
        cutoff = payload.get("cutoff") if isinstance(payload, dict) else payload
        if isinstance(cutoff, int) and cutoff >= to_day(since):
            db.execute("DELETE FROM journal WHERE entry = ?", [entry])


def _step_back(opened: OpenDataset, db: Database, cutoff: int) -> Checkpoint:
    """Commit a state that stands at `cutoff`, of which the next first fit keeps only the version numbers."""
    assert opened.checkpoint is not None
    dataset, state = opened.dataset, opened.state

    def forget(shard: State) -> None:
        shard.cutoff, shard.model_spec, shard.requests, shard.incidents = cutoff, WITHDRAWN, [], Incidents()
        shard.drift = DriftWatch.create(len(shard.issuer.ids), dataset.settings.alarms)

    change_all(state, dataset.folder("state"), forget)
    changed = {"commits": opened.checkpoint.commits + 1, "cutoff": cutoff, "shards": state.sharding.folder}
    checkpoint = opened.checkpoint.model_copy(update=changed | {"waiting": []})
    append(dataset, Outcome(cutoff, closed=read_open_alarms(dataset)))
    save_state(dataset, state, opened.checkpoint, checkpoint)
    checkpoint.write(db, dataset)
    return checkpoint
