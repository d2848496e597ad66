"""What pandas does to a table, for tables so long that its copies and hash tables would fill the memory."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from paxcast.data import limits
from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import to_day

_MIX = np.uint64(0x9E3779B97F4A7C15)
_MOST_THREADS = 4
_Value = TypeVar("_Value", bound=np.generic)


def slices(length: int) -> Iterator[slice]:
    """Divide so many rows into the parts that are worked on at once."""
    return (slice(start, start + limits.PART_ROWS) for start in range(0, length, limits.PART_ROWS))


def filled(
    length: int,
    dtype: DTypeLike,
    values: Callable[[slice], Any],
    advance: Callable[[int], None] | None = None,
) -> NDArray[Any]:
    """Return an array of the `values` of each of its `slices`. They are worked out on several cores."""
    out = np.empty(length, dtype)

    def fill(part: slice) -> None:
        out[part] = values(part)

    if length <= limits.PART_ROWS:
        fill(slice(0, length))
        return out
    with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as threads:
        for done, _ in enumerate(threads.map(fill, slices(length))):
            if advance:
                advance(done * limits.PART_ROWS)
    return out


def looked_up(values: NDArray[_Value], codes: Ints) -> NDArray[_Value]:
    """Return `values[codes]`, without first making eight bytes of each code."""
    if len(values) and values.dtype == bool and values.all() == values.any():
        return np.ones(len(codes), values.dtype) if values[0] else np.zeros(len(codes), values.dtype)
    return filled(len(codes), values.dtype, lambda part: values.take(codes[part]))


def codes_used(column: pd.Categorical) -> Ints:
    """Return the distinct codes in order of appearance, hashing only those that are new to their part."""
    # A missing cell has the code -1.
    codes, unseen = column.codes, np.ones(len(column.categories) + 1, bool)
    found = [codes[:0]]
    for part in slices(len(codes)):
        some = codes[part]
        if np.count_nonzero(begins := np.append(True, some[1:] != some[:-1])) < len(some) / 4:
            some = some[begins]
        found.append(pd.unique(some[unseen.take(some)]))
        unseen[found[-1]] = False
    return np.concatenate(found)


def unique(column: "pd.Series[Any]") -> list[Any]:
    """List the distinct values in order of appearance, without any that is missing."""
    if isinstance(coded := column.array, pd.Categorical):
        used = codes_used(coded)
        return coded.categories[used[used >= 0]].tolist()
    return list(column.dropna().unique().tolist())


def columns(frame: pd.DataFrame, names: Sequence[str] | None = None, **added: Any) -> pd.DataFrame:
    """Return a frame that shares these columns, or all, with another. pandas would copy them."""
    kept = {name: frame[name] for name in (frame.columns if names is None else names)}
    return pd.DataFrame(kept | added, index=frame.index, copy=False)


def chosen(frame: pd.DataFrame, rows: Flags, renumbered: bool = False) -> pd.DataFrame:
    """Return the flagged rows, which is the frame itself if all are."""
    if rows.all():
        return frame
    index = None if renumbered else pd.Index(numbers(frame.index)[rows], copy=False)
    return pd.DataFrame({name: column.array[rows] for name, column in frame.items()}, index, copy=False)


def numbers(index: "pd.Index[int]") -> Ints:
    """Return an index's numbers. A range would keep them, at eight bytes each, once it had been asked."""
    if isinstance(index, pd.RangeIndex):
        return np.arange(index.start, index.stop, index.step, dtype=np.int32)
    return index.to_numpy(np.int32)


def among(frame: pd.DataFrame, labels: "pd.Index[int] | Sequence[int]") -> Flags:
    """Flag the rows that have these labels."""
    return np.isin(numbers(frame.index), np.asarray(labels, np.int32))


def without(frame: pd.DataFrame, labels: "pd.Index[int]") -> pd.DataFrame:
    """Drop the rows that have these labels."""
    return chosen(frame, ~among(frame, labels)) if len(labels) else frame


