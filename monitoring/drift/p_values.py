"""Smoothed conformal p-values: (scores above + U · scores equal) / scores, the new score included.

They take any nonconformity score. If a stream's scores are exchangeable, each p-value is exactly uniform;
against the whole past they are also independent, and against a sliding window nearly so.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored


@stored("ranked_scores")
@dataclass
class RankedScores:
    """Each series' latest scores."""

    scores: Floats = axes("series", "slot")
    seen: Ints = axes("series", fill=0)

    @classmethod
    def create(cls, series: int, window: int) -> Self:
        return cls(np.full((series, window), np.nan, dtype=np.float32), np.zeros(series, dtype=np.int64))

    def rank(self, scores: Floats, tie_break: Floats, keep: Flags, gap: int = 0) -> Floats:
        """Return the p-value of each series' new score, NaN for NaN, and add to the window those to `keep`.

        The latest `gap` scores are left out of the ranking, so that a change is not compared with itself.
        """
        return _rank(scores.astype(np.float32), tie_break, keep, gap, self.scores, self.seen)

    def withdraw(self, rows: Ints, counts: Ints) -> None:
        """Take out the latest `counts` scores of `rows`."""
        for row, count in zip(rows, np.minimum(counts, self.seen[rows]), strict=True):
            self.seen[row] -= count
            self.scores[row, (self.seen[row] + np.arange(count)) % self.scores.shape[1]] = np.nan


def online_p_values(scores: Floats, tie_break: Floats) -> Floats:
    """Rank each score of one long stream among all before it, in O(n log n).

    >>> online_p_values(np.array([1.0, 2.0, 1.0, 0.0]), np.full(4, 0.5)).round(3).tolist()
    [0.5, 0.25, 0.667, 0.875]
    """
    return _rank_all(np.unique(-scores, return_inverse=True)[1], tie_break)


@compiled
def _rank(new: Floats, tie_break: Floats, keep: Flags, gap: int, scores: Floats, seen: Ints) -> Floats:
    p = np.full(len(new), np.nan)
    window = scores.shape[1]
    for series, score in enumerate(new):
        if np.isnan(score):
            continue
        above, equal, held = 0, 1, 1
        for slot in range(window):
            old = scores[series, slot]
            above += old > score
            equal += old == score
            held += not np.isnan(old)
        for back in range(1, gap + 1):
            old = scores[series, (seen[series] - back) % window]
            above -= old > score
            equal -= old == score
            held -= not np.isnan(old)
        p[series] = (above + tie_break[series] * equal) / held
        if keep[series]:
            scores[series, seen[series] % window] = score
            seen[series] += 1
    return p


@compiled
def _rank_all(places: Ints, tie_break: Floats) -> Floats:
    """`places` number the distinct scores from the largest; a Fenwick tree counts those seen so far."""
    p = np.empty(len(places))
    tree, equal = np.zeros(len(places) + 1, dtype=np.int64), np.zeros(len(places), dtype=np.int64)
    for step, place in enumerate(places):
        equal[place] += 1
        above, node = 0, place
        while node > 0:
            above += tree[node]
            node -= node & -node
        node = place + 1
        while node < len(tree):
            tree[node] += 1
            node += node & -node
        p[step] = (above + tie_break[step] * equal[place]) / (step + 1)
    return p
