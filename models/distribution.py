"""Predictive distributions for a fleet, stored as a few parameters from which any quantile follows."""

from dataclasses import dataclass, fields, replace
from types import EllipsisType
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, ndtr, ndtri

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.axes import axes, realign
from paxcast.data.state.storable import stored
from paxcast.data.store.schema import PERCENTS
from paxcast.models.chunks import chunk_rows
from paxcast.models.leads import MONTH, damping, interpolate
from paxcast.models.statistics import checked_levels

LEVELS = np.array(PERCENTS) / 100
GRID = np.concatenate([[0.001, 0.005, 0.01, 0.025], LEVELS, [0.975, 0.99, 0.995, 0.999]])
"""The levels at which a shape is kept. Between and beyond them it is linear in the normal score."""
NORMAL: Floats = ndtri(GRID)
_LARGEST_LOG_STEP = 20.0
_DEFAULTS = {"unit": 1.0, "lowest": 0.0, "highest": np.inf}
_TAIL_SCORE = 2.6
"""The normal score beyond which a mean counts quantiles as no larger. That is the outer half per cent on each
side: few errors stand behind it, and on a log scale it could outweigh all the rest."""
_SMOOTH_NODES, _STEPPED_NODES = 15, 105
"""Whole numbers, ceilings and idle days put steps in the quantiles, which take many more nodes."""


@stored("adjustments")
@dataclass(frozen=True)
class Adjustments:
    """Adjustments to the models' distribution, applied in this order before it is published.

    Each array is NaN where it does not apply, or None if it applies nowhere.
    """

    amount: Floats | None = axes("series", "lead", default=None)
    """The median is moved to this value, and the spread goes with it."""
    factor: Floats | None = axes("series", "lead", default=None)
    """Every quantile is multiplied by this."""
    rate: Floats | None = axes("series", "lead", default=None)
    """The mean of a negative binomial distribution that takes the place of all the above."""
    size: Floats | None = axes("series", "lead", default=None)
    """Its variance is rate + rate² / size."""
    step: Floats | None = axes("series", "lead", default=None)
    """1 where values are rounded to whole numbers."""
    ceiling: Floats | None = axes("series", "lead", default=None)
    """Anything more is cut to this."""
    running: Floats | None = axes("series", "lead", default=None)
    """The chance that the series runs. The rest of the probability lies at 0."""
    cut: Floats | None = axes("series", "lead", "grid", default=None)
    """Where a shared capacity may bind, the quantiles at the `GRID` levels of what it leaves of all that."""
    mean: Floats | None = axes("series", "lead", default=None)
    """Their mean, which is kept so that a group's add up to no more than its capacity."""

    @classmethod
    def of(cls, **arrays: Floats | None) -> Self | None:
        """Keep the arrays that apply anywhere. Return None if none does."""
        used = {name: a for name, a in arrays.items() if a is not None and not np.isnan(a).all()}
        return cls(**used) if used else None

    @classmethod
    def join(cls, parts: "list[Adjustments | None]") -> Self | None:
        """Put the adjustments of single leads side by side."""
        arrays = [part.arrays if part else {} for part in parts]
        blank = {name: np.full_like(each, np.nan) for part in arrays for name, each in part.items()}
        return cls.of(**{name: np.hstack([part.get(name, blank[name]) for part in arrays]) for name in blank})

    @property
    def arrays(self) -> dict[str, Floats]:
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: values for name, values in named.items() if values is not None}

    @property
    def cells(self) -> Flags:
        """[series, lead] where anything applies."""
        return np.asarray(np.logical_or.reduce([~np.isnan(a) for a in self.arrays.values() if a.ndim == 2]))

    def at(self, columns: Ints) -> Self | None:
        """Return the adjustments of some leads, by position."""
        return self.of(**{name: values[:, columns] for name, values in self.arrays.items()})

    def read(self, name: str, cells: Flags, otherwise: float = np.nan) -> Floats:
        """Return [cell, 1] the values of one array, with `otherwise` where it does not apply."""
        values = getattr(self, name)
        found = np.full(cells.sum(), np.nan) if values is None else values[cells].astype(float)
        return np.where(np.isnan(found), otherwise, found)[:, None]


