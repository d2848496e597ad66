"""Making one plain table of a sheet that was laid out for people.

It may have tables side by side, a header of two rows, titled sections, or labels written once for many rows.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Texts
from paxcast.data.errors import PaxcastError
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import key_of, labels, listed, quoted, text_of, where
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.header import Header
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.staging import stage_frame
from paxcast.data.reading.table import Table, is_ditto, is_total
from paxcast.data.settings import InputSettings
from paxcast.data.wording import counted

SECTION = "section"
"""The column that holds the title of each row's section."""


def one_table(table: Table, settings: InputSettings) -> Table:
    """Keep the table that the settings name, or else the daily one. Tables that are alike are stacked."""
    header = Header(table.cells)
    blocks = _blocks(table, header)
    if len(blocks) < 2 or not _are_separate(table, header, blocks):
        return table
    whole = table.cells.frame()
    wanted = [name for name in (settings.date, *settings.value) if name]
    chosen = [block for block in blocks if _is_table(header, block) and _holds(table, block, wanted)]
    gaps = [_least_gap(header, block) for block in chosen]
    chosen = [block for block, gap in zip(chosen, gaps, strict=True) if gap <= min(gaps)]
    if len({_keys(table, block) for block in chosen}) > 1:
        values = {*vocabulary.COUNT, *vocabulary.PRICE}
        chosen = [block for block in chosen if values & {*_keys(table, block)}]
    if len({_keys(table, block) for block in chosen}) != 1:
        raise header.error(
            "It has tables side by side, and it is unclear which is meant",
            "Name two columns of the same table with --date and --value (settings `date` and `value`)",
        )
    names = [name if name in wanted else table.headings[name] or name for name in chosen[0]]
    names = names if len({*names}) == len(names) else chosen[0]
    parts = [whole[block][_are_filled(whole[block])].set_axis(names, axis=1) for block in chosen]
    if len(parts) == 1:
        notice = f"Of the tables side by side, read the one with {listed(names, 5)}."
        cells = parts[0]
    else:
        notice = f"Read the {len(parts)} tables side by side as one."
        cells = pd.concat(_titled(table, header, chosen, parts))
    above = {new: table.above[old] for old, new in zip(chosen[0], names, strict=True)}
    return replace(
        table,
        cells=stage_frame(table.cells.db, cells),
        notices=[*table.notices, notice],
        above=above,
        headings={},
    )


def _blocks(table: Table, header: Header) -> list[list[str]]:
    """Split the columns at empty ones, and where the same names begin again with their own dates."""
    names = list(table.headings)
    keys = _keys(table, names)
    if len(names) > 200 or not (table.after_gaps or len({*keys}) < len(keys)):
        return [names]
    again = [name for name, key in zip(names, keys, strict=True) if key == keys[0]]
    starts = {*table.after_gaps, *(again if len(_dates(header, names)) >= len(again) else ())}
    blocks: list[list[str]] = []
    for name in names:
        if name in starts or not blocks:
            blocks.append([])
        blocks[-1].append(name)
    merged = blocks[:1]
    for block in blocks[1:]:
        # An empty column may also be mere spacing within one table.
        own_rows = _dates(header, block) or _height(table, block) < 0.9 * _height(table, merged[-1])
        if own_rows and len(block) > 1:
            merged.append(block)
        else:
            merged[-1] += block
    return merged


def _are_separate(table: Table, header: Header, blocks: list[list[str]]) -> bool:
    keys = [key for block in blocks for key in {*_keys(table, block)}]
    dated = [block for block in blocks if _is_table(header, block)]
    # A table fills its rows from the top. The last columns of a wider one may be filled here and there.
    if not dated or not all(_fills_the_top(table, block) for block in dated):
        return False
    first, *others = (labels(table.cells.sample[_dates(header, block)[0]]) for block in dated)
    if others and all((first == other).all() for other in others):
        values = [
            key
            for block in dated
            for key in _keys(table, [n for n in block if n not in _dates(header, block)])
        ]
        return len({*values}) < len(values)
    uneven = len({_height(table, block) for block in dated}) > 1
    return len({*keys}) < len(keys) or uneven


def _titled(
    table: Table, header: Header, blocks: list[list[str]], parts: list[pd.DataFrame]
) -> list[pd.DataFrame]:
    """Name each of several like tables by its title, unless they only continue each other."""
    at = blocks[0].index(_dates(header, blocks[0])[0])
    texts = [
        new for new, old in zip(parts[0].columns, blocks[0], strict=True) if header.type_of(old) == "text"
    ]
    keys = pd.concat([part[[part.columns[at], *texts]].drop_duplicates() for part in parts])
    if not keys.duplicated().any():
        return parts
    titles = [next(filter(None, (table.above[name] for name in block)), "") for block in blocks]
    if not all(titles) or len({*titles}) < len(titles):
        raise PaxcastError(
            "It has tables side by side with the same columns and days, and no titles to tell them apart. "
            f"Put a title above each, or choose one as in --date {quoted(blocks[1][at])} (setting `date`)."
        )
    return [part.assign(**{SECTION: title}) for part, title in zip(parts, titles, strict=True)]


def _holds(table: Table, block: list[str], wanted: list[str]) -> bool:
    return {*map(key_of, wanted)} <= {*_keys(table, block), *map(key_of, block)}


def _keys(table: Table, block: list[str]) -> tuple[str, ...]:
    return tuple(key_of(table.headings[name] or name) for name in block)


def _dates(header: Header, block: list[str]) -> list[str]:
    return [name for name in block if header.type_of(name) == "date"]


def _is_table(header: Header, block: list[str]) -> bool:
    return {"date", "number"} <= {*map(header.type_of, block)}


