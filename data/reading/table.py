"""Finding the table in a grid of cells: its header, below any titles, and its rows, without blank ones."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Texts
from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import TEXT, is_blank, key_of, listed, reads_as, text_of, where
from paxcast.data.reading.coding import WIDE, categorical, to_be_stacked
from paxcast.data.reading.date_parts import stacked_months, with_dates_joined
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.numbers import looks_like_number

HEAD_ROWS = 200


@dataclass
class Table:
    cells: Partitions
    """The cells as found, under distinct names, indexed by row number in the file."""
    faults: dict[int, str] = field(default_factory=dict)
    """Why a row cannot be trusted, by row number."""
    notices: list[str] = field(default_factory=list)
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    open_ended: bool = False
    """No line break follows the last row, so it may have been cut short."""
    headings: dict[str, str] = field(default_factory=dict)
    """What the header's row says for each column, which may be empty or the same as for another."""
    above: dict[str, str] = field(default_factory=dict)
    """What the nearest row above the header says for each column."""
    after_gaps: frozenset[str] = frozenset()
    """The columns that follow an empty one."""


def find_header(rows: list[list[Any]]) -> int | None:
    """Return the position of the header among a grid's first rows, or None if data begins without one."""
    filled = {at: row for at, row in enumerate(rows) if any(map(text_of, row))}
    if not filled:
        raise PaxcastError("It is empty. Check the export that makes it.")
    dated = {
        at: {i for i, cell in enumerate(row[:40]) if looks_like_date(cell)} for at, row in filled.items()
    }
    sizes = {at: sum(map(bool, map(text_of, row))) for at, row in filled.items()}
    order = list(filled)
    last_dated = max((at for at in order if dated[at]), default=order[-1])
    if last_dated < order[-1] and [at for at in order if len(dated[at]) >= 5] == [last_dated]:
        # The days run across the columns.
        return last_dated
    start = _first_data_row(filled, dated)
    if start is not None:
        above = [at for at in order if at < start and not dated[at]]
    else:
        # With no column of dates to go by, the header is at or before the first row of numbers.
        numeric = (at for at in order if 2 * sum(map(looks_like_number, filled[at])) >= sizes[at] > 1)
        first = next(numeric, len(rows))
        above = [at for at in order if at <= first][:20]
    if not above:
        return None

    def merit(at: int) -> tuple[bool, int, int, int]:
        known = len({key_of(text_of(cell)) for cell in filled[at]} & vocabulary.KNOWN_NAMES)
        words = len({cell for cell in filled[at][:40] if not is_blank(cell) and not looks_like_number(cell)})
        broad = sizes[at] >= np.median(list(sizes.values())) - 1 and sizes[at] > 1
        return bool(broad), known, words, -at if start is None else at

    return max(above, key=merit)


def _first_data_row(rows: dict[int, list[Any]], dated: dict[int, set[int]]) -> int | None:
    """Find where a column of dates begins. Titles hold dates too, but only a few, and no numbers."""
    order = list(rows)
    runs = [list(run) for has_date, run in groupby(order, lambda at: bool(dated[at])) if has_date]
    for run in runs:
        numbers = any(looks_like_number(cell) for at in run[:5] for cell in rows[at][:40])
        if run is not runs[-1] and len(run) <= 5 and not (numbers and len(run) > 1):
            continue
        for at, below in pairwise([*run, run[-1]] if run[-1] == order[-1] or numbers else run):
            if dated[at] & dated[below] and sum(bool(text_of(cell)) for cell in rows[at]) > 1:
                return at
    return None


