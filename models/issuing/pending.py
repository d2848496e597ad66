"""Issued forecasts that wait for their actuals."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from paxcast.data import draws
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.distribution import LEVELS, Distribution
from paxcast.models.settled import Settled

LATE_DAYS = 7
"""An actual that comes more than this many days late still feeds the models, but is not scored."""


@stored("waiting_forecast")
@dataclass(frozen=True)
class Waiting:
    """The fleet's forecasts of one day at one lead."""

    published: Distribution
    base: Distribution | None
    """The distribution before protection, where there is any."""
    offsets: Floats = axes("series", "member")
    """Each member's log forecast less the point's. Half precision is ample for a difference."""


@stored("pending")
@dataclass
class Pending:
    tracked: Ints
    settled_through: Ints = axes("series", fill=NEVER)
    waiting: dict[int, dict[int, Waiting]] = field(default_factory=dict)
    """By day, then by lead."""

    @classmethod
    def create(cls, series: int, tracked: Ints) -> Self:
        return cls(tracked, np.full(series, NEVER))

    def add(self, cutoff: int, published: Distribution, base: Distribution, members: Floats) -> None:
        """Remember tonight's forecasts at the tracked leads; `members` is [series, lead, member]."""
        for lead, column in zip(
            self.tracked.tolist(), np.searchsorted(base.leads, self.tracked), strict=True
        ):
            offsets = (members[:, column] - np.log1p(base.point[:, column, None])).astype(np.float16)
            before = None if base is published else base.at_lead(lead)
            self.waiting.setdefault(cutoff + lead, {})[lead] = Waiting(
                published.at_lead(lead), before, offsets
            )

    def settle(self, panel: Panel, seed: int) -> list[Settled]:
        """Match the actuals that have arrived with the forecasts as they were issued, oldest day first."""
        done = []
        for day in sorted(day for day in self.waiting if panel.start <= day <= panel.cutoff):
            y = panel.y[:, day - panel.start]
            arrived: Flags = ~np.isnan(y) & (self.settled_through < day)
            if arrived.any():
                tie_break = draws.uniform(panel.keys, day, seed, "pit")
                done.append(self._match(day, np.where(arrived, y, np.nan), tie_break))
                self.settled_through[arrived] = day
        through = max(int(self.settled_through.min()), panel.cutoff - LATE_DAYS)
        self.waiting = {day: leads for day, leads in self.waiting.items() if day > through}
        return done

    def _match(self, day: int, y: Floats, tie_break: Floats) -> Settled:
        waiting = dict(sorted(self.waiting[day].items()))
        columns = np.searchsorted(self.tracked, list(waiting))

        def spread(values: Floats) -> Floats:
            full = np.full((len(y), len(self.tracked), *values.shape[2:]), np.nan, dtype=values.dtype)
            full[:, columns] = values
            full[np.isnan(y)] = np.nan
            return full

        published = Distribution.join([each.published for each in waiting.values()])
        bases = [each.base for each in waiting.values() if each.base is not None]
        pit = published.pit(y[:, None], tie_break[:, None])
        base_pit = Distribution.join(bases).pit(y[:, None], tie_break[:, None]) if bases else pit
        offsets = np.stack([each.offsets for each in waiting.values()], axis=1)
        members = offsets + np.log1p(published.point)[..., None]
        parts = (published.point, published.scale, members, published.quantiles(LEVELS), pit, base_pit)
        return Settled(day, self.tracked, y, *map(spread, parts))
