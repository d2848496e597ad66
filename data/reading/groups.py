"""Files that say which series belong to which group."""

import numpy as np
import pandas as pd

from paxcast.data.reading import vocabulary
from paxcast.data.reading.cells import labels, listed, quoted
from paxcast.data.reading.header import Header
from paxcast.data.reading.ids import named_ids
from paxcast.data.reading.layout import Layout
from paxcast.data.reading.memory import Precedent
from paxcast.data.reading.table import Table
from paxcast.data.settings import InputSettings

_GROUP = ("group", "groupname")
_WHEN = (*vocabulary.DATE, "year", "month", "week")


def read_group_rows(
    table: Table, header: Header, settings: InputSettings, precedents: list[Precedent]
) -> tuple[pd.DataFrame, Layout, None] | None:
    """Return the rows and layout of a file of groups, which has no dates; None for any other file."""
    group = next(iter(header.among(_GROUP)), None)
    if not (group or header.find("unique_id")) or header.find(settings.capacity or "capacity"):
        return None
    free = [name for name in header.names if name != group]
    ids = _id_columns(header, free, [settings, *(precedent.settings for precedent in precedents)])
    others = [name for name in free if name not in ids]
    types = [header.type_of(name) for name in others[:40]]
    # Daily values may have a column `group` too, and their dates may be written as numbers.
    if "date" in types or types.count("number") > 1 or header.find(settings.date) or header.among(_WHEN):
        return None
    if group is None:
        if set(types) != {"text"}:
            return None
        raise header.error(
            "It has no date column, and no column `group`",
            "To give groups, use the columns unique_id and group, with a row for each group of a series",
        )
    if others and ids:
        table.notices.append(f"Not used: {listed(others, 5)}.")
    if not ids:
        raise header.error(
            f"It has a column {quoted(group)}, but none that names the series", "Call it unique_id"
        )
    cells = table.cells.whole()
    parts = zip(*(labels(cells[name]).tolist() for name in ids), strict=True)
    names, numbers = np.asarray(labels(cells[group]), dtype=object), cells.index.to_numpy()
    rows = {
        "row": numbers,
        "unique_id": ["/".join(row) if any(row) else None for row in parts],
        "group_name": names,
        "fault": [
            table.faults.get(number) or (None if name else f"{group} is empty")
            for number, name in zip(numbers.tolist(), names, strict=True)
        ],
    }
    return pd.DataFrame(rows), Layout("groups", None, ids), None


def _id_columns(header: Header, free: list[str], used: list[InputSettings]) -> tuple[str, ...]:
    if own := header.find("unique_id"):
        return (own,)
    for settings in used:
        found = tuple(name for name in map(header.find, settings.id) if name and name in free)
        if found and len(found) == len(settings.id):
            return found
    return named_ids(header, free) or (tuple(free) if len(free) == 1 else ())
