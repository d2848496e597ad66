"""The periods ahead beside last year's, and why a day is high or low, at every level."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import positions, realign
from paxcast.models.chunks import by_chunk, chunk_rows
from paxcast.models.issuing.explanations import LEVEL, Factors, adjustment_factors, part_of
from paxcast.models.issuing.issued import Issued
from paxcast.models.totals.groups import days_searched
from paxcast.models.totals.periods import Periods, shown_periods
from paxcast.models.totals.totals import Totals
from paxcast.monitoring.report.coming import booking_curves, coming_days
from paxcast.monitoring.report.facts import WEEK, Facts
from paxcast.monitoring.report.formatting import decimals_for, numbers

_BAND = np.array([0.05, 0.95])
_GROUP_NUMBERS = 150_000
"""The largest groups are drawn until they take this many numbers, about a megabyte."""
_MOST_GROUPS, _MOST_CURVES, _MOST_PARTS = 200, 20, 50
_SERIES_AT_ONCE = 1000
_CLOSURE = "planned closure"
_STAGES = (LEVEL, "idle day", "capacity", "plan", _CLOSURE)
"""The models' forecast of a running day, and what is laid over it in turn. The last is what was published."""
_COMPLETE = 0.9
"""Last year's total is shown if it has actuals for this share of the days that count this year."""


