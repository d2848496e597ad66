"""One night's forecasts: kept as what rebuilds them, and expanded into a table on demand."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.state.axes import axes, realign
from paxcast.data.state.storable import stored
from paxcast.data.store.tables import QUANTILE_COLUMNS
from paxcast.models.distribution import LEVELS, Distribution
from paxcast.models.shards import shard_rows

_SERIES_A_BATCH = 2000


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
    """Why a fallback or a borrowed spread was used; None for most series."""
    capacity: Floats = axes("series")

    def only(self, series: Collection[str]) -> "Issued":
        """Keep the named series that were forecast."""
        wanted = set(series)
        return realign(self, "series", np.flatnonzero([name in wanted for name in self.ids]))

    def tables(self, levels: Mapping[str, float] | None = None) -> Iterator[pa.Table]:
        """Yield the `forecasts` table in parts, with any further quantile `levels` by column name."""
        for rows in shard_rows(len(self.ids), _SERIES_A_BATCH) or [np.arange(0)]:
            yield (self if len(rows) == len(self.ids) else realign(self, "series", rows))._table(levels or {})

    def _table(self, levels: Mapping[str, float]) -> pa.Table:
        spread = self.distribution
        series, leads = spread.point.shape
        rows = pa.array(np.repeat(np.arange(series), leads))
        quantiles = spread.quantiles([*LEVELS, *levels.values()]).astype(np.float32)
        columns = np.ascontiguousarray(quantiles.reshape(-1, quantiles.shape[-1]).T)
        named = dict(zip([*QUANTILE_COLUMNS, *levels], columns, strict=True))
        limited = np.flatnonzero(~np.isnan(self.capacity))
        over = np.full((series, leads), np.nan, dtype=np.float32)
        over[limited] = realign(spread, "series", limited).exceedance(self.capacity[limited, None])
        return pa.table(
            {
                "unique_id": pa.array(self.ids, pa.string()).take(rows),
                "cutoff": np.full(series * leads, self.cutoff).astype("datetime64[D]"),
                "ds": np.tile(self.cutoff + spread.leads, series).astype("datetime64[D]"),
                "forecast": named["q50"],
                **named,
                "model": pa.array(self.models).take(self.chosen.ravel()),
                "model_version": np.full(series * leads, self.version, dtype=np.int32),
                "p_over_capacity": pa.array(over.ravel(), from_pandas=True),
                "note": pa.array(self.notes, pa.string()).take(rows),
            }
        )
