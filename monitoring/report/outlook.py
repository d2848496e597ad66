"""The weeks and months ahead beside last year's: for everything, for the groups, and for single series."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import positions
from paxcast.models.shards import by_shard, shard_rows
from paxcast.models.totals.periods import Periods, days_so_far
from paxcast.models.totals.totals import Totals
from paxcast.monitoring.report.compact import decimals_for, numbers
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.reasons import reasons

_YEAR = 364
"""Days and weeks are compared with the same weekdays last year."""
_BAND = np.array([0.05, 0.95])
_GROUP_NUMBERS = 150_000
"""The largest groups are drawn until they take this many numbers, about a megabyte."""
_MOST_GROUPS, _MOST_PARTS = 200, 50
_SERIES_AT_ONCE = 5000
_COMPLETE = 0.9
"""Last year's total is shown if it has actuals for this share of the days that count this year."""


class Outlook:
    """Rows are those of `Totals`: everything, the groups, and then the series."""

    def __init__(self, facts: Facts) -> None:
        self._facts, issued = facts, facts.issued
        self._rows = positions(facts.panel.ids, issued.ids)
        recent = self._actuals(days_so_far(issued.cutoff))
        self._totals = totals = Totals(
            issued, recent, facts.panel.kind, facts.aggregation, ("week", "month"), facts.panel.groups
        )
        self._first_series = len(totals.rows) - len(issued.ids)
        self._last_year = self._periods_last_year()

    def of_network(self, first: int, place: Callable[[int], int]) -> dict[str, Any]:
        """Describe everything and the largest groups from day `first`. `place` finds a series in the list."""
        totals, periods = self._totals, self._totals.periods
        size = totals.members @ totals.daily_mean.sum(axis=1, dtype=float)
        days = np.arange(first, totals.days[-1] + 1)
        room = min(_GROUP_NUMBERS // (2 * len(days) + 8 * len(totals.days)), _MOST_GROUPS)
        rows = np.append(0, 1 + np.argsort(-size[1 : self._first_series], kind="stable")[:room])
        members, bands = totals.members[rows], self._bands(rows, ("day", "week", "month"))
        daily = {
            "actuals": self._daily(members, self._actuals(days[days < totals.days[0]])),
            "lastYear": self._daily(members, self._actuals(days - _YEAR)),
            "mean": np.nan_to_num(self._daily(members, totals.running_mean)),
            "low": bands[:, : len(totals.days), 0],
            "high": bands[:, : len(totals.days), 1],
        }
        nodes = self._described(rows, daily, bands[:, len(totals.days) :])
        compared = _period_to_compare(periods, totals.issued.cutoff)
        node_of = {row: at for at, row in enumerate(rows.tolist())}
        for node, row, parts in zip(nodes, rows, self._parts(rows), strict=True):
            node |= {"name": totals.rows[row][1], "series": len(totals.rows[row][2]), "count": len(parts)}
            largest = sorted(parts, key=lambda part: -size[part])[:_MOST_PARTS]
            node["parts"] = [
                {"node": node_of[part]} if part in node_of else {"at": place(part - self._first_series)}
                for part in largest
            ]
            figures = [
                each[largest, compared] for each in (totals.mean, self._last_year) if compared is not None
            ]
            node["figures"] = numbers(figures, decimals_for(figures))
        spans = [periods.names.tolist(), periods.start.tolist(), periods.end.tolist()]
        return {"periods": spans, "compared": compared, "nodes": nodes}

    def of_series(self, series: Ints) -> list[dict[str, Any]]:
        """Describe the series at these positions of the forecasts."""
        rows = self._first_series + series
        daily = {"lastYear": self._actuals(self._totals.days - _YEAR, series)}
        return self._described(rows, daily, self._bands(rows, self._totals.by)) if len(rows) else []

    def _described(self, rows: Ints, daily: dict[str, Floats], bands: Floats) -> list[dict[str, Any]]:
        totals, described = self._totals, []
        why = reasons(self._facts.issued, self._facts.before, totals.members[rows])
        for at, row in enumerate(rows):
            decimals = decimals_for(totals.daily_mean[totals.rows[row][2]].sum(axis=0, dtype=float))
            decimals = 2 if totals.kind == "price" else decimals
            table = [totals.mean[row], *bands[at].T, self._last_year[row]]
            lines = {name: numbers(each[at], decimals) for name, each in daily.items()}
            if not any(value is not None for value in lines["lastYear"]):
                lines["lastYear"] = []
            missing = int(totals.missing_days[row].max(initial=0))
            described.append(lines | {"totals": numbers(table, decimals), "missing": missing, "why": why[at]})
        return described

    def _bands(self, rows: Ints, by: Sequence[str]) -> Floats:
        """Return [row, period, side]."""
        return self._totals.take(rows, by).distribution(_BAND)[0]

    def _parts(self, rows: Ints) -> list[list[int]]:
        """List what each of `rows` steps down to: the widest groups in it, and the series outside those."""
        series = {row: set(self._totals.rows[row][2]) for row in rows.tolist()}
        within = {row: {other for other in series if series[other] < series[row]} for row in series}
        within[0] = set(series) - {0}
        parts = []
        for row, inside in within.items():
            widest = sorted(inside.difference(*(within[group] for group in inside)))
            left = series[row].difference(*(series[group] for group in widest))
            parts.append([*widest, *(self._first_series + each for each in sorted(left))])
        return parts

    def _periods_last_year(self) -> Floats:
        totals, periods = self._totals, self._totals.periods
        month = periods.start.astype("datetime64[D]").astype("datetime64[M]") - 12
        first, following = ((month + later).astype("datetime64[D]").astype(np.int64) for later in (0, 1))
        weekly = periods.names == "week"
        start, end = (
            np.where(weekly, periods.start - _YEAR, first),
            np.where(weekly, periods.end - _YEAR, following - 1),
        )
        now = np.concatenate([days_so_far(totals.issued.cutoff), totals.days])
        days, then = np.arange(now[0] - _YEAR - 2, now[-1] - _YEAR + 1), Periods(periods.names, start, end)
        actuals = self._actuals(days)

        def days_with(flags: Flags, held: Flags) -> Floats:
            in_any = totals.members.astype(bool) @ flags
            return by_shard(lambda some: some @ held.T.astype(np.float32), in_any)

        counting = days_with(np.hstack([totals.recent > 0, totals.daily_mean > 0]), periods.hold(now))
        seen = days_with(~np.isnan(actuals), then.hold(days))
        complete = (seen > 0) & (seen >= _COMPLETE * counting) & (end <= totals.issued.cutoff)
        return np.where(complete, totals.of(actuals, days, then), np.nan)

    def _actuals(self, days: Ints, series: Ints | slice = slice(None)) -> Floats:
        """Return [series, day] for all the series forecast, or those at some positions."""
        panel = self._facts.panel
        return by_shard(lambda rows: panel.at(panel.y[rows], days), self._rows[series])

    def _daily(self, members: sparse.csr_array, values: Floats) -> Floats:
        """Total [series, day] into [row, day]; NaN on a day with no value."""
        sums, counts = np.zeros((2, members.shape[0], values.shape[1]))
        by_series = members.tocsc()
        for rows in shard_rows(len(values), _SERIES_AT_ONCE):
            some, theirs = values[rows].astype(float), by_series[:, rows]
            sums += theirs @ np.nan_to_num(some)
            counts += theirs @ ~np.isnan(some)
        divisor = np.where(counts > 0, counts if self._totals.kind == "price" else 1, np.nan)
        return np.asarray(sums / divisor)


def _period_to_compare(periods: Periods, cutoff: int) -> int | None:
    """Choose the first whole month ahead, else the first whole week, else the last period there is."""
    whole = [np.flatnonzero((periods.names == name) & (periods.start > cutoff)) for name in ("month", "week")]
    return next(iter(np.concatenate([*whole, np.arange(len(periods.names))[::-1]]).tolist()), None)
