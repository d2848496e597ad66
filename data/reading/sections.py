"""Labels that people write once for many rows: above a section, or on a group's first row."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Texts
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import counted
from paxcast.data.partitions import Partitions
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, labels, quoted, text_of, where
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.header import Header
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.table import Table, is_ditto, is_total
from paxcast.data.settings import InputSettings

SECTION = "section"
"""The column that holds the title of each row's section."""


def with_labels_on_every_row(table: Table, settings: InputSettings) -> Table:
    """Repeat the titles of sections, and the ids and dates of groups, on each of their rows."""
    header = Header(table.cells)
    dated = [name for name in header.names[:40] if header.type_of(name) == "date"]
    if not dated:
        return table
    full = [name for name in dated if where(table.cells.first[name].iloc[:200], text_of).all()]
    date = (full or dated)[0]
    table = _with_sections(table, header, date, SECTION in settings.id)
    cells, notices = table.cells, list(table.notices)
    named = {*map(key_of, settings.id), *vocabulary.ID}
    unnamed = (
        not named & {*map(key_of, header.names)} and key_of(header.names[0]) not in vocabulary.KNOWN_NAMES
    )
    for name in dict.fromkeys([*header.names[:5], *header.among((*settings.id, *vocabulary.ID))]):
        is_id = key_of(name) in named or (
            name == header.names[0] and unnamed and header.type_of(name) == "text"
        )
        if not (is_id or [name] == dated) or where(cells.first[name].iloc[:200], text_of).all():
            continue
        # Only a table that begins in this way is worth holding whole.
        if cells.npartitions > 1 and not is_ditto(_labels(cells.first, header, name, date)[1]):
            continue
        whole = cells.whole()
        rows, texts = _labels(whole, header, name, date)
        if is_ditto(texts) and (
            key_of(name) in named or name == date or whole[date][rows].duplicated().any()
        ):
            column = whole[name].to_numpy(object, copy=True)
            column[rows] = column[rows][np.maximum.accumulate((texts != "") * np.arange(len(texts)))]
            cells = Partitions([whole.assign(**{name: column})])
            notices.append(f"Where {quoted(name)} is empty, the one above it applies.")
    return replace(table, cells=cells, notices=notices)


def _is_title(text: str) -> bool:
    return not (looks_like_number(text) or looks_like_date(text) or is_total(text) or text.startswith("#"))


def _labels(cells: pd.DataFrame, header: Header, name: str, date: str) -> tuple[Flags, Texts]:
    """Flag and read the rows to fill in a column: those that name their day or series, unlike totals."""
    others = [other for other in header.names[:5] if other != name and header.type_of(other) == "text"]
    if name != date and where(cells[date], text_of).mean() > 0.6:
        others = [date]
    marked = [where(cells[other], lambda cell: text_of(cell) and not is_total(cell)) for other in others]
    rows: Flags = np.any([where(cells[name], text_of), *marked], axis=0) & ~where(cells[name], is_total)
    return rows, pd.Series(labels(cells[name][rows]), dtype=object).to_numpy()


def _titles(cells: Partitions, date: str) -> dict[int, str]:
    """Find the rows that have nothing but a title, above a row of data. Return the titles by position."""
    titles, start = {}, 0
    waiting: list[str] = []
    for rows in cells:
        filled_cells = np.zeros(len(rows), np.int8)
        for name in rows.columns[:6]:
            filled_cells += (rows[name].notna() & (rows[name] != "")).to_numpy(bool)
        sparse = filled_cells <= 1
        for at in np.flatnonzero(np.append(True, sparse[:-1]) & ~sparse).tolist():
            above = _texts(rows, at - 1) if at else waiting
            if len(above) == 1 and _is_title(above[0]) and looks_like_date(rows[date].iloc[at]):
                titles[start + at - 1] = above[0]
        start, waiting = start + len(rows), _texts(rows, -1)
    return titles


def _texts(rows: pd.DataFrame, at: int) -> list[str]:
    return [text for text in map(text_of, rows.iloc[at, :40]) if text]


def _with_sections(table: Table, header: Header, date: str, expected: bool) -> Table:
    """Take the titles out from between the rows. They become a column if the sections share their days."""
    if SECTION in table.cells or not ((titles := _titles(table.cells, date)) or expected):
        return table
    cells = table.cells.whole()
    undated = ~where(cells[date], looks_like_date)
    kept = ~np.isin(np.arange(len(cells)), list(titles))
    above = [text for text in table.above.values() if text]
    first = above[0] if len(above) == 1 else ""
    section = pd.Series(titles, dtype=object).reindex(range(len(cells))).ffill().fillna(first).to_numpy()
    texts = [name for name in header.names[:40] if header.type_of(name) == "text"]
    keys = cells[[date, *texts]].assign(**{SECTION: section})[~undated].drop_duplicates()
    if not (expected or keys.duplicated([date, *texts]).any()):
        notice = (
            f"Skipped {counted(len(titles), 'row')} of headings, such as {quoted(min(titles.items())[1])}."
        )
        return replace(table, cells=Partitions([cells[kept]]), notices=[*table.notices, notice])
    if (keys[SECTION] == "").any():
        raise PaxcastError("Its rows come in sections, and the first has no title. Put one above it.")
    # Titles that stand in a column of their own fill it.
    own = [name for name in texts if not where(cells[name][kept & ~undated], text_of).any()]
    name = next(iter(own), SECTION)
    names = [re.sub(r"^[^\W\d]+\s*[:：]\s*(?=\S)", "", title) for title in section]
    notice = f"The title above each section is its rows' {quoted(name)}."
    titled = Partitions([cells.assign(**{name: names})[kept]])
    return replace(table, cells=titled, notices=[*table.notices, notice])
