"""One day's actuals beside the forecasts that were issued for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class AsPublished:
    """One day's actuals as observed, beside the forecasts with their adjustments. Shapes are `Settled`'s."""

    y: Floats
    quantiles: Floats
    pit: Floats
    scored: Flags
    """[series, lead] False for a day that was known not to run, and for one that a plan closed or ignored."""
    model_forecast: Floats
    """[series, lead] the median before plans; NaN where none applied."""


@dataclass(frozen=True, eq=False)
class Settled:
    """Arrays are NaN for a series with no actual to learn from tonight, and at a lead never issued.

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
    """[series, lead, level] of the models' distribution."""
    pit: Floats
    """[series, lead] where the actual fell in that distribution."""
    base_pit: Floats
    """[series, lead] the same before protection."""
    published: AsPublished | None = None
    """The same day as users saw it, where that differs from what the models learn from."""

    @cached_property
    def error(self) -> Floats:
        """[series, lead] log(1 + actual) − log(1 + point)."""
        return np.asarray(np.log1p(self.y)[:, None] - np.log1p(self.point.astype(float)))

    @cached_property
    def score(self) -> Floats:
        """[series, lead] the error in scales: the conformity score. NaN where the scale was zero."""
        return self.error / np.where(self.scale > 0, self.scale, np.nan)
