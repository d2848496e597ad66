"""One night's forecasts: kept as what rebuilds them, and expanded into a table on demand."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.state.axes import axes, realign
from paxcast.data.state.storable import stored
from paxcast.data.store.tables import QUANTILE_COLUMNS
from paxcast.models.adjustments import Adjustments
from paxcast.models.distribution import LEVELS, Distribution
from paxcast.models.issuing.effects import Effect
from paxcast.models.issuing.mean import mean_of
from paxcast.models.shards import shard_rows
from paxcast.models.totals.dependence import Dependence

_SERIES_A_BATCH = 1000


@stored("issued")
@dataclass(frozen=True)
class Issued:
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

    @cached_property
    def mean(self) -> Floats:
        """[series, lead]. It is slow to work out, and both the published table and the report need it."""
        return mean_of(self.distribution)

    def __copy__(self) -> "Issued":
        """Leave the `mean` behind, since `realign` gives the copy other series."""
        return replace(self)

    def over_capacity(self) -> Floats:
        """Return [series, lead] the chance that demand exceeds the capacity; NaN where there is none."""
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
        for rows in shard_rows(len(self.ids), _SERIES_A_BATCH) or [np.arange(0)]:
            some = self if len(rows) == len(self.ids) else realign(self, "series", rows)
            yield some._table(levels or {}, self.mean[rows])

    def _table(self, levels: Mapping[str, float], mean: Floats) -> pa.Table:
        spread = self.distribution
        series, leads = spread.point.shape
        rows = pa.array(np.repeat(np.arange(series), leads))
        quantiles = spread.quantiles([*LEVELS, *levels.values()]).astype(np.float32)
        columns = np.ascontiguousarray(quantiles.reshape(-1, quantiles.shape[-1]).T)
        named = dict(zip([*QUANTILE_COLUMNS, *levels], columns, strict=True))
        return pa.table(
            {
                "unique_id": pa.array(self.ids, pa.string()).take(rows),
                "cutoff": np.full(series * leads, self.cutoff).astype("datetime64[D]"),
                "ds": np.tile(self.cutoff + spread.leads, series).astype("datetime64[D]"),
                "forecast": named["q50"],
                **named,
                "model": pa.array(self.models).take(self.chosen.ravel()),
                "model_version": np.full(series * leads, self.version, dtype=np.int32),
                "p_over_capacity": pa.array(self.over_capacity().ravel(), from_pandas=True),
                "note": pa.array(self.notes, pa.string()).take(rows),
                **self._adjusted_columns(named["q50"]),
                "mean": mean.ravel(),
            }
        )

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
