"""Renaming, merging and removing series: in the input, the nights' tables, the state and the settings."""

import json
from dataclasses import asdict, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Any

import tomlkit

from paxcast.data.days import NEVER, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing
from paxcast.data.ingest import kept_rows, revising
from paxcast.data.reading.cells import listed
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

_MOST_FILES = 100
"""Removing a series merges up to so many later files again, in case it made some of their days count."""
_OBSERVED = ("actuals", "bookings", "snapshots")


def rename(change: Change, old: str, new: str) -> None:
    """Give a series a new name. If a series of that name has begun, the two become one."""
    dataset, new = change.dataset, " ".join(new.split())
    _check_known(change, old)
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
    since = revising.first_seen(change.db, dataset.name, dropped) if dropped else None
    _apply(
        change,
        Rename(old, new, dropped or (old if [*began] == [new] else None), last_batch(change.db)),
        since,
    )
    if _renamed_settings(dataset, old, new):
        change.will.append(f"Its settings in {configuration.FILE} will take the new name.")
        journal.post(dataset, "settings", [old, new])
    change.withdraw(began[dropped] if dropped else NOTHING, sparing=True)
    change.done("rename", f"Merged {old!r} into {new!r}" if dropped else f"Renamed {old!r} to {new!r}", new)


def remove(change: Change, names: list[str]) -> None:
    """Delete series, and leave them out of later files. If they came lately, they are unlearned too."""
    dataset, names = change.dataset, list(dict.fromkeys(names))
    for name in names:
        _check_known(change, name)
    if not set(_series(dataset)) - set(names):
        raise PaxcastError("That would leave no series. Take back their files with `paxcast undo`.")
    began = [seen for name in names if (seen := _beginning(change, name))]
    for name in names:
        query = "SELECT count(*) FROM actuals WHERE dataset = ? AND unique_id = ?"
        [(days,)] = change.db.execute(query, [dataset.name, name]).fetchall()
        change.will.append(
            f"{name!r} will leave the forecasts and totals. Its {counted(days, 'actual')}, scores and "
            "incidents will be deleted, and later files' rows of it left out."
        )
        since = revising.first_seen(change.db, dataset.name, name) or 0
        later = [batch for batch in kept_rows.kept_batches(change.db, dataset.name) if batch >= since]
        removal = Rename(name, None, None, last_batch(change.db))
        _apply(change, removal, since if len(later) <= _MOST_FILES else None)
        change.done("remove", f"Removed the series {name!r}", name)
    change.withdraw(Seen(*map(min, zip(*began, strict=True))) if began else NOTHING)
    if change.withdrawal.afresh:
        # A series that has long been there did the others no harm.
        change.withdraw(NOTHING)


def _series(dataset: Dataset) -> list[str]:
    return [name for table in _OBSERVED for (name,) in dataset.select("DISTINCT unique_id", table)]


def _check_known(change: Change, name: str) -> None:
    dataset = change.dataset
    if revising.first_seen(change.db, dataset.name, name):
        return
    former, ids = redirected(read_renames(change.db, dataset.name)), sorted(set(_series(dataset)))
    if name in former:
        hint = f" It is now called {former[name]!r}." if former[name] else " It has been removed."
    elif close := get_close_matches(name, ids) or [each for each in ids if name.lower() in each.lower()][:3]:
        hint = f" Did you mean {listed(close)}?"
    else:
        hint = f" It has {listed(ids, 3)}." * bool(ids)
    raise PaxcastError(f"{dataset.name} has no series {name!r}.{hint}")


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
    revising.rename(db, dataset.name, dataset.settings.kind, rename, since)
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
            text = json.dumps(asdict(replace(alarm, unique_id=rename.new)))
            db.execute("INSERT INTO pending_alarms VALUES (?, ?)", [dataset.name, text])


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


def rename_in_settings(dataset: Dataset, old: str, new: str) -> None:
    """Edit the dataset's own table in paxcast.toml, and keep the comments. Doing it twice is harmless."""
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
    with replacing(file) as draft:
        draft.write_text(text, encoding="utf-8")
