"""Cleaning the observed panel into the one that models, calibrators and monitors learn from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.plans import Plan, Planned, in_force
from paxcast.models.cleaning.ceilings import Ceilings, ceilings, unconstrain
from paxcast.models.cleaning.outliers import free_days, outliers
from paxcast.models.cleaning.periods import disrupted, running_steps
from paxcast.models.cleaning.running import Running, running_days, supply

_MEDIAN, _LEAST_MEDIAN = 100, 10
"""A series' median in its units when they are chosen, and the least at which they are kept."""
_FRACTIONS = 0.25
"""Demand is no count if more than this share of its values are fractions."""


@dataclass(frozen=True, eq=False)
class Cleaned:
    """A panel as observed and as learned from, with the same series in the same rows, and why they differ."""

    observed: Panel
    panel: Panel
    """Idle, closed, ignored, free and mistyped days are missing. A sold-out day holds its likely demand."""
    plans: list[Plan]
    """Those in force at the cutoff."""
    accounted: Flags | None
    """[series, day] on the observed grid: closed or ignored by a plan, or closed by a known column."""
    supply: Floats | None
    """[series, lead] 0 or 1 where a known column or the capacity says whether the series runs, else NaN."""
    running: Running
    ceilings: Ceilings
    outliers: tuple[Ints, Ints, Floats]
    """Their rows, their columns on the observed grid, and the usual value for each."""


def clean(
    observed: Panel, horizon: int, capacity: Mapping[str, float] | None = None, hard: bool | None = None
) -> Cleaned:
    """Clean a panel, using nothing that was unknown at its cutoff. `capacity` and `hard` are the settings."""
    width, plans = observed.y.shape[1], in_force(observed.plans, observed.cutoff)
    past = Planned(plans, observed.ids, observed.start, observed.cutoff)
    limits, offered = ceilings(observed, horizon, capacity or {}, hard), supply(observed, horizon)
    rows, closed = limits.rows, limits.ceiling == 0
    if shared := observed.shared and observed.shared.among(observed.ids):
        rows, own = np.arange(len(observed.ids)), closed
        closed = (shared.of_series(shared.capacity[:, -width - horizon :]) == 0).any(axis=1)
        closed[limits.rows] |= own
    if closed.any():
        offered = np.full((len(observed.ids), width + horizon), np.nan) if offered is None else offered
        offered[rows] = np.where(closed, 0, offered[rows])
    reasons = [past.flags(kind) for kind in ("closed", "ignore") if past.has([kind])]
    reasons += [] if offered is None else [offered[:, :width] == 0]
    accounted = np.logical_or.reduce(reasons) if reasons else None
    daily = observed.frequency.daily
    running = (running_days if daily else running_steps)(observed, accounted, horizon)

    y = past.without_overrides(observed.y) if past.has(["scale", "set"]) else observed.y
    if accounted is not None:
        y = np.where(accounted, np.nan, y)
    at, columns = np.nonzero(running.idle)
    y = _without(y, observed, running.rows[at], columns)
    found = outliers(observed, y)
    y = _without(y, observed, found[0], found[1])
    y = _without(y, observed, *free_days(observed, y))
    y = (
        y
        if daily
        else _without(y, observed, *disrupted(np.where(observed.y == 0, 0, y), observed.frequency.year))
    )
    y = _with_demand(y, observed, limits)
    if shared and shared.demand is not None and (shared.demand > 1).any():
        # Who was turned away is not known, so each series of a group is raised by the same share.
        y = y * np.fmax.reduce(shared.of_series(shared.demand[:, -width:]), axis=1, initial=1)
    panel = observed if y is observed.y else _panel_of(y, observed)
    if panel.bookings is not None:
        panel = replace(panel, bookings=panel.bookings.on_sale())
    coming = None if offered is None else offered[:, width:]
    return Cleaned(observed, panel, plans, accounted, coming, running, limits, found)


def _without(y: Floats, observed: Panel, rows: Ints, columns: Ints) -> Floats:
    """Blank some cells, copying the observed values only if that changes them."""
    if np.isnan(y[rows, columns]).all():
        return y
    y = y.copy() if y is observed.y else y
    y[rows, columns] = np.nan
    return y


def _with_demand(y: Floats, observed: Panel, limits: Ceilings) -> Floats:
    sold_out = (observed.y[limits.rows] == limits.ceiling[:, : y.shape[1]]) & (y[limits.rows] > 0)
    some = sold_out.any(axis=1)
    if some.any():
        y = y.copy() if y is observed.y else y
        y[limits.rows[some]] = unconstrain(observed, y, limits.rows[some], sold_out[some])
    return y


def _panel_of(y: Floats, observed: Panel) -> Panel:
    # A series with nothing left could not be forecast at all, so it keeps what it had.
    emptied = np.isnan(y).all(axis=1)
    y[emptied] = observed.y[emptied]
    panel = replace(observed, y=y)
    panel.__dict__.update(keys=observed.keys)
    trimmed = panel.until(panel.cutoff)
    return trimmed if len(trimmed.ids) == len(panel.ids) else panel


def in_units(panel: Panel, kept: Floats | None = None) -> Panel:
    """Give each series its `kept` unit, or choose one where that is NaN.

    Models work on log(1 + y / unit). A count has the unit 1, one traveller. A price or a share has no natural
    unit, and gets a hundredth of its median. So no forecast depends on whether it is in euros or in cents.
    """
    unit = np.full(len(panel.ids), np.nan) if kept is None else kept.copy()
    new = np.isnan(unit)
    unit[new] = _chosen_units(panel.y[new], panel.kind == "price")
    if panel.unit is None and (unit == 1).all():
        return panel
    return replace(panel, unit=unit, whole=panel.whole and in_units(panel.whole))


def outgrown(panel: Panel) -> Flags:
    """Flag the series whose values are now too small for their unit, such as counts that became shares."""
    unit = np.ones(len(panel.ids)) if panel.unit is None else panel.unit
    small = np.asarray((panel.y[:, -7:] < _LEAST_MEDIAN * unit[:, None]).any(axis=1))
    small[small] = (
        _MEDIAN * _chosen_units(panel.y[small], panel.kind == "price") < _LEAST_MEDIAN * unit[small]
    )
    return small


def _chosen_units(y: Floats, price: bool) -> Floats:
    unit, positive = np.ones(len(y)), (y > 0).sum(axis=1)
    rows = positive > 0 if price else (y > np.floor(y)).sum(axis=1) > _FRACTIONS * positive
    if rows.any():
        unit[rows] = np.nanmedian(np.where(y[rows] > 0, y[rows], np.nan), axis=1) / _MEDIAN
    return unit if price else np.minimum(unit, 1)
