"""MinT (Wickramasuriya, Athanasopoulos and Hyndman, 2019): moving series toward forecasts of their sums.

The sums that are forecast directly, the aggregates, are the whole fleet and its largest groups.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.days import NEVER
from paxcast.data.panel import LEAST_ACTUALS, Panel
from paxcast.data.settings import Kind
from paxcast.data.state.axes import axes, positions
from paxcast.data.state.storable import stored
from paxcast.models.chunks import chunk_rows
from paxcast.models.distribution import Distribution, mean_of
from paxcast.models.issuing.issued import Effect
from paxcast.models.settled import Settled
from paxcast.models.totals.groups import Sums, days_searched

_MOST_GROUPS = 30
"""Each group costs as much as a series, and adds a weight for each series to estimate from few errors."""
_STEADY_DAYS, _JOINS, _LEAVES = 56, 0.9, 0.75
"""A series joins with actuals on this share of the last days on which any had one, and leaves below that."""
_LIVE_DAYS = 7
_LEAST_SEEN = 0.5
"""A sum is estimated from its series that have an actual, if they usually bring this share of it."""
_LEAST_OVERLAP = 0.9
"""The aggregates are kept while they overlap this much with those that would be chosen now."""
_SERIES_AT_ONCE = 500

_DAYS, _LEAST_DAYS = 182, 28


@stored("aggregates")
@dataclass(frozen=True)
class Aggregates:
    """Fixed sets of series that run every day, so that a sum means the same on each day of its history."""

    names: Texts
    """[aggregate], sorted."""
    ids: Texts
    usual: Floats = axes("id")
    """Each series' mean when the sets were fixed."""
    members: Flags = axes("aggregate", "id")

    @classmethod
    def of(cls, panel: Panel, groups: Mapping[str, Sequence[int]], held: Self | None) -> Self | None:
        """Return the `held` aggregates while they fit the panel and its `groups`, else new ones or None."""
        recent = _last_days(panel, _STEADY_DAYS)
        seen = (~np.isnan(recent)).sum(axis=1)
        usual = np.nansum(recent, axis=1) / np.maximum(seen, 1)
        share = np.where(positions(held.ids, panel.ids) >= 0, _LEAVES, _JOINS) if held else _JOINS
        steady = (seen >= np.maximum(share * recent.shape[1], LEAST_ACTUALS)) & (usual > 0)
        if panel.kind != "price":
            sums = Sums.find(panel.ids, panel.at(panel.y, days_searched(panel.cutoff)), panel.groups)
            steady &= np.isin(np.arange(len(steady)), sums.once(range(len(steady))))
        sizes = np.where(steady, usual, 0)
        largest = sorted(groups, key=lambda name: -sizes[groups[name]].sum())[:_MOST_GROUPS]
        sets: dict[bytes, tuple[str, Flags]] = {}
        for name, rows in [
            ("all", range(len(steady))),
            *((f"group {name}", groups[name]) for name in largest),
        ]:
            flags = np.isin(np.flatnonzero(steady), rows)
            if flags.sum() > 1:
                sets.setdefault(flags.tobytes(), (name, flags))
        if not sets:
            return None
        names, members = zip(*sorted(sets.values()), strict=True)
        new = cls(np.array(names, dtype=object), panel.ids[steady], usual[steady], np.array(members))
        return held if held and min(held._share_in(new), new._share_in(held)) >= _LEAST_OVERLAP else new

    def history(self, panel: Panel) -> Panel:
        """Return the sums as series. One that lacks some of its series on a day is scaled up for them."""
        members = self._among(panel.ids).tocsc()
        usual = np.where((at := positions(self.ids, panel.ids)) >= 0, self.usual[at], 0)
        sums, seen = np.zeros((2, len(self.names), panel.y.shape[1]))
        for rows in chunk_rows(len(panel.ids), _SERIES_AT_ONCE):
            y, theirs = panel.y[rows], members[:, rows]
            known = ~np.isnan(y)
            sums += theirs @ np.where(known, y, 0)
            seen += (theirs * usual[rows]) @ known
        seen /= (self.members @ self.usual)[:, None]
        y = sums / np.where(seen >= _LEAST_SEEN, seen, np.nan)
        kind: Kind = "price" if panel.kind == "price" else "demand"
        calendar = replace(panel.calendar, countries={})
        return Panel(
            self.names, panel.start, y, kind, calendar, season=panel.season, frequency=panel.frequency
        )

    def live(self, panel: Panel) -> tuple[sparse.csr_array, Floats]:
        """Return [aggregate, series] the members that still have actuals, and their share of each sum."""
        live = np.asarray(~np.isnan(_last_days(panel, _LIVE_DAYS)).all(axis=1))
        kept = positions(panel.ids[live], self.ids) >= 0
        share = self.members @ (self.usual * kept) / (self.members @ self.usual)
        return self._among(panel.ids, live), np.where(share >= _LEAST_SEEN, share, np.nan)

    def _among(self, ids: Texts, kept: Flags | bool = True) -> sparse.csr_array:
        at = positions(self.ids, ids)
        return sparse.csr_array(self.members[:, at] & (at >= 0) & kept, dtype=float)

    def _share_in(self, other: Self) -> float:
        """Return the share of these sums, by size, that lies in the other's sums of the same names."""
        rows, columns = positions(other.names, self.names), positions(other.ids, self.ids)
        both = self.members & other.members[np.ix_(rows, columns)] & (rows >= 0)[:, None] & (columns >= 0)
        return float(both.sum(axis=0) @ self.usual / (self.members.sum(axis=0) @ self.usual))


