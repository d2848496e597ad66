"""Smoothed conformal p-values: (scores above + U · scores equal) / scores, the new score included.

They take any nonconformity score. If a stream's scores are exchangeable, each p-value is exactly uniform;
against the whole past they are also independent, and against a sliding window nearly so.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.archive import stored
from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.axes import axes


@stored("ranked_scores")
@dataclass
class RankedScores:
    """Each series' latest scores."""

    scores: Floats = axes("series", "slot")
    seen: Ints = axes("series", fill=0)

    @classmethod
    def create(cls, series: int, window: int) -> Self:
        return cls(np.full((series, window), np.nan, dtype=np.float32), np.zeros(series, dtype=np.int64))

    def rank(self, scores: Floats, tie_break: Floats) -> Floats:
        """Return the p-value of each series' new score, and keep the score. NaN is passed through."""
        return _rank(scores.astype(np.float32), tie_break, self.scores, self.seen)


def online_p_values(scores: Floats, tie_break: Floats) -> Floats:
    """Rank each score of one long stream among all before it, in O(n log n).

    >>> online_p_values(np.array([1.0, 2.0, 1.0, 0.0]), np.full(4, 0.5)).round(3).tolist()
    [0.5, 0.25, 0.667, 0.875]
    """
    return _rank_all(np.unique(-scores, return_inverse=True)[1], tie_break)


@compiled
def _rank(new: Floats, tie_break: Floats, scores: Floats, seen: Ints) -> Floats:
    p = np.full(len(new), np.nan)
    window = scores.shape[1]
    for series, score in enumerate(new):
        if np.isnan(score):
            continue
        above, equal = 0, 1
        for slot in range(window):
            above += scores[series, slot] > score
            equal += scores[series, slot] == score
        p[series] = (above + tie_break[series] * equal) / (min(seen[series], window) + 1)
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
