"""Seasonal adjustment: a model sees the series without the calendar's effects, which are then put back."""

from dataclasses import dataclass, replace
from typing import Self

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.panel import Panel


@dataclass(frozen=True)
class Adjusted:
    panel: Panel
    """Its `log` is net of the effects, and it has no holidays left. Its `y` is as observed."""
    effects: Floats | None = None
    """[series, day] from the panel's start to well past its cutoff; None where nothing was taken out."""

    @classmethod
    def of(cls, panel: Panel, effects: Floats) -> Self:
        # The panel keeps this in its memo, so pointing back at it would leave both to the garbage collector.
        whole = replace(panel) if panel.sample is panel else panel.sample
        adjusted = replace(panel, calendar=Calendar(), whole=whole)
        adjusted.__dict__.update(log=panel.log - effects[:, : panel.y.shape[1]], keys=panel.keys)
        return cls(adjusted, effects)

    def restore(self, forecasts: Floats, days: Ints) -> Floats:
        """Put the effects back on [series, *days] forecasts of the adjusted series."""
        return forecasts if self.effects is None else forecasts + self.panel.at(self.effects, days)
