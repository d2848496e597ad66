"""Why each day is high or low, and what changed since the night before, for a series or a sum of them."""

from collections import defaultdict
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
        known[rows] += theirs[rows] @ had.astype(float)
        then = {name: np.where(had, factor, now[name]) for name, factor in then.items()}
        for added, factors in zip(sums, (now, then), strict=True):
            for name, values in _contributions(factors).items():
                added[name][rows] += theirs[rows] @ values
    tonight, last_night = (
        {name: _ratio(s[LEVEL], s[LEVEL] - s[name]) for name in s if name != LEVEL} for s in sums
    )
    changes = {name: _ratio(tonight[name], last_night[name]) for name in tonight}
    moved = np.where(known > 0, _ratio(sums[0][LEVEL], sums[1][LEVEL]), np.nan)
    return [
        {
            "factors": _per_cent(tonight, row),
            "moved": numbers(100 * (moved[row] - 1), 0) if known[row].any() else [],
            "changes": _per_cent(changes, row),
        }
        for row in range(shape[0])
    ]


def _contributions(factors: Factors) -> Factors:
    """Return the forecast under the name of the level, and how much of it each other factor adds."""
    zeros = sum(factor == 0 for factor in factors.values())
    but_zeros = np.prod([np.where(factor == 0, 1, factor) for factor in factors.values()], axis=0)
    forecast = np.where(zeros, 0, but_zeros)
    added = {
        name: forecast - np.where(zeros == (factor == 0), but_zeros / np.where(factor == 0, 1, factor), 0)
        for name, factor in factors.items()
        if name != LEVEL
    }
    return added | {LEVEL: forecast}


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.where(above == below, 1, above / np.where(below > 0, below, np.nan))


def _per_cent(factors: Factors, row: int) -> list[Any]:
    """List each factor that is not 1 throughout: its name, the first lead's position, and its values."""
    listed = []
    for name, factor in factors.items():
        points = np.round(100 * (factor[row] - 1))
        if len(at := np.flatnonzero(points)):
            listed.append([name, int(at[0]), numbers(points[at[0] : at[-1] + 1], 0)])
    return listed
