"""One night's forecasts: stored as distributions, and expanded into a table on demand."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.capacities import SharedCapacities
from paxcast.data.frequency import DAILY, Frequency
from paxcast.data.state.axes import axes, realign
from paxcast.data.state.storable import stored
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.models.chunks import chunk_rows
from paxcast.models.distribution import LEVELS, Adjustments, Distribution, mean_of
from paxcast.models.issuing.books import PACE, Rates
from paxcast.models.totals.dependence import Dependence

_SERIES_A_BATCH = 1000


@stored("effect")
@dataclass(frozen=True)
class Effect:
    """One reason behind a night's forecasts, as its effect on their logs."""

    columns: Ints
    """The positions of the leads that it bears on, which for a holiday are few."""
    values: Floats = axes("series", "column", fill=0)
    own_days: list[int] | None = None
    """The days of a holiday or event itself, as against those around it. None for other effects."""


@stored("issued")
@dataclass(frozen=True)
class Issued:
    """The forecasts of one night."""

    cutoff: int
    version: int
    models: list[str]
    distribution: Distribution
    ids: Texts = axes("series", fill="")
    chosen: Ints = axes("series", "lead", fill=0)
    """Positions in `models`."""
    notes: Texts = axes("series", fill=None)
    """What a reader should know, such as why a fallback was used; None for most series."""
    capacity: Floats = axes("series")
    """The largest within the horizon."""
    daily_capacity: Floats | None = axes("series", "lead", default=None)
    """None unless some capacity differs by day."""
    model_forecast: Floats | None = axes("series", "lead", default=None)
    """The median before plans, NaN where none applies; None if none does anywhere."""
    dependence: Dependence | None = None
    """How the errors go together, for sample paths and totals."""
    effects: dict[str, Effect] | None = None
    """The reasons behind the forecasts, by name."""
    missing: Floats | None = axes("series", "day", default=None)
    """Estimates of the actuals that the last days lacked, for begun totals; NaN for the others."""
    past_capacity: Floats | None = axes("series", "day", default=None)
    """The capacities on the same days, if any came with dates."""
    shared: SharedCapacities | None = None
    pace: Floats | None = axes("series", "lead", "column", default=None)
    """The figures of `PACE`, if there are bookings."""
    rates: Rates | None = None

    frequency: Frequency = DAILY
    """What the cutoff and the leads count."""

    @property
    def last_day(self) -> int:
        return self.frequency.last_day(self.cutoff)

    @cached_property
    def mean(self) -> Floats:
        """[series, lead]. It is slow to work out, and both the published table and the report need it."""
        return mean_of(self.distribution)

    def __copy__(self) -> "Issued":
        """Copy without the cached `mean`, since `realign` gives the copy other series."""
        return replace(self)

    def over_capacity(self) -> Floats:
        """Return [series, lead] the chance that demand exceeds its own or a shared capacity, or else NaN."""
        own, shared = self.over_own_capacity(), self.shared
        if shared is None or shared.chance is None:
            return own
        return np.fmax(own, np.fmax.reduce(shared.of_series(shared.chance), axis=1), dtype=np.float32)

    def over_own_capacity(self) -> Floats:
        limited = np.flatnonzero(~np.isnan(self.capacity))
        capacity = self.capacity[:, None] if self.daily_capacity is None else self.daily_capacity
        over = np.full(self.distribution.point.shape, np.nan, dtype=np.float32)
        demand = realign(self.distribution, "series", limited).unconstrained
        over[limited] = demand.exceedance(capacity[limited])
        return over

    def only(self, series: Collection[str]) -> "Issued":
        """Keep the named series that were forecast."""
        wanted = set(series)
        return realign(self, "series", np.flatnonzero([name in wanted for name in self.ids]))

    def tables(self, levels: Mapping[str, float] | None = None) -> Iterator[pa.Table]:
        """Yield the `forecasts` table in parts, with any further quantile `levels` by column name."""
        for rows in chunk_rows(len(self.ids), _SERIES_A_BATCH) or [np.arange(0)]:
            some = self if len(rows) == len(self.ids) else realign(self, "series", rows)
            yield some._table(levels or {}, self.mean[rows])

    def _table(self, levels: Mapping[str, float], mean: Floats) -> pa.Table:
        distribution = self.distribution
        series, leads = distribution.point.shape
        rows = pa.array(np.repeat(np.arange(series), leads))
        quantiles = distribution.quantiles([*LEVELS, *levels.values()]).astype(np.float32)
        columns = np.ascontiguousarray(quantiles.reshape(-1, quantiles.shape[-1]).T)
        named = dict(zip([*QUANTILE_COLUMNS, *levels], columns, strict=True))
        return pa.table(
            {
                **self._keys(rows),
                "forecast": named["q50"],
                **named,
                "model": pa.array(self.models).take(self.chosen.ravel()),
                "model_version": np.full(series * leads, self.version, dtype=np.int32),
                "p_over_capacity": pa.array(self.over_capacity().ravel(), from_pandas=True),
                "note": pa.array(self.notes, pa.string()).take(rows),
                **self._adjusted_columns(named["q50"]),
                "mean": mean.ravel(),
                **self._revenue_columns(mean),
            }
        )

    def pace_table(self) -> pa.Table:
        """Return the `pace` table, which has no rows for a night without bookings."""
        night = self if self.pace is not None else self.only([])
        shape = (*night.chosen.shape, len(PACE))
        figures = (np.zeros(shape, np.float32) if night.pace is None else night.pace).reshape(-1, len(PACE))
        columns = {name: pa.array(figures[:, at], from_pandas=True) for at, name in enumerate(PACE)}
        return pa.table(night._keys(pa.array(np.repeat(np.arange(shape[0]), shape[1]))) | columns)

    def _keys(self, rows: pa.Array) -> dict[str, Any]:
        return {
            "unique_id": pa.array(self.ids, pa.string()).take(rows),
            "cutoff": np.full(len(rows), self.last_day).astype("datetime64[D]"),
            "ds": np.tile(self.frequency.dates(self.cutoff + self.distribution.leads), len(self.ids)),
        }

    def _revenue_columns(self, mean: Floats) -> dict[str, Any]:
        if self.rates is None:
            return {}
        rate = np.where(mean > 0, self.rates.expected, np.float32("nan"))
        columns = {"revenue": mean * self.rates.expected, "rate": rate}
        return {name: pa.array(values.ravel(), from_pandas=True) for name, values in columns.items()}

    def _adjusted_columns(self, forecast: Floats) -> dict[str, pa.Array]:
        made, before = self.distribution.adjustments or Adjustments(), forecast
        running, demand = np.ones_like(forecast), np.full_like(forecast, np.nan)
        if self.model_forecast is not None:
            before = np.where(np.isnan(self.model_forecast.ravel()), forecast, self.model_forecast.ravel())
        if made.running is not None:
            running[:] = np.nan_to_num(made.running.ravel(), nan=1)
        if made.ceiling is not None:
            median = self.distribution.unconstrained.quantiles([0.5]).ravel()
            demand[:] = np.where(np.isnan(made.ceiling.ravel()), np.nan, median)
        columns = {"model_forecast": before, "p_running": running, "unconstrained_demand": demand}
        return {name: pa.array(values, from_pandas=True) for name, values in columns.items()}


