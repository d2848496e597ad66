"""The effect of whatever happened in a past period: its actuals less the forecast from the day before it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.plans import Planned, in_force
from paxcast.data.state.axes import positions
from paxcast.models.totals.sample_paths import SamplePaths
from paxcast.models.totals.totals import Totals

PLANS = "plans"
"""Among the names of what is `given`, it stands for the plans and the capacities by day."""
_BAND = (0.05, 0.95)


def without_period(panel: Panel, start: int, end: int, given: Collection[str]) -> Panel:
    """Take out what the panel tells of the period in advance, since any of it may be the cause.

    That is its events, the plans that begin in it, and its capacities and columns known ahead.
    """
    events = {day: name for day, name in panel.calendar.events.items() if not start <= day <= end}
    for day in range(start, end + 1):
        if kept := [name for name in panel.calendar.events.get(day, "").split(" + ") if name in given]:
            events[day] = " + ".join(kept)
    width = max(start - panel.start, 0)
    known = {name: each if name in given else each[:, :width] for name, each in panel.known.items()}
    panel = replace(panel, calendar=replace(panel.calendar, events=events), known=known)
    if PLANS in given:
        return panel
    daily = panel.daily_capacities
    return replace(
        panel,
        plans=tuple(plan for plan in panel.plans if plan.start < start),
        daily_capacities=daily and replace(daily, values=daily.values[:, : max(start - daily.start, 0)]),
    )


@dataclass(frozen=True, eq=False)
class Impact:
    """A night's whole horizon beside its actuals, for each row of its `totals`.

    A day without an actual counts on neither side. The interval comes from the night's sample paths.
    """

    totals: Totals
    observed: Panel

    @cached_property
    def actuals(self) -> Floats:
        """[series, day]. A day that a plan closed needs no row to count as 0."""
        totals, panel = self.totals, self.observed
        ids, days = totals.issued.ids, totals.days
        y = panel.at(panel.y, days)[positions(panel.ids, ids)]
        closed = Planned(in_force(panel.plans, panel.cutoff), ids, int(days[0]), int(days[-1])).flags(
            "closed"
        )
        y = np.where(np.isnan(y) & closed, 0, y)
        return np.where(totals.averaged[:, None] & ~((y > 0) & (totals.daily_mean > 0)), np.nan, y)

    @cached_property
    def seen(self) -> Flags:
        return ~np.isnan(self.actuals)

    def table(self) -> pd.DataFrame:
        """Return the `impact` table, indexed by row. Rows with no actual at all are left out."""
        totals, paths = self.totals, self._paths
        sums = np.zeros((len(self.seen), paths.count), np.float32)
        for series, batch in paths.batches(np.arange(len(sums))):
            sums[series] = np.einsum("sd,sdp->sp", self.seen[series], batch)
        counts = totals.members @ self.seen.sum(axis=1)
        divisor = self._divisor(counts[:, None])[:, 0]
        actual, expected = (
            totals.members @ np.where(self.seen, each, 0).sum(axis=1, dtype=float) / divisor
            for each in (self.actuals, totals.daily_mean)
        )
        low, high = np.quantile(totals.members @ sums, _BAND, axis=1, method="weibull") / divisor
        columns = {
            "level": [level for level, *_ in totals.rows],
            "unique_id": [name for _, name, _ in totals.rows],
            "actual": actual,
            "expected": expected,
            "effect": actual - expected,
            "q05": actual - high,
            "q95": actual - low,
            "relative_effect": actual / np.where(expected > 0, expected, np.nan) - 1,
            "missing_days": (totals.members @ (~self.seen).sum(axis=1)).astype(np.int32),
        }
        return pd.DataFrame(columns).iloc[np.flatnonzero(counts)]

    def by_day(self, rows: Ints) -> dict[str, Floats]:
        """Return [row, day] what a chart of these rows draws: each day, and the effect up to it."""
        totals, members = self.totals, self.totals.members[rows]
        paths = np.zeros((len(rows), len(totals.days), self._paths.count), np.float32)
        for series, batch in self._paths.batches(np.unique(members.indices)):
            flat = (batch * self.seen[series, :, None]).reshape(len(series), -1)
            paths += (members[:, series] @ flat).reshape(paths.shape)
        counts = members @ self.seen
        actual, expected = (members @ np.where(self.seen, v, 0) for v in (self.actuals, totals.daily_mean))
        each, so_far = self._divisor(counts, rows), self._divisor(counts.cumsum(axis=1), rows)
        low, high = np.quantile(paths, _BAND, axis=2) / each
        most, least = (actual.cumsum(axis=1) - np.quantile(paths.cumsum(axis=1), _BAND, axis=2)) / so_far
        effect = (actual - expected).cumsum(axis=1) / so_far
        daily = {"actual": actual / each, "expected": expected / each, "low": low, "high": high}
        return daily | {"effect": effect, "least": least, "most": most}

    @cached_property
    def _paths(self) -> SamplePaths:
        return SamplePaths(self.totals.issued)

    def _divisor(self, counts: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Turn [row, ...] counts of actuals into the same for an average, 1 for a sum, and NaN for none."""
        averaged = (self.totals.members @ self.totals.averaged > 0)[rows, None]
        return np.where(counts > 0, np.where(averaged, counts, 1), np.nan)
