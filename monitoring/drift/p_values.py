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
    """A sliding window of each series' latest scores, among which a new score is ranked."""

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


@compiled
def _rank(scores: Floats, tie_break: Floats, keep: Flags, gap: int, windows: Floats, seen: Ints) -> Floats:
    p, slots = np.full(len(scores), np.nan), windows.shape[1]
    for row, score in enumerate(scores):
        if np.isnan(score):
            continue
        window = windows[row]
        above, equal, held = 0, 0, 0
        for slot in range(slots):
            past = window[slot]
            above, equal, held = above + (past > score), equal + (past == score), held + (not np.isnan(past))
        for back in range(1, gap + 1):
            past = window[(seen[row] - back) % slots]
            above, equal, held = above - (past > score), equal - (past == score), held - (not np.isnan(past))
        p[row] = (above + tie_break[row] * (equal + 1)) / (held + 1)
        if keep[row]:
            window[seen[row] % slots] = score
            seen[row] += 1
    return p
