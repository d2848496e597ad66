"""Several rows about one thing: which count once, which add up and which contradict each other."""

import pyarrow as pa

from paxcast.data import limits
from paxcast.data.ingest.screening import Screening
from paxcast.data.reading.batch import Batch
from paxcast.data.settings import Repeats
from paxcast.data.store.temporary import Rows, append
from paxcast.data.wording import Caution, counted

DAY = ["unique_id", "ds"]
COMBINED: dict[Repeats | None, str] = {"sum": "fsum", "mean": "favg", "max": "max"}
"""The function in SQL for each way of combining rows."""
_ADVICE = (
    "; name what tells them apart with --id or --per, combine them with --repeats sum or mean (setting "
    "`repeats`), or count them with --measure bookings"
)


def one_per_key(
    screening: Screening, keys: list[str], values: list[str], repeats: Repeats | None, quiet: bool = False
) -> Rows:
    """Return one row for each key that has a value. The keys include the day."""
    blank, key = f"{values[0]} IS NULL", ", ".join(keys)
    rows = screening.rows.without(blank) if screening.rows.count(blank) else screening.rows
    if not (is_shared := _sharing(rows, keys)):
        return rows
    rows = rows.select(", ".join(keys + values))
    shared = rows.where(is_shared)
    if repeats in COMBINED:
        screening.notices.append(f"Took the {repeats} of {counted(len(shared), 'row')} sharing a day.")
        totals = ", ".join(f"{COMBINED[repeats]}({name}) AS {name}" for name in values)
        return rows.without(is_shared).union(shared.select(f"{key}, {totals}", "GROUP BY ALL").stored())
    versions = shared.select("DISTINCT *").stored()
    if disputed := _sharing(versions, keys):
        screening.reject(f"NOT {blank} AND {disputed}", "different values for one series and day" + _ADVICE)
        shared, versions = shared.without(disputed), versions.without(disputed)
    _note_copies(screening, 0 if quiet else len(shared) - len(versions))
    return rows.without(is_shared).union(versions)


def _sharing(rows: Rows, keys: list[str]) -> str | None:
    """Return the condition that selects the rows whose keys stand in another row too, if any do."""
    # A bit for each of 64 days finds the few places to look in, in a tenth of the time of a group for each.
    day = f"(ds - DATE '{limits.FIRST_DATE}')"
    block = ", ".join([*(name for name in keys if name != "ds"), f"{day} // 64"])
    crowded = f"bit_count(bit_or(1::UBIGINT << ({day} % 64)::UBIGINT)) < count(*)"
    if not (blocks := rows.select(f"hash({block})", f"GROUP BY ALL HAVING {crowded}").stored()):
        return None
    key = f"hash({', '.join(keys)})"
    shared = rows.select(key, f"WHERE hash({block}) IN (FROM {blocks}) GROUP BY ALL HAVING count(*) > 1")
    return f"{key} IN (FROM {shared.stored()})"


def is_timed(batch: Batch, rows: Rows) -> bool:
    """Tell whether days are made up of several timestamps, rather than stamped once each."""
    if "moment" not in rows:
        return False
    if batch.settings.per in ("hour", "departure"):
        return True
    first, last = rows.span("ds")
    if first < last and not rows.count("moment % 86400 <> 0"):
        # Nothing but midnights: these are whole days, even where earlier files gave hours.
        return False
    several = "GROUP BY ALL HAVING min(hash(moment)) <> max(hash(moment)) LIMIT 1"
    return batch.saved.timed or bool(rows.fetch("unique_id, ds", several))


def readings(screening: Screening, batch: Batch) -> Rows:
    """Return the timed rows that count."""
    rows = screening.rows.without("y IS NULL")
    rows = rows.assign("moment", "coalesce(make_timestamp((moment * 1e6)::BIGINT), ds)")
    keys = [*DAY, "moment", "y"]
    if batch.settings.repeats in (None, "reject") and (alike := _sharing(rows, keys)):
        alike += f" AND NOT {_in_repeated_hour(rows.where(alike), batch.settings.timezone)}"
        shared = rows.where(alike)
        rows = rows.without(alike).union(kept := _without_copies(batch, shared, keys))
        _note_copies(screening, len(shared) - len(kept))
        if len(kept) < len(shared):
            # The rows that are kept for `undo` lack the cells that tell a copy.
            copies = f"SELECT (row, unique_id, ds) FROM {shared} ANTI JOIN {kept} USING (row, unique_id, ds)"
            screening.rows = screening.rows.without(f"(row, unique_id, ds) IN ({copies})")
    return rows


def distinct_bookings(screening: Screening, batch: Batch) -> Rows:
    """Return the booking rows that count. Without an id all do, since a group books many alike."""
    rows, leg = screening.rows, ["booking_id", *DAY]
    if "booking_id" not in rows or batch.settings.repeats == "sum":
        return rows
    if not (is_shared := _sharing(rows.without("booking_id IS NULL"), leg)):
        return rows
    # A log of changes lists a booking again once it is cancelled or missed.
    ended = "(no_show OR cancelled_on IS NOT NULL)" if "cancelled_on" in rows else "no_show"
    latest = f"""
        WINDOW leg AS (PARTITION BY {", ".join(leg)}, guests)
        QUALIFY {ended} OR count(*) OVER leg <> 2 OR sum({ended}::INTEGER) OVER leg <> 1
    """
    shared = rows.where(is_shared)
    kept = _without_copies(batch, shared, leg).select("*", latest).stored()
    _note_copies(screening, len(shared) - len(kept))
    screening.rows = rows.without(is_shared).union(kept)
    if disputed := _sharing(kept, leg):
        reason = "different rows for one booking id and day; to count them all, use --repeats sum"
        screening.reject(disputed, f"{reason} (setting `repeats`)")
    return screening.rows


def _without_copies(batch: Batch, rows: Rows, keys: list[str]) -> Rows:
    """Keep the first of the rows that agree in their keys and in all their cells, used or not."""
    cells, rows = batch.cells, rows.stored()
    found = cells.select(
        {"row": "row", "cells": f"hash({cells.texts(cells.columns)})"}, f"row IN (SELECT row FROM {rows})"
    )
    # A row of the file that was stacked stands there several times.
    found = found.select("row, min(cells) AS cells", "GROUP BY row")
    first = f"row_number() OVER (PARTITION BY cells, {', '.join(keys)} ORDER BY row) = 1"
    return rows.select("* EXCLUDE (cells)", f"JOIN {found} USING (row) QUALIFY {first}").stored()


def _note_copies(screening: Screening, copies: int) -> None:
    if copies:
        screening.notices.append(
            Caution(f"Counted {counted(copies, 'repeated row')} once; to add them up, use --repeats sum.")
        )


def _in_repeated_hour(rows: Rows, timezone: str | None) -> str:
    """Select local times that happen twice as clocks go back; with no zone, those that do so somewhere."""
    found = rows.select("DISTINCT moment").whole()["moment"]
    moments = found.dt
    if timezone:
        twice = moments.tz_localize(timezone, ambiguous="NaT", nonexistent="shift_forward").isna()
    else:
        first_sunday = moments.month.isin([4, 11]) & (moments.day <= 7)
        last_sunday = (moments.month == 10) & (moments.day >= 25)
        twice = (moments.dayofweek == 6) & moments.hour.between(1, 3) & (first_sunday | last_sunday)
    return f"(NOT zoned AND moment IN (FROM {append(rows.db, None, pa.table({'twice': found[twice]}))}))"
