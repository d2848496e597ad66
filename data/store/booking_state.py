"""What was on hand for each day of travel on each earlier day, added up from the booking records."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from paxcast.data.arrays import Floats, Ints, Texts, compiled
from paxcast.data.days import to_date
from paxcast.data.store.database import Database
from paxcast.data.store.measures import has_prices, held_query, paid_query, stored_measure
from paxcast.data.vintages import Vintages, narrowed, sort_keys, spans_of

_BLOCK_DAYS = 32
"""So many days of travel are added up at a time, to bound the memory."""
_EPOCH = "DATE '1970-01-01'"


def booking_state(db: Database, dataset: str, ids: Texts, days: range) -> Vintages:
    """Return all that the records say of these series and days. It is unknown where they do not reach."""
    query = held_query(stored_measure(db, dataset) or "guests")
    return _limited(_vintages(db, dataset, ids, days, query, ["amount"]), db, dataset, ids, days)


def revenue_state(db: Database, dataset: str, ids: Texts, days: range) -> Vintages | None:
    """Return the columns of `Panel.revenue`, if the records have prices."""
    measure = stored_measure(db, dataset)
    if measure is None or not has_prices(db, dataset, measure):
        return None
    state = _vintages(db, dataset, ids, days, paid_query(measure), ["amount", "units"])
    return replace(state, values=state.values[:, [0, 3, 2, 5]].astype(np.float32, order="C"))


def _vintages(db: Database, dataset: str, ids: Texts, days: range, held: str, amounts: list[str]) -> Vintages:
    """Add up what the query `held` selects. Each of its `amounts` gives the columns of `_running_totals`."""
    query = f"""
        SELECT min(ds) - {_EPOCH}, max(ds) - {_EPOCH}, greatest(max(nights), 1)
        FROM bookings WHERE dataset = ? HAVING count(*)
    """
    first, last, nights = (db.execute(query, [dataset]).fetchall() or [(days.start, days.start, 1)])[0]
    start = max(first, days.start)
    firsts = range(start, max(min(last + nights, days.stop), start + 1), _BLOCK_DAYS)
    db.register("fleet", pa.table({"unique_id": pa.array(ids, pa.string()), "row": np.arange(len(ids))}))
    blocks = [_add_up(db, dataset, held, amounts, len(ids), day, day - nights) for day in firsts]
    db.unregister("fleet")
    sizes, as_of, values = zip(*blocks, strict=True)
    width = np.flatnonzero(np.hstack(sizes).any(axis=0)).max(initial=-1) + 1
    spans = np.concatenate(spans_of(np.stack(sizes)), axis=1)[:, :width].copy()
    return Vintages(start, spans, np.concatenate(as_of), np.concatenate(values), 0.0)


def _limited(state: Vintages, db: Database, dataset: str, ids: Texts, days: range) -> Vintages:
    """Mark what the records do not hold.

    Series that have come in one file are judged together: one with no bookings beside others has none.
    """
    values = {"dataset": dataset, "first": to_date(days.start)}
    query = "SELECT DISTINCT unique_id, batch FROM bookings_versions WHERE dataset = ?"
    sent = db.execute(query, [dataset]).df()
    (series, names), files = pd.factorize(sent["unique_id"]), len(sent) + pd.factorize(sent["batch"])[0]
    links = sparse.coo_array((np.ones(len(sent)), (series, files)), shape=(2 * len(sent) + 1,) * 2)
    exports, labels = pd.factorize(connected_components(links, directed=False)[1][: len(names)])
    db.register("exports", pd.DataFrame({"unique_id": names.astype(str), "export": exports}))
    query = f"""
        SELECT export, greatest(booked_on - $first, 0) AS date, max(ds) - {_EPOCH} AS furthest
        FROM bookings JOIN exports USING (unique_id)
        WHERE dataset = $dataset AND ds >= $first AND date < {len(days)} GROUP BY ALL
    """
    found, furthest = db.execute(query, values).df(), np.full((max(len(labels), 1), len(days)), np.nan)
    db.unregister("exports")
    furthest[found["export"], found["date"]] = found["furthest"]
    query = """
        SELECT coalesce(arg_max(last_day, batch) - $first, 0) FROM batches
        WHERE dataset = $dataset AND content = 'bookings'
    """
    updated = np.arange(len(days)) <= db.execute(query, values).fetchall()[0][0]
    state = state.limited(days.start, np.broadcast_to(updated, furthest.shape), furthest)
    return (
        replace(state, known=state.known[exports[names.get_indexer(pd.Index(ids))]])
        if len(labels) > 1
        else state
    )


def _add_up(
    db: Database, dataset: str, query: str, names: list[str], series: int, first: int, arrival: int
) -> tuple[Ints, Ints, Floats]:
    """Return a block's number of entries [series, day], their dates, and their values [entry, column]."""
    days = {"arrival": arrival, "since": first, "until": first + _BLOCK_DAYS - 1}
    held = db.sql(
        f"SELECT row * {_BLOCK_DAYS} + (ds - $since) AS cell, "
        f"booked_on - {_EPOCH} AS booked, coalesce(released_on, booked_on) - {_EPOCH} AS released, "
        f"released_on IS NOT NULL AS ended, {', '.join(f'{name}::DOUBLE' for name in names)} "
        f"FROM ({query}) JOIN fleet USING (unique_id)",
        params={"dataset": dataset} | {name: to_date(day) for name, day in days.items()},
    ).to_arrow_table()
    cells, booked, released, ended, *amounts = (column.to_numpy() for column in held.columns)
    cells, as_of = np.append(cells, cells[ended]), np.append(booked, released[ended])
    signs = np.repeat([1, -1], [len(ended), ended.sum()])
    amounts, keys = [np.append(each, each[ended]) for each in amounts], sort_keys(cells, as_of)
    # A sum of fractions depends on the order of its terms, and the database promises none.
    order = np.lexsort((*amounts, signs, keys)) if (amounts[0] % 1).any() else np.argsort(keys)
    sizes = np.zeros((len(amounts), series * _BLOCK_DAYS), dtype=np.int32)
    totals = [_running_totals(order, cells, as_of, signs, *each) for each in zip(amounts, sizes, strict=True)]
    values = narrowed(np.hstack([columns for _, columns in totals]))
    return sizes[0].reshape(series, _BLOCK_DAYS), totals[0][0].copy(), values


@compiled
def _running_totals(
    order: Ints, cells: Ints, as_of: Ints, signs: Ints, amounts: Floats, sizes: Ints
) -> tuple[Ints, Floats]:
    """Return an entry for each date on which a cell changed, and count each cell's entries in `sizes`.

    Its columns are the amount on hand, the bookings on hand, and the amount ever booked.
    """
    dates, totals = np.empty(len(order), dtype=np.int32), np.empty((len(order), 3))
    count, on_hand, bookings, ever = 0, 0.0, 0, 0.0
    for change in order:
        cell, sign, amount = cells[change], signs[change], amounts[change]
        if not sizes[cell]:
            on_hand, bookings, ever = 0.0, 0, 0.0
        if not sizes[cell] or as_of[change] != dates[count - 1]:
            dates[count] = as_of[change]
            sizes[cell] += 1
            count += 1
        on_hand, bookings, ever = on_hand + sign * amount, bookings + sign, ever + (sign > 0) * amount
        totals[count - 1, 0], totals[count - 1, 1], totals[count - 1, 2] = on_hand, bookings, ever
    return dates[:count], totals[:count]