def table_of(header: list[Any], body: Partitions, titles: Sequence[list[Any]] = ()) -> Table:
    """Name the columns of `body`, whose index is the row number, and drop what is not data.

    `titles` are the rows above the header.
    """
    limits.enforce(len(body), limits.ROWS, "rows")
    given = [text_of(cell) for cell in header[: len(body.columns)]]
    given += [""] * (len(body.columns) - len(given))
    seen: Counter[str] = Counter()
    names = []
    for at, text in enumerate(given, 1):
        name = " ".join(text.split()) or f"column {at}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    body = body.named(names)
    empty = [name for name, text in zip(names, given, strict=True) if not text]
    for rows in body if empty else ():
        empty = [name for name in empty if not where(rows[name], text_of).any()]
    if empty:
        body = body.with_columns(lambda rows: rows.drop(columns=empty))
    blank = dict.fromkeys(body.columns, "")
    heading = {name: text for name, text in zip(names, given, strict=True) if text}
    body = body.map(lambda rows: _without(_without(rows, blank), heading))
    if not (len(body) and body.columns):
        raise PaxcastError("It has a header but no rows. Check the export that makes it.")
    days = [name for name in body.columns if looks_like_date(name)]
    if (
        len(days) >= max(len(body.columns) / 3, 1)
        and not body.first.iloc[:20].iloc[:, :40].astype(object).map(looks_like_date).to_numpy().any()
    ):
        return _stacked(body, days)
    if (cells := stacked_months(body)) is not None:
        return Table(cells, notices=["The days run across the columns."])
    cells = with_dates_joined(body)
    if cells is not body:
        return Table(cells)
    title: list[Any] = next((row for row in reversed(titles[-2:]) if any(map(text_of, row))), [])
    above = dict(zip_longest(names, map(text_of, title[: len(names)]), fillvalue=""))
    return Table(
        cells,
        headings={
            name: " ".join(text.split()) for name, text in zip(names, given, strict=True) if name in cells
        },
        above={name: above[name] for name in cells.columns},
        after_gaps=frozenset(name for left, name in pairwise(names) if name in cells and left not in cells),
    )


def is_ditto(texts: Texts) -> bool:
    """Tell whether a column's empty cells stand for the cell above, rather than for something unknown.

    They do if they are many, and no label is ever written out twice in a row.
    """
    empty = texts == ""
    twice = (texts[1:] == texts[:-1]) & ~empty[1:]
    return bool(len(texts) > 2 and not empty[0] and empty.mean() >= 1 / 3 and not twice.any())


def is_total(cell: object) -> bool:
    """Tell whether a cell labels a row of totals."""
    return any(key_of(word) in vocabulary.TOTAL for word in re.findall(r"\w+", text_of(cell))[:3])


def _without(body: pd.DataFrame, row: dict[str, str]) -> pd.DataFrame:
    """Drop the rows that read as `row`: blank ones, or the header again where files were joined."""
    same = body
    # Booking numbers, which are not coded, are left until few rows remain.
    plain = {*body.columns[(body.dtypes == TEXT).to_numpy()]} if body.shape[1] <= WIDE else set()
    for name in sorted(row, key=plain.__contains__):
        if not len(same):
            return body
        alike = reads_as(same[name], row[name])
        same = same if alike.all() else same[alike]
    return body[~body.index.isin(same.index)] if row and len(same) else body


def _stacked(body: Partitions, days: list[str]) -> Table:
    limits.enforce(len(body) * len(days), limits.ROWS, "rows")
    others = days + [name for name in body.columns if is_total(name)]
    rest = body.map(lambda rows: rows.drop(columns=others)).whole()
    kept = ~where(rest.iloc[:, 0], is_total) if rest.shape[1] else np.ones(len(rest), bool)
    if rest.shape[1] > 1 and is_ditto(texts := rest.iloc[:, 0].astype(object).map(text_of).to_numpy(object)):
        rest = rest.assign(**{rest.columns[0]: rest.iloc[:, 0].mask(texts == "").ffill()})
    notices = ["The days run across the columns."]
    if not kept.all():
        notices.append(f"Skipped as totals: {listed(rest.iloc[~kept, 0].tolist(), 5)}.")
    rest = rest[kept]

    def stack(rows: pd.DataFrame) -> pd.DataFrame:
        own = rest[rest.index.isin(rows.index)]
        cells = pd.DataFrame({name: categorical(column) for name, column in own.items()}, own.index)
        cells = cells.iloc[np.arange(len(own)).repeat(len(days))]
        values = rows.loc[own.index, days].to_numpy(object).ravel()
        return cells.assign(
            ds=categorical(np.array(days, object))[np.arange(len(cells)) % len(days)], y=categorical(values)
        )

    return Table(to_be_stacked(body, len(days)).map(stack), notices=notices)
