"""What was on hand for each day of travel on each earlier day, kept up to date as booking records change.

It is added up in blocks of days of travel, and each block is kept in a file named after the state of the
records behind it. A night's changes rename the few blocks that they touch, and only those are added up again.
No file can be out of date, whatever was corrected, restored or rolled back, and any may be deleted.
"""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from paxcast.data.arrays import Floats, Ints, Texts, compiled
from paxcast.data.days import to_date
from paxcast.data.state import archive
from paxcast.data.store.database import Database
from paxcast.data.store.measures import held_query, stored_measure
from paxcast.data.vintages import Vintages, narrowed, sort_keys, spans_of

_BLOCK_DAYS = 32
_FORMAT = 1
"""Part of each file's name. Raise it when the same records would give another block."""
_EPOCH = "DATE '1970-01-01'"
_log = logging.getLogger(__name__)


class _Block(NamedTuple):
    ids: Texts
    sizes: Ints
    """[series, day] the number of entries."""
    as_of: Ints
    """[entry]"""
    values: NDArray[Any]
    """[entry, column] the amount on hand, the bookings on hand, and the amount ever booked."""

    def of(self, fleet: pd.Index) -> "_Block":
        """Keep the series that are in `fleet`."""
        kept = fleet.get_indexer(pd.Index(self.ids)) >= 0
        if kept.all():
            return self
        entries = np.repeat(kept, self.sizes.sum(axis=1))
        return _Block(self.ids[kept], self.sizes[kept], self.as_of[entries], self.values[entries])


class _Records(NamedTuple):
    """The booking records behind a block."""

    arrival: int
    """The first day on which one arrives. A stay reaches into later blocks."""
    file: str
    """Named after the block's first day, and a hash of the last change to each day's records."""


def booking_state(db: Database, dataset: str, ids: Texts, days: range, folder: Path | None) -> Vintages:
    """Return all that the records say of these series and days, keeping the blocks in any `folder`."""
    query = held_query(stored_measure(db, dataset) or "guests")
    behind = _records_by_block(db, dataset, days, query)
    blocks, fleet = {}, pd.Index(ids)
    if folder:
        with _keeping(folder):
            for file in set(folder.glob("*.npz")) - {folder / records.file for records in behind.values()}:
                file.unlink()
    for first, records in behind.items():
        if not (block := folder and _read(folder / records.file)):
            block = _add_up(db, dataset, query, first, records.arrival)
            if folder:
                with _keeping(folder):
                    archive.save(block, folder / records.file)
        blocks[first] = block.of(fleet)
    return _limited(_joined(blocks, ids, days), db, dataset, days)


def _limited(state: Vintages, db: Database, dataset: str, days: range) -> Vintages:
    """Mark what the records do not hold. All series count: one with no bookings beside others has none."""
    values = {"dataset": dataset, "first": to_date(days.start)}
    query = f"""
        SELECT greatest(booked_on - $first, 0) AS date, max(ds) - {_EPOCH} AS furthest
        FROM bookings WHERE dataset = $dataset AND ds >= $first GROUP BY ALL
    """
    furthest = db.execute(query, values).df().set_index("date")["furthest"].reindex(range(len(days)))
    query = """
        SELECT coalesce(arg_max(last_day, batch) - $first, 0) FROM batches
        WHERE dataset = $dataset AND content = 'bookings'
    """
    updated = np.arange(len(days)) <= db.execute(query, values).fetchall()[0][0]
    return state.limited(days.start, updated[None], furthest.to_numpy(float))


def _records_by_block(db: Database, dataset: str, days: range, query: str) -> dict[int, _Records]:
    """Find the blocks with records, by first day. Records change only when a batch adds or replaces some."""
    last = days[-1] - days[-1] % _BLOCK_DAYS + _BLOCK_DAYS - 1
    arrivals = f"""
        WITH changed AS (
            SELECT ds, max(nights) AS nights, greatest(max(batch), max(replaced_by)) AS batch
            FROM bookings_versions WHERE dataset = $dataset AND ds <= $last GROUP BY ds
        )
        SELECT ds - {_EPOCH}, greatest(nights, 1), concat_ws(' ', ds, batch, sha256, ingested_at)
        FROM changed LEFT JOIN batches USING (batch) ORDER BY ds
    """
    behind = defaultdict(list)
    for day, nights, change in db.execute(arrivals, {"dataset": dataset, "last": to_date(last)}).fetchall():
        begin = max(day, days.start)
        for first in range(begin - begin % _BLOCK_DAYS, min(day + nights, days.stop), _BLOCK_DAYS):
            behind[first].append((day, change))
    found = {}
    for first, changes in behind.items():
        fingerprint = hashlib.sha256(repr((_FORMAT, query, changes)).encode()).hexdigest()
        found[first] = _Records(changes[0][0], f"{to_date(first)}-{fingerprint[:16]}.npz")
    return found


