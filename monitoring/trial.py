"""Comparing pools and weights on the last days before the cutoff."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import realign
from paxcast.models.chunks import Runner
from paxcast.models.issuing.combination import Combination
from paxcast.models.issuing.pool import Pool


@dataclass(frozen=True)
class Trial:
    """A trial of forecasts for some series, from every origin since day `first` up to the cutoff.

    For a pool fitted on nothing after `first`, each forecast is one that it could have issued.
    """

    panel: Panel
    rows: Ints
    origins: Ints
    leads: Ints
    run: Runner

    @classmethod
    def since(cls, first: int, panel: Panel, rows: Ints, leads: Ints, run: Runner) -> Self:
        origins = np.arange(max(first, panel.start), panel.cutoff)
        return cls(panel.chunk(rows), rows, origins, leads[leads <= len(origins)], run)

    @property
    def days(self) -> Ints:
        """Return [origin, lead] the day that each forecast is for."""
        return self.origins[:, None] + self.leads

    def forecasts(self, pool: Pool) -> Floats:
        """Return [series, origin, lead, member] for a pool of the whole fleet."""
        return pool.take(self.rows).predict(self.panel, self.origins, self.leads, self.run)

    def combined(self, members: Floats, combination: Combination) -> Floats:
        """Return [series, origin, lead] under the weights of the whole fleet's `combination`."""
        return realign(combination, "series", self.rows).combine(members, self.leads)

    def errors(self, forecasts: Floats) -> Floats:
        """Return the absolute log errors of [series, origin, lead] forecasts; NaN past the cutoff."""
        return np.abs(self.panel.at(self.panel.log, self.days) - forecasts)


def mean_error(errors: Floats) -> Floats:
    """Average [series, origin, lead, ...] over origins and leads; NaN where there is nothing."""
    count = (~np.isnan(errors)).sum(axis=(1, 2))
    return np.asarray(np.nansum(errors, axis=(1, 2)) / np.where(count > 0, count, np.nan))
