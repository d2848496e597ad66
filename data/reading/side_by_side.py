"""Sheets with several tables next to each other, each with its own dates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags
from paxcast.data.errors import PaxcastError
from paxcast.data.partitions import Partitions
from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import are_equal, key_of, listed, quoted, text_of, where
from paxcast.data.reading.header import Header
from paxcast.data.reading.sections import SECTION
from paxcast.data.reading.table import Table
from paxcast.data.settings import InputSettings


def one_table(table: Table, settings: InputSettings) -> Table:
    """Keep the table that the settings name, or else the daily one. Tables that are alike are stacked."""
    header = Header(table.cells)
    blocks = _blocks(table, header)
    if len(blocks) < 2 or not _are_separate(table, header, blocks):
        return table
    whole = table.cells.whole()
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
        cells = pd.concat(_titled(table, chosen, parts, _dates(header, chosen[0])[0]))
    above = {new: table.above[old] for old, new in zip(chosen[0], names, strict=True)}
    return replace(
        table, cells=Partitions([cells]), notices=[*table.notices, notice], above=above, headings={}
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
    first, *others = (_dates(header, block)[0] for block in dated)
    if others and all(are_equal(rows[first], rows[other]) for rows in table.cells for other in others):
        values = [
            key
            for block in dated
            for key in _keys(table, [n for n in block if n not in _dates(header, block)])
        ]
        return len({*values}) < len(values)
    uneven = len({_height(table, block) for block in dated}) > 1
    return len({*keys}) < len(keys) or uneven


def _titled(
    table: Table, blocks: list[list[str]], parts: list[pd.DataFrame], date: str
) -> list[pd.DataFrame]:
    """Name each of several like tables by its title, unless they only continue each other."""
    at = blocks[0].index(date)
    texts = [name for name in parts[0].columns if Header(parts[0]).type_of(name) == "text"]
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
    filled = np.concatenate([*map(_are_filled, table.cells[block])])
    return bool(filled[: filled.sum() + 1].sum() >= 0.8 * filled.sum())


def _height(table: Table, block: list[str]) -> int:
    return table.cells[block].count(_are_filled)


def _least_gap(header: Header, block: list[str]) -> float:
    days = header.first_days(_dates(header, block)[0])
    gaps = np.diff(np.unique(days[~np.isnan(days)]))
    return float(gaps.min()) if len(gaps) else 1.0
