"""Finding the table in a grid of cells: its header, below any titles, and its rows, without blank ones."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, groupby, pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Texts
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import is_blank, key_of, labels, listed, text_of
from paxcast.data.reading.date_parts import stacked_months, with_dates_joined
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.staging import Cells, stage_frame

HEAD_ROWS = 200


@dataclass
class Table:
    cells: Cells
    """The cells as found, under distinct names."""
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


def table_of(header: list[Any], body: Cells, titles: Sequence[list[Any]] = ()) -> Table:
    """Name the columns of `body`, and drop what is not data. `titles` are the rows above the header."""
    given = [text_of(cell) for cell in header[: len(body.columns)]]
    given += [""] * (len(body.columns) - len(given))
    seen: Counter[str] = Counter()
    names = []
    for at, text in enumerate(given, 1):
        name = " ".join(text.split()) or f"column {at}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    headings = dict(zip(names, given, strict=True))
    body = _without_empty_columns(body.named(names), [name for name in names if not headings[name]])
    if not (body.columns and len(body := _without_empty_rows(body, headings))):
        raise PaxcastError("It has a header but no rows. Check the export that makes it.")
    days = [name for name in body.columns if looks_like_date(name)]
    if (
        len(days) >= max(len(body.columns) / 3, 1)
        and not body.sample.iloc[:20, :40].map(looks_like_date).to_numpy().any()
    ):
        return stacked_days(body, days)
    if (cells := stacked_months(body)) is not None:
        return Table(cells, notices=["The days run across the columns."])
    cells = with_dates_joined(body)
    if cells is not body:
        return Table(cells)
    title: list[Any] = next((row for row in reversed(titles[-2:]) if any(map(text_of, row))), [])
    above = dict(zip_longest(names, map(text_of, title[: len(names)]), fillvalue=""))
    return Table(
        cells,
        headings={name: " ".join(headings[name].split()) for name in cells.columns},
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


def _without_empty_columns(body: Cells, unnamed: list[str]) -> Cells:
    if not unnamed:
        return body
    empty = [*compress(unnamed, np.ravel((_texts(body.sample[unnamed]) == "").all(axis=0)))]
    if empty and len(body.sample) < len(body):
        cells = body.select({"name": f"unnest(range({len(empty)}))", "cell": f"unnest({body.texts(empty)})"})
        filled = {at for (at,) in cells.fetch("DISTINCT name", "WHERE trim(cell) <> ''")}
        empty = [name for at, name in enumerate(empty) if at not in filled]
    dropped = {*empty}
    return body.only(name for name in body.columns if name not in dropped) if empty else body


def _without_empty_rows(body: Cells, headings: dict[str, str]) -> Cells:
    """Drop the rows that are blank, or that repeat the header where files were joined."""
    if not len(body):
        return body
    heading, sample = np.array([headings[name] for name in body.columns], object), body.sample

    def cost(name: str) -> tuple[bool, bool, int]:
        return not headings[name], bool(np.mean(labels(sample[name]) == "") > 0.1), sample[name].nunique()

    # One column that is always filled, and has few distinct cells, shows which rows to look at.
    name = min([*body.columns][:40], key=cost)
    rows: list[int] = []
    for frame in body.frames(body.passes(name, lambda cell: text_of(cell) in ("", headings[name]))):
        texts = _texts(frame)
        is_header = (texts == heading)[:, heading != ""].all(axis=1) & any(heading)
        rows += frame.index[(texts == "").all(axis=1) | is_header].tolist()
    return body.drop(body.numbered(rows)) if rows else body


def _texts(frame: pd.DataFrame) -> Texts:
    return labels(pd.Series(frame.to_numpy().ravel(), dtype=object)).reshape(frame.shape)


def stacked_days(body: Cells, days: list[str]) -> Table:
    """Give a row to each series and day of a table that has a column for each day."""
    notices, spread = ["The days run across the columns."], {*days}
    rest = [name for name in body.columns if name not in spread and not is_total(name)]
    if sums := [name for name in body.columns if name not in spread and is_total(name)]:
        notices.append(f"Not used: {listed(sums, 5)}.")
    if len(rest) > 1 and is_ditto(labels(body.sample[rest[0]])):
        whole = body.frame()
        whole[rest[0]] = whole[rest[0]].mask(labels(whole[rest[0]]) == "").ffill()
        body = stage_frame(body.db, whole)
    if rest and (totals := [*filter(is_total, body.distinct(rest[0], limits.ROWS))]):
        notices.append(f"Skipped as totals: {listed(totals, 5)}.")
        body = body.drop(body.passes(rest[0], is_total))
        if not len(body):
            raise PaxcastError("It has no rows but totals. Check the export that makes it.")
    return Table(body.stacked(rest, {day: day for day in days}, "ds", "y"), notices=notices)
