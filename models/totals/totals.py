"""Totals over days and series: their means are sums of means, and their quantiles come from sample paths."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.special import ndtri

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.settings import Kind
from paxcast.data.state.axes import realign
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.models.chunks import by_chunk, chunk_rows
from paxcast.models.cleaning.cleaned import Cleaned
from paxcast.models.distribution import LEVELS, mean_of
from paxcast.models.issuing.books import Rates
from paxcast.models.issuing.issued import Issued
from paxcast.models.seasonality.model import Seasonality
from paxcast.models.totals.groups import Sums, group_rows
from paxcast.models.totals.occupancy import daily_capacities
from paxcast.models.totals.periods import Periods
from paxcast.models.totals.sample_paths import ROUNDING, SamplePaths
from paxcast.models.totals.settings import AggregationSettings

ALL = "all"
REVENUE_COLUMNS = ("revenue", "rate", "revenue_q05", "revenue_q95")
_SERIES_A_BATCH, _GROUPS_A_BATCH, _ROWS_A_TABLE = 250, 100, 200_000
_DAILY_DECAY, _OTHER_WEEKDAY = 0.92, 1e-3
"""The weight of an actual in the estimate of a missing one falls by this a day, and on other weekdays."""
_MOST_SKIPPED = 1 / 3
_LARGEST_SHARE = 1.2
"""A load factor passes 1 where passengers stand."""


@dataclass(frozen=True, eq=False)
class Totals:
    """One night's totals. Arrays are [row, period]; the rows are everything, the groups, and the series.

    A series that is the sum of others counts only where they do not. For prices and shares, a total is the
    average over the days and series that have one. Shares are left out of a total of counts.
    """

    issued: Issued
    history: Floats
    """[series, day] the actuals of `days_searched`, as they were known that night."""
    kind: Kind
    settings: AggregationSettings
    by: Sequence[str]
    """Some of `PERIODS`."""
    listed: Mapping[str, Collection[str]] = field(default_factory=dict)
    """The series of each group that the user gave."""
    only: Collection[str] = ()
    """The series and groups to keep, or `ALL`. Empty keeps every row."""
    rates: Rates | None = None
    """If given, each count is multiplied by its rate, which makes these totals of revenue."""

    @cached_property
    def periods(self) -> Periods:
        return Periods.ahead(
            self.issued.cutoff, len(self.days), self.by, self.settings, self.issued.frequency
        )

    @property
    def days(self) -> Ints:
        return self.issued.cutoff + self.issued.distribution.leads

    @cached_property
    def sums(self) -> Sums:
        if self.kind == "price":
            return Sums()
        return Sums.find(self.issued.ids, self.history, self.listed)

    @cached_property
    def averaged(self) -> Flags:
        """[series] the prices and shares. Fractions that some series is the sum of are no shares."""
        if self.kind == "price":
            return np.ones(len(self.history), dtype=bool)
        flags = _shares(self.history)
        flags[[row for total, parts in self.sums.parts.items() for row in (total, *parts)]] = False
        return flags

    @cached_property
    def recent(self) -> Floats:
        """[series, day] the actuals of `days_so_far`."""
        return self._priced(self.sums.completed(self.history[:, -len(self.days_so_far) :]))

    @cached_property
    def estimated(self) -> Floats:
        """[series, day] the estimates of the actuals that are missing from `recent`, and NaN elsewhere."""
        missing: Floats | float = np.nan
        if self.issued.missing is not None:
            width = len(self.days_so_far)
            missing = np.pad(self.issued.missing, ((0, 0), (width, 0)), constant_values=np.nan)[:, -width:]
        return self._priced(np.where(np.isnan(self.recent) & ~self.averaged[:, None], missing, np.nan))

    def _priced(self, past: Floats) -> Floats:
        return past if self.rates is None else past * self.rates.paid[:, -past.shape[1] :]

    @cached_property
    def rows(self) -> list[tuple[str, str, Sequence[int]]]:
        """Each row's level, its name, and the positions of the series that it adds up."""
        ids, only = self.issued.ids, set(self.only)
        groups = group_rows(ids, self.listed, self.settings.group_by_id)
        rows: list[tuple[str, str, Sequence[int]]] = [(ALL, ALL, range(len(ids)))]
        rows += [("group", name, members) for name, members in groups.items()]
        rows += [("series", name, [row]) for row, name in enumerate(ids)]
        return [(level, name, self._counted(own)) for level, name, own in rows if not only or name in only]

    def _counted(self, series: Sequence[int]) -> Sequence[int]:
        counts = [row for row in series if not self.averaged[row]]
        return self.sums.once(counts) if counts else series

    def take(self, rows: Ints, by: Sequence[str], rates: Rates | None = None) -> Self:
        """Return some of the rows, by other periods. With `rates`, return their revenue."""
        part = replace(self, by=by, rates=rates)
        vars(part).update(
            rows=[self.rows[row] for row in rows], sums=self.sums, averaged=self.averaged, _paths=self._paths
        )
        return part

    @cached_property
    def members(self) -> sparse.csr_array:
        """[row, series] 1 where the series counts in the row."""
        series = np.array([each for *_, members in self.rows for each in members], dtype=np.int64)
        ends = np.cumsum([0, *(len(members) for *_, members in self.rows)])
        shape = (len(self.rows), len(self.issued.ids))
        return sparse.csr_array((np.ones(len(series), np.float32), series, ends), shape)

    @cached_property
    def daily_mean(self) -> Floats:
        """[series, lead] as in the `forecasts` table; 0 for a series that no row needs."""
        if len(self._needed) == len(self.issued.ids):
            mean = self.issued.mean
        else:
            mean = np.zeros(self.issued.distribution.point.shape, np.float32)
            mean[self._needed] = realign(self.issued, "series", self._needed).mean
        return mean if self.rates is None else mean * self.rates.expected

    @cached_property
    def capacity(self) -> tuple[Floats, Floats]:
        """Each row's capacity, and for a single day the chance of selling out. Both are NaN for none."""
        capacity, chance = np.full((2, len(self.rows), len(self.periods.names)), np.nan)
        if self.issued.shared is None and np.isnan(self.issued.capacity).all():
            return capacity, chance
        daily, chances = daily_capacities(self.issued, self.members, self.days_so_far)
        held = self.periods.hold(np.concatenate([self.days_so_far, self.days])).T
        given = (np.isnan(daily) @ held == 0) & (self.members @ self.averaged == 0)[:, None]
        days = np.flatnonzero(self.periods.names == "day")
        chance[:, days] = chances[:, self.periods.start[days] - self.days[0]]
        return np.where(given, np.nan_to_num(daily) @ held, np.nan), chance

    @property
    def occupancy(self) -> Floats:
        return self.mean / np.where(self.capacity[0] > 0, self.capacity[0], np.nan)

    @property
    def unconstrained_demand(self) -> Floats:
        """The expected total if no capacity cut the days ahead; NaN for a row in which none does."""
        made = self.issued.distribution.adjustments
        if made is None or made.ceiling is None:
            return np.nan * self.mean
        limited = np.intersect1d(np.flatnonzero(~np.isnan(made.ceiling).all(axis=1)), self._needed)
        demand, flags = self.running_mean, np.zeros(len(made.ceiling))
        own = realign(self.issued.distribution, "series", limited).unconstrained
        demand[limited], flags[limited] = np.maximum(mean_of(own), demand[limited]), 1
        return np.where(
            (self.members @ flags > 0)[:, None], self.with_days_ahead(demand, self.estimated), np.nan
        )

    @property
    def running_mean(self) -> Floats:
        """[series, lead] the same, but a price or share of 0 is NaN, so that averages leave it out."""
        return np.where(self.averaged[:, None] & (self.daily_mean <= 0), np.nan, self.daily_mean)

    @cached_property
    def mean(self) -> Floats:
        return self.with_days_ahead(self.running_mean, self.estimated)

    @cached_property
    def missing_days(self) -> Ints:
        return self.add(np.isnan(self.recent), self.days_so_far).astype(np.int32)

    def with_days_ahead(self, values: Floats, missing: Floats | float = np.nan) -> Floats:
        """Total the actuals so far, `missing` [series, day] in their gaps, and `values` [series, lead]."""
        past = np.where(np.isnan(self.recent), missing, self.recent)
        return self.of(np.hstack([past, values]), np.concatenate([self.days_so_far, self.days]))

    def of(self, values: Floats, days: Ints, periods: Periods | None = None) -> Floats:
        """Total `values` [series, day] over the night's periods or others, leaving out what is NaN."""
        sums = self.add(values, days, periods)
        return sums / self._divisor(~np.isnan(values), days, periods)

    def add(self, values: Floats | Flags, days: Ints, periods: Periods | None = None) -> Floats:
        """Sum `values` [series, day] into [row, period], leaving out what is NaN."""
        held = (periods or self.periods).hold(days).T
        return np.asarray(
            self.members @ by_chunk(lambda some: np.nan_to_num(some.astype(float)) @ held, values)
        )

    def distribution(self, levels: Floats, over: Sequence[float] = ()) -> tuple[Floats, Floats]:
        """Return the quantiles [row, period, level], and the chances [row, period, number] of passing."""
        shape = (len(self.rows), len(self.periods.names))
        quantiles, chances = np.empty((*shape, len(levels))), np.empty((*shape, len(over)))
        actual, estimated = (
            self.add(each, self.days_so_far)[..., None] for each in (self.recent, self.estimated)
        )
        so_far, sd = actual + estimated, self._estimates_sd()[..., None]
        given = ~np.isnan(np.hstack([self.recent, self.running_mean]))
        divisor = self._divisor(given, np.concatenate([self.days_so_far, self.days]))[..., None]
        for rows, sums in self._path_sums() if quantiles.size else ():
            if sd[rows].any():
                scores = np.random.default_rng(0).permutation(
                    ndtri((np.arange(sums.shape[-1]) + 0.5) / sums.shape[-1])
                )
                sums += np.maximum(sd[rows] * scores, -estimated[rows])
            sums.sort(axis=-1)
            # These order statistics leave, on average, the stated share of outcomes below them.
            ranks = np.clip(np.rint(levels * (sums.shape[-1] + 1)).astype(int), 1, sums.shape[-1])
            quantiles[rows] = sums[..., ranks - 1]
            for at, number in enumerate(over):
                chances[rows, :, at] = (sums > number * divisor[rows] - so_far[rows]).mean(axis=-1)
        if self.rates is None:
            self._as_published(quantiles, levels, estimated == 0)
        quantiles += so_far
        quantiles /= divisor
        if self.issued.shared and self.rates is None:
            full = self.capacity[0][..., None]
            quantiles = np.where(np.isclose(quantiles, full, 10 * ROUNDING), full, quantiles)
        return quantiles, chances

    def tables(self, levels: Mapping[str, float], over: Sequence[float] = ()) -> Iterator[pa.Table]:
        """Yield the `totals` table in parts, with any further quantile `levels` by column name."""
        quantiles, chances = self.distribution(np.array([*LEVELS, *levels.values()]), over)
        columns: dict[str, Floats | Ints] = {
            "mean": self.mean,
            **{name: quantiles[..., at] for at, name in enumerate([*QUANTILE_COLUMNS, *levels])},
            **{f"p_over_{number:.15g}": chances[..., at] for at, number in enumerate(over)},
            "so_far": self.of(self.recent, self.days_so_far),
            "missing_days": self.missing_days,
            "capacity": self.capacity[0],
            "occupancy": self.occupancy,
            "p_over_capacity": self.capacity[1],
            "unconstrained_demand": self.unconstrained_demand,
        }
        if self.issued.rates:
            money = self.take(np.arange(len(self.rows)), self.by, self.issued.rates)
            low, high = np.moveaxis(money.distribution(LEVELS[[0, -1]])[0], -1, 0)
            rate = money.mean / np.where(self.mean > 0, self.mean, np.nan)
            columns |= dict(zip(REVENUE_COLUMNS, (money.mean, rate, low, high), strict=True))
        return self.laid_out(columns, np.ones(self.mean.shape, bool))

    def laid_out(self, columns: Mapping[str, Floats | Ints], kept: Flags) -> Iterator[pa.Table]:
        """Yield a table, in at least one part, with a row for each [row, period] that is `kept`."""
        levels, names = (pa.array([row[at] for row in self.rows], pa.string()) for at in (0, 1))
        cells, periods = np.argwhere(kept), self.periods
        for row, period in (part.T for part in np.array_split(cells, len(cells) // _ROWS_A_TABLE + 1)):
            yield pa.table(
                {
                    "level": levels.take(np.ascontiguousarray(row)),
                    "unique_id": names.take(np.ascontiguousarray(row)),
                    "period": pa.array(periods.names[period], pa.string()),
                    "cutoff": np.full(len(row), self.issued.last_day).astype("datetime64[D]"),
                    "start": self.issued.frequency.dates(periods.start[period]),
                    "end": self.issued.frequency.dates(periods.end[period], last=True),
                    **{name: pa.array(each[row, period], from_pandas=True) for name, each in columns.items()},
                }
            )

    @property
    def days_so_far(self) -> Ints:
        return self.periods.days_so_far(self.issued.cutoff)

    @cached_property
    def _paths(self) -> SamplePaths:
        return SamplePaths(self.issued)

    @cached_property
    def _needed(self) -> Ints:
        return np.asarray(np.unique(self.members.indices))

    @cached_property
    def _single_series(self) -> Ints:
        """[row] the series of a row that has only one, or else −1."""
        return np.array([members[0] if len(members) == 1 else -1 for *_, members in self.rows], np.int64)

    def _divisor(self, given: Flags, days: Ints, periods: Periods | None = None) -> Floats:
        """Return [row, period] how many of the values `given` an average is over, and 1 for a sum."""
        if not self.averaged.any():
            return np.ones((len(self.rows), 1))
        counts = self.add(given, days, periods)
        return np.where((self.members @ self.averaged > 0)[:, None], np.where(counts > 0, counts, np.nan), 1)

    def _estimates_sd(self) -> Floats:
        """Return [row, period] the error of the estimated days: like tomorrow's, and shared by the series."""
        if self.issued.missing is None:
            return np.zeros((len(self.rows), len(self.periods.names)))
        tomorrow = self.issued.distribution.unadjusted.at_lead(1)
        low, high = np.log1p(tomorrow.quantiles([0.05, 0.95])[:, 0] / tomorrow.read("unit")).T
        squares = np.nan_to_num(np.square(self.estimated)) @ self.periods.hold(self.days_so_far).T
        return np.asarray(self.members @ (np.sqrt(squares) * ((high - low) / (2 * ndtri(0.95)))[:, None]))

    def _path_sums(self) -> Iterator[tuple[Ints, Floats]]:
        """Yield rows with their paths' sums over the days ahead, [row, period, path]."""
        paths, periods, first = self._paths, self.periods, self.days[0]
        several, lone = np.flatnonzero(self._single_series < 0), np.flatnonzero(self._single_series >= 0)
        members = self.members[several].tocsc()
        # Adding series before days is quicker, and takes no more room where the days are wanted anyway.
        daily = len(periods.names) >= len(self.days)
        width = len(self.days) if daily else len(periods.names)
        sums = np.zeros((len(several), width * paths.count), np.float32)
        for series, batch in paths.batches(self._needed):
            if self.rates is not None:
                batch *= paths.paid(series)
            values, theirs = batch if daily else periods.add(batch, first), members[:, series].tocsr()
            touched = np.flatnonzero(np.diff(theirs.indptr))
            sums[touched] += theirs[touched] @ values.reshape(len(series), -1)
            rows = lone[(series[0] <= self._single_series[lone]) & (self._single_series[lone] <= series[-1])]
            if len(rows):
                own = values[np.searchsorted(series, self._single_series[rows])]
                yield rows, periods.add(own, first) if daily else own
        for part in chunk_rows(len(several), _GROUPS_A_BATCH):
            values = sums[part].reshape(len(part), width, paths.count)
            yield several[part], periods.add(values, first) if daily else values

    def _as_published(self, quantiles: Floats, levels: Floats, complete: Flags) -> None:
        """Where one day of one series is all that is unknown, put its forecast in place of the sample's."""
        hold, lone = self.periods.hold(self.days), np.flatnonzero(self._single_series >= 0)
        periods = np.flatnonzero(hold.sum(axis=1) == 1)
        for part in chunk_rows(len(lone), _SERIES_A_BATCH) if len(periods) else ():
            exact = realign(self.issued.distribution, "series", self._single_series[lone[part]]).quantiles(
                levels
            )
            cells, exact = np.ix_(lone[part], periods), exact[:, hold[periods].argmax(axis=1)]
            quantiles[cells] = np.where(complete[cells], exact.astype(np.float32), quantiles[cells])


def _shares(y: Floats) -> Flags:
    """Flag the series [series, day] that are shares or percentages, such as load factors."""
    top, fractional = np.fmax.reduce(y, axis=1, initial=0), np.asarray((y > np.floor(y)).any(axis=1))
    percent = (top > 90).any() and fractional[top > 0].all() and (y > 0).sum(axis=1).max() >= 182
    if fractional.any() and top.max() <= (100 if percent else _LARGEST_SHARE):
        return np.ones(len(y), dtype=bool)
    # Beside somewhat larger fractions, small ones are more likely in the same unit, such as millions.
    scaled = (fractional & (top > _LARGEST_SHARE) & (top <= 100)).any()
    return np.asarray(fractional & (top <= _LARGEST_SHARE) & ~scaled)


def estimate_missing(cleaned: Cleaned, seasonality: Seasonality | None, periods: Periods) -> Floats | None:
    """Estimate the actuals that the `periods` lack so far, from the nearest on the same weekday.

    Return [series, day], or None if none is missing. A day on which a series was not due to run is not
    missing, and nor is one of a series that often has no row, since there it may well mean zero.
    """
    observed, running, days = cleaned.observed, cleaned.running, periods.days_so_far(cleaned.observed.cutoff)
    around = np.arange(days[0] - 56, days[-1] + 1)
    columns, begun = np.maximum(around - observed.start, 0), around > observed.cutoff - observed.span[:, None]
    actual = ~np.isnan(observed.y[:, columns]) & begun
    missing = ~actual & begun
    stopped = running.discontinued[:, None] & (around >= running.since[:, None])
    missing[running.rows] &= ~(running.idle[:, columns] | stopped)
    if cleaned.accounted is not None:
        missing &= ~cleaned.accounted[:, columns]
    skipped = missing & np.logical_or.accumulate(actual[:, ::-1], axis=1)[:, ::-1]
    missing = missing[:, -len(days) :]
    rows = np.flatnonzero(missing.any(axis=1) & (skipped.sum(axis=1) <= _MOST_SKIPPED * actual.sum(axis=1)))
    if observed.kind == "price" or not len(rows):
        return None
    panel = cleaned.panel.take(rows)
    usual = np.exp(seasonality.at(panel, around)) if seasonality else np.ones((1, len(around)))
    gaps, levels = np.abs(around[:, None] - days), (1 + panel.at(panel.y, around)) / usual
    weights = _DAILY_DECAY**gaps * np.where(gaps % 7 * observed.frequency.daily, _OTHER_WEEKDAY, 1)
    seen = ~np.isnan(levels) @ weights
    level = np.nan_to_num(levels) @ weights / np.where(seen > 0, seen, np.nan)
    estimates = np.full(missing.shape, np.nan, np.float32)
    estimates[rows] = np.where(missing[rows], np.maximum(level * usual[:, -len(days) :] - 1, 0), np.nan)
    return estimates
