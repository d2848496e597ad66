"""Several rows about one thing: which count once, which add up and which contradict each other."""

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags
from paxcast.data.ingest.receipt import counted
from paxcast.data.ingest.screening import Screening
from paxcast.data.long_tables import chosen, columns, duplicated, without
from paxcast.data.reading.batch import Batch
from paxcast.data.settings import Repeats

DAY = ["unique_id", "ds"]
_ADVICE = (
    "; name what tells them apart with --id or --per, combine them with --repeats sum or mean (setting "
    "`repeats`), or count them with --measure bookings"
)


def one_per_key(
    screening: Screening, keys: list[str], values: list[str], repeats: Repeats | None, quiet: bool = False
) -> pd.DataFrame:
    """Return one row for each key that has a value."""
    rows = columns(screening.rows, [*keys, *values])
    valued = rows[values[0]].notna().to_numpy()
    repeated = duplicated(rows, keys, every=True) & valued
    shared = chosen(rows, repeated)
    repeated[repeated] = duplicated(shared, keys, every=True)
    if not repeated.any():
        return chosen(rows, valued)
    if repeats in ("sum", "mean"):
        screening.notices.append(
            f"Took the {repeats} of {counted(int(repeated.sum()), 'row')} sharing a day."
        )
        combined: pd.DataFrame = (
            chosen(rows, valued).groupby(keys, observed=True, as_index=False)[values].agg(repeats)
        )
        return combined
    shared = chosen(rows, repeated)
    versions = shared.drop_duplicates()
    disputed = pd.MultiIndex.from_frame(versions[versions.duplicated(keys)][keys])
    conflicting = pd.MultiIndex.from_frame(shared[keys]).isin(disputed)
    copies = shared.duplicated(keys).to_numpy() & ~conflicting
    valued[repeated] = ~(conflicting | copies)
    repeated[repeated] = conflicting
    # Held any longer, a long file's rows would be there three times over.
    del rows
    screening.reject(shared.index[conflicting], "different values for one series and day" + _ADVICE)
    if not quiet:
        _note_copies(screening, int(copies.sum()))
    return chosen(columns(screening.rows, [*keys, *values]), valued[~repeated])


def is_timed(batch: Batch, rows: pd.DataFrame) -> bool:
    """Tell whether days are made up of several timestamps, rather than stamped once each."""
    if "moment" not in rows:
        return False
    if batch.precedent.settings.per in ("hour", "departure"):
        return True
    if rows["ds"].nunique() > 1 and not (rows["moment"] % 86_400).any():
        # Nothing but midnights: these are whole days, even where earlier files gave hours.
        return False
    return batch.precedent.timed or bool((duplicated(rows, DAY) & ~duplicated(rows, [*DAY, "moment"])).any())


def readings(screening: Screening, batch: Batch) -> pd.DataFrame:
    """Return the timed rows that count."""
    settings = batch.precedent.settings
    rows = screening.rows.dropna(subset=["y"])
    # Given NaN and a unit, pandas 2 computes on uninitialised memory, and now and then raises an overflow.
    timed = pd.to_datetime(rows["moment"].dropna(), unit="s")
    rows = rows.assign(moment=timed.reindex(rows.index).fillna(rows["ds"]))
    if settings.repeats in (None, "reject"):
        alike = chosen(rows, duplicated(rows, [*DAY, "moment", "y"], every=True))
        alike = alike[~_in_repeated_hour(alike, settings.timezone)]
        whole = _cells_of(batch, alike)
        copies = alike.index[whole.assign(**{"": alike["unique_id"]}).duplicated()]
        _note_copies(screening, len(copies))
        rows = without(rows, copies)
    return rows[[*DAY, "moment", "y"]]


def distinct_bookings(screening: Screening, batch: Batch) -> pd.DataFrame:
    """Return the booking rows that count. Without an id all do, since a group books many alike."""
    rows = screening.rows
    if "booking_id" not in rows or batch.precedent.settings.repeats == "sum":
        return rows
    leg = ["booking_id", *DAY]
    shared = chosen(rows, rows["booking_id"].notna().to_numpy() & duplicated(rows, leg, every=True))
    copies = shared.index[_cells_of(batch, shared).duplicated().to_numpy()]
    shared = shared.drop(index=copies)
    # A log of changes lists a booking again once it is cancelled or missed.
    ended = shared["no_show"] | (shared["cancelled_on"].notna() if "cancelled_on" in shared else False)
    by_leg = ended.groupby([shared[name] for name in [*leg, "guests"]], observed=True)
    outdated = shared.index[~ended & (by_leg.transform("sum") == 1) & (by_leg.transform("size") == 2)]
    _note_copies(screening, len(copies) + len(outdated))
    shared = shared.drop(index=outdated)
    screening.reject(
        shared.index[shared.duplicated(leg, keep=False)],
        "different rows for one booking id and day; to count them all, use --repeats sum (setting `repeats`)",
    )
    return without(screening.rows, copies.union(outdated))


def with_whole_days_capacity(screening: Screening) -> pd.DataFrame:
    """Return the rows with the capacities of a day's departures added up, as their passengers are."""
    rows = screening.rows
    if "moment" not in rows or "y" not in rows:
        return rows
    departures = rows.dropna(subset=["capacity"]).drop_duplicates([*DAY, "moment"], keep="last")
    if not departures.duplicated(DAY).any():
        return rows
    screening.notices.append("A day's capacity is the sum of its departures' capacities.")
    return departures.assign(capacity=departures.groupby(DAY, observed=True)["capacity"].transform("sum"))


def _cells_of(batch: Batch, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the cells that rows were read from. A row of the file that was stacked gives its first."""
    cells = batch.cells if batch.cells.index.is_unique else batch.cells[~batch.cells.index.duplicated()]
    return cells.loc[rows["row"].to_numpy()].set_axis(rows.index)


def _note_copies(screening: Screening, copies: int) -> None:
    if copies:
        screening.notices.append(
            f"Counted {counted(copies, 'repeated row')} once; to add them up, use --repeats sum."
        )


def _in_repeated_hour(rows: pd.DataFrame, timezone: str | None) -> Flags:
    """Flag local times that happen twice as clocks go back; with no zone, those that do so somewhere."""
    moments = rows["moment"].dt
    if timezone:
        twice = moments.tz_localize(timezone, ambiguous="NaT", nonexistent="shift_forward").isna()
    else:
        first_sunday = moments.month.isin([4, 11]) & (moments.day <= 7)
        last_sunday = (moments.month == 10) & (moments.day >= 25)
        twice = (moments.dayofweek == 6) & moments.hour.between(1, 3) & (first_sunday | last_sunday)
    return np.asarray(twice & ~rows["zoned"])
