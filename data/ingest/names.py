"""Taking a file's rows to the series that they now belong to, and pointing out series that begin."""

import shlex

import pandas as pd

from paxcast.data.errors import Held
from paxcast.data.ingest.history import History
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.cells import listed, quoted
from paxcast.data.store.ledger import Ledger
from paxcast.data.store.names import (
    STORED_ID,
    Names,
    Rename,
    read_erased,
    read_renames,
    record_rename,
    redirected,
)
from paxcast.data.store.temporary import Rows

_SAME_LEVEL = 1.3
"""A new series may be one that has stopped, if their levels are within this factor."""


def follow_names(ledger: Ledger, batch: Batch) -> None:
    """Give a new file's rows today's ids: without removed series, and without erased booking ids."""
    if "booking_id" in batch.rows and read_erased(ledger.db):
        batch.rows = batch.rows.assign("booking_id", STORED_ID).stored()
    names = redirected(read_renames(ledger.db, ledger.dataset))
    names = {name: names[name] for name in batch.rows.series if name in names}
    removed = [name for name, now in names.items() if now is None]
    if removed and len(removed) == len(batch.rows.series) and not batch.rows.count("unique_id IS NULL"):
        if not ledger.accept:
            raise Held(f"It holds only series that were removed: {listed(removed, 5)}.")
        for name in removed:
            record_rename(ledger.db, ledger.dataset, Rename(name, name, None, ledger.batch - 1))
        batch.notices.append(f"{listed(removed, 5)} had been removed, and will be forecast again.")
        return
    if removed:
        batch.notices.append(f"Left out the removed series {listed(removed, 5)}.")
    if moved := [f"{quoted(name)} to {quoted(now)}" for name, now in names.items() if now is not None]:
        more = f" and {len(moved) - 5:,} more" if moved[5:] else ""
        batch.notices.append(f"Rows of renamed series go from {', '.join(moved[:5])}{more}.")
    batch.rows = renamed(batch.rows, names, batch.layout.content == "bookings")


def renamed(rows: Rows, names: Names, add_up: bool) -> Rows:
    """Change the ids of some rows, and drop those of removed series.

    Unless the rows `add_up`, as bookings do, a day that has both names keeps one: that with a value above
    zero, and else the new one.
    """
    if not names.keys() & {*rows.series}:
        return rows
    pairs = Rows.of(rows.db, pd.DataFrame(names.items(), columns=["former", "present"]))
    joined = rows.select(
        "* EXCLUDE (present) REPLACE (coalesce(present, unique_id) AS unique_id)",
        f"LEFT JOIN {pairs} ON unique_id = former WHERE former IS NULL OR present IS NOT NULL",
    )
    if "ds" in rows and not add_up:
        keys = ", ".join(name for name in ("unique_id", "ds", "as_of", "cutoff") if name in rows)
        value = next((name for name in ("y", "guests") if name in rows), "0")
        merged = f"unique_id IN (SELECT present FROM {pairs})"
        order = f"{value} > 0 DESC NULLS LAST, former NULLS FIRST"
        first = f"first_value(former) OVER (PARTITION BY {keys} ORDER BY {order})"
        chosen = joined.select("*", f"WHERE {merged} QUALIFY former IS NOT DISTINCT FROM {first}")
        joined = joined.without(merged).union(chosen)
    return joined.select("* EXCLUDE (former)").stored()


def describe_new_series(past: History, ids: list[str]) -> list[str]:
    """Say which series a merged file begins, and suggest a rename where another has stopped at its level."""
    if not (new := [name for name in ids if name not in past.series]):
        return []
    step, daily = past.frequency.step_sql, past.frequency.daily
    # Levels are compared on the same weekdays, and two series are a pair if each is the other's nearest.
    query = f"""
        WITH levels AS (
            SELECT unique_id AS id, {"dayofweek(ds)" if daily else 0} AS weekday, median(ln(y)) AS level,
                   max(max(ds)) OVER (PARTITION BY unique_id) AS last_day
            FROM actuals WHERE dataset = $dataset AND y > 0
            AND {step("ds")} > {step("$known")} - {28 if daily else 3} GROUP BY 1, 2
        )
        SELECT old.id, new.id, abs(avg(old.level - new.level)) AS gap
        FROM levels old JOIN levels new ON old.weekday = new.weekday AND old.last_day < new.last_day
        WHERE new.id IN (SELECT unnest($new[:50])) AND old.id NOT IN (SELECT unnest($new)) GROUP BY 1, 2
        QUALIFY gap < ln({_SAME_LEVEL}) AND gap = min(gap) OVER (PARTITION BY old.id)
            AND gap = min(gap) OVER (PARTITION BY new.id)
        ORDER BY gap, 1, 2 LIMIT 5
    """
    return [f"It begins {len(new):,} new series: {listed(new, 5)}."] + [
        f"{quoted(old)} has just stopped, at the level at which {quoted(name)} begins. If they are the "
        f"same, run `{shlex.join(['paxcast', 'rename', old, name])}`."
        for old, name, _ in past.ledger.ask(query, known=past.known, new=new)
    ]
