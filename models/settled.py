"""One day's actuals beside the forecasts that were issued for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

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


class Coverage(Protocol):
    """Where a day's actuals fell in the models' distributions. Shapes and gaps are `Settled`'s."""

    @property
    def quantiles(self) -> Floats:
        """[series, lead, level]"""

    @property
    def pit(self) -> Floats:
        """[series, lead] the probability integral transform."""

    @property
    def base_pit(self) -> Floats:
        """[series, lead] the same before protection."""


@dataclass(frozen=True, eq=False)
class Settled:
    """One day's actuals with the models' forecasts of it at each tracked lead.

    Arrays are NaN for a series with no actual to learn from tonight, and at a lead never issued.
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
    """[series, lead, member] the pool's forecasts, on the scale of the panel's `log`."""
    coverage: Coverage
    unit: Floats | float = 1.0
    """[series, 1] the panel's unit."""
    added_scale: Floats | float = 0.0
    """[series, lead] what gaps in the columns known ahead added to `scale`, in quadrature."""
    published: AsPublished | None = None
    """The same day as users saw it, where that differs from what the models learn from."""
    steady: Flags | None = None
    """[series] the nearly constant series, whose scores are left out of pooled calibration."""

    @property
    def quantiles(self) -> Floats:
        return self.coverage.quantiles

    @property
    def pit(self) -> Floats:
        return self.coverage.pit

    @property
    def base_pit(self) -> Floats:
        return self.coverage.base_pit

    def to_log(self, values: Floats) -> Floats:
        """Put [series, lead or 1] values on the scale of the panel's `log`."""
        return np.asarray(np.log1p(values / self.unit))

    @cached_property
    def error(self) -> Floats:
        """[series, lead] the log of the actual less that of the point."""
        return self.to_log(self.y[:, None]) - self.to_log(self.point.astype(float))

    @property
    def width(self) -> Floats:
        """[series, lead] the log width of the 90% band; NaN where there is no score or no PIT."""
        width = self.to_log(self.quantiles[..., -1]) - self.to_log(self.quantiles[..., 0])
        return np.where(np.isnan(self.base_pit) | np.isnan(self.score), np.nan, width)

    @cached_property
    def score(self) -> Floats:
        """[series, lead] the error in scales: the conformity score. NaN where the scale was zero."""
        return self.error / np.where(self.scale > 0, self.scale, np.nan)
