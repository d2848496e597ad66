"""Renaming, merging and removing series: in the input, the nights' tables, the state and the settings."""

from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import tomlkit

from paxcast.data.days import NEVER, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing
from paxcast.data.ingest import revisions
from paxcast.data.store.ledger import last_batch
from paxcast.data.store.names import Rename, read_renames, redirected
from paxcast.data.store.schema import NIGHTLY_TABLES
from paxcast.data.wording import counted
from paxcast.flows.engine.outcome import CHANGES
from paxcast.flows.settings import configuration
from paxcast.flows.workspace import file_alarms, journal
from paxcast.flows.workspace.changes import Change
from paxcast.flows.workspace.home import Dataset
from paxcast.flows.workspace.withdrawal import NOTHING, Seen

_OBSERVED = ("actuals", "bookings", "snapshots")


def rename(change: Change, old: str, new: str) -> None:
    """Give a series a new name. If a series of that name has begun, the two become one."""
    dataset, new = change.dataset, " ".join(new.split())
    first = {old: _first_file(change, old), new: revisions.first_seen(change.db, dataset.name, new)}
    if not new or new == old:
        raise PaxcastError(f"Give {old!r} another name than {new!r}.")
    began = {name: seen for name in (old, new) if (seen := _beginning(change, name))}
    dropped = max(began, key=lambda name: (began[name], name == new)) if len(began) == 2 else None
    if dropped:
        query = "FROM actuals WHERE dataset = ? AND unique_id IN ? AND y > 0 GROUP BY ds HAVING count(*) > 1"
        both = len(change.db.execute(f"SELECT ds {query}", [dataset.name, [old, new]]).fetchall())
        change.will.append(f"{old!r} and {new!r} will become one series, {new!r}.")
        if both and not dataset.select("1", "bookings", "LIMIT 1"):
            change.will.append(
                f"Both have a value on {counted(both, 'day')}, where the later file's will count."
            )
    else:
        change.will.append(f"{old!r} will be called {new!r}.")
    change.will.append(f"Later files that say {old!r} will go to {new!r}.")
    unused = old if [*began] == [new] else None
    _apply(change, Rename(old, new, dropped or unused, last_batch(change.db)), first.get(dropped or ""))
    if _renamed_settings(dataset, old, new):
        change.will.append(f"Its settings in {configuration.FILE} will take the new name.")
        journal.post(dataset, "settings", [old, new])
    change.withdraw(began[dropped] if dropped else NOTHING, sparing=True)
    change.done("rename", f"Merged {old!r} into {new!r}" if dropped else f"Renamed {old!r} to {new!r}", new)


def remove(change: Change, names: list[str]) -> None:
    """Delete series, and leave them out of later files. If they came lately, they are unlearned too."""
    dataset, names = change.dataset, list(dict.fromkeys(names))
    since = min(_first_file(change, name) for name in names)
    if not {*change.db.execute(_series(dataset)).df()["unique_id"]} - {*names}:
        raise PaxcastError("That would leave no series. Take back their files with `paxcast undo`.")
    began = [seen for name in names if (seen := _beginning(change, name))]
    # A series that has long been there did the others no harm, and is not worth a new fit.
    head = change.opened.checkpoint
    is_recent = head is None or any(state.batch < since for state in [*head.earlier, head])
    for name in names:
        query = "SELECT count(*) FROM actuals WHERE dataset = ? AND unique_id = ?"
        [(days,)] = change.db.execute(query, [dataset.name, name]).fetchall()
        change.will.append(
            f"{name!r} will leave the forecasts and totals. Its {counted(days, 'actual')}, scores and "
            "incidents will be deleted, and later files' rows of it left out."
        )
        # Later files are merged again, in case it made some of their days count.
        _apply(change, Rename(name, None, None, last_batch(change.db)), since if is_recent else None)
        change.done("remove", f"Removed the series {name!r}", name)
    change.withdraw(Seen(*map(min, zip(*began, strict=True))) if began and is_recent else NOTHING)


def _series(dataset: Dataset) -> str:
    ours = f"WHERE dataset = '{dataset.name}'"
    return " UNION ".join(f"SELECT unique_id FROM {table} {ours}" for table in _OBSERVED)