def count_cdf(count: Floats, rate: Floats, size: Floats) -> Floats:
    """Return the negative binomial chance of at most `count`, a whole number."""
    return np.where(count < 0, 0.0, betainc(size, np.maximum(count, 0) + 1, size / (size + rate)))


@compiled
def count_quantiles(levels: Floats, rate: Floats, size: Floats) -> Floats:
    """Return negative binomial quantiles at `levels` [cell, level]. For small counts this far outruns SciPy.

    >>> count_quantiles(np.array([[0.5, 0.9, 0.999]]), np.array([0.15]), np.array([100.0])).tolist()
    [[0.0, 1.0, 2.0]]
    """
    counts = np.zeros(levels.shape)
    for cell in range(len(levels)):
        odds = rate[cell] / (rate[cell] + size[cell])
        none = (1 - odds) ** size[cell]
        for at, level in enumerate(levels[cell]):
            count, mass, total = 0, none, none
            while total < level and mass > 0:
                mass *= odds * (count + size[cell]) / (count + 1)
                count, total = count + 1, total + mass
            counts[cell, at] = count
    return counts


@stored("distribution")
@dataclass(frozen=True)
class Distribution:
    """A distribution per series and lead: a point, a scale, and the quantiles z of the scaled error.

    A quantile is (unit + point) · exp(scale · z) − unit, or point + scale · z where not `logged`. It is held
    from `lowest` to `highest`. That is the models' view of a running day, and any `adjustments` are laid over
    it. Every published mean, path and total is made of these quantiles, so none can pass the limits.
    """

    leads: Ints
    point: Floats = axes("series", "lead")
    scale: Floats = axes("series", "lead")
    tracked: Ints = axes("tracked")
    """The leads at which the shapes are given."""
    shape: Floats = axes("tracked", "grid")
    """z at the `GRID` levels, shared by the fleet, never decreasing."""
    own: Floats | None = axes("series", "tracked", "grid", default=None)
    """Each series' own z, used in place of `shape`."""
    logged: bool = True
    adjustments: Adjustments | None = None
    unit: Floats | None = axes("series", "lead or 1", default=None)
    """The panel's unit. This and the limits are NaN or None where they are as in `_DEFAULTS`."""
    lowest: Floats | None = axes("series", "lead or 1", default=None)
    highest: Floats | None = axes("series", "lead or 1", default=None)
    damped: bool = False
    """Whether exp(x) gives way to (1 + λx)^(1/λ) for x above 0, with the `damping` λ of each lead."""

    @classmethod
    def join(cls, parts: "list[Distribution]") -> Self:
        """Put distributions from `at_lead`, in order of lead, side by side."""
        series = len(parts[0].point)
        leads = np.concatenate([part.leads for part in parts])
        own = None
        if any(part.own is not None for part in parts):
            own = np.hstack([np.broadcast_to(part.shapes, (series, 1, len(GRID))) for part in parts])
        point, scale = np.hstack([part.point for part in parts]), np.hstack([part.scale for part in parts])
        shape = np.vstack([part.shape for part in parts])
        adjustments = Adjustments.join([part.adjustments for part in parts])
        rest = {name: np.hstack([part.read(name) for part in parts]) for name in _DEFAULTS}
        return cls(
            leads,
            point,
            scale,
            leads,
            shape,
            own,
            parts[0].logged,
            adjustments,
            **rest,
            damped=parts[0].damped,
        )

    def read(self, name: str) -> Floats:
        """Return [series, lead] the `unit` or one of the limits."""
        values, default = getattr(self, name), np.float32(_DEFAULTS[name])
        values = default if values is None else np.where(np.isnan(values), default, values)
        return np.broadcast_to(values, self.point.shape)

    @property
    def log_point(self) -> Floats:
        """[series, lead] the points on the scale of the panel's `log`."""
        return np.asarray(np.log1p(self.point / self.read("unit")))

    @property
    def unadjusted(self) -> Self:
        """The models' own distribution, which is what the calibration learns from."""
        return self if self.adjustments is None else replace(self, adjustments=None)

    @property
    def unconstrained(self) -> Self:
        """The distribution of demand, which no capacity cuts."""
        return self._without("ceiling", "cut", "mean")

    @property
    def uncut(self) -> Self:
        """The distribution of each series if it had any shared capacity to itself."""
        return self._without("cut", "mean")

    def _without(self, *names: str) -> Self:
        if self.adjustments is None or self.adjustments.arrays.keys().isdisjoint(names):
            return self
        return replace(self, adjustments=Adjustments.of(**self.adjustments.arrays | dict.fromkeys(names)))

    def quantiles(self, levels: ArrayLike = LEVELS, dtype: type = float) -> Floats:
        """Return [series, lead, level] for any levels strictly between 0 and 1."""
        wanted = checked_levels(levels)
        z = interpolate(shape_at(self.shapes, wanted), self.tracked, self.leads, axis=1)
        step: Floats = self.scale[..., None].astype(dtype) * z.astype(dtype, order="C")
        values = self._values(..., step)
        if self.adjustments is not None:
            cells = self.adjustments.cells
            values[cells] = self._adjusted_quantiles(self.adjustments, cells, wanted, values[cells])
        return values

    def cdf(self, y: ArrayLike) -> Floats:
        """Return the chance of at most `y`, which broadcasts to [series, lead]."""
        return self._chance(np.asarray(y, dtype=float), inclusive=True)

    def exceedance(self, y: ArrayLike) -> Floats:
        """Return the chance of more than `y`, which broadcasts to [series, lead]."""
        return 1 - self.cdf(y)

    def pit(self, y: Floats, tie_break: Floats) -> Floats:
        """Return the probability integral transform, spread by `tie_break` where `y` has mass, as 0 can."""
        below = self._chance(y, inclusive=False)
        return below + tie_break * (self._chance(y, inclusive=True) - below)

    @property
    def shapes(self) -> Floats:
        """[series or 1, tracked, grid]"""
        return self.shape[None] if self.own is None else self.own

    def at_lead(self, lead: int) -> Self:
        """Return the distribution at one of the tracked leads."""
        at, knot = np.flatnonzero(self.leads == lead), np.flatnonzero(self.tracked == lead)
        return replace(
            self,
            leads=self.leads[at],
            point=self.point[:, at],
            scale=self.scale[:, at],
            tracked=self.tracked[knot],
            shape=self.shape[knot],
            own=None if self.own is None else self.own[:, knot],
            adjustments=self.adjustments and self.adjustments.at(at),
        )

    def undamped(self, log_error: Floats, leads: Ints) -> Floats:
        """Return the scale · z that gives a quantile this log error. `leads` broadcast against it."""
        if not self.damped or leads.max() <= MONTH:
            return log_error
        return np.where(log_error > 0, np.expm1(damping(leads) * log_error) / damping(leads), log_error)

    def _values(self, cells: Flags | EllipsisType, step: Floats) -> Floats:
        """Turn scale · z into quantiles, in place: fresh memory would cost more than the arithmetic."""
        point = self.point[cells][..., None].astype(step.dtype)
        unit, lowest, highest = (self.read(name)[cells][..., None] for name in _DEFAULTS)
        if self.damped and self.leads[-1] > MONTH:
            power = np.broadcast_to(damping(self.leads), self.point.shape)[cells][..., None]
            rise = np.maximum(step, 0)
            np.log1p(np.multiply(rise, power, out=rise), out=rise)
            np.minimum(step, np.divide(rise, power, out=rise), out=step)
        if self.logged:
            np.expm1(np.minimum(step, _LARGEST_LOG_STEP, out=step), out=step)
            step *= unit + point
        step += point
        return np.asarray(np.clip(step, lowest, highest, out=step))

    def _cell_shapes(self, cells: Flags) -> Floats:
        """Return [cell, grid] the shape of each flagged series and lead."""
        rows, columns = np.nonzero(cells)
        kept, rows = np.unique(rows * (self.own is not None), return_inverse=True)
        return np.asarray(interpolate(self.shapes[kept], self.tracked, self.leads, axis=1)[rows, columns])

    def _moved_to(self, amount: Floats | None) -> Self:
        """Move the medians to the amounts that plans have set. The limits move with them."""
        if amount is None:
            return self
        cells, point, unit = ~np.isnan(amount), self.point.astype(float), self.read("unit")
        step = self.scale[cells] * shape_at(self._cell_shapes(cells), np.array([0.5]))[:, 0]
        logged = (unit + amount)[cells] * np.exp(-step) - unit[cells]
        point[cells] = logged if self.logged else amount[cells] - step
        factor = np.where(cells, (unit + amount) / (unit + self.point), 1)
        highest = (unit + self.read("highest")) * factor - unit
        return replace(self, point=point, lowest=np.where(cells, 0, self.read("lowest")), highest=highest)

    def _adjusted_quantiles(self, made: Adjustments, cells: Flags, levels: Floats, values: Floats) -> Floats:
        """Adjust the models' quantiles `values`, which like the result are [cell, level]."""
        running, rate = made.read("running", cells, 1), made.read("rate", cells)[:, 0]
        if_running = (levels - (1 - running)) / np.maximum(running, 1e-12)
        idle, if_running = if_running <= 0, np.clip(if_running, 1e-9, 1 - 1e-12)
        moved = (((running > 0) & (running < 1)) | ~np.isnan(made.read("amount", cells)))[:, 0]
        if moved.any():
            some = np.zeros_like(cells)
            some[cells] = moved
            step = self.scale[some][:, None] * shape_at(self._cell_shapes(some), if_running[moved])
            values[moved] = self._moved_to(made.amount)._values(some, step)
        values = values * made.read("factor", cells, 1)
        rare = ~np.isnan(rate)
        if rare.any():
            counts = count_quantiles(if_running[rare], rate[rare], made.read("size", cells)[rare, 0])
            values[rare] = np.minimum(counts, self._highest_count(made, cells)[rare])
        if made.cut is not None:
            left = np.maximum(shape_at(made.cut[cells], levels), 0)
            values = np.where(np.isnan(left), values, left)
        values = np.where(made.read("step", cells) == 1, np.ceil(values - 0.5) + 0.0, values)
        return np.where(idle, 0.0, np.minimum(values, made.read("ceiling", cells, np.inf)))

    def _highest_count(self, made: Adjustments, cells: Flags) -> Floats:
        return np.asarray(np.ceil(self.read("highest")[cells][:, None] * made.read("factor", cells, 1)))

    def _chance(self, y: Floats, inclusive: bool) -> Floats:
        """Return the chance of at most `y`, or of less unless `inclusive`, with the adjustments."""
        made = self.adjustments
        if made is None:
            return self._model_chance(y, inclusive)
        cells, y = made.cells, np.array(np.broadcast_to(y, self.point.shape), dtype=float)
        value, whole = y[cells][:, None], made.read("step", cells) == 1
        count = np.floor(value) if inclusive else np.ceil(value) - 1
        y[cells] = (np.where(whole, count + 0.5, value) / made.read("factor", cells, 1))[:, 0]
        chance = self._moved_to(made.amount)._model_chance(y, inclusive)
        own, rate = chance[cells][:, None], made.read("rate", cells)
        rare = ~np.isnan(rate)
        own[rare] = count_cdf(count[rare], rate[rare], made.read("size", cells)[rare])
        own[rare & (count >= self._highest_count(made, cells))] = 1
        ceiling, running = made.read("ceiling", cells), made.read("running", cells, 1)
        own = np.where(value >= ceiling if inclusive else value > ceiling, 1.0, own)
        chance[cells] = (running * own + (1 - running) * (value >= 0 if inclusive else value > 0))[:, 0]
        if made.cut is not None:
            knots, edge = made.cut[cells], np.where(whole, count + 0.5, value)[:, 0]
            left = np.where(own[:, 0] == 1, 1, ndtr(_normal_scores(edge, knots, inclusive)))
            chance[cells] = np.where(np.isnan(knots[:, 0] + edge), chance[cells], left)
        return chance

    def _model_chance(self, y: Floats, inclusive: bool) -> Floats:
        """Return the same for the unadjusted distribution."""
        point, (unit, lowest, highest) = self.point.astype(float), map(self.read, _DEFAULTS)
        error = np.log1p(np.maximum(y, 0) / unit) - np.log1p(point / unit) if self.logged else y - point
        knots = self.scale[..., None] * interpolate(self.shapes, self.tracked, self.leads, axis=1)
        chance = ndtr(_normal_scores(self.undamped(error, self.leads), knots, inclusive))
        chance = np.where(y < lowest if inclusive else y <= lowest, 0.0, chance)
        chance = np.where(y >= highest if inclusive else y > highest, 1.0, chance)
        return np.where(np.isnan(error), np.nan, chance)


