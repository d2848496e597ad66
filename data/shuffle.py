"""Moving rows between partitions, on disk, so that all rows with the same key end up in one."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import chain, pairwise, starmap
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Ints
from paxcast.data.background import map_ahead
from paxcast.data.long_tables import columns, days_since_first, filled, looked_up, taken
from paxcast.data.spool import Piece, Spool, joined

Keys: TypeAlias = Callable[[pd.DataFrame], Ints]
"""Gives each row a key of 16 bits."""
_Dtypes: TypeAlias = dict[str, pd.CategoricalDtype]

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
    """Sort rows by key, unless they come series by series, which DuckDB stores sooner and in less room."""
    if frame.empty or _comes_in_runs(frame) or _are_sorted(keys := keys_of(frame)):
        return frame
    return taken(frame, np.argsort(keys, kind="stable"))


def grouped(partitions: list[list[Piece]], keys_of: Keys, shared: _Dtypes) -> list[list[Piece]]:
    """Return the pieces of each group, which holds a range of keys. The rows are labelled by position.

    Columns with `shared` categories are written as bare codes, and are then quick to join.
    """
    counts = sum(map_ahead(lambda pieces: np.bincount(keys_of(joined(pieces)), minlength=_KEYS), partitions))
    places = np.unique((np.cumsum(counts) - counts) // group_rows(), return_inverse=True)[1].astype(np.uint16)
    spool = Spool()

    def split(pieces: list[Piece]) -> list[tuple[int, Piece]]:
        own = looked_up(places, keys_of(frame := joined(pieces)))
        order = None if _are_sorted(own) else np.argsort(own, kind="stable")
        bounds = np.searchsorted(own, np.arange(own.max() + 2, dtype=own.dtype), sorter=order).tolist()
        coded, made = cache(lambda: _as_codes(frame, shared)), list[tuple[int, Piece]]()
        for place, rows in enumerate(starmap(slice, pairwise(bounds))):
            size = rows.stop - rows.start
            if order is None and len(pieces) == 1 and size > len(frame) / 8:
                # A long stretch is read from where it already lies.
                made.append((place, pieces[0][rows].pipe(partial(_as_codes, dtypes=shared))))
            elif size:
                piece = coded()[rows] if order is None else taken(coded(), order[rows])
                made.append((place, spool.add(piece)))
        return made

    groups: list[list[Piece]] = [[] for _ in range(int(places[-1]) + 1)]
    labels = np.append(0, np.bincount(places, counts).cumsum()).astype(int).tolist()
    for place, piece in chain.from_iterable(map_ahead(split, partitions)):
        groups[place].append(piece.pipe(partial(_restored, start=labels[place], dtypes=shared)))
        labels[place] += len(piece)
    return [pieces for pieces in groups if pieces]


def _are_sorted(keys: Ints) -> bool:
    return bool((keys[1:] >= keys[:-1]).all())


def _comes_in_runs(rows: pd.DataFrame) -> bool:
    """Tell whether rows come series by series."""
    if "unique_id" not in rows or not isinstance(ids := rows["unique_id"].array, pd.Categorical):
        return False
    return bool(np.count_nonzero(np.diff(ids.codes)) < len(rows) / 4)


def _as_codes(frame: pd.DataFrame, dtypes: _Dtypes) -> pd.DataFrame:
    def codes(column: Any, dtype: pd.CategoricalDtype) -> Ints:
        # A missing cell has the code -1.
        places = np.append(dtype.categories.get_indexer(column.categories), -1)
        return looked_up(pd.Categorical.from_codes(places, dtype=dtype).codes, column.codes)

    return columns(frame, None, **{name: codes(frame[name].array, dtype) for name, dtype in dtypes.items()})


def _restored(frame: pd.DataFrame, start: int, dtypes: _Dtypes) -> pd.DataFrame:
    arrays: dict[Any, Any] = {name: column.array for name, column in frame.items()}
    for name, dtype in dtypes.items():
        arrays[name] = pd.Categorical.from_codes(np.asarray(arrays[name]), dtype=dtype, validate=False)
    return pd.DataFrame(arrays, pd.RangeIndex(start, start + len(frame)), copy=False)
