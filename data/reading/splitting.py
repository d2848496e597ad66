"""Splitting delimited text into cells, a part at a time."""

import csv
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from paxcast.data import limits, progress
from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading import contents
from paxcast.data.reading.cells import TEXT
from paxcast.data.reading.coding import WIDE, gathered, part_rows, tables_of
from paxcast.data.reading.contents import Contents

_TEXT = pa.large_string()
"""What pandas would convert any other text to."""


def first_rows(text: str, delimiter: str, most: int) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(islice(reader, most))
    except csv.Error:
        # A cell too long for the csv module: a very wide file, tried with the wrong delimiter.
        return [[line] for line in text.splitlines()[:most]]


class Splitter:
    """Splits a text most of whose rows have `width` cells, and whose header has `named`."""

    def __init__(self, delimiter: str, width: int, named: int) -> None:
        self._delimiter, self._width, self._named, self._full = delimiter, width, named, max(width, named)
        self.overlong: set[int] = set()
        """The numbers of the rows of another width that have something beyond the header's cells."""
        self.last_ragged: dict[int, list[str]] = {}
        """The last row of another width, by its number."""
        self._passed_over = deque[tuple[int, list[str]]]()

    def split(self, data: Contents, has_quotes: bool) -> Partitions:
        """Return every row, indexed from 1 and at least as wide as the header."""

        def parts() -> Iterator[pd.DataFrame]:
            rows = 0
            with progress.step("Megabytes read", data.size // 10**6) as advance:
                # Arrow spends long, and much memory, on each column of each block.
                split = self._by_row if self._full > WIDE else self._by_column
                for part in split(data, has_quotes, lambda size: advance(size // 10**6)):
                    limits.enforce(rows := rows + len(part), limits.ROWS, "rows")
                    yield part

        try:
            return gathered(parts())
        except (pa.ArrowInvalid, csv.Error) as error:
            raise PaxcastError(f"It cannot be read as CSV ({error}). Export it again.") from None

    def _by_row(self, data: Contents, _: bool, advance: Callable[[int], None]) -> Iterator[pd.DataFrame]:
        with io.TextIOWrapper(file := data.open(), "utf-8", newline="") as text:
            rows = enumerate(csv.reader(text, delimiter=self._delimiter), 1)
            while some := [self._padded(*row) for row in islice(rows, part_rows(self._full))]:
                # Cells that are equal become one object.
                codes, cells = pd.factorize(np.array(some, object).ravel())
                yield pd.DataFrame(cells[codes].reshape(len(some), -1), dtype=object, copy=False)
                advance(min(file.tell(), data.size - 1))

    def _by_column(
        self, data: Contents, has_quotes: bool, advance: Callable[[int], None]
    ) -> Iterator[pd.DataFrame]:
        def pass_over(row: arrow_csv.InvalidRow) -> str:
            cells = next(iter(first_rows(row.text, self._delimiter, 1)), [])
            self._passed_over.append((row.number, self._padded(row.number, cells)))
            return "skip"

        names = [str(at) for at in range(self._width)]
        # Arrow reads some thirty blocks ahead, and no row may be longer than one.
        block = max(contents.BLOCK_BYTES, 1000 * self._full)
        batches = arrow_csv.open_csv(
            data.for_arrow(),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
            arrow_csv.ParseOptions(
                delimiter=self._delimiter,
                newlines_in_values=has_quotes,
                ignore_empty_lines=False,
                invalid_row_handler=pass_over,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, _TEXT), check_utf8=False),
        )
        rows = 0
        for part in tables_of(_counted(batches, lambda blocks: advance(blocks * block))):
            blanks = [pa.repeat(pa.scalar("", _TEXT), len(part)) for _ in range(self._full - self._width)]
            arrays = map(pd.arrays.ArrowStringArray, [*part.columns, *blanks])
            cells = self._with_passed_over(pd.DataFrame(dict(enumerate(arrays)), copy=False), rows)
            rows += len(cells)
            yield cells
        rest = self._with_passed_over(pd.DataFrame(columns=range(self._full), dtype=TEXT), rows)
        if len(rest) or not rows:
            yield rest

    def _padded(self, number: int, cells: list[str]) -> list[str]:
        if len(cells) != self._width:
            self.last_ragged = {number: cells}
            if "".join(cells[self._named :]).strip():
                self.overlong.add(number)
        return cells if len(cells) == self._full else (cells + [""] * self._full)[: self._full]

    def _with_passed_over(self, part: pd.DataFrame, before: int) -> pd.DataFrame:
        """Put back the rows that belong in a part, or just after it. So many rows come `before` it."""
        waiting, places, rows = self._passed_over, list[int](), []
        while waiting and (place := waiting[0][0] - 1 - before - len(places)) <= len(part):
            places.append(place)
            rows.append(waiting.popleft()[1])
        if not places:
            return part
        both = pd.concat([part, pd.DataFrame(rows, dtype=TEXT)])
        return both.take(np.insert(np.arange(len(part)), places, range(len(part), len(both))))


def _counted(batches: Iterable[pa.RecordBatch], advance: Callable[[int], None]) -> Iterator[pa.RecordBatch]:
    for done, batch in enumerate(batches):
        advance(done)
        yield batch
