"""Making a night or a repair durable, whole or not at all.

It notes which files it will write, and writes them under names that nothing refers to. One transaction then
appends its rows, points at those files and fills the journal. Last it removes the note.
So a file that the database does not know is deleted if the note names it, and otherwise stops all work.
"""

import re
import uuid
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from zipfile import ZipFile

import pyarrow as pa

from paxcast.data import files
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.state import archive
from paxcast.data.store.database import Database
from paxcast.data.store.names import read_renames
from paxcast.flows.engine import shard_states
from paxcast.flows.engine.outcome import Outcome, Version
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.engine.state import State
from paxcast.flows.engine.steps import Night
from paxcast.flows.workspace import earlier_states, journal
from paxcast.flows.workspace.checkpoint import Checkpoint, read_open_alarms
from paxcast.flows.workspace.decisions import Decision, record
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.inventory import RECORDS, Inventory, check_files
from paxcast.flows.workspace.notifying import notification_for
from paxcast.flows.workspace.stored_input import Known
from paxcast.monitoring.alarm import Alarm

Told = Collection[tuple[str | None, str]]
"""The series and kind of the alarms that people have heard of, from a night that is now run again."""


def commit(
    dataset: Dataset, last: Checkpoint | None, night: Night, cause: str | None, known: Known, told: Told = ()
) -> Checkpoint:
    """Store the state and the outcome, made from the `known` files. The caller holds the lock."""
    state, outcome, store = night.state, night.outcome, dataset.home.store
    checkpoint = Checkpoint(
        commits=last.commits + 1 if last else 1,
        cutoff=state.last_day,
        version=state.issuer.champion.version,
        series=len(state.issuer.ids) + state.sharding.series,
        error_predictor=state.errors.predictor.name,
        waiting=[request.key for request in state.requests],
        shards=state.sharding.folder,
        shard_count=state.sharding.count,
        token=uuid.uuid4().hex,
        batch=known.last,
        earlier=earlier_states.keep(dataset, last, state.last_day),
    )
    predictor = 0 if outcome.training is None else _next_predictor(dataset)
    _write_files(dataset, last, checkpoint, night, predictor)
    with store.transaction() as db:
        tracked = record(night, cause, predictor, append(dataset, outcome, told), last.version if last else 0)
        checkpoint.renames = len(read_renames(db, dataset.name))
        checkpoint.write(db, dataset)
        _list_models(db, dataset, tracked.decisions, state.sharding.count)
        if outcome.issued is not None:
            now = datetime.now(UTC).replace(tzinfo=None)
            row = [to_date(outcome.cutoff), outcome.issued.version, now, *known, checkpoint.renames]
            db.execute("INSERT INTO nights VALUES (?, ?, ?, ?, ?, ?, ?)", [dataset.name, *row])
            journal.post(dataset, "forecasts", outcome.cutoff)
        if tracked.scores or tracked.decisions:
            journal.post(dataset, "mlflow", tracked.model_dump())
    dataset.unfinished_file.unlink()
    if last is not None:
        last.state_file(dataset).unlink(missing_ok=True)
    shard_states.remove_folders(dataset.folder("state"), but=checkpoint.shards)
    earlier_states.remove_others(dataset, checkpoint)
    return checkpoint


def append(dataset: Dataset, outcome: Outcome, told: Told = ()) -> list[Alarm]:
    """Add an outcome's rows to the tables and its deliveries to the journal. Return the open alarms."""
    parts = defaultdict(list)
    for name, table in outcome.tables():
        parts[name].append(table)
    with dataset.home.store.transaction() as db:
        for name, tables in parts.items():
            db.register("new_rows", pa.concat_tables(tables))
            db.execute(f"INSERT INTO {name} BY NAME SELECT ? AS dataset, * FROM new_rows", [dataset.name])
            db.unregister("new_rows")
        journal.post(dataset, "report")
        for name, sink in dataset.settings.sinks.items():
            if outcome.issued is not None or not sink.by_night:
                journal.post(dataset, "sinks", {"sink": name, "cutoff": outcome.cutoff})
        open_alarms = read_open_alarms(dataset)
        untold = [alarm for alarm in outcome.opened if (alarm.unique_id, alarm.kind) not in told]
        if news := notification_for(untold, open_alarms):
            journal.post(dataset, "notification", news)
    return open_alarms


