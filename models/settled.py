"""One day's actuals beside the forecasts that were issued for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paxcast.data.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Settled:
    """Arrays are NaN for a series whose actual did not arrive tonight, and at a lead never issued.

    A series' days are settled once each and in order, but a late series may settle a day after the others.
    """

    day: int
    leads: Ints
    """[lead] the tracked leads: the forecast at lead k was issued k days before `day`."""
    y: Floats
    """[series]"""
    point: Floats
    """[series, lead] the point forecast that was calibrated."""
    scale: Floats
    """[series, lead] the expected size of the log error."""
    members: Floats
    """[series, lead, member] the pool's forecasts of log(1 + y)."""
    quantiles: Floats
    """[series, lead, level] as published."""
    pit: Floats
    """[series, lead] where the actual fell in the published distribution."""
    base_pit: Floats
    """[series, lead] the same before protection."""

    @cached_property
    def error(self) -> Floats:
        """[series, lead] log(1 + actual) − log(1 + point)."""
        return np.asarray(np.log1p(self.y)[:, None] - np.log1p(self.point.astype(float)))

    @cached_property
    def score(self) -> Floats:
        """[series, lead] the error in scales: the conformity score. NaN where the scale was zero."""
        return self.error / np.where(self.scale > 0, self.scale, np.nan)
