"""Why each day is high or low, and what changed since the night before, for a series or a sum of them."""

from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Flags, Floats
from paxcast.data.state.axes import positions, realign
from paxcast.models.issuing.explanations import LEVEL, Factors, adjustment_factors, part_of
from paxcast.models.issuing.issued import Issued
from paxcast.models.shards import shard_rows
from paxcast.monitoring.report.compact import numbers

_SERIES_AT_ONCE = 1000


def reasons(issued: Issued, before: Issued | None, members: sparse.csr_array) -> list[dict[str, Any]]:
    """Describe each row of `members` [row, series] in per cent.

    A sum's factor is its forecast over what that would be without the factor, in all of its series.
    """
    rows, now = members.shape[0], _contributions(issued, members)
    then, known = now, np.zeros(now[LEVEL].shape, bool)
    if before is not None:
        then, known = _night_before(issued, before, members, now)
    tonight, last_night = (
        {name: _ratio(s[LEVEL], s[LEVEL] - s.get(name, 0)) for name in now | then if name != LEVEL}
        for s in (now, then)
    )
    changes = {name: _ratio(tonight[name], last_night[name]) for name in tonight}
    moved = np.where(known, _ratio(now[LEVEL], then[LEVEL]), np.nan)
    points = numbers(100 * (moved - 1), 0) if known.any() else [[]] * rows
    listed = zip(_per_cent(tonight, rows), points, _per_cent(changes, rows), strict=True)
    return [{"factors": factors, "moved": moves, "changes": causes} for factors, moves, causes in listed]


def _contributions(issued: Issued, members: sparse.csr_array) -> Factors:
    """Return [row, lead]: the forecast under the name of the level, and what each other factor adds to it."""
    shape, by_series = (members.shape[0], len(issued.distribution.leads)), members.tocsc()
    added, needed = defaultdict[str, Floats](lambda: np.zeros(shape)), np.unique(members.indices)
    for part in shard_rows(len(needed), _SERIES_AT_ONCE):
        some, theirs = realign(issued, "series", needed[part]), by_series[:, needed[part]]
        factors = adjustment_factors(some)
        forecast = reduce(np.multiply, factors.values())
        added[LEVEL] += theirs @ forecast
        for name in list(factors)[1:]:
            without = reduce(np.multiply, (factors[other] for other in factors if other != name))
            added[name] += theirs @ (forecast - without)
        for name, effect in (some.effects or {}).items():
            share = -np.expm1(-effect.values.astype(np.float32))
            added[part_of(name)][:, effect.columns] += theirs @ (forecast[:, effect.columns] * share)
    return {LEVEL: added[LEVEL], **added}


def _night_before(
    issued: Issued, before: Issued, members: sparse.csr_array, now: Factors
) -> tuple[Factors, Flags]:
    """Return its contributions to tonight's days, and [row, lead] whether it had any.

    Tonight's stand in for the series and days that it did not forecast.
    """
    earlier = positions(before.ids, issued.ids)
    old = np.flatnonzero(earlier >= 0)
    moves = sparse.csr_array((np.ones(len(old)), (old, earlier[old])), (len(earlier), len(before.ids)))
    columns = positions(*(night.cutoff + night.distribution.leads for night in (before, issued)))
    known = (members @ (earlier >= 0) > 0)[:, None] & (columns >= 0)
    found = {name: sums[:, columns] for name, sums in _contributions(before, members @ moves).items()}
    new = _contributions(issued, members @ sparse.diags_array(1.0 * (earlier < 0)))
    then = {
        name: np.where(known, found.get(name, 0) + new.get(name, 0), now.get(name, 0)) for name in now | found
    }
    return then, known


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.where(above == below, 1, above / np.where(below > 0, below, np.nan))


def _per_cent(factors: Factors, rows: int) -> list[list[Any]]:
    """List, by row, each factor that is not 1 throughout: its name, the first lead's position, its values."""
    listed: list[list[Any]] = [[] for _ in range(rows)]
    for name, factor in factors.items():
        points = np.round(100 * (factor - 1))
        cells, moves = numbers(points, 0), points != 0
        first, end = moves.argmax(axis=1).tolist(), (moves.shape[1] - moves[:, ::-1].argmax(axis=1)).tolist()
        for row in np.flatnonzero(moves.any(axis=1)).tolist():
            listed[row].append([name, first[row], cells[row][first[row] : end[row]]])
    return listed
