"""Moving rows between partitions, on disk, so that all rows with the same key end up in one."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Ints
from paxcast.data.long_tables import columns, days_since_first, filled, looked_up, taken
from paxcast.data.spool import Spool, Spooled

Keys: TypeAlias = Callable[[pd.DataFrame], Ints]
"""Gives each row a key of 16 bits."""
Each: TypeAlias = Callable[[Callable[[pd.DataFrame], Any]], Iterator[Any]]
"""Applies a function to each partition of a table."""

_KEYS = 2**16


def day_keys(frame: pd.DataFrame) -> Ints:
    """The 150 years within the limits have 55,000 days."""
    return filled(len(frame), np.uint16, lambda part: days_since_first(frame["ds"].iloc[part]))


def hash_keys(frame: pd.DataFrame, names: Sequence[str]) -> Ints:
    """Give rows that agree in these columns the same key, also in frames that code them differently."""
    # Whole numbers come as floats where any is missing.
    floats = {name: frame[name].astype(float) + 0.0 for name in names if frame[name].dtype.kind in "fiub"}
    hashes = pd.util.hash_pandas_object(columns(frame, names, **floats), index=False, categorize=False)
    return hashes.to_numpy().astype(np.uint16)


def group_rows() -> int:
    """DuckDB's threads wait for each other at the end of a group, so it is two parts long."""
    return 2 * limits.PART_ROWS


def in_order(frame: pd.DataFrame, keys_of: Keys) -> pd.DataFrame:
    """Order a table that is only one group, as `grouped` orders each piece."""
    if frame.empty or _comes_in_runs(frame):
        return frame
    return taken(frame, np.argsort(keys_of(frame), kind="stable"))


def grouped(each: Each, keys_of: Keys, shared: dict[str, pd.CategoricalDtype]) -> list[list[Spooled]]:
    """Return the pieces of each group, which holds a range of keys. The rows are labelled by position.

    Columns with `shared` categories are written as bare codes, and are then quick to join.
    """
    counts = sum(each(lambda frame: np.bincount(keys_of(frame), minlength=_KEYS)))
    places = np.unique((np.cumsum(counts) - counts) // group_rows(), return_inverse=True)[1].astype(np.uint16)
    spool = Spool()

    def split(frame: pd.DataFrame) -> list[tuple[int, Spooled]]:
        own = looked_up(places, keys := keys_of(frame))
        order = np.argsort(own if _comes_in_runs(frame) else keys, kind="stable")
        frame = columns(frame, None, **{name: _codes(frame[name].array, shared[name]) for name in shared})
        pieces = enumerate(np.split(order, np.bincount(own).cumsum()[:-1]))
        return [(place, spool.add(taken(frame, at))) for place, at in pieces if len(at)]

    groups: list[list[Spooled]] = [[] for _ in range(int(places[-1]) + 1)]
    labels = np.append(0, np.bincount(places, counts).cumsum()).astype(int).tolist()
    for place, piece in chain.from_iterable(each(split)):
        groups[place].append(piece.pipe(partial(_restored, start=labels[place], dtypes=shared)))
        labels[place] += len(piece)
    return [pieces for pieces in groups if pieces]


def _comes_in_runs(rows: pd.DataFrame) -> bool:
    """Tell whether rows come series by series."""
    if "unique_id" not in rows or not isinstance(ids := rows["unique_id"].array, pd.Categorical):
        return False
    return bool(np.count_nonzero(np.diff(ids.codes)) < len(rows) / 4)


def _codes(column: Any, dtype: pd.CategoricalDtype) -> Ints:
    # A missing cell has the code -1.
    places = np.append(dtype.categories.get_indexer(column.categories), -1)
    return looked_up(pd.Categorical.from_codes(places, dtype=dtype).codes, column.codes)


def _restored(frame: pd.DataFrame, start: int, dtypes: dict[str, pd.CategoricalDtype]) -> pd.DataFrame:
    arrays: dict[Any, Any] = {name: column.array for name, column in frame.items()}
    for name, dtype in dtypes.items():
        arrays[name] = pd.Categorical.from_codes(np.asarray(arrays[name]), dtype=dtype, validate=False)
    return pd.DataFrame(arrays, pd.RangeIndex(start, start + len(frame)), copy=False)
