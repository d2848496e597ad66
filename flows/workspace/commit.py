"""Making a night or a repair durable, whole or not at all.

Its files are written first, under names that nothing refers to. One transaction then appends its rows, points
at those files and posts what is owed to the outside. Files that nothing points at are swept away.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime

import pyarrow as pa

from paxcast.data import files
from paxcast.data.days import to_date, to_day
from paxcast.data.store.database import Database
from paxcast.flows.engine import shard_states
from paxcast.flows.engine.outcome import Outcome, Version
from paxcast.flows.engine.sharding import Sharding
from paxcast.flows.engine.steps import Night
from paxcast.flows.workspace import journal
from paxcast.flows.workspace.checkpoint import Checkpoint, read_checkpoint, read_models
from paxcast.flows.workspace.decisions import Decision, record
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.notifying import newsworthy
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.incidents import read_incidents


def commit(
    dataset: Dataset, last: Checkpoint | None, night: Night, cause: str | None, batch: int
) -> Checkpoint:
    """Store the state and the outcome, made from the files up to `batch`. The caller holds the lock."""
    state, outcome, store = night.state, night.outcome, dataset.home.store
    checkpoint = Checkpoint(
        commits=last.commits + 1 if last else 1,
        cutoff=state.cutoff,
        version=state.issuer.champion.version,
        series=len(state.issuer.ids) + state.sharding.series,
        error_predictor=state.errors.predictor.name,
        waiting=[request.key for request in state.requests],
        shards=state.sharding.folder,
    )
    files.save(state, checkpoint.state_file(dataset))
    if outcome.issued is not None:
        files.save(outcome.issued, dataset.issued_file(outcome.cutoff))
    if outcome.version is not None:
        _save_version(dataset, outcome.version, state.sharding)
    predictor = 0
    if outcome.training is not None:
        predictor = _next_predictor(dataset)
        files.save(state.errors.predictor, dataset.model_file("error-predictor", predictor))

    with store.transaction() as db:
        tracked = record(night, cause, predictor, append(dataset, outcome))
        checkpoint.write(db, dataset)
        _list_models(db, dataset, tracked.decisions)
        if outcome.issued is not None:
            now = datetime.now(UTC).replace(tzinfo=None)
            row = [dataset.name, to_date(outcome.cutoff), outcome.issued.version, now, batch]
            db.execute("INSERT INTO nights VALUES (?, ?, ?, ?, ?)", row)
            journal.post(dataset, "forecasts", outcome.cutoff)
        if tracked.scores or tracked.decisions:
            journal.post(dataset, "mlflow", tracked.model_dump())
    if last is not None:
        last.state_file(dataset).unlink(missing_ok=True)
    shard_states.remove_folders(dataset.folder("state"), but=checkpoint.shards)
    return checkpoint


def append(dataset: Dataset, outcome: Outcome) -> list[Alarm]:
    """Add an outcome's rows to the tables, owe a report and word of its alarms, and return what is open."""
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
        standing = [incident.alarm for incident in read_incidents(db, dataset.name)]
        if news := newsworthy(outcome.opened, standing):
            journal.post(dataset, "notification", news)
    return standing


def sweep(dataset: Dataset) -> None:
    """Delete the files of commits that never happened, and the model versions past their retention."""
    with dataset.home.store.read() as db:
        # From the database and not from memory, in case a commit was cut short.
        checkpoint = read_checkpoint(dataset)
        nights = db.execute("SELECT cutoff FROM nights WHERE dataset = ?", [dataset.name]).fetchall()
        models = [(model.role, model.version, model.promoted) for model in reversed(read_models(dataset))]
        tracked = "mlflow" not in journal.owed(dataset)
    if tracked and checkpoint is not None:
        champions = [model for model in models if model[0] == "forecaster" and model[2]]
        kept = champions[: dataset.home.configuration.retention.versions + 1]
        predictors = [model for model in models if model[0] == "error-predictor"]
        models = [*kept, ("forecaster", checkpoint.version, True), *predictors[:1]]
    wanted = {dataset.issued_file(to_day(cutoff)) for (cutoff,) in nights}
    wanted |= {dataset.model_file(role, version) for role, version, _ in models}
    wanted |= {checkpoint.state_file(dataset)} if checkpoint else set()
    for folder in (dataset.folder("state"), dataset.folder("issued"), dataset.folder("models")):
        for file in folder.glob("*.npz"):
            # The files of a version's other shards go with the first's.
            if file.with_stem(file.name.partition(".")[0]) not in wanted:
                file.unlink()
    shard_states.remove_folders(dataset.folder("state"), but=checkpoint.shards if checkpoint else "")


def _save_version(dataset: Dataset, version: Version, sharding: Sharding) -> None:
    """A shard that had no part in making the version gives the models that it has live."""
    root, (first, *stale) = dataset.folder("state"), dataset.shard_files(version.number)
    for file in stale:
        file.unlink()
    files.save(version.issuer, first)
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
    with dataset.home.store.read() as db:
        query = "SELECT count(*) + 1 FROM models WHERE dataset = ? AND role = 'error-predictor'"
        return int(db.execute(query, [dataset.name]).fetchall()[0][0])


def _list_models(db: Database, dataset: Dataset, decisions: Sequence[Decision]) -> None:
    for made in decisions:
        if made.role is not None:
            row = [made.role, made.version, to_date(made.cutoff), made.promoted, made.cause, made.token]
            db.execute("INSERT INTO models VALUES (?, ?, ?, ?, ?, ?, ?)", [dataset.name, *row])
