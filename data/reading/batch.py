"""Reading one file from end to end: its table, its layout and its typed rows."""

from dataclasses import dataclass

import pandas as pd

from paxcast.data.reading import memory
from paxcast.data.reading.cells import key_of, listed, quoted
from paxcast.data.reading.formats import read_table
from paxcast.data.reading.groups import read_group_rows
from paxcast.data.reading.header import Header
from paxcast.data.reading.layout import Layout, recognise
from paxcast.data.reading.memory import Precedent
from paxcast.data.reading.periods import read_periods
from paxcast.data.reading.rows import RowReader
from paxcast.data.settings import DateOrder, InputSettings, Kind


@dataclass
class Batch:
    """A file that has been read but not yet judged."""

    rows: pd.DataFrame
    """Typed columns, with each row's number in the file (`row`) and why it is unreadable, if so (`fault`)."""
    cells: pd.DataFrame
    """The table as found, indexed by `row`."""
    layout: Layout
    precedent: Precedent
    """How it was read."""
    date_order: DateOrder | None
    """None where the dates could be read in only one way."""
    notices: list[str]
    maybe_cut: int | None
    """The last row, if it ends in its value with no line break after it, which is not this source's habit."""


def read_batch(
    source: bytes | pd.DataFrame, kind: Kind, settings: InputSettings, precedents: list[Precedent]
) -> Batch:
    """Read a file as the settings say, else as `precedents` (newest first) were read, else as is obvious."""
    table = read_table(source, settings, memory.packaging(precedents))
    header = Header(table.cells)
    given = (table, header, settings, precedents)
    if short := read_periods(*given) or read_group_rows(*given):
        rows, layout, order = short
        precedent = Precedent(header=memory.signature(header), settings=settings)
        return Batch(rows, table.cells, layout, precedent, order, table.notices, None)
    earlier = memory.recall(precedents, header)
    same_header = earlier is not None and earlier.header == memory.signature(header)
    told, settings = settings, memory.completed(settings, earlier, same_header)
    settings = settings.model_copy(
        update={"known": settings.known or memory.known_columns(precedents, header)}
    )
    layout = recognise(header, kind, settings, id_is_settled=same_header)
    if not settings.value:
        memory.check_same_measure(precedents, header, layout)
    hints = earlier.settings if earlier else InputSettings()
    reader = RowReader(table, layout, kind, settings, hints)
    rows = reader.read()
    seen = {key for headers in (memory.signature(header), *(p.header for p in precedents)) for key in headers}
    for name in settings.known:
        if key_of(name) not in seen:
            table.notices.append(f"No file so far has the column {quoted(name)}, named as known ahead.")
    if layout.passed_over and "ds" in rows and len(table.cells) > 1.5 * rows["ds"].nunique():
        table.notices.append(
            f"Its rows make one series; to divide them by {listed(list(layout.passed_over), 5)}, "
            "use --id (setting `id`)."
        )
    found = {
        "id": settings.id or layout.id,
        "date": settings.date or layout.date,
        "value": settings.value or tuple(map(reader.spelling, layout.value)),
        "columns": layout.columns | settings.columns,
        "capacity": settings.capacity or layout.capacity,
        "sheet": settings.sheet or table.sheet,
        "encoding": settings.encoding or table.encoding,
        "date_order": reader.order or settings.date_order or hints.date_order,
        "decimal": reader.mark or settings.decimal or hints.decimal,
    }
    was_wide = bool(earlier and earlier.every_column)
    precedent = Precedent(
        header=memory.signature(header),
        settings=settings.model_copy(update=found),
        every_column=not told.value and len(layout.value) > 1 and (not settings.value or was_wide),
        timed=bool(earlier and earlier.timed),
        open_ended=table.open_ended,
    )
    suspect = table.open_ended and not (earlier and earlier.open_ended) and header.names[-1] in layout.value
    last_row = int(table.cells.index[-1]) if suspect else None
    return Batch(rows, table.cells, layout, precedent, reader.order, table.notices, last_row)
