"""MinT (Wickramasuriya, Athanasopoulos and Hyndman, 2019): moving series toward forecasts of their sums."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.distribution import Distribution, mean_of
from paxcast.models.issuing.issued import Effect
from paxcast.models.settled import Settled

_DAYS, _LEAST_DAYS = 182, 28


@stored("residuals")
@dataclass
class Residuals:
    """A ring of the last days' errors, one day ahead and before reconciliation."""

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
        """Return [series, day], in the same order of days for every ring."""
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
