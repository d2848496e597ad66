"""What a night stores of the reasons behind its forecasts: each one's effect on log(1 + y)."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.distribution import Distribution
from paxcast.models.issuing.pool import Pool
from paxcast.models.shards import shard_rows

BOOKINGS = "bookings on hand"
_NEGLIGIBLE = 0.001
_SERIES_AT_ONCE = 1000


@stored("effect")
@dataclass(frozen=True)
class Effect:
    columns: Ints
    """The positions of the leads that it bears on, which for a holiday are few."""
    values: Floats = axes("series", "column", fill=0)
    own_days: list[int] | None = None
    """The days of a holiday or event itself, as against those around it. None for other effects."""


def effects_of(pool: Pool, panel: Panel, members: Floats, forecast: Distribution) -> dict[str, Effect]:
    """Return the effects by name. `members` is the pool's forecast, [series, lead, member].

    The calendar's are those that the structural member fitted. That member sees no bookings, so what the
    forecast adds to it is put down to them.
    """
    if pool.seasonality is None:
        return {}
    days, parts = panel.cutoff + forecast.leads, dict[str, Floats]()
    for rows in shard_rows(len(panel.ids), _SERIES_AT_ONCE):
        for name, values in pool.seasonality.parts(panel.shard(rows), days).items():
            if name not in parts:
                parts[name] = np.zeros(forecast.point.shape, np.float16)
            parts[name][rows] = np.where(np.abs(values) >= _NEGLIGIBLE, values, 0)
    if panel.bookings is not None:
        beyond = forecast.log_point - members[..., pool.names.index("structural")]
        parts[BOOKINGS] = np.where(panel.unknown_bookings(days), 0, np.nan_to_num(beyond)).astype(np.float16)
    columns = {name: np.flatnonzero(values.any(axis=0)) for name, values in parts.items()}
    own = pool.seasonality.own_days(panel, days)
    return {name: Effect(at, parts[name][:, at], own.get(name)) for name, at in columns.items() if len(at)}