def _normal_scores(error: Floats, knots: Floats, inclusive: bool) -> Floats:
    """Interpolate each error's normal score from its quantiles [..., grid]; `inclusive` puts it past ties."""
    passed = (knots <= error[..., None] if inclusive else knots < error[..., None]).sum(axis=-1)
    left = np.clip(passed - 1, 0, len(GRID) - 2)
    low, high = (np.take_along_axis(knots, at[..., None], axis=-1)[..., 0] for at in (left, left + 1))
    share = np.divide(error - low, high - low, out=np.where(passed, np.inf, -np.inf), where=high > low)
    return np.asarray(NORMAL[left] + share * (NORMAL[left + 1] - NORMAL[left]))


def shape_at(shapes: Floats, levels: Floats) -> Floats:
    """Read shapes [..., grid] at `levels`, either [level] or [..., level]."""
    normal = ndtri(levels)
    left = np.clip(np.searchsorted(NORMAL, normal, side="right") - 1, 0, len(GRID) - 2)
    share = (normal - NORMAL[left]) / (NORMAL[left + 1] - NORMAL[left])
    left = left.reshape((1,) * (shapes.ndim - left.ndim) + left.shape)
    low, high = np.take_along_axis(shapes, left, axis=-1), np.take_along_axis(shapes, left + 1, axis=-1)
    between: Floats = low + share * (high - low)
    return between