def note_unfinished(dataset: Dataset, paths: Iterable[Path]) -> None:
    """Allow these files to be deleted if the database does not list them once the work has ended."""
    with files.replacing(dataset.unfinished_file) as draft:
        draft.write_text("\n".join(path.stem for path in paths))


def discard_unfinished(dataset: Dataset) -> Inventory:
    """Delete what a commit that was cut short has left. Refuse if the files and the database disagree."""
    # The database stays open, so that `paxcast status` sees the files and the note go together.
    with dataset.home.store.read():
        inventory = check_files(dataset)
        for file in inventory.leftovers:
            file.unlink()
        dataset.unfinished_file.unlink(missing_ok=True)
    return inventory


def clean_up(dataset: Dataset) -> None:
    """Delete the files of commits that never happened, and the model versions past their retention."""
    with dataset.home.store.read():
        # From the database and not from memory, in case a commit was cut short.
        inventory, untracked = discard_unfinished(dataset), "mlflow" in journal.pending(dataset)
    for kind in RECORDS:
        files.remove_drafts(dataset.folder(kind))
    checkpoint = inventory.checkpoint
    shard_states.remove_folders(dataset.folder("state"), but=checkpoint.shards if checkpoint else "")
    earlier_states.remove_others(dataset, checkpoint)
    expired = [] if untracked else [model for model in inventory.expired if model.files != 0]
    for model in expired:
        for file in dataset.folder("models").glob(f"{model.role}-{model.version}.*npz"):
            if re.fullmatch(RECORDS["models"], file.name):
                file.unlink()
    if expired:
        with dataset.home.store.transaction() as db:
            db.execute("UPDATE models SET files = 0 WHERE token IN ?", [[model.token for model in expired]])


def save_state(dataset: Dataset, state: State, last: Checkpoint | None, checkpoint: Checkpoint) -> None:
    """Write the file that the checkpoint will point at, marked with its token."""
    former = last.state_file(dataset) if last else None
    with files.replacing(checkpoint.state_file(dataset), like=former) as draft:
        archive.save(state, draft)
        with ZipFile(draft, "a") as saved:
            saved.comment = checkpoint.token.encode()


def _write_files(
    dataset: Dataset, last: Checkpoint | None, checkpoint: Checkpoint, night: Night, predictor: int
) -> None:
    state, outcome = night.state, night.outcome
    others: dict[Path, object] = {}
    if outcome.issued is not None:
        others[dataset.issued_file(outcome.cutoff)] = outcome.issued
    if outcome.version is not None:
        others[dataset.model_file("forecaster", outcome.version.number)] = outcome.version.issuer
    if predictor:
        others[dataset.model_file("error-predictor", predictor)] = state.errors.predictor
    if dataset.unfinished_file.exists():
        discard_unfinished(dataset)
    paths = [checkpoint.state_file(dataset), *others]
    if taken := [path for path in paths if path.exists()]:
        raise PaxcastError(f"{taken[0]} exists, and was not written over. Run `paxcast verify`.")
    note_unfinished(dataset, paths)
    save_state(dataset, state, last, checkpoint)
    for path, stored in others.items():
        files.save(stored, path)
    if outcome.version is not None:
        _save_other_shards(dataset, outcome.version, state.sharding)


def _save_other_shards(dataset: Dataset, version: Version, sharding: Sharding) -> None:
    """Save the other shards' files of a version. A shard that fitted nothing gives its live models."""
    root, first = dataset.folder("state"), dataset.model_file("forecaster", version.number)
    for shard in range(1, sharding.count):
        file = first.with_suffix(f".{shard:05d}.npz")
        if (made := shard_states.version_file(root / sharding.folder, shard)).exists():
            files.mirror(made, file)
            made.unlink()
        else:
            issuer = shard_states.load(root, sharding, shard).issuer
            issuer.champion.version = version.number
            files.save(issuer, file)


def _next_predictor(dataset: Dataset) -> int:
    return len(dataset.select("version", "models", "AND role = 'error-predictor'")) + 1


def _list_models(db: Database, dataset: Dataset, decisions: Sequence[Decision], shards: int) -> None:
    for made in decisions:
        if made.role is not None:
            row = [made.role, made.version, to_date(made.cutoff), made.promoted, made.cause, made.token]
            count = shards if made.role == "forecaster" else 1
            db.execute(
                "INSERT INTO models VALUES (?, ?, ?, ?, ?, ?, ?, ?, false)", [dataset.name, *row, count]
            )
