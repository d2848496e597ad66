"""What the planner knows and history cannot show: closures, periods to ignore, and overrides."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.days import NEVER
from paxcast.data.state.storable import stored

PlanKind = Literal["closed", "open", "ignore", "scale", "set"]
RIVALS: tuple[tuple[PlanKind, ...], ...] = (("closed", "open"), ("scale", "set"), ("ignore",))
"""Of the plans in one of these groups that cover a day, only the latest counts."""

_LONGEST_CAMPAIGN = 14
"""The days of a `scale` plan up to this long are left out of training, as its amount was only a guess.
Leaving out a longer one would starve the models, so its actuals are divided by the amount."""


@stored("plan")
@dataclass(frozen=True)
class Plan:
    """A plan for the days `start` to `end`, of one series or, where `unique_id` is None, of all."""

    unique_id: str | None
    start: int
    end: int
    kind: PlanKind
    amount: float | None = None
    note: str | None = None
    known_on: int = NEVER
    """The first cutoff that sees it."""
    withdrawn_on: int = -NEVER
    """The first cutoff that no longer does."""


def in_force(plans: Sequence[Plan], cutoff: int) -> list[Plan]:
    """Return the plans that a night sees, oldest first."""
    return [plan for plan in plans if plan.known_on <= cutoff < plan.withdrawn_on]


@dataclass(frozen=True)
class Planned:
    """Plans, oldest first, laid over some series and the days `first` to `last`. Arrays are [series, day]."""

    plans: Sequence[Plan]
    ids: Texts
    first: int
    last: int

    def flags(self, kind: PlanKind) -> Flags:
        """Flag the days on which a plan of this kind counts."""
        return np.asarray(np.array([*(plan.kind == kind for plan in self.plans), False])[self._latest(kind)])

    def amounts(self, kind: PlanKind) -> Floats:
        """Return the amount of the plan of this kind that counts on each day, or NaN."""
        amounts = [plan.amount if plan.kind == kind else np.nan for plan in self.plans]
        return np.asarray(np.array([*amounts, np.nan], dtype=float)[self._latest(kind)])

    def without_overrides(self, y: Floats) -> Floats:
        """Return actuals as they would have been without `scale` and `set`; NaN where that is unknown."""
        divisors = [
            plan.amount if plan.kind == "scale" and plan.end - plan.start >= _LONGEST_CAMPAIGN else None
            for plan in self.plans
        ]
        known = np.array([*(divisor or np.nan for divisor in divisors), 1.0])
        return np.asarray(y / known[self._latest("scale")])

    def has(self, kinds: Collection[PlanKind]) -> bool:
        """Tell whether a plan of one of these kinds touches these days."""
        return any(plan.kind in kinds and self._touches(plan) for plan in self.plans)

    def _touches(self, plan: Plan) -> bool:
        return plan.start <= self.last and plan.end >= self.first

    def _latest(self, kind: PlanKind) -> Ints:
        """Return the position of the latest plan that is of this kind or its rival, or -1."""
        rivals = next(group for group in RIVALS if kind in group)
        rows: dict[str | None, int | slice] = {name: row for row, name in enumerate(self.ids.tolist())}
        rows[None] = slice(None)
        width = self.last - self.first + 1
        latest = np.full((len(self.ids), width), -1, dtype=np.min_scalar_type(-len(self.plans) - 1))
        for at, plan in enumerate(self.plans):
            if plan.kind in rivals and plan.unique_id in rows and self._touches(plan):
                latest[rows[plan.unique_id], max(plan.start - self.first, 0) : plan.end - self.first + 1] = at
        return latest