class Outlook:
    """The totals that the page shows. Their rows are everything, the groups, and then the series."""

    def __init__(self, facts: Facts) -> None:
        self._facts, issued = facts, facts.issued
        self._rows = positions(facts.panel.ids, issued.ids)
        history = self._actuals(days_searched(issued.cutoff))
        by = shown_periods(len(issued.distribution.leads), issued.frequency)
        self._year = issued.frequency.year
        self._totals = totals = Totals(
            issued, history, facts.panel.kind, facts.aggregation, by, facts.panel.groups
        )
        self._first_series = len(totals.rows) - len(issued.ids)
        self.averages = bool(totals.averaged.all())
        """Whether all the series are prices or shares, which are averaged and not summed."""
        self._last_year = self._periods_last_year()

    def of_network(self, first: int, place: Callable[[int], int]) -> dict[str, Any]:
        """Describe everything and the largest groups from day `first`. `place` finds a series in the list."""
        totals, periods = self._totals, self._totals.periods
        size = totals.members @ totals.daily_mean.sum(axis=1, dtype=float)
        days = np.arange(first, totals.days[-1] + 1)
        room = min(_GROUP_NUMBERS // (2 * len(days) + 8 * len(totals.days)), _MOST_GROUPS)
        rows = np.append(0, 1 + np.argsort(-size[1 : self._first_series], kind="stable")[:room])
        drawn, bands = totals.take(rows, ["day"]), self._bands(rows, ("day", *totals.by))
        past = days[days < totals.days[0]]
        daily = {
            "actuals": _daily(drawn, self._actuals(past), past),
            "lastYear": _daily(drawn, self._actuals(days - self._year), days - self._year),
            "mean": np.nan_to_num(drawn.mean),
            "low": bands[:, : len(totals.days), 0],
            "high": bands[:, : len(totals.days), 1],
        }
        nodes = self._described(rows, daily, bands[:, len(totals.days) :])
        curved, panel = totals.members[rows[:_MOST_CURVES]], self._facts.panel
        curves = booking_curves(panel.take(self._rows), curved, len(totals.days)) if panel.bookings else []
        for node, curve in zip(nodes, curves, strict=False):
            node["bookings"] = curve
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
            node["figures"] = numbers(figures, max(decimals_for(figures), 2 * self.averages))
        spans = [periods.names.tolist(), periods.start.tolist(), periods.end.tolist()]
        own_days = {part_of(name): each.own_days for name, each in (totals.issued.effects or {}).items()}
        return {"periods": spans, "compared": compared, "nodes": nodes, "ownDays": list(own_days.items())}

    def next_days(self) -> tuple[Floats, Floats]:
        """Return [series] the expected total of the next seven days, and its change from the seven before.

        The change leaves out each weekday that lacks either figure. A longer step is set beside last year's.
        """
        totals = self._totals
        frequency = totals.issued.frequency
        days, mean = totals.days[: frequency.steps(WEEK)], totals.running_mean[:, : frequency.steps(WEEK)]
        before = self._actuals(days - frequency.season)
        period, gaps = Periods(np.array(["week"]), days[:1], days[-1:]), 0 * (mean + before)
        coming, now, then = (
            totals.of(values, days, period)[self._first_series :, 0]
            for values in (mean, mean + gaps, before + gaps)
        )
        return coming, now / np.where(then > 0, then, np.nan) - 1

    def of_series(self, series: Ints) -> list[dict[str, Any]]:
        """Describe the series at these positions of the forecasts."""
        rows = self._first_series + series
        daily = {"lastYear": self._actuals(self._totals.days - self._year, series)}
        return self._described(rows, daily, self._bands(rows, self._totals.by)) if len(rows) else []

    def _described(self, rows: Ints, daily: dict[str, Floats], bands: Floats) -> list[dict[str, Any]]:
        totals, described = self._totals, []
        estimated = totals.add(~np.isnan(totals.estimated), totals.days_so_far)
        why = reasons(self._facts.issued, self._facts.before, totals.members[rows])
        coming = coming_days(totals, rows)
        for at, row in enumerate(rows):
            decimals = decimals_for(totals.daily_mean[totals.rows[row][2]].sum(axis=0, dtype=float))
            decimals = max(decimals, 2) if totals.averaged[totals.rows[row][2][0]] else decimals
            table = [totals.mean[row], *bands[at].T, self._last_year[row]]
            lines = {name: numbers(each[at], decimals) for name, each in daily.items()}
            if not any(value is not None for value in lines["lastYear"]):
                lines["lastYear"] = []
            more = {"missing": int(estimated[row].max(initial=0)), "why": why[at], "coming": coming[at]}
            described.append(lines | more | {"totals": numbers(table, decimals)})
        return described

    def _bands(self, rows: Ints, by: Sequence[str]) -> Floats:
        """Return [row, period, side] the ends of the totals' 90% ranges."""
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
        """Return [row, period] last year's totals, NaN where too many of their days are missing."""
        totals, periods = self._totals, self._totals.periods
        months = np.array([periods.start, periods.end + 1]).astype("datetime64[D]").astype("datetime64[M]")
        first, following = (months - 12).astype("datetime64[D]").astype(np.int64)
        weekly = (periods.names == "week") | (not totals.issued.frequency.daily)
        start, end = (
            np.where(weekly, periods.start - self._year, first),
            np.where(weekly, periods.end - self._year, following - 1),
        )
        now = np.concatenate([totals.days_so_far, totals.days])
        days, then = (
            np.arange(now[0] - self._year - 2, now[-1] - self._year + 1),
            Periods(periods.names, start, end),
        )
        actuals = totals.sums.completed(self._actuals(days))

        def days_with(flags: Flags, held: Flags) -> Floats:
            in_any = totals.members.astype(bool) @ flags
            return by_chunk(lambda some: some @ held.T.astype(np.float32), in_any)

        counting = days_with(np.hstack([totals.recent > 0, totals.daily_mean > 0]), periods.hold(now))
        seen = days_with(~np.isnan(actuals), then.hold(days))
        complete = (seen > 0) & (seen >= _COMPLETE * counting) & (end <= totals.issued.cutoff)
        return np.where(complete, totals.of(actuals, days, then), np.nan)

    def _actuals(self, days: Ints, series: Ints | slice = slice(None)) -> Floats:
        """Return [series, day] for all the series forecast, or those at some positions."""
        panel = self._facts.panel
        return by_chunk(lambda rows: panel.at(panel.y[rows], days), self._rows[series])


def _daily(totals: Totals, values: Floats, days: Ints) -> Floats:
    """Total [series, day] into [row, day]; NaN on a day with no value."""
    each, values = Periods(np.full(len(days), "day"), days, days), totals.sums.completed(values)
    return np.where(totals.add(~np.isnan(values), days, each) > 0, totals.of(values, days, each), np.nan)


def _period_to_compare(periods: Periods, cutoff: int) -> int | None:
    """Choose the first whole month ahead, else the first whole week, else the last period there is."""
    whole = [
        np.flatnonzero((periods.names == name) & (periods.start > cutoff))
        for name in ("month", "week", "quarter")
    ]
    return next(iter(np.concatenate([*whole, np.arange(len(periods.names))[::-1]]).tolist()), None)


def reasons(issued: Issued, before: Issued | None, members: sparse.csr_array) -> list[dict[str, Any]]:
    """Describe each row of `members` [row, series] in per cent.

    A sum's factor is its forecast with the factor over that without it. The calendar's factors are taken
    before plans, idle days and capacities, so that closing a series changes nothing but the closure's own.
    """
    rows, now = members.shape[0], _contributions(issued, members)
    then, known = now, np.zeros(now[LEVEL].shape, bool)
    if before is not None:
        then, known = _night_before(issued, before, members, now)
    tonight, last_night = _factors(now), _factors(then)
    one = np.ones(known.shape)
    changes = {
        name: _ratio(tonight.get(name, one), last_night.get(name, one)) for name in tonight | last_night
    }
    moved = np.where(known, _ratio(now[_CLOSURE], then[_CLOSURE]), np.nan)
    points = numbers(100 * (moved - 1), 0) if known.any() else [[]] * rows
    listed = zip(_per_cent(tonight, rows), points, _per_cent(changes, rows), strict=True)
    return [{"factors": factors, "moved": moves, "changes": causes} for factors, moves, causes in listed]


def _contributions(issued: Issued, members: sparse.csr_array) -> Factors:
    """Return [row, lead]: the forecast at each of `_STAGES`, and what each effect adds to the first."""
    shape, by_series = (members.shape[0], len(issued.distribution.leads)), members.tocsc()
    sums, needed = {name: np.zeros(shape) for name in _STAGES}, np.unique(members.indices)
    for part in chunk_rows(len(needed), _SERIES_AT_ONCE):
        some, theirs = realign(issued, "series", needed[part]), by_series[:, needed[part]]
        factors, forecast = adjustment_factors(some), np.ones(1)
        if "plan" in factors:
            closed = factors["plan"] == 0
            factors |= {"plan": np.where(closed, 1, factors["plan"]), _CLOSURE: 1.0 * ~closed}
        for name in _STAGES:
            forecast = forecast * factors.get(name, 1)
            sums[name] += theirs @ forecast
        for name, effect in (some.effects or {}).items():
            added = factors[LEVEL][:, effect.columns] * -np.expm1(-effect.values.astype(np.float32))
            sums.setdefault(part_of(name), np.zeros(shape))[:, effect.columns] += theirs @ added
    return sums


def _factors(sums: Factors) -> Factors:
    effects = {name: _ratio(sums[LEVEL], sums[LEVEL] - sums[name]) for name in sums if name not in _STAGES}
    return {after: _ratio(sums[after], sums[stage]) for stage, after in pairwise(_STAGES)} | effects


def _night_before(
    issued: Issued, before: Issued, members: sparse.csr_array, now: Factors
) -> tuple[Factors, Flags]:
    """Return the night before's contributions to tonight's days, and [row, lead] whether it had any.

    Tonight's stand in for the series and days that it did not forecast.
    """
    earlier = positions(before.ids, issued.ids)
    old = np.flatnonzero(earlier >= 0)
    moves = sparse.csr_array((np.ones(len(old)), (old, earlier[old])), (len(earlier), len(before.ids)))
    columns = positions(*(night.cutoff + night.distribution.leads for night in (before, issued)))
    known = (members @ (earlier >= 0) > 0)[:, None] & (columns >= 0)
    found = {name: sums[:, columns] for name, sums in _contributions(before, members @ moves).items()}
    new = _contributions(issued, members @ sparse.diags_array(1.0 * (earlier < 0)))
    then = {
        name: np.where(known, found.get(name, 0) + new.get(name, 0), now.get(name, 0)) for name in now | found
    }
    return then, known


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.where(above == below, 1, above / np.where(below > 0, below, np.nan))


def _per_cent(factors: Factors, rows: int) -> list[list[Any]]:
    """List, by row, each factor that is not 1 throughout: its name, the first lead's position, its values."""
    listed: list[list[Any]] = [[] for _ in range(rows)]
    for name, factor in factors.items():
        points = np.round(100 * (factor - 1))
        cells, moves = numbers(points, 0), points != 0
        first, end = moves.argmax(axis=1).tolist(), (moves.shape[1] - moves[:, ::-1].argmax(axis=1)).tolist()
        for row in np.flatnonzero(moves.any(axis=1)).tolist():
            listed[row].append([name, first[row], cells[row][first[row] : end[row]]])
    return listed
