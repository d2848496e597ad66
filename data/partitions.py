"""Tables that need not fit in memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import chain
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from paxcast.data import long_tables, shuffle
from paxcast.data.arrays import Flags, Ints
from paxcast.data.background import ahead, map_ahead
from paxcast.data.spool import Change, Piece, Spool, joined

_Result = TypeVar("_Result")


class Partitions:
    """A table as a run of frames with the same columns. The first is in memory, and the others on disk.

    Nothing changes it: each operation returns another, which shares what it can.
    """

    def __init__(self, frames: Iterable[pd.DataFrame]) -> None:
        self._pieces = _stored((frame, None) for frame in frames)
        self._summaries: dict[tuple[str, str], Any] = {}

    @classmethod
    def _of(cls, pieces: list[list[Piece]], alike: Self | None = None) -> Self:
        """Each partition is a list of pieces, which are joined when it is read.

        What has been found out about the columns of a table that is `alike` holds for this one too.
        """
        table = cls.__new__(cls)
        table._pieces, table._summaries = pieces, alike._summaries if alike else {}
        return table

    def __len__(self) -> int:
        return sum(len(piece) for pieces in self._pieces for piece in pieces)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        yield self.first
        rest = map(joined, self._pieces[1:])
        # Joining copies, which can go on meanwhile.
        yield from ahead(rest) if any(pieces[1:] for pieces in self._pieces[1:]) else rest

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, names: Sequence[str]) -> "Partitions":
        return self._of(self.with_columns(lambda frame: long_tables.columns(frame, names))._pieces, self)

    @cached_property
    def first(self) -> pd.DataFrame:
        """The first partition, which is all of a short table."""
        return joined(self._pieces[0])

    @property
    def npartitions(self) -> int:
        return len(self._pieces)

    @property
    def columns(self) -> list[str]:
        return self._columns.tolist()

    @cached_property
    def _columns(self) -> "pd.Index[str]":
        return joined(self._pieces[0][:1]).columns

    def whole(self) -> pd.DataFrame:
        """Return all the rows in one frame."""
        return long_tables.concatenated(list(self))

    def map(self, change: Change) -> "Partitions":
        """Change each partition in turn. One that is returned as it came is not written again."""

        def changed() -> Iterator[tuple[pd.DataFrame, list[Piece] | None]]:
            for frame, pieces in zip(self, self._pieces, strict=True):
                made = change(frame)
                yield made, pieces if made is frame else None

        stored = _stored(changed())
        return self if [*map(id, stored)] == [*map(id, self._pieces)] else self._of(stored)

    def split(self, rows: int) -> "Partitions":
        """Divide the partitions that have more than so many rows."""
        if all(sum(map(len, pieces)) <= rows for pieces in self._pieces):
            return self
        return Partitions(
            frame[start : start + rows] for frame in self for start in range(0, len(frame), rows)
        )

    def with_columns(self, change: Change) -> "Partitions":
        """Pick, rename or add columns without writing anything. `change` must be quick, and keep each row."""
        return self._of([[piece.pipe(change) for piece in pieces] for pieces in self._pieces])

    def named(self, names: Sequence[str]) -> "Partitions":
        """Give the columns other names."""
        columns = pd.Index(names)

        def rename(frame: pd.DataFrame) -> pd.DataFrame:
            frame = frame.copy(deep=False)
            frame.columns = columns
            return frame

        return self.with_columns(rename)

    def where(self, test: Callable[[pd.DataFrame], Any]) -> "Partitions":
        """Keep the rows that `test` flags."""
        return self.map(lambda frame: long_tables.chosen(frame, np.asarray(test(frame))))

    def each(self, work: Callable[[pd.DataFrame], _Result]) -> Iterator[_Result]:
        """Yield what `work` makes of each partition. Two are worked on at once."""
        if self.npartitions == 1:
            return map(work, self)
        return map_ahead(lambda pieces: work(joined(pieces)), self._pieces)

    def count(self, test: Callable[[pd.DataFrame], Any]) -> int:
        """Count the rows that `test` flags."""
        return sum(self.each(lambda frame: int(np.count_nonzero(test(frame)))))

    def any(self, test: Callable[[pd.DataFrame], Any]) -> bool:
        """Tell whether `test` flags any row."""
        return any(self.each(lambda frame: np.any(test(frame))))

    def take(self, positions: Ints) -> pd.DataFrame:
        """Return the rows at some positions, which are in order."""
        found, start = [], 0
        for pieces in self._pieces:
            end = start + sum(map(len, pieces))
            if len(own := positions[(positions >= start) & (positions < end)]):
                found.append(_detached(joined(pieces).take(own - start)))
            start = end
        return long_tables.concatenated(found or [self.first.iloc[:0]])

    def last_row(self) -> pd.DataFrame:
        return self.take(np.array([len(self) - 1]))

    def unique(self, name: str) -> list[Any]:
        """List a column's distinct values in order of appearance, without any that is missing."""
        if ("unique", name) not in self._summaries:
            found = self[[name]].each(lambda frame: long_tables.unique(frame[name]))
            self._summaries["unique", name] = dict.fromkeys(chain.from_iterable(found))
        return list(self._summaries["unique", name])

    def span(self, name: str) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return a column's first and last date."""
        if ("span", name) not in self._summaries:

            def ends_of(frame: pd.DataFrame) -> pd.DataFrame:
                return frame.take(long_tables.extremes(frame[name].to_numpy(), frame[name].isna().to_numpy()))

            self._summaries["span", name] = pd.concat(self[[name]].each(ends_of))[name]
        ends = self._summaries["span", name]
        return ends.min(), ends.max()

    def count_distinct(self, names: Sequence[str]) -> int:
        """Count the rows that differ in these columns."""

        def is_first(frame: pd.DataFrame) -> Flags:
            return ~long_tables.duplicated(frame, names)

        names = list(dict.fromkeys(names))
        table = self[names] if self.npartitions == 1 else self[names].where(is_first).by_hash(names)
        return table.count(is_first)

    def by_day(self) -> "Partitions":
        """Regroup the rows into runs of whole days, earliest first, and label them anew.

        The dates must be within the limits. A day's rows keep their order.
        """
        coded = [name for name in self.columns if self.first[name].dtype == "category"]
        return self._grouped(shuffle.day_keys, coded)

    def by_hash(self, names: Sequence[str]) -> "Partitions":
        """Regroup the rows so that those which agree in these columns share a partition."""
        return self._grouped(lambda frame: shuffle.hash_keys(frame, names), [])

    def _grouped(self, keys_of: Callable[[pd.DataFrame], Ints], coded: list[str]) -> "Partitions":
        if self.npartitions == 1 and len(self) <= shuffle.group_rows():
            return self._of([[shuffle.in_order(self.first, keys_of)]], self)
        shared = {name: pd.CategoricalDtype(self.unique(name)) for name in coded}
        return self._of(shuffle.grouped(self._pieces, keys_of, shared), self)


def _detached(rows: pd.DataFrame) -> pd.DataFrame:
    """A few rows would keep all their partition's categories, and with those its memory."""
    for at in np.flatnonzero([isinstance(dtype, pd.CategoricalDtype) for dtype in rows.dtypes]).tolist():
        rows.isetitem(at, pd.Categorical(rows.iloc[:, at]).remove_unused_categories())
    return rows


def _stored(frames: Iterable[tuple[pd.DataFrame, list[Piece] | None]]) -> list[list[Piece]]:
    """Store each frame that has rows, unless it comes with the pieces that already hold it."""
    stored: list[list[Piece]] = []
    spool = cache(Spool)
    for frame, pieces in frames:
        if len(frame):
            stored.append(pieces or [spool().add(frame) if stored else frame])
    return stored or [[frame]]


NO_ROWS = Partitions([pd.DataFrame()])