def _first_file(change: Change, name: str) -> int:
    """Return the number of the first file that named a series, or raise if none has."""
    if batch := revisions.first_seen(change.db, change.dataset.name, name):
        return batch
    if now := redirected(read_renames(change.db, change.dataset.name)).get(name, ""):
        raise PaxcastError(f"{name!r} is now called {now!r}.")
    raise change.unknown("series", name, _series(change.dataset))


def _beginning(change: Change, name: str) -> Seen | None:
    """Return when the nights began to see a series, if anything has been observed of it."""
    rows = " UNION ALL ".join(
        f"SELECT batch, ds FROM {table}_versions WHERE dataset = $dataset AND unique_id = $name"
        for table in _OBSERVED
    )
    values = {"dataset": change.dataset.name, "name": name}
    [(batch, day)] = change.db.execute(f"SELECT min(batch), min(ds) FROM ({rows})", values).fetchall()
    return batch and Seen(batch, NEVER if change.dataset.settings.kind == "bookings" else to_day(day))


def _apply(change: Change, rename: Rename, since: int | None) -> None:
    """Change the input and the nights' tables. The state follows when the change is committed."""
    dataset, db = change.dataset, change.db
    revisions.rename(db, dataset.name, dataset.settings.kind, rename, since)
    change.republish = True
    ours = f"dataset = '{dataset.name}' AND unique_id = ?"
    for table, columns in NIGHTLY_TABLES.items():
        if "unique_id" not in columns:
            continue
        if rename.new is None:
            record = f" AND action NOT IN {CHANGES}" * (table == "actions")
            db.execute(f"DELETE FROM {table} WHERE {ours}{record}", [rename.old])
            continue
        if rename.dropped and "message" in columns:
            db.execute(f"DELETE FROM {table} WHERE {ours}", [rename.dropped])
        elif rename.dropped and table != "actions":
            key = f"({', '.join(name for name in ('cutoff', 'ds', 'model') if name in columns)})"
            other = rename.old if rename.dropped == rename.new else rename.new
            doubled = f"{key} IN (SELECT {key} FROM {table} WHERE {ours})"
            db.execute(f"DELETE FROM {table} WHERE {ours} AND {doubled}", [rename.dropped, other])
        db.execute(f"UPDATE {table} SET unique_id = ? WHERE {ours}", [rename.new, rename.old])
    for alarm in file_alarms.withdraw(dataset, lambda alarm: alarm.unique_id == rename.old):
        if rename.new is not None:
            file_alarms.record_alarm(dataset, replace(alarm, unique_id=rename.new))


def _renamed_settings(dataset: Dataset, old: str, new: str) -> dict[str, dict[str, Any]]:
    """Return the entries that the settings by series need for the new name, by setting."""
    settings = dataset.settings
    patterns = [key for key in settings.countries if fnmatchcase(old, key) and not fnmatchcase(new, key)]
    entries: dict[str, dict[str, Any]] = {
        "like": {name: new for name, model in settings.like.items() if model == old},
        "countries": {new: settings.countries[patterns[0]]} if patterns else {},
        "capacity": {},
    }
    for setting, own in entries.items():
        if old in (given := getattr(settings, setting)):
            own[new] = given.get(new, given[old])
    return {setting: own for setting, own in entries.items() if own}


def rename_in_settings(dataset: Dataset, old: str, new: str) -> list[str]:
    """Edit the dataset's own table in paxcast.toml, or return a warning. Doing it twice is harmless."""
    file = (dataset.home.folder / configuration.FILE).resolve()
    document: Any = tomlkit.parse(file.read_text(encoding="utf-8-sig"))
    table = document["datasets"][dataset.name] if document.get("datasets") else document
    for setting, entries in _renamed_settings(dataset, old, new).items():
        own = table.setdefault(setting, tomlkit.inline_table())
        own.update(entries)
        for name in [old, *(name for name, value in entries.items() if (setting, value) == ("like", name))]:
            own.pop(name, None)
    text = tomlkit.dumps(document)
    configuration.parse(tomlkit.parse(text).unwrap())
    with suppress(OSError):
        with replacing(file) as draft:
            draft.write_text(text, encoding="utf-8")
        return []
    return [f"{configuration.FILE} cannot be written. Change {old!r} to {new!r} there yourself."]
