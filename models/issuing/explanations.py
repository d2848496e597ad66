"""The reasons behind a forecast: a level times named factors, beside those of the night before."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions, realign
from paxcast.models.chunks import chunk_rows
from paxcast.models.distribution import Distribution
from paxcast.models.issuing.issued import Effect, Issued
from paxcast.models.issuing.pool import Pool

BOOKINGS = "bookings on hand"
_NEGLIGIBLE = 0.001
LEVEL = "level"
_ADJUSTMENTS = ("plan", "idle day", "capacity")
_SERIES_AT_ONCE = 250

Factors = dict[str, Floats]
"""[series, lead] by name, the level first."""


def effects_of(pool: Pool, panel: Panel, members: Floats, forecast: Distribution) -> dict[str, Effect]:
    """Return the effects by name. `members` is the pool's forecast, [series, lead, member].

    The calendar's are those that the structural member fitted. That member sees no bookings, so what the
    forecast adds to it is put down to them.
    """
    if pool.calendar_member is None or pool.seasonality is None:
        return {}
    days, parts = panel.cutoff + forecast.leads, dict[str, Floats]()
    for rows in chunk_rows(len(panel.ids), 4 * _SERIES_AT_ONCE):
        for name, values in pool.seasonality.parts(panel.chunk(rows), days).items():
            if name not in parts:
                parts[name] = np.zeros(forecast.point.shape, np.float16)
            parts[name][rows] = np.where(np.abs(values) >= _NEGLIGIBLE, values, 0)
    if panel.bookings is not None:
        beyond = forecast.log_point - members[..., pool.names.index(pool.calendar_member)]
        parts[BOOKINGS] = np.where(panel.unknown_bookings(days), 0, np.nan_to_num(beyond)).astype(np.float16)
    columns = {name: np.flatnonzero(values.any(axis=0)) for name, values in parts.items()}
    own = pool.seasonality.own_days(panel, days)
    return {name: Effect(at, parts[name][:, at], own.get(name)) for name, at in columns.items() if len(at)}


def factors_of(issued: Issued) -> Factors:
    """Split the published medians into factors. The level takes up what the others leave."""
    factors = adjustment_factors(issued)
    for name, effect in (issued.effects or {}).items():
        factor = np.ones(factors[LEVEL].shape)
        factor[:, effect.columns] = np.exp(effect.values.astype(float))
        factors[LEVEL] = factors[LEVEL] / factor
        factors[part_of(name)] = factor
    return factors


def part_of(effect: str) -> str:
    """Name an effect's part, which for an event must not be taken for another part."""
    return f"{effect} (event)" if effect in (LEVEL, *_ADJUSTMENTS) else effect


def _factors_by_chunk(
    issued: Issued, before: Issued | None, rows: Ints
) -> Iterator[tuple[Ints, Factors, Factors]]:
    """Yield some of `rows` at a time, with their factors and those of the night `before` for the same days.

    Both have the same names. The night before's are NaN where it gave no forecast.
    """
    earlier = None if before is None else positions(before.ids, issued.ids)
    for part in chunk_rows(len(rows), _SERIES_AT_ONCE) or [np.arange(0)]:
        now, then = factors_of(realign(issued, "series", rows[part])), Factors()
        known = np.zeros(now[LEVEL].shape, bool)
        if before is not None and earlier is not None:
            days = (night.cutoff + night.distribution.leads for night in (before, issued))
            series, columns = earlier[rows[part]], positions(*days)
            known = (series >= 0)[:, None] & (columns >= 0)
            found = factors_of(realign(before, "series", np.maximum(series, 0)))
            then = {name: factor[:, columns] for name, factor in found.items()}
        names, one = list(now | then), np.ones(known.shape)
        yield (
            rows[part],
            {name: now.get(name, one) for name in names},
            {name: np.where(known, then.get(name, one), np.nan) for name in names},
        )


def explanation_tables(issued: Issued, before: Issued | None, rows: Ints) -> Iterator[pa.Table]:
    """Yield the `explanations` table of these series in parts. Factors of 1 on both nights are left out."""
    for some, factors, earlier in _factors_by_chunk(issued, before, rows):
        now, then = (np.stack(list(each.values()), axis=-1) for each in (factors, earlier))
        kept = (now != 1) | (np.nan_to_num(then, nan=1) != 1)
        kept[..., 0] = True
        row, lead, part = (np.ascontiguousarray(axis) for axis in np.nonzero(kept))
        now, then = now[kept], then[kept]
        change = np.where(now == then, 1, now / np.where(then > 0, then, np.nan))
        yield pa.table(
            {
                "unique_id": pa.array(issued.ids[some], pa.string()).take(row),
                "cutoff": np.full(len(row), issued.last_day).astype("datetime64[D]"),
                "ds": issued.frequency.dates(issued.cutoff + issued.distribution.leads[lead]),
                "part": pa.array(list(factors)).take(part),
                "factor": now,
                "factor_before": pa.array(then, from_pandas=True),
                "change": pa.array(change, from_pandas=True),
            }
        )


def adjustment_factors(issued: Issued) -> Factors:
    """Split off what was laid over the models' forecast of a running day, which comes back as the level."""
    distribution, made = issued.distribution, issued.distribution.adjustments
    forecast = distribution.quantiles([0.5])[..., 0]
    if made is None:
        return {LEVEL: forecast}
    if made.cut is not None:
        factors = adjustment_factors(replace(issued, distribution=distribution.uncut))
        uncut = distribution.uncut.quantiles([0.5])[..., 0]
        factors["capacity"] *= np.divide(forecast, uncut, out=np.ones(uncut.shape), where=uncut > 0)
        return factors
    running, unplanned = distribution.unadjusted.quantiles([0.5])[..., 0], forecast
    planned = np.zeros(forecast.shape, bool)
    if issued.model_forecast is not None:
        planned = ~np.isnan(issued.model_forecast)
        unplanned = np.where(planned, issued.model_forecast, forecast)
    # A rare count's median is 0 on a day that runs.
    idle = (unplanned == 0) & (running > 0) & (made.rate is None or np.isnan(made.rate))
    level = np.where(idle, running, np.where(unplanned > 0, unplanned, forecast))
    capacity = np.ones(forecast.shape)
    if made.ceiling is not None:
        np.divide(made.ceiling, running, out=capacity, where=(made.ceiling > 0) & (made.ceiling < running))
    idle &= forecast == 0
    plan = np.divide(forecast, level, out=np.ones(forecast.shape), where=planned & ~idle & (level > 0))
    return {LEVEL: level / capacity, **dict(zip(_ADJUSTMENTS, (plan, 1.0 * ~idle, capacity), strict=True))}