def join_shards(parts: Sequence[Issued]) -> Issued:
    """Put the shards' forecasts together, in order of id. Their loadings must be on the same factors."""
    order = np.argsort(np.concatenate([part.ids for part in parts]))
    places: list[Ints] = list(np.split(np.argsort(order), np.cumsum([len(p.ids) for p in parts])[:-1]))
    rows = {
        name: _merge_rows([getattr(part, name) for part in parts], places)
        for name in (
            "ids",
            "chosen",
            "notes",
            "capacity",
            "model_forecast",
            "missing",
            "past_capacity",
            "pace",
        )
    }
    if parts[0].rates:
        rates = ([getattr(part.rates, field.name) for part in parts] for field in fields(Rates))
        rows["rates"] = Rates(*(_merge_rows(each, places) for each in rates))
    if any(part.daily_capacity is not None for part in parts):
        daily = [p.capacity[:, None] if p.daily_capacity is None else p.daily_capacity for p in parts]
        wide = [np.broadcast_to(each, part.chosen.shape) for each, part in zip(daily, parts, strict=True)]
        rows["daily_capacity"] = _merge_rows(wide, places)
    if dependence := parts[0].dependence:
        loadings = _merge_rows([part.dependence and part.dependence.loadings for part in parts], places)
        dependence = replace(dependence, loadings=loadings)
    effects = [part.effects or {} for part in parts]
    names = dict.fromkeys(name for each in effects for name in each)
    return replace(
        parts[0],
        # Only the last, the model of rare counts, is not in every list.
        models=max((part.models for part in parts), key=len),
        distribution=_merge_distributions([part.distribution for part in parts], places),
        dependence=dependence,
        effects={name: _merge_effects([each.get(name) for each in effects], places) for name in names},
        **rows,
    )


def _merge_distributions(parts: list[Distribution], places: list[Ints]) -> Distribution:
    first, own = parts[0], None
    if any(part.own is not None or not np.array_equal(part.shape, first.shape) for part in parts):
        own = _merge_rows([np.broadcast_to(p.shapes, (len(p.point), *p.shape.shape)) for p in parts], places)
    made = {
        field.name: _merge_rows([getattr(part.adjustments, field.name, None) for part in parts], places)
        for field in fields(Adjustments)
    }
    rows = {
        name: _merge_rows([getattr(part, name) for part in parts], places)
        for name in ("point", "scale", "unit", "lowest", "highest")
    }
    return replace(first, own=own, adjustments=Adjustments.of(**made), **rows)


def _merge_effects(parts: list[Effect | None], places: list[Ints]) -> Effect:
    columns = np.unique(np.concatenate([part.columns for part in parts if part]))
    values: Floats = np.zeros((sum(map(len, places)), len(columns)), np.float16)
    for part, rows in zip(parts, places, strict=True):
        if part:
            values[np.ix_(rows, np.searchsorted(columns, part.columns))] = part.values
    own = [part.own_days for part in parts if part and part.own_days is not None]
    return Effect(columns, values, sorted(set().union(*own)) if own else None)


def _merge_rows(arrays: list[Any], places: list[Ints]) -> Any:
    """Put each array's rows in their places. One that is None gives NaN, and all None give None."""
    given = [array for array in arrays if array is not None]
    if not given:
        return None
    out = np.empty((sum(map(len, places)), *given[0].shape[1:]), np.result_type(*{a.dtype for a in given}))
    for array, rows in zip(arrays, places, strict=True):
        out[rows] = np.nan if array is None else array
    return out