def mean_of(distribution: Distribution) -> Floats:
    """Return [series, lead]: the integral of the quantiles, which are held for few series at a time."""
    mean = np.empty(distribution.point.shape, np.float32)
    for rows in chunk_rows(len(mean)):
        mean[rows] = _mean(realign(distribution, "series", rows))
    return mean


def _mean(distribution: Distribution) -> Floats:
    mean, made = _integral(distribution, _SMOOTH_NODES), distribution.adjustments
    if made is not None and len(rows := np.flatnonzero(made.cells.any(axis=1))):
        stepped = realign(distribution, "series", rows)
        mean[rows] = np.where(made.cells[rows], _integral(stepped, _STEPPED_NODES), mean[rows])
    if made is not None and made.rate is not None:
        # Much of a rare count's mean can lie beyond `_TAIL_SCORE`.
        exact = made.rate * (1 if made.running is None else np.nan_to_num(made.running, nan=1))
        capped = (
            made.ceiling is not None and distribution.quantiles(ndtr(_TAIL_SCORE))[..., 0] >= made.ceiling
        )
        mean = np.where(np.isnan(exact) | capped, mean, exact)
    if made is not None and made.mean is not None:
        mean = np.where(np.isnan(made.mean), mean, made.mean)
    return mean


def _integral(distribution: Distribution, nodes: int) -> Floats:
    """Apply the trapezoid rule over the normal score."""
    scores, step = np.linspace(-_TAIL_SCORE, _TAIL_SCORE, nodes, retstep=True)
    weights = step * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    weights[[0, -1]] = (1 - weights[1:-1].sum()) / 2
    return np.asarray(np.einsum("slq,q->sl", distribution.quantiles(ndtr(scores)), weights))