def _are_filled(cells: pd.DataFrame) -> Flags:
    filled: Flags = np.any([where(cells[name], text_of) for name in cells.columns], axis=0)
    return filled


def _fills_the_top(table: Table, block: list[str]) -> bool:
    filled = _are_filled(table.cells.sample[block])
    return bool(filled[: filled.sum() + 1].sum() >= 0.8 * filled.sum())


def _height(table: Table, block: list[str]) -> int:
    return int(_are_filled(table.cells.sample[block]).sum())


def _least_gap(header: Header, block: list[str]) -> float:
    days = header.first_days(_dates(header, block)[0])
    gaps = np.diff(np.unique(days[~np.isnan(days)]))
    return float(gaps.min()) if len(gaps) else 1.0


def with_both_rows(table: Table) -> Table:
    """Name the columns by both rows, as in "North/Cars", where one row alone does not tell them apart."""
    cells, own = table.cells, list(table.headings.values())
    if len(own) != len(cells.columns) or len(cells) < 2 or len({*own} - {""}) == len(own):
        return table
    first = cells.sample
    below = [text_of(cell) for cell in first.iloc[0]]
    repeated = len({*own} - {""}) < sum(map(bool, own))
    fills_a_gap = any(
        low and not up and any(own[:at]) for at, (up, low) in enumerate(zip(own, below, strict=True))
    )
    is_heading = not any(looks_like_date(text) or looks_like_number(text) for text in below)
    if is_below := is_heading and sum(map(bool, below)) > 1 and (repeated or fills_a_gap):
        names = _two_row_names(table, own, below)
    elif repeated:
        names = _two_row_names(table, list(table.above.values()), own)
    else:
        return table
    if len({*map(key_of, names)}) < len(names):
        return table
    cells = cells.drop(f"row = {first.index[0]}") if is_below else cells
    notices = [*table.notices, "The header has two rows."]
    return replace(table, cells=cells.named(names), notices=notices, headings={}, above={})


def _two_row_names(table: Table, upper: list[str], lower: list[str]) -> list[str]:
    groups: list[str] = []
    for name, up, low in zip(table.headings, upper, lower, strict=True):
        # A cell merged across its group is stored only above the first column.
        groups.append(up or (groups[-1] if groups and low and name not in table.after_gaps else ""))
    sizes, uses = Counter(groups), Counter(map(key_of, lower))
    names = []
    for name, group, low in zip(table.headings, groups, lower, strict=True):
        if not (group and low):
            names.append(group or low or name)
        elif uses[key_of(low)] == 1:
            names.append(low if sizes[group] > 1 or low == table.headings[name] else group)
        else:
            names.append(f"{group}/{low}" if sizes[group] > 1 else group)
    return [" ".join(name.split()) for name in names]


def with_labels_on_every_row(table: Table, settings: InputSettings) -> Table:
    """Repeat the titles of sections, and the ids and dates of groups, on each of their rows."""
    header = Header(table.cells)
    dated = [name for name in header.names[:40] if header.type_of(name) == "date"]
    if not dated:
        return table
    full = [name for name in dated if where(table.cells.sample[name].iloc[:200], text_of).all()]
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
        if not (is_id or [name] == dated) or where(cells.sample[name].iloc[:200], text_of).all():
            continue
        # Only a table that begins in this way is worth holding whole.
        if not is_ditto(_labels(cells.sample, header, name, date)[1]):
            continue
        whole = cells.frame()
        rows, texts = _labels(whole, header, name, date)
        if is_ditto(texts) and (
            key_of(name) in named or name == date or whole[date][rows].duplicated().any()
        ):
            column = whole[name].to_numpy(object, copy=True)
            column[rows] = column[rows][np.maximum.accumulate((texts != "") * np.arange(len(texts)))]
            cells = stage_frame(cells.db, whole.assign(**{name: column}))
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
    return rows, labels(cells[name][rows])


def _titles(rows: pd.DataFrame, date: str) -> dict[int, str]:
    """Find the rows that have nothing but a title, above a row of data. Return the titles by position."""
    first = rows.iloc[:, :6]
    sparse, titles = (first.notna() & (first != "")).sum(axis=1).to_numpy() <= 1, {}
    for at in np.flatnonzero(sparse[:-1] & ~sparse[1:]).tolist():
        texts = [text for text in map(text_of, rows.iloc[at, :40]) if text]
        if len(texts) == 1 and _is_title(texts[0]) and looks_like_date(rows[date].iloc[at + 1]):
            titles[at] = texts[0]
    return titles


def _with_sections(table: Table, header: Header, date: str, expected: bool) -> Table:
    """Take the titles out from between the rows. They become a column if the sections share their days."""
    if SECTION in table.cells or not (expected or _titles(table.cells.sample, date)):
        return table
    cells = table.cells.frame()
    titles = _titles(cells, date)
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
        return replace(
            table, cells=stage_frame(table.cells.db, cells[kept]), notices=[*table.notices, notice]
        )
    if (keys[SECTION] == "").any():
        raise PaxcastError("Its rows come in sections, and the first has no title. Put one above it.")
    # Titles that stand in a column of their own fill it.
    own = [name for name in texts if not where(cells[name][kept & ~undated], text_of).any()]
    name = next(iter(own), SECTION)
    names = [re.sub(r"^[^\W\d]+\s*[:：]\s*(?=\S)", "", title) for title in section]
    notice = f"The title above each section is its rows' {quoted(name)}."
    titled = stage_frame(table.cells.db, cells.assign(**{name: names})[kept])
    return replace(table, cells=titled, notices=[*table.notices, notice])