def by_day(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the rows in parts that each hold a run of whole days, earliest first.

    A part is in order of day, unless it comes series by series, which DuckDB stores sooner and in less room.
    """
    if rows.empty:
        return
    # Dates that have passed the checks lie within 150 years.
    dates = rows["ds"]
    days = filled(len(rows), np.uint16, lambda part: _days(dates.iloc[part]))
    first, last = int(days.min()), int(days.max())
    counts = np.zeros(last - first + 1, int)
    for part in slices(len(rows)):
        counts += np.bincount(days[part] - first, minlength=len(counts))
    used = np.flatnonzero(counts)
    # DuckDB's threads wait for each other at the end of a part, so these are twice the usual length.
    parts = (counts.cumsum() - counts)[used] // (2 * limits.PART_ROWS)
    starts = first + used[np.unique(parts, return_index=True)[1]]
    for start, end in pairwise([*starts.tolist(), last + 1]):
        at = np.flatnonzero((days >= start) & (days < end))
        if not _comes_in_runs(rows, at):
            at = at[np.argsort(days[at], kind="stable")]
        yield pd.DataFrame({name: column.array[at] for name, column in rows.items()}, copy=False)


def duplicated(frame: pd.DataFrame, keys: Sequence[str], every: bool = False) -> Flags:
    """Flag the rows whose keys stand in an earlier row too, or with `every`, in any other row.

    Sorting hashes finds the few rows to compare, in a fraction of the memory that pandas takes for all.
    """
    keyed = columns(frame, keys)
    suspects = np.ones(len(frame), bool)
    if len(frame) > limits.PART_ROWS and not any(keyed.dtypes == np.dtype(object)):
        hashes = filled(len(frame), _hashed(keyed.iloc[:0]).dtype, lambda part: _hashed(keyed.iloc[part]))
        hashes.sort()
        shared = pd.Index(hashes[1:][hashes[1:] == hashes[:-1]]).unique()
        del hashes
        if shared.empty:
            return ~suspects
        for part in slices(len(frame)):
            suspects[part] = shared.get_indexer(pd.Index(_hashed(keyed.iloc[part]))) >= 0
        keyed = keyed[suspects]
    suspects[suspects] = keyed.duplicated(keep=False if every else "first").to_numpy()
    return suspects


def _comes_in_runs(rows: pd.DataFrame, at: Ints) -> bool:
    if "unique_id" not in rows or not isinstance(ids := rows["unique_id"].array, pd.Categorical):
        return False
    return bool(np.count_nonzero(np.diff(ids.codes[at])) < len(at) / 4)


def _days(dates: "pd.Series[Any]") -> Ints:
    """Count the days from the first that may be stored."""
    seconds = dates.to_numpy("datetime64[s]").view(np.int64)
    return seconds // 86_400 - to_day(limits.FIRST_DATE)


def _hashed(frame: pd.DataFrame) -> Ints:
    """Give equal rows equal numbers, and others mostly different ones."""
    if list(frame) == ["unique_id", "ds"] and isinstance(ids := frame["unique_id"].array, pd.Categorical):
        # Half as many bits tell these apart, and sort several times as fast.
        apart = (2**32 - 1) // (len(ids.categories) + 1)
        return (ids.codes.astype(np.int64) * apart + _days(frame["ds"])).astype(np.uint32)
    hashes = np.zeros(len(frame), np.uint64)
    for _, column in frame.items():
        if isinstance(column.array, pd.Categorical):
            bits = column.array.codes
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iubM":
            bits = column.to_numpy()
        elif column.dtype.kind == "f":
            bits = np.nan_to_num(column.to_numpy(float, na_value=np.nan) + 0.0).view(np.uint64)
        else:
            bits = np.fromiter(map(hash, column.to_numpy(object)), np.int64, len(column))
        hashes += bits.astype(np.uint64)
        hashes *= _MIX
        hashes ^= hashes >> np.uint64(32)
    return hashes
