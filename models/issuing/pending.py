"""Issued forecasts that wait for their actuals."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.draws import Keys, uniform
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

    def amend(self, cutoff: int, published: Distribution) -> None:
        """Give a night's forecasts the adjustments with which they were published in the end."""
        for lead in self.tracked.tolist():
            waiting, made = self.waiting[cutoff + lead][lead], published.at_lead(lead).adjustments
            self.waiting[cutoff + lead][lead] = replace(
                waiting, published=replace(waiting.published, adjustments=made)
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
                y = np.where(arrived, panel.at(panel.y, np.array([day]))[:, 0], np.nan)
                forecasts = _Day(day, self.waiting[day], self.tracked, y, panel.keys, seed)
                settled = forecasts.settled(panel)
                if cleaned:
                    published = replace(forecasts, y=np.where(arrived, seen, np.nan)).as_published(y, cleaned)
                    settled = replace(settled, published=published)
                done.append(settled)
                self.settled_through[arrived] = day
        through = max(int(self.settled_through.min()), panel.cutoff - LATE_DAYS)
        self.waiting = {day: leads for day, leads in self.waiting.items() if day > through}
        return done


@dataclass(frozen=True, eq=False)
class _Day:
    """The forecasts that were issued for one day, with its actuals.

    Quantiles and PITs are worked out only if they are asked for, which the warm-up seldom does.
    """

    day: int
    by_lead: dict[int, Waiting]
    tracked: Ints
    y: Floats
    keys: Keys
    seed: int

    def settled(self, panel: Panel) -> Settled:
        models = [each.model for each in self._waiting]
        point, scale = np.hstack([each.point for each in models]), np.hstack([each.scale for each in models])
        members = np.stack([each.offsets for each in self._waiting], axis=1) + panel.to_log(point)[..., None]
        point, scale, pool = map(self._over_tracked_leads, (point, scale, members))
        unit = 1.0 if panel.unit is None else panel.unit[:, None]
        return Settled(self.day, self.tracked, self.y, point, scale, pool, self, unit, self._added_scale)

    @cached_property
    def quantiles(self) -> Floats:
        return self._over_tracked_leads(self._model.quantiles(LEVELS))

    @cached_property
    def pit(self) -> Floats:
        return self._pit_in(self._model)

    @cached_property
    def base_pit(self) -> Floats:
        bases = [each.base for each in self._waiting if each.base is not None]
        return self._pit_in(Distribution.join(bases)) if bases else self.pit

    def as_published(self, learned: Floats, cleaned: Cleaned) -> AsPublished | None:
        """Set the published forecasts beside `y`, or return None if the models `learned` just the same."""
        y, waiting = self.y, self._waiting
        if np.array_equal(y, learned, equal_nan=True) and all(w.model is w.published for w in waiting):
            return None
        published = Distribution.join([each.published for each in waiting])
        scored = ~np.isnan(published.point)
        if published.adjustments and published.adjustments.running is not None:
            scored &= ~((y[:, None] == 0) & (published.adjustments.running < SURELY_IDLE))
        if cleaned.accounted is not None:
            scored &= ~cleaned.accounted[:, self.day - cleaned.observed.start, None]
        blank = np.full(len(y), np.nan, dtype=np.float32)
        before = np.column_stack([blank if w.model_forecast is None else w.model_forecast for w in waiting])
        parts = (published.quantiles(LEVELS), 1.0 * scored, before)
        quantiles, counts, before = map(self._over_tracked_leads, parts)
        return AsPublished(y, quantiles, self._pit_in(published), counts == 1, before)

    @cached_property
    def _waiting(self) -> list[Waiting]:
        return [each for _, each in sorted(self.by_lead.items())]

    @cached_property
    def _model(self) -> Distribution:
        return Distribution.join([each.model for each in self._waiting])

    @property
    def _added_scale(self) -> Floats | float:
        added = [each.added_scale for each in self._waiting]
        if all(each is None for each in added):
            return 0.0
        none = np.zeros(len(self.y))
        return self._over_tracked_leads(np.column_stack([none if each is None else each for each in added]))

    def _pit_in(self, distribution: Distribution) -> Floats:
        tie_break = uniform(self.keys, self.day, self.seed, "pit")[:, None]
        return self._over_tracked_leads(distribution.pit(self.y[:, None], tie_break))

    def _over_tracked_leads(self, values: Floats) -> Floats:
        """Lay values [series, waiting lead, ...] out over the tracked leads, for the series with a `y`."""
        full = np.full((len(self.y), len(self.tracked), *values.shape[2:]), np.nan, dtype=values.dtype)
        full[:, self.tracked.searchsorted(sorted(self.by_lead))] = values
        full[np.isnan(self.y)] = np.nan
        return full
