"""Which series are added up together. Groups may nest or cross."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cache

from paxcast.data.arrays import Texts

_JOIN, _ANY = "/", "*"


def group_rows(ids: Texts, listed: Mapping[str, Collection[str]], by_id: bool) -> dict[str, list[int]]:
    """Return the positions in `ids` of each group's series: the `listed` groups, then those of joined ids."""
    row_of = {name: row for row, name in enumerate(ids)}
    groups = {
        name: sorted(row_of[each] for each in listed[name] if each in row_of) for name in sorted(listed)
    }
    joined = _by_parts(ids) if by_id else {}
    groups |= {name: joined[name] for name in sorted(joined.keys() - groups.keys())}
    return {name: rows for name, rows in groups.items() if rows}


def _by_parts(ids: Texts) -> dict[str, list[int]]:
    """Group by each part alone, and by each run of leading parts."""
    ways: dict[tuple[bool, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, name in enumerate(ids):
        parts = name.split(_JOIN)
        for way in _ways(len(parts)):
            pattern = _JOIN.join([part if kept else _ANY for part, kept in zip(parts, way, strict=True)])
            ways[way][pattern].append(row)
    # A way that brings no two series together would only repeat them under other names.
    useful = [groups for groups in ways.values() if any(len(rows) > 1 for rows in groups.values())]
    return {name: rows for groups in useful for name, rows in groups.items()}


@cache
def _ways(parts: int) -> set[tuple[bool, ...]]:
    """Return, for each way to group ids of so many parts, which of them it keeps."""
    places = range(parts)
    alone = {tuple(place == kept for place in places) for kept in places}
    leading = {tuple(place < kept for place in places) for kept in places[1:]}
    return alone | leading if parts > 1 else set()
