"""Headers of two rows, in which the upper one names groups of columns."""

from collections import Counter
from dataclasses import replace

from paxcast.data.reading.cells import key_of, text_of
from paxcast.data.reading.dates import looks_like_date
from paxcast.data.reading.numbers import looks_like_number
from paxcast.data.reading.table import Table


def with_both_rows(table: Table) -> Table:
    """Name the columns by both rows, as in "North/Cars", where one row alone does not tell them apart."""
    cells, own = table.cells, list(table.headings.values())
    if len(own) != len(cells.columns) or len(cells) < 2 or len({*own} - {""}) == len(own):
        return table
    first = cells.first
    below = [text_of(cell) for cell in first.iloc[0]]
    repeated = len({*own} - {""}) < sum(map(bool, own))
    fills_a_gap = any(
        low and not up and any(own[:at]) for at, (up, low) in enumerate(zip(own, below, strict=True))
    )
    is_heading = not any(looks_like_date(text) or looks_like_number(text) for text in below)
    if is_heading and sum(map(bool, below)) > 1 and (repeated or fills_a_gap):
        names, cells = _names(table, own, below), cells.map(lambda rows: rows[1:] if rows is first else rows)
    elif repeated:
        names = _names(table, list(table.above.values()), own)
    else:
        return table
    if len({*map(key_of, names)}) < len(names):
        return table
    notices = [*table.notices, "The header has two rows."]
    return replace(table, cells=cells.named(names), notices=notices, headings={}, above={})


def _names(table: Table, upper: list[str], lower: list[str]) -> list[str]:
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
