"""Making one series of ids that differ only in characters that nobody can see."""

import re
import unicodedata
from collections import defaultdict

import pandas as pd

from paxcast.data.reading.batch import Batch
from paxcast.data.reading.cells import key_of, listed
from paxcast.data.store.database import Database
from paxcast.data.store.temporary import Rows

_FILLERS = "\u115f\u1160\u2800\u3164\uffa0"
"""Letters and symbols that show as a space."""


def unify_ids(db: Database, dataset: str, batch: Batch) -> list[str]:
    """Respell a batch's ids: as the dataset has them, or else as plainly as the file does."""
    ids = [*filter(None, batch.rows.series)]
    if not ids:
        return []
    stored = db.execute(
        "SELECT DISTINCT unique_id FROM actuals_versions WHERE dataset = ? ORDER BY 1", [dataset]
    ).fetchall()
    known = [name for (name,) in stored]
    spelling: dict[str, str] = {}
    visible = {name: _visible(name) for name in {*known, *ids}}
    for names in (known, ids):
        for name in sorted(names, key=lambda name: name != visible[name]):
            spelling.setdefault(visible[name], name)
    changed = {name: usual for name in ids if (usual := spelling[visible[name]]) != name}
    notices = _look_alikes({changed.get(name, name) for name in ids}, set(known))
    if usual_names := list(dict.fromkeys(changed.values())):
        notices.insert(
            0,
            f"Ids that differ only in spaces or invisible characters count as one: {listed(usual_names, 5)}.",
        )
    if former := _former_ids(db, dataset, batch, set(ids).difference(known), set(known)):
        notices.append(
            f"{listed([*former], 5)} go on under their stored ids, {listed([*former.values()], 5)}."
        )
    if changed := changed | former:
        pairs = Rows.of(db, pd.DataFrame(changed.items(), columns=["given", "usual"]))
        respelled = "* EXCLUDE (given, usual) REPLACE (coalesce(usual, unique_id) AS unique_id)"
        batch.rows = batch.rows.select(respelled, f"LEFT JOIN {pairs} ON unique_id = given").stored()
    return notices


def _former_ids(db: Database, dataset: str, batch: Batch, new: set[str], known: set[str]) -> dict[str, str]:
    """Find the stored ids of a site whose files came before its column was named as an id.

    Under new ids as well, its travellers would count twice. So would those of ids in UTF-8 that a few stray
    bytes elsewhere in the file have had read as a code page.
    """
    query = """
        SELECT arg_min(layout -> 'constants' ->> $name, batch) FROM batches WHERE dataset = $dataset
    """
    unnamed = batch.layout.value[0] if batch.layout.content == "daily" else "guests"
    page = batch.settings.encoding or "utf-8"
    former = {name: name.encode(page, "replace").decode(errors="replace") for name in sorted(new)}
    for column in batch.layout.id if new else ():
        [(site,)] = db.execute(query, {"name": column, "dataset": dataset}).fetchall()
        for name in sorted(new) if site else ():
            if f"/{site}/" in f"/{name}/":
                former[name] = f"/{name}/".replace(f"/{site}/", "/", 1)[1:-1] or unnamed
    return {name: stored for name, stored in former.items() if stored in known}


def _look_alikes(ids: set[str], known: set[str]) -> list[str]:
    """Ids such as "A1" and "a-1" may well be two series, so they stay apart, and a new one is pointed out."""
    spellings = defaultdict(list)
    for name in sorted(ids) if ids - known else ():
        spellings[key_of(name)].append(name)
    alike = [name for names in spellings.values() if len(names) > 1 and {*names} - known for name in names]
    if not alike:
        return []
    return [
        f"Ids that differ only in case, accents or punctuation are separate series: {listed(alike, 6)}. "
        "If they are the same, spell them alike."
    ]


def _visible(name: str) -> str:
    if not name.isascii():
        name = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
        name = re.sub(f"[{_FILLERS}]", " ", name)
    return " ".join(name.split())
