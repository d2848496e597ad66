"""Issued forecasts that wait for their actuals."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from paxcast.data import draws
from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.cleaning.cleaned import Cleaned
from paxcast.models.cleaning.running import SURELY_IDLE
from paxcast.models.distribution import LEVELS, Distribution
from paxcast.models.settled import AsPublished, Settled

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
    model_forecast: Floats | None = axes("series", default=None)
    """The median before plans, where one applied."""
    unreconciled: Floats | None = axes("series", "lead", default=None)
    """The models' own point, where reconciliation moved the published one."""
    added_scale: Floats | None = axes("series", default=None)
    """What gaps in the columns known ahead added to the scale, in quadrature."""

    @property
    def model(self) -> Distribution:
        """The models' own distribution, which is what they learn from and are watched by."""
        own = self.published.unadjusted
        return own if self.unreconciled is None else replace(own, point=self.unreconciled)


@stored("pending")
@dataclass
class Pending:
    """The forecasts of recent nights at the tracked leads, kept until their actuals arrive."""

    tracked: Ints
    settled_through: Ints = axes("series", fill=NEVER)
    waiting: dict[int, dict[int, Waiting]] = field(default_factory=dict)
    """By day, then by lead."""

    @classmethod
    def create(cls, series: int, tracked: Ints) -> Self:
        return cls(tracked, np.full(series, NEVER))

    def add(
        self,
        cutoff: int,
        published: Distribution,
        base: Distribution,
        members: Floats,
        model_forecast: Floats | None = None,
        added_scale: Floats | None = None,
    ) -> None:
        """Remember tonight's forecasts at the tracked leads; `members` is [series, lead, member]."""
        point = base.log_point
        protected = base.shape is not published.shape or base.own is not published.own
        for lead, column in zip(
            self.tracked.tolist(), np.searchsorted(base.leads, self.tracked), strict=True
        ):
            offsets = (members[:, column] - point[:, column, None]).astype(np.float16)
            self.waiting.setdefault(cutoff + lead, {})[lead] = Waiting(
                published.at_lead(lead),
                base.at_lead(lead) if protected else None,
                offsets,
                None if model_forecast is None else model_forecast[:, column].copy(),
                None if published.point is base.point else base.point[:, [column]],
                None if added_scale is None else added_scale[:, column].copy(),
            )

    def between(self, first: int, last: int) -> Self:
        """Keep only the forecasts issued from cutoff `first` to cutoff `last`."""
        kept = {
            day: {lead: each for lead, each in leads.items() if first <= day - lead <= last}
            for day, leads in self.waiting.items()
        }
        return replace(self, waiting={day: leads for day, leads in kept.items() if leads})

    def settle(self, panel: Panel, seed: int, cleaned: Cleaned | None = None) -> list[Settled]:
        """Match the actuals that have arrived with the forecasts as they were issued, oldest day first.

        `cleaned` is where the panel came from. With it, forecasts are also set beside what was observed.
        """
        done, observed = [], cleaned.observed if cleaned else panel
        for day in sorted(day for day in self.waiting if observed.start <= day <= panel.cutoff):
            seen = observed.y[:, day - observed.start]
            arrived: Flags = ~np.isnan(seen) & (self.settled_through < day)
            if arrived.any():
                tie_break = draws.uniform(panel.keys, day, seed, "pit")[:, None]
                y = np.where(arrived, panel.at(panel.y, np.array([day]))[:, 0], np.nan)
                settled = self._match(day, y, tie_break, panel)
                if cleaned:
                    seen = np.where(arrived, seen, np.nan)
                    settled = replace(settled, published=self._as_published(day, seen, y, tie_break, cleaned))
                done.append(settled)
                self.settled_through[arrived] = day
        through = max(int(self.settled_through.min()), panel.cutoff - LATE_DAYS)
        self.waiting = {day: leads for day, leads in self.waiting.items() if day > through}
        return done

    def _match(self, day: int, y: Floats, tie_break: Floats, panel: Panel) -> Settled:
        waiting = self._by_lead(day)
        model = Distribution.join([each.model for each in waiting])
        bases = [each.base for each in waiting if each.base is not None]
        pit = model.pit(y[:, None], tie_break)
        base_pit = Distribution.join(bases).pit(y[:, None], tie_break) if bases else pit
        members: Floats = (
            np.stack([each.offsets for each in waiting], axis=1) + panel.to_log(model.point)[..., None]
        )
        added: Floats = np.column_stack(
            [np.zeros(len(y)) if w.added_scale is None else w.added_scale for w in waiting]
        )
        parts = (model.point, model.scale, members, model.quantiles(LEVELS), pit, base_pit, added)
        point, scale, members, quantiles, pit, base_pit, added = (
            self._over_tracked_leads(day, y, part) for part in parts
        )
        unit = 1.0 if panel.unit is None else panel.unit[:, None]
        return Settled(day, self.tracked, y, point, scale, members, quantiles, pit, base_pit, unit, added)

    def _as_published(
        self, day: int, y: Floats, learned: Floats, tie_break: Floats, cleaned: Cleaned
    ) -> AsPublished | None:
        waiting = self._by_lead(day)
        if np.array_equal(y, learned, equal_nan=True) and all(w.model is w.published for w in waiting):
            return None
        published = Distribution.join([each.published for each in waiting])
        scored = ~np.isnan(published.point)
        if published.adjustments and published.adjustments.running is not None:
            scored &= ~((y[:, None] == 0) & (published.adjustments.running < SURELY_IDLE))
        if cleaned.accounted is not None:
            scored &= ~cleaned.accounted[:, day - cleaned.observed.start, None]
        blank = np.full(len(y), np.nan, dtype=np.float32)
        before = np.column_stack([blank if w.model_forecast is None else w.model_forecast for w in waiting])
        parts = (published.quantiles(LEVELS), published.pit(y[:, None], tie_break), 1.0 * scored, before)
        quantiles, pit, counts, before = (self._over_tracked_leads(day, y, part) for part in parts)
        return AsPublished(y, quantiles, pit, counts == 1, before)

    def _by_lead(self, day: int) -> list[Waiting]:
        return [each for _, each in sorted(self.waiting[day].items())]

    def _over_tracked_leads(self, day: int, y: Floats, values: Floats) -> Floats:
        """Lay values [series, waiting lead, ...] out over the tracked leads, for the series with a `y`."""
        full = np.full((len(y), len(self.tracked), *values.shape[2:]), np.nan, dtype=values.dtype)
        full[:, np.searchsorted(self.tracked, sorted(self.waiting[day]))] = values
        full[np.isnan(y)] = np.nan
        return full
