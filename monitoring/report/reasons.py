"""Why each day is high or low, and what changed since the night before, for a series or a sum of them."""

from collections import defaultdict
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Floats
from paxcast.models.issuing.explanations import LEVEL, Factors, compared
from paxcast.models.issuing.issued import Issued
from paxcast.monitoring.report.compact import numbers


def reasons(issued: Issued, before: Issued | None, members: sparse.csr_array) -> list[dict[str, Any]]:
    """Describe each row of `members` [row, series] in per cent.

    A sum's factor is its forecast over what that would be without the factor, in all of its series.
    """
    shape, by_series = (members.shape[0], len(issued.distribution.leads)), members.tocsc()
    sums = [defaultdict[str, Floats](lambda: np.zeros(shape)) for _ in range(2)]
    known = np.zeros(shape)
    for series, now, then in compared(issued, before, np.unique(members.indices)):
        theirs = by_series[:, series].tocsr()
        rows, had = np.flatnonzero(np.diff(theirs.indptr)), ~np.isnan(then[LEVEL])
        theirs = theirs[rows]
        known[rows] += theirs @ had.astype(float)
        then = {name: np.where(had, factor, now[name]) for name, factor in then.items()}
        for added, factors in zip(sums, (now, then), strict=True):
            for name, values in _contributions(factors).items():
                added[name][rows] += theirs @ values
    tonight, last_night = (
        {name: _ratio(s[LEVEL], s[LEVEL] - s[name]) for name in s if name != LEVEL} for s in sums
    )
    changes = {name: _ratio(tonight[name], last_night[name]) for name in tonight}
    moved = np.where(known > 0, _ratio(sums[0][LEVEL], sums[1][LEVEL]), np.nan)
    points = numbers(100 * (moved - 1), 0) if known.any() else [[]] * shape[0]
    listed = zip(_per_cent(tonight, shape[0]), points, _per_cent(changes, shape[0]), strict=True)
    return [{"factors": factors, "moved": moves, "changes": causes} for factors, moves, causes in listed]


def _contributions(factors: Factors) -> Factors:
    """Return the forecast under the name of the level, and how much of it each other factor adds."""
    forecast = reduce(np.multiply, factors.values())
    added = {LEVEL: forecast}
    for name in list(factors)[1:]:
        if factors[name].all():
            added[name] = forecast - forecast / factors[name]
        else:
            added[name] = forecast - reduce(
                np.multiply, (factors[other] for other in factors if other != name)
            )
    return added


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
