"""How a file writes its dates and numbers, which is settled once for all its rows."""

import re
from collections.abc import Sequence
from functools import cache, partial

import pandas as pd

from paxcast.data.arrays import Floats
from paxcast.data.reading.cells import Column, specimens, stacked, where
from paxcast.data.reading.dates import DateReader, Dates
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.numbers import Numbers, proven_mark, read_numbers
from paxcast.data.reading.table import Table
from paxcast.data.settings import DateOrder, DecimalMark, InputSettings


class Conventions:
    """Reads the cells of each partition of a table as the whole table shows that they are meant."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        dates: dict[str, str],
        settings: InputSettings,
        hints: InputSettings,
    ) -> None:
        """`dates` names the column of each role that holds dates."""
        self._table, self._layout, self._settings, self._hints = table, layout, settings, hints
        self.mark: DecimalMark | None = None
        """The first decimal mark that mattered."""
        self._marks: dict[tuple[str, ...], DecimalMark | None] = {}
        self.specimens = cache(partial(specimens, table.cells))
        self._date_columns = dates
        self._dates = DateReader(settings.date_order, hints.date_order, settings.timezone)
        self.specimen_dates = self._read_dates([self.specimens((name,)) for name in dates.values()])

    @property
    def order(self) -> DateOrder | None:
        """The order of day, month and year, if it mattered."""
        return self._dates.order

    def dates(self, cells: pd.DataFrame) -> dict[str, Dates]:
        """Read a partition's dates, by role."""
        if self._table.cells.npartitions == 1:
            return self.specimen_dates
        return self._read_dates([cells[name] for name in self._date_columns.values()])

    def numbers(self, cells: pd.DataFrame, names: Sequence[str], counts: bool) -> Numbers:
        """Read some columns of a partition, one below another. `counts` are whole as a rule."""
        names, column = tuple(names), stacked(cells, names)
        if self._table.cells.npartitions > 1 and names not in self._marks and column.dtype.kind not in "fiub":
            self.specimen_numbers(names, counts)
        return self._read_numbers(column, names, counts)

    def specimen_numbers(self, names: tuple[str, ...], counts: bool) -> Floats:
        """Return numbers from all over some columns."""
        return self._read_numbers(self.specimens(names), names, counts).values

    def _read_dates(self, columns: list[Column]) -> dict[str, Dates]:
        return dict(zip(self._date_columns, self._dates.read(columns), strict=True))

    def _read_numbers(self, column: Column, names: tuple[str, ...], counts: bool) -> Numbers:
        mark = self._settings.decimal or self._marks.get(names)
        numbers = read_numbers(column, mark, lambda: self._likely_mark(column, counts), counts)
        self._marks[names] = mark or numbers.mark
        self.mark = self.mark or numbers.mark
        return numbers

    def _likely_mark(self, column: Column, counts: bool) -> DecimalMark | None:
        """Find the decimal mark outside a column that does not prove its own."""
        if self.mark or self._hints.decimal:
            return self.mark or self._hints.decimal
        # In a file split by commas, nobody quotes "1,234" travellers or "$1,234" to mean a fraction.
        grouped = "," if counts else "[$£¥].*,"
        if self._table.delimiter == "," and where(column, lambda cell: re.search(grouped, str(cell))).any():
            return "."
        own, cells = {*self._layout.id, *self._layout.value}, self._table.cells.first
        marks = {proven_mark(cells[name]) for name in cells.columns[:40] if name not in own} - {None}
        return marks.pop() if len(marks) == 1 else None
