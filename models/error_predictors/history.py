"""Each candidate's past errors on each series."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

# There are five audits to a horizon, so these means reach back about four horizons and about sixteen.
_RECENT_AUDITS, _USUAL_AUDITS = 10, 40


@stored("error_record")
@dataclass(frozen=True)
class ErrorHistory:
    """Each candidate's past errors on each series. NaN until a whole horizon has been scored.

    A running mean moves by (error − mean) / min(count, memory).

    >>> history = ErrorHistory.create(1, 1, 1).after(np.full((1, 1, 1), 0.5)).after(np.full((1, 1, 1), 1.0))
    >>> history.last.item(), history.recent.item()
    (1.0, 0.75)
    """

    last: Floats = axes("series", "member", "period")
    recent: Floats = axes("series", "member", "period")
    usual: Floats = axes("series", "member", "period")
    count: Ints = axes("series", "member", "period", fill=0)

    @classmethod
    def create(cls, series: int, candidates: int, periods: int) -> Self:
        blank = np.full((series, candidates, periods), np.nan, dtype=np.float32)
        return cls(blank, blank, blank, np.zeros(blank.shape, dtype=np.int32))

    def after(self, errors: Floats) -> "ErrorHistory":
        """Return the history updated with one more audit's `errors`."""
        known = ~np.isnan(errors)
        count = self.count + known

        def moved(mean: Floats, memory: int) -> Floats:
            old = np.where(self.count > 0, mean, 0)
            new = old + (errors - old) / np.clip(count, 1, memory).astype(np.float32)
            return np.where(known, new, mean)

        last = np.where(known, errors, self.last)
        return ErrorHistory(last, moved(self.recent, _RECENT_AUDITS), moved(self.usual, _USUAL_AUDITS), count)