def _last_days(panel: Panel, days: int) -> Floats:
    """Return the actuals of the last days on which any series had one, looking back a year at most."""
    year = panel.y[:, -365:]
    return year[:, np.flatnonzero(~np.isnan(year).all(axis=0))[-days:]]


@stored("residuals")
@dataclass
class Residuals:
    """A ring buffer of the last days' errors, one day ahead and before reconciliation."""

    days: Ints = axes("day")
    errors: Floats = axes("series", "day")

    @classmethod
    def create(cls, series: int) -> Self:
        return cls(np.full(_DAYS, NEVER), np.full((series, _DAYS), np.nan, np.float32))

    def update(self, settled: Settled) -> None:
        at, error = settled.day % _DAYS, settled.y - settled.point[:, 0]
        if self.days[at] != settled.day:
            self.days[at], self.errors[:, at] = settled.day, np.nan
        np.copyto(self.errors[:, at], error, where=~np.isnan(error))

    def until(self, cutoff: int) -> Floats:
        """Return [series, day], in the same order of days for every buffer."""
        return np.where(self.days > cutoff - _DAYS, self.errors, np.nan)


@dataclass(frozen=True, eq=False)
class DirectForecasts:
    """One night's forecasts of sums of series. A sum that cannot be compared with its series has NaN."""

    members: sparse.csr_array
    """[aggregate, series]"""
    mean: Floats
    """[aggregate, lead]"""
    errors: Floats
    """[aggregate, day] from `Residuals`."""


def reconciled(base: Distribution, errors: Floats, direct: DirectForecasts) -> Distribution:
    """Move the models' distributions to MinT's means. `errors` [series, day] are from `Residuals`.

    No point moves by more than its usual error, so a direct forecast that has gone wild does little harm.
    """
    days = ~np.isnan(errors).all(axis=0) & ~np.isnan(direct.errors).all(axis=0)
    proven = (~np.isnan(direct.errors[:, days])).sum(axis=1) >= _LEAST_DAYS
    sums = np.flatnonzero(proven & ~np.isnan(direct.mean).any(axis=1))
    if not len(sums):
        return base
    members = direct.members[sums]
    mean = mean_of(base).astype(float)
    shift = mint(members, direct.mean[sums] - members @ mean, direct.errors[sums][:, days], errors[:, days])
    limit = base.scale
    if base.logged:
        # The whole distribution of unit + y is scaled with the point.
        unit = base.read("unit")
        limit, shift = -np.expm1(-limit) * (unit + base.point), shift * (unit + base.point) / (unit + mean)
    point = np.maximum(base.point + np.clip(shift, -limit, limit), 0)
    return replace(base, point=point.astype(base.point.dtype))


def reconciliation_effect(base: Distribution, published: Distribution) -> dict[str, Effect]:
    """Return the move from the one's points to the other's as a reason, if there was any."""
    if published.point is base.point:
        return {}
    values = (published.log_point - base.log_point).astype(np.float16)
    return {"reconciliation": Effect(np.arange(values.shape[1]), values)}


def mint(members: sparse.csr_array, gaps: Floats, direct_errors: Floats, errors: Floats) -> Floats:
    """Return [series, lead] what MinT adds to the means, given by how much the direct ones exceed their sums.

    With C = [I, −members], that is the series' rows of −W Cᵀ (C W Cᵀ)⁻¹ gaps. W is the errors' covariance,
    shrunk toward its diagonal. It is kept as that diagonal and the errors themselves, and never formed.
    """
    counted, count = np.unique(members.indices), members.shape[0]
    members, stacked = members[:, counted], _centred(np.vstack([direct_errors, errors[counted]]))
    variance = np.einsum("sd,sd->s", stacked, stacked)
    shrinkage = _shrinkage(stacked, variance)
    diagonal, bottom = shrinkage * variance, stacked[count:]
    apart, weighted = stacked[:count] - members @ bottom, members * diagonal[count:]
    covariance = (1 - shrinkage) * apart @ apart.T + np.diag(diagonal[:count]) + weighted @ members.T
    # Sums differ in size by orders of magnitude, and one that never errs makes the covariance singular.
    size = np.sqrt(np.diag(covariance))[:, None] + 1e-12
    solved = np.linalg.lstsq(covariance / (size * size.T), gaps / size, rcond=1e-10)[0] / size
    shift = np.zeros((len(errors), gaps.shape[1]))
    shift[counted] = weighted.T @ solved - bottom @ ((1 - shrinkage) * apart.T @ solved)
    return shift


def _centred(errors: Floats) -> Floats:
    """Take each row's mean from it, and put 0 where it has no error."""
    seen = ~np.isnan(errors)
    centred = np.where(seen, errors, 0).astype(float)
    centred -= centred.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    centred *= seen
    return centred


def _shrinkage(errors: Floats, variance: Floats) -> float:
    """Return Schäfer and Strimmer's (2005) intensity. Its sums over pairs of rows are taken day by day."""
    days = errors.shape[1]
    unit = errors / np.sqrt(np.where(variance > 0, variance, 1))[:, None]
    products, squares = unit.T @ unit, np.square(unit, out=unit)
    correlations = np.square(products).sum() - (variance > 0).sum()
    fourth = np.square(np.diag(products)).sum() - np.vdot(squares, squares)
    noise = (days * fourth - correlations) / (days - 1)
    return float(np.clip(noise / correlations, 0, 1)) if correlations > 1e-9 else 1.0
