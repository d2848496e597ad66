"""One night's predicted errors."""

from dataclasses import dataclass

from paxcast.data.arrays import Floats
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.settings import Target


@stored("predicted_errors")
@dataclass(frozen=True)
class Predicted:
    """One night's predicted errors, for each candidate's forecast. NaN where it made none."""

    cutoff: int
    target: Target
    candidates: list[str]
    mean: Floats = axes("series", "member")
    sd: Floats = axes("series", "member")
    low: Floats = axes("series", "member")
    high: Floats = axes("series", "member")
    period_mean: Floats = axes("series", "member", "period")
    period_sd: Floats = axes("series", "member", "period")
    period_low: Floats = axes("series", "member", "period")
    period_high: Floats = axes("series", "member", "period")
    period_recent: Floats = axes("series", "member", "period")
    """The mean of recent errors, for selection by the recent-error rule."""
