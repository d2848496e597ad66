"""Taking a file's rows to the series that they now belong to, and pointing out series that begin."""

import shlex
from datetime import date

import numpy as np
import pandas as pd

from paxcast.data.errors import Held
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.cells import listed, quoted
from paxcast.data.store.ledger import Ledger
from paxcast.data.store.names import (
    Names,
    Rename,
    pseudonym_in_sql,
    read_erased,
    read_renames,
    record_rename,
    redirected,
)
from paxcast.data.store.temporary import Rows

_SAME_LEVEL = 1.3
"""A new series may be one that has stopped, if their levels are within this factor."""
_RECENT_DAYS = 28
_MOST_SUGGESTED = 5


def follow_names(ledger: Ledger, batch: Batch) -> None:
    """Give a new file's rows today's ids: without removed series, and without erased booking ids."""
    if "booking_id" in batch.rows and read_erased(ledger.db):
        stand_in = pseudonym_in_sql("booking_id")
        erased = f"if({stand_in} IN (SELECT pseudonym FROM erased), {stand_in}, booking_id)"
        batch.rows = batch.rows.assign("booking_id", erased).stored()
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


def describe_new_series(ledger: Ledger, known: date) -> list[str]:
    """Say which series a merged file begins, and suggest a rename where another has stopped at its level."""
    actuals = "FROM actuals_versions WHERE dataset = $dataset"
    begun = ledger.rows(f"SELECT DISTINCT unique_id {actuals} AND batch = $batch")
    # Most are found in the last days, which saves reading all of history.
    for days in (f"ds > DATE '{known}' - {_RECENT_DAYS}", "true"):
        if begun:
            begun = ledger.rows(
                f"FROM {begun} EXCEPT SELECT unique_id {actuals} AND batch < $batch AND {days}"
            )
    if not begun:
        return []
    new = begun.series
    notices = [f"It begins {len(new):,} new series: {listed(new, 5)}."]
    for old, name in _successions(ledger, begun, known)[:_MOST_SUGGESTED]:
        notices.append(
            f"{quoted(old)} has just stopped, at the level at which {quoted(name)} begins. If they are the "
            f"same, run `{shlex.join(['paxcast', 'rename', old, name])}`."
        )
    return notices


def _successions(ledger: Ledger, begun: Rows, known: date) -> list[tuple[str, str]]:
    """Pair series that have just stopped with new ones, by their latest values on the same weekdays."""
    query = f"""
        WITH recent AS (
            FROM actuals WHERE dataset = $dataset AND ds > $known - {2 * _RECENT_DAYS} AND y > 0
        ), new AS (
            FROM recent SEMI JOIN {begun} USING (unique_id)
        ), stopped AS (
            FROM recent ANTI JOIN {begun} USING (unique_id)
            WINDOW series AS (PARTITION BY unique_id)
            QUALIFY max(ds) OVER series > $known - {_RECENT_DAYS}
                AND max(ds) OVER series < (SELECT max(ds) FROM new)
                AND ds > max(ds) OVER series - {_RECENT_DAYS}
        )
        SELECT unique_id, side, dayofweek(ds), median(ln(y))
        FROM (SELECT *, 'new' AS side FROM new UNION ALL SELECT *, 'old' FROM stopped) GROUP BY ALL
    """
    found = pd.DataFrame(ledger.ask(query, known=known), columns=["id", "side", "weekday", "level"])
    if found["side"].nunique() < 2:
        return []
    levels = found.pivot_table("level", ["side", "id"], "weekday").sort_index()
    stopped, pairs = levels.loc["old"], []
    for name, level in levels.loc["new"].head(10 * _MOST_SUGGESTED).iterrows():
        distance = (stopped - level).mean(axis=1).abs()
        if distance.min() < np.log(_SAME_LEVEL):
            pairs.append((str(distance.idxmin()), str(name)))
            stopped = stopped.drop(distance.idxmin())
    return pairs
