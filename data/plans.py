"""What the planner knows and history cannot show: closures, periods to ignore, and overrides."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.days import NEVER
from paxcast.data.frequency import Frequency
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
    """A plan for the days `start` to `end`, of a series, a group, a pattern or, with no `unique_id`, all."""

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
    series: tuple[str, ...] = ()
    """Those that it covers, where `unique_id` is a group or a pattern."""


def series_named(name: str, ids: Collection[str], groups: Mapping[str, Collection[str]]) -> list[str]:
    """Return the series of that name, or else of that group, or else all that fit it, with * for any text.

    >>> ids, groups = ["L3/a", "L3/b", "L4/a"], {"coast": ["L3/b", "gone"]}
    >>> [series_named(name, ids, groups) for name in ("L3/*", "*/a", "coast", "L3")]
    [['L3/a', 'L3/b'], ['L3/a', 'L4/a'], ['L3/b'], []]
    """
    if name in ids:
        return [name]
    if name in groups:
        return sorted(set(groups[name]).intersection(ids))
    # Only * is special, because real ids have brackets and question marks.
    pattern = "*" if name == "all" else re.sub(r"[?[]", r"[\g<0>]", name)
    return sorted(each for each in ids if fnmatchcase(each, pattern)) if "*" in pattern else []


def may_be_several(name: str, groups: Collection[str]) -> bool:
    """Tell whether a name is that of a group, a pattern or everything."""
    return name == "all" or "*" in name or name in groups


def unknown_capacities(
    names: Collection[str], ids: Collection[str], groups: Mapping[str, Collection[str]]
) -> str | None:
    """Say in a sentence which of these capacities fit no series, if any.

    >>> unknown_capacities(["all", "a/*", "All"], {"a/b"}, {})
    "No series or group fits the capacity of 'All'. Did you mean 'all'?"
    """
    unknown = sorted(name for name in names if name not in ids and not series_named(name, ids, groups))
    if not unknown:
        return None
    more = f", or those of {len(unknown) - 1:,} more" if unknown[1:] else ""
    choices = {name.lower(): name for name in [*ids, *groups, "all"]}
    close = get_close_matches(unknown[0].lower(), choices, n=1)
    hint = (
        f"Did you mean {choices[close[0]]!r}?"
        if close
        else "Name a series, a group that is stored, or `all`."
    )
    return f"No series or group fits the capacity of {unknown[0]!r}{more}. {hint}"


def in_force(plans: Sequence[Plan], cutoff: int) -> list[Plan]:
    """Return the plans that a night sees, oldest first."""
    return [plan for plan in plans if plan.known_on <= cutoff < plan.withdrawn_on]


def in_steps(plans: Sequence[Plan], frequency: Frequency, summed: bool) -> tuple[Plan, ...]:
    """Restate plans in steps. Where values are `summed`, a closure of part of a step scales all of it.

    So does a `scale` of some of its days, together with the earlier plans of that id. Other plans hold for
    each step that they touch.
    """
    if frequency.daily:
        return tuple(plans)
    restated = []
    for at, plan in enumerate(plans):
        first, last = frequency.step(plan.start), frequency.step(plan.end)
        known_on, withdrawn_on = (
            day if abs(day) == -NEVER else frequency.step(day) for day in (plan.known_on, plan.withdrawn_on)
        )
        seen = replace(plan, known_on=known_on, withdrawn_on=withdrawn_on)
        for step in sorted({first, last}) if plan.kind in ("closed", "open", "scale") else ():
            begins, ends = frequency.first_day(step), frequency.last_day(step)
            if plan.start > begins or plan.end < ends:
                first, last = first + (step == first), last - (step == last)
                earlier = in_force(plans[:at], -NEVER - 1 if known_on == NEVER else plan.known_on)
                alike = [
                    replace(each, unique_id=None)
                    for each in [*earlier, plan]
                    if each.unique_id == plan.unique_id
                ]
                days = Planned(alike, np.array([""]), begins, ends)
                share = np.nan_to_num(days.amounts("scale"), nan=1) * ~(days.flags("closed") & summed)
                restated.append(replace(seen, start=step, end=step, kind="scale", amount=float(share.mean())))
        restated += [replace(seen, start=first, end=last)] * (first <= last)
    return tuple(restated)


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
        row_of = {name: row for row, name in enumerate(self.ids.tolist())}
        width = self.last - self.first + 1
        latest = np.full((len(self.ids), width), -1, dtype=np.min_scalar_type(-len(self.plans) - 1))
        for at, plan in enumerate(self.plans):
            if plan.kind in rivals and self._touches(plan):
                named = [row_of[name] for name in plan.series or [plan.unique_id] if name in row_of]
                rows = slice(None) if plan.unique_id is None else named
                latest[rows, max(plan.start - self.first, 0) : plan.end - self.first + 1] = at
        return latest
