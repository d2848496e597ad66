"""Several rows about one thing: which count once, which add up and which contradict each other."""

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Ints
from paxcast.data.ingest.receipt import counted
from paxcast.data.ingest.screening import Screening
from paxcast.data.long_tables import among, chosen, concatenated, duplicated, numbers
from paxcast.data.partitions import Partitions
from paxcast.data.reading.batch import Batch
from paxcast.data.settings import Repeats

DAY = ["unique_id", "ds"]
_ADVICE = (
    "; name what tells them apart with --id or --per, combine them with --repeats sum or mean (setting "
    "`repeats`), or count them with --measure bookings"
)


def one_per_key(
    screening: Screening, keys: list[str], values: list[str], repeats: Repeats | None, quiet: bool = False
) -> Partitions:
    """Return one row for each key that has a value. The keys include the day."""
    screening.group_by_day()
    combined = copied = 0
    conflicts: list[pd.Index[int]] = []

    def one_each(rows: pd.DataFrame) -> pd.DataFrame:
        nonlocal combined, copied
        valued = rows[values[0]].notna().to_numpy()
        repeated = duplicated(rows, keys, every=True) & valued
        repeated[repeated] = duplicated(chosen(rows, repeated), keys, every=True)
        if not repeated.any():
            return chosen(rows, valued)
        if repeats in ("sum", "mean"):
            combined += int(repeated.sum())
            totals: pd.DataFrame = (
                chosen(rows, valued).groupby(keys, observed=True, as_index=False)[values].agg(repeats)
            )
            return totals
        shared = chosen(rows, repeated)
        versions = shared.drop_duplicates()
        disputed = pd.MultiIndex.from_frame(versions[versions.duplicated(keys)][keys])
        conflicting = pd.MultiIndex.from_frame(shared[keys]).isin(disputed)
        copies = shared.duplicated(keys).to_numpy() & ~conflicting
        valued[repeated] = ~(conflicting | copies)
        conflicts.append(shared.index[conflicting])
        copied += int(copies.sum())
        return chosen(rows, valued)

    rows = screening.rows[[*keys, *values]]
    if not rows.any(lambda part: duplicated(part, keys) | part[values[0]].isna()):
        return rows
    rows = rows.map(one_each)
    screening.reject(_labels(conflicts), "different values for one series and day" + _ADVICE)
    if combined:
        screening.notices.append(f"Took the {repeats} of {counted(combined, 'row')} sharing a day.")
    if not quiet:
        _note_copies(screening, copied)
    return rows


def is_timed(batch: Batch, rows: Partitions) -> bool:
    """Tell whether days are made up of several timestamps, rather than stamped once each.

    The rows must be grouped by day.
    """
    if "moment" not in rows:
        return False
    if batch.precedent.settings.per in ("hour", "departure"):
        return True
    first, last = rows.span("ds")
    if first < last and not rows[["moment"]].any(lambda part: (part["moment"] % 86_400).any()):
        # Nothing but midnights: these are whole days, even where earlier files gave hours.
        return False
    return batch.precedent.timed or rows.any(
        lambda part: duplicated(part, DAY) & ~duplicated(part, [*DAY, "moment"])
    )


def readings(screening: Screening, batch: Batch) -> Partitions:
    """Return the timed rows that count, which must be grouped by day."""
    settings, copied = batch.precedent.settings, 0

    def distinct(rows: pd.DataFrame) -> pd.DataFrame:
        nonlocal copied
        rows = rows.dropna(subset=["y"])
        # Given NaN and a unit, pandas 2 computes on uninitialised memory, and at times raises an overflow.
        timed = pd.to_datetime(rows["moment"].dropna(), unit="s")
        rows = rows.assign(moment=timed.reindex(rows.index).fillna(rows["ds"]))
        if settings.repeats in (None, "reject"):
            alike = chosen(rows, duplicated(rows, [*DAY, "moment", "y"], every=True))
            alike = alike[~_in_repeated_hour(alike, settings.timezone)]
            whole = _cells_of(batch, alike)
            copies = alike.index[whole.assign(**{"": alike["unique_id"]}).duplicated()]
            copied += len(copies)
            rows = chosen(rows, ~among(rows, copies))
        return rows[[*DAY, "moment", "y"]]

    rows = screening.rows.map(distinct)
    _note_copies(screening, copied)
    return rows


def distinct_bookings(screening: Screening, batch: Batch) -> Partitions:
    """Return the booking rows that count. Without an id all do, since a group books many alike."""
    screening.group_by_day()
    if "booking_id" not in screening.rows or batch.precedent.settings.repeats == "sum":
        return screening.rows
    leg = ["booking_id", *DAY]
    repeated: list[pd.Index[int]] = []
    conflicts: list[pd.Index[int]] = []

    def sharing_a_leg(rows: pd.DataFrame) -> pd.DataFrame:
        return chosen(rows, rows["booking_id"].notna().to_numpy() & duplicated(rows, leg, every=True))

    for shared in screening.rows.each(sharing_a_leg):
        copies = shared.index[_cells_of(batch, shared).duplicated().to_numpy()]
        shared = shared.drop(index=copies)
        # A log of changes lists a booking again once it is cancelled or missed.
        ended = shared["no_show"] | (shared["cancelled_on"].notna() if "cancelled_on" in shared else False)
        by_leg = ended.groupby([shared[name] for name in [*leg, "guests"]], observed=True)
        outdated = shared.index[~ended & (by_leg.transform("sum") == 1) & (by_leg.transform("size") == 2)]
        shared = shared.drop(index=outdated)
        repeated += [copies, outdated]
        conflicts.append(shared.index[shared.duplicated(leg, keep=False)])
    _note_copies(screening, len(labels := _labels(repeated)))
    screening.reject(
        _labels(conflicts),
        "different rows for one booking id and day; to count them all, use --repeats sum (setting `repeats`)",
    )
    return screening.rows.where(lambda rows: ~among(rows, labels)) if len(labels) else screening.rows


def with_whole_days_capacity(screening: Screening) -> Partitions:
    """Return the rows with the capacities of a day's departures added up, as their passengers are."""
    rows = screening.rows
    if "moment" not in rows or "y" not in rows:
        return rows
    departures = rows[[*DAY, "moment", "capacity"]].map(
        lambda part: part.dropna(subset=["capacity"]).drop_duplicates([*DAY, "moment"], keep="last")
    )
    if not departures.any(lambda part: duplicated(part, DAY)):
        return rows
    screening.notices.append("A day's capacity is the sum of its departures' capacities.")
    return departures.map(
        lambda part: part.assign(capacity=part.groupby(DAY, observed=True)["capacity"].transform("sum"))
    )


def _labels(indexes: "list[pd.Index[int]]") -> Ints:
    return np.concatenate([np.array([], np.int32), *map(numbers, indexes)])


def _cells_of(batch: Batch, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the cells that rows were read from. A row of the file that was stacked gives its first."""
    wanted = rows["row"].to_numpy()
    if not len(wanted):
        return batch.cells.first.iloc[:0]
    cells = concatenated([part[among(part, wanted)] for part in batch.cells])
    return cells[~cells.index.duplicated()].loc[wanted].set_axis(rows.index)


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