def _add_up(db: Database, dataset: str, query: str, first: int, arrival: int) -> _Block:
    days = {"arrival": arrival, "since": first, "until": first + _BLOCK_DAYS - 1}
    held = db.sql(
        f"SELECT unique_id, (ds - $since)::INTEGER AS day, amount::DOUBLE AS amount, "
        f"booked_on - {_EPOCH} AS booked, coalesce(released_on, booked_on) - {_EPOCH} AS released, "
        f"released_on IS NOT NULL AS ended FROM ({query})",
        params={"dataset": dataset} | {name: to_date(day) for name, day in days.items()},
    ).to_arrow_table()
    names = held["unique_id"].combine_chunks().dictionary_encode()
    day, amount, booked, released, ended = (held[name].to_numpy() for name in held.column_names[1:])
    cells = names.indices.to_numpy().astype(np.int64) * _BLOCK_DAYS + day
    cells, as_of = np.append(cells, cells[ended]), np.append(booked, released[ended])
    signs = np.repeat(np.array([1, -1], dtype=np.int8), [len(amount), ended.sum()])
    amount, keys = np.append(amount, amount[ended]), sort_keys(cells, as_of)
    # A sum of fractions depends on the order of its terms, and the database promises none.
    order = np.lexsort((amount, signs, keys)) if (amount % 1).any() else np.argsort(keys)
    sizes = np.zeros(len(names.dictionary) * _BLOCK_DAYS, dtype=np.int32)
    as_of, values = _running_totals(order, cells, as_of, signs, amount, sizes)
    ids = names.dictionary.to_numpy(zero_copy_only=False)
    return _Block(ids, sizes.reshape(-1, _BLOCK_DAYS), as_of.copy(), narrowed(values))


@compiled
def _running_totals(
    order: Ints, cells: Ints, as_of: Ints, signs: Ints, amounts: Floats, sizes: Ints
) -> tuple[Ints, Floats]:
    """Return an entry for each date on which a cell changed, and count each cell's entries in `sizes`."""
    dates, totals = np.empty(len(order), dtype=np.int32), np.empty((len(order), 3))
    count, on_hand, bookings, ever = 0, 0.0, 0, 0.0
    for change in order:
        cell, sign, amount = cells[change], int(signs[change]), amounts[change]
        if not sizes[cell]:
            on_hand, bookings, ever = 0.0, 0, 0.0
        if not sizes[cell] or as_of[change] != dates[count - 1]:
            dates[count] = as_of[change]
            sizes[cell] += 1
            count += 1
        on_hand, bookings, ever = on_hand + sign * amount, bookings + sign, ever + (sign > 0) * amount
        totals[count - 1, 0], totals[count - 1, 1], totals[count - 1, 2] = on_hand, bookings, ever
    return dates[:count], totals[:count]


def _read(file: Path) -> _Block | None:
    """A file that was cut short or damaged fails the archive's checksums, and counts as missing."""
    with suppress(Exception):
        return _Block(*archive.load(file))
    return None


@contextmanager
def _keeping(folder: Path) -> Iterator[None]:
    """Let a block that changes the folder fail with only a warning."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except OSError as error:
        _log.warning(
            "The booking state cannot be kept in %s, so each run adds it up again: %s", folder, error.strerror
        )


def _joined(blocks: dict[int, _Block], ids: Texts, days: range) -> Vintages:
    """Lay the blocks end to end. Each leaves `blocks` once copied, so that memory never holds all twice."""
    start = max(min(blocks, default=days.start), days.start)
    stop = min(max(blocks) + _BLOCK_DAYS, days.stop) if blocks else start
    count, fleet = sum(len(block.as_of) for block in blocks.values()), pd.Index(ids)
    dtype = np.result_type(np.uint16, *{block.values.dtype for block in blocks.values()})
    spans = np.zeros((len(ids), stop - start, 2), dtype=np.int64)
    as_of, values, filled = np.empty(count, dtype=np.int32), np.empty((count, 3), dtype=dtype), 0
    for first in sorted(blocks):
        block = blocks.pop(first)
        begin, end = max(first, start), min(first + _BLOCK_DAYS, stop)
        own = filled + spans_of(block.sizes)[:, begin - first : end - first]
        spans[fleet.get_indexer(pd.Index(block.ids)), begin - start : end - start] = own
        entries = slice(filled, filled + len(block.as_of))
        as_of[entries], values[entries], filled = block.as_of, block.values, entries.stop
    return Vintages(start, spans, as_of, values, 0.0)
