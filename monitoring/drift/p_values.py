"""Smoothed conformal p-values: (scores above + U · scores equal) / scores, the new score included.

They take any nonconformity score. If a stream's scores are exchangeable, each p-value is exactly uniform;
against the whole past they are also independent, and against a sliding window nearly so.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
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
        rows, window = np.flatnonzero(~np.isnan(scores)), self.scores.shape[1]
        new, past = scores[rows, None].astype(np.float32), self.scores[rows]
        np.put_along_axis(past, (self.seen[rows, None] - np.arange(1, gap + 1)) % window, np.nan, axis=1)
        above, equal, held = (flags.sum(axis=1) for flags in (past > new, past == new, ~np.isnan(past)))
        p = np.full(len(scores), np.nan)
        p[rows] = (above + tie_break[rows] * (equal + 1)) / (held + 1)
        kept = rows[keep[rows]]
        self.scores[kept, self.seen[kept] % window] = scores[kept]
        self.seen[kept] += 1
        return p

    def withdraw(self, rows: Ints, counts: Ints) -> None:
        """Take out the latest `counts` scores of `rows`."""
        for row, count in zip(rows, np.minimum(counts, self.seen[rows]), strict=True):
            self.seen[row] -= count
            self.scores[row, (self.seen[row] + np.arange(count)) % self.scores.shape[1]] = np.nan
