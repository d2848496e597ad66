"""Capacities that several series share, such as a hotel's rooms or a ship's berths.

The models learn each series' demand, which on sold-out days was more than its sales. Where a sample path's
demand does not fit, every series in the group loses the same share. What is left is published.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.capacities import SharedCapacities
from paxcast.data.panel import Panel
from paxcast.data.plans import may_be_several, series_named
from paxcast.data.state.axes import positions, realign
from paxcast.models.cleaning.ceilings import ceilings, unconstrain
from paxcast.models.distribution import GRID, Adjustments, mean_of
from paxcast.models.issuing.issued import Issued
from paxcast.models.totals.groups import Sums, days_searched, group_rows
from paxcast.models.totals.sample_paths import SamplePaths

_NEARLY_FULL = 0.97
"""No-shows, and parties that do not fit, leave a sold-out day up to this much short of its capacity."""
_MOST_RAISED = 1.05
"""With bookings, the demand of such a day is at most this times its sales. The censored regression does not
see the books, so its guesses would swamp the small errors of forecasts that do."""
_FILL_LEVELS, _PRIOR_FULL_DAYS = (np.arange(20) + 0.5) / 20, 3


def shared_capacities(
    sample: Panel,
    ids: Texts,
    days: Ints,
    sales: Callable[[Texts], Floats],
    given: Mapping[str, float],
    horizon: int,
) -> SharedCapacities | None:
    """Find the capacities that groups of the fleet's `ids` share, and the demand behind their sold-out days.

    `sample` is any panel of the fleet, for its groups and capacities, which those `given` overrule. `sales`
    returns some series' actuals on the `days`, which end at the cutoff.
    """
    named = [name for name in sample.capacities | dict(given) if may_be_several(name, sample.groups)]
    groups = _members(named, ids, sample.groups) if named and sample.kind != "price" else {}
    if not groups:
        return None
    rows = np.unique(np.concatenate(list(groups.values())))
    ids, y = ids[rows], sales(ids[rows])
    sums, units = Sums.find(ids, y[:, -len(days_searched(0)) :], sample.groups), []
    for name, members in groups.items():
        own = np.searchsorted(rows, members).tolist()
        parts = sums.once(own)
        # A series that is the sum of others takes no room from them, but must fit too.
        units += [(name, parts), *((name, [row]) for row in sorted(set(own).difference(parts)))]
    units.sort(key=lambda unit: len(unit[1]))
    names, sets = np.array([name for name, _ in units], dtype=object), [np.array(own) for _, own in units]

    sold = np.array([np.nansum(y[own], axis=0, dtype=float) for own in sets])
    # As prices, they get no ceiling but their capacity.
    whole = Panel(names, int(days[0]), sold, "price", daily_capacities=sample.daily_capacities)
    capacity = np.array(ceilings(replace(whole, capacities=sample.capacities), horizon, given, True).ceiling)
    past = capacity[:, : len(days)]
    share = sold / np.where(past > 0, past, np.nan)
    sold_out, demand = _sold_out(share), sold.copy()
    if len(some := np.flatnonzero(sold_out.any(axis=1))):
        demand[some] = unconstrain(whole, sold, some, sold_out[some])
    demand = np.divide(demand, sold, out=np.ones(sold.shape), where=sold_out)
    if sample.bookings is not None:
        demand = np.where(share < 1, np.minimum(demand, _MOST_RAISED), demand)
    seen = np.pad(np.where(sold_out, share, np.nan), ((0, 0), (0, _PRIOR_FULL_DAYS)), constant_values=1)
    filled = np.nanquantile(seen, _FILL_LEVELS, axis=1, method="nearest").T
    return SharedCapacities(names, whole.start, capacity, filled, ids, _layers(sets, len(ids)), demand)


def _members(names: Sequence[str], ids: Texts, listed: Mapping[str, list[str]]) -> dict[str, Ints]:
    """Return the positions in `ids` of each name's series. A series' own name is no group's."""
    known, usual = set(ids.tolist()), group_rows(ids, listed, by_id=True)
    found = {
        name: np.array(usual[name]) if name in usual else positions(ids, series_named(name, known, listed))
        for name in sorted(set(names) - known)
    }
    return {name: rows for name, rows in found.items() if len(rows)}


def _layers(groups: Sequence[Ints], series: int) -> Ints:
    """Return [series, layer] each group's position, in the first layer after those of its series so far."""
    depth, layers = np.zeros(series, np.int64), list[Ints]()
    for at, rows in enumerate(groups):
        if (layer := depth[rows].max()) == len(layers):
            layers.append(np.full(series, -1))
        layers[layer][rows], depth[rows] = at, layer + 1
    return np.column_stack(layers)


def _sold_out(share: Floats) -> Flags:
    """Flag the days [group, day] that sold out, given their sales as a share of the capacity."""
    near, full, over = (share >= _NEARLY_FULL) & (share <= 1), share == 1, share > 1
    nears, fulls, overs = (flags.sum(axis=1, keepdims=True) for flags in (near, full, over))
    # Where sales stop at the capacity itself, a day just short of it had room. Where they often passed it,
    # it did not hold then.
    return np.asarray(np.where(2 * fulls > nears, full, near) & (overs < nears))


def within_capacities(issued: Issued, shared: SharedCapacities) -> Issued:
    """Cut the whole fleet's forecasts of demand to what fits."""
    kept = np.concatenate([days_searched(issued.cutoff), issued.cutoff + issued.distribution.leads])
    shared = shared.on(kept).among(issued.ids)
    arrays = (issued.distribution.adjustments or Adjustments()).arrays
    limit = np.fmin.reduce(shared.of_series(shared.capacity[:, -len(issued.distribution.leads) :]), axis=1)
    arrays["ceiling"] = np.fmin(arrays.get("ceiling", np.nan), limit)
    demand = replace(issued.distribution, adjustments=Adjustments.of(**arrays))
    paths = SamplePaths(replace(issued, distribution=demand, shared=shared))

    mean, cut = (np.full(limit.shape + tail, np.nan, np.float32) for tail in ((), (len(GRID),)))
    ranks = (GRID * paths.count).astype(int)
    for rows, wanted in paths.demand(np.flatnonzero((shared.under >= 0).any(axis=1))):
        fitting, own = paths.fitting(rows), realign(demand, "series", rows)
        sold, binds = wanted * fitting, fitting.min(axis=-1) < 1
        # Taking the paths' loss from the exact quantiles leaves those as they are where little is lost.
        lost = (np.sort(wanted) - np.sort(sold))[..., ranks]
        quantiles = np.maximum.accumulate(np.maximum(own.quantiles(GRID) - lost, 0), axis=-1)
        mean[rows] = np.where(binds, np.minimum(sold.mean(axis=-1, dtype=float), mean_of(own)), np.nan)
        cut[rows] = np.where(binds[..., None], quantiles, np.nan)
    published = replace(demand, adjustments=Adjustments.of(**arrays, cut=cut, mean=mean))
    return replace(issued, distribution=published, shared=replace(shared, chance=paths.chance))
