"""What pandas does to a table, in less time and memory than its copies and hash tables take on a long one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from paxcast.data import limits
from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import to_day

_MIX = np.uint64(0x9E3779B97F4A7C15)
_CACHED = 2**16
"""So many numbers stay in a processor's cache."""
_Value = TypeVar("_Value", bound=np.generic)


def slices(length: int) -> Iterator[slice]:
    """Divide so many rows into the parts that are worked on at once."""
    return (slice(start, start + limits.PART_ROWS) for start in range(0, length, limits.PART_ROWS))


def filled(length: int, dtype: DTypeLike, values: Callable[[slice], Any]) -> NDArray[Any]:
    """Return an array of the `values` of each of its `slices`."""
    out = np.empty(length, dtype)
    for part in slices(length):
        out[part] = values(part)
    return out


def looked_up(values: NDArray[_Value], codes: Ints) -> NDArray[_Value]:
    """Return `values[codes]`, without first making eight bytes of each code."""
    if len(values) and values.dtype == bool and values.all() == values.any():
        return np.ones(len(codes), values.dtype) if values[0] else np.zeros(len(codes), values.dtype)
    out = np.empty(len(codes), values.dtype)
    for start in range(0, len(codes), _CACHED):
        # In any other mode, NumPy checks each code, and fills a copy of `out`.
        values.take(codes[start : start + _CACHED], out=out[start : start + _CACHED], mode="wrap")
    return out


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


def columns(frame: pd.DataFrame, names: Sequence[str] | None = None, /, **added: Any) -> pd.DataFrame:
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


def among(frame: pd.DataFrame, labels: "pd.Index[int] | Ints") -> Flags:
    """Flag the rows that have these labels."""
    return np.isin(numbers(frame.index), np.asarray(labels, np.int32))


def concatenated(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack frames that have the same columns. Categories are merged, where pandas would spell them out."""
    if len(frames) == 1:
        return frames[0]
    if all(isinstance(dtype, np.dtype) for dtype in frames[0].dtypes):
        return pd.concat(frames)
    index = frames[0].index.append([frame.index for frame in frames[1:]])
    stacked = {name: _stacked([frame[name] for frame in frames]) for name in frames[0].columns}
    return pd.DataFrame(stacked, index, copy=False)


def extremes(values: NDArray[Any], absent: Flags) -> list[int]:
    """Return the positions of the smallest and the largest of the values that are not `absent`, if any."""
    if absent.all():
        return []
    values = values.view(np.int64) if values.dtype.kind in "mM" else values
    if not absent.any():
        return [int(values.argmin()), int(values.argmax())]
    present = np.flatnonzero(~absent)
    return [int(present[at]) for at in extremes(values[present], absent[present])]


def taken(frame: pd.DataFrame, positions: Ints) -> pd.DataFrame:
    """Return the rows at some positions, numbered anew."""

    def of(column: "pd.Series[Any]") -> Any:
        plain = isinstance(column.dtype, np.dtype)
        return looked_up(column.to_numpy(), positions) if plain else column.array[positions]

    return pd.DataFrame({name: of(column) for name, column in frame.items()}, copy=False)


def days_since_first(dates: "pd.Series[Any]") -> Ints:
    """Count the days from the first that may be stored."""
    seconds = dates.to_numpy("datetime64[s]").view(np.int64)
    return seconds // 86_400 - to_day(limits.FIRST_DATE)


def duplicated(frame: pd.DataFrame, keys: Sequence[str], every: bool = False) -> Flags:
    """Flag the rows whose keys stand in an earlier row too, or with `every`, in any other row.

    Sorting hashes finds the few rows to compare, in a fraction of the time that pandas takes for all.
    """
    keyed = columns(frame, keys)
    suspects = np.ones(len(frame), bool)
    if len(frame) > limits.PART_ROWS and not any(keyed.dtypes == np.dtype(object)):
        ordered = np.sort(hashes := _hashed(keyed))
        shared = pd.Index(ordered[1:][ordered[1:] == ordered[:-1]]).unique()
        if shared.empty:
            return ~suspects
        suspects = shared.get_indexer(pd.Index(hashes)) >= 0
        keyed = keyed[suspects]
    suspects[suspects] = keyed.duplicated(keep=False if every else "first").to_numpy()
    return suspects


def _stacked(parts: list[Any]) -> Any:
    if all(isinstance(part.array, pd.arrays.ArrowStringArray) for part in parts):
        # Arrow would join the parts anew each time that some rows are picked.
        texts = pa.table({"": pd.concat(parts, ignore_index=True)}).combine_chunks()[0]
        return pd.arrays.ArrowStringArray(texts)
    if any(part.dtype != "category" for part in parts):
        return pd.concat(parts, ignore_index=True).array
    first, *others = (part.dtype.categories for part in parts)
    if all(categories is first for categories in others):
        shared = np.concatenate([part.array.codes for part in parts])
        return pd.Categorical.from_codes(shared, dtype=parts[0].dtype, validate=False)
    merged, cells = pd.factorize(first.append(others))
    merged = merged.astype(np.min_scalar_type(-len(cells) - 2))
    owns = np.split(merged, np.cumsum([len(part.dtype.categories) for part in parts])[:-1])
    # A missing cell has the code -1.
    codes = [
        looked_up(np.append(own, merged.dtype.type(-1)), part.array.codes)
        for own, part in zip(owns, parts, strict=True)
    ]
    return pd.Categorical.from_codes(np.concatenate(codes), cells, validate=False)


def _hashed(frame: pd.DataFrame) -> Ints:
    """Give equal rows equal numbers, and others mostly different ones."""
    if list(frame) == ["unique_id", "ds"] and isinstance(ids := frame["unique_id"].array, pd.Categorical):
        # Half as many bits tell these apart, and sort several times as fast.
        apart = (2**32 - 1) // (len(ids.categories) + 1)
        return (ids.codes.astype(np.int64) * apart + days_since_first(frame["ds"])).astype(np.uint32)
    hashes = np.zeros(len(frame), np.uint64)
    for _, column in frame.items():
        if isinstance(column.array, pd.Categorical):
            bits = column.array.codes
        elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iubM":
            bits = column.to_numpy()
        elif column.dtype.kind == "f":
            bits = np.nan_to_num(column.to_numpy(float, na_value=np.nan) + 0.0).view(np.uint64)
        else:
            with duckdb.connect() as db:
                texts = db.from_arrow(pa.table({"text": column.astype("string[pyarrow]")}))
                bits = texts.select("hash(text) AS bits").fetchnumpy()["bits"]
        hashes += bits.astype(np.uint64)
        hashes *= _MIX
        hashes ^= hashes >> np.uint64(32)
    return hashes
