"""What is laid over a model's distribution before it is published, cell by cell."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import betainc

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored


@stored("adjustments")
@dataclass(frozen=True)
class Adjustments:
    """Each array is NaN where it does not apply, or None if it applies nowhere. They act in this order."""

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

    @classmethod
    def of(cls, **arrays: Floats | None) -> Self | None:
        """Keep the arrays that apply anywhere. Return None if none does."""
        used = {name: a for name, a in arrays.items() if a is not None and not np.isnan(a).all()}
        return cls(**used) if used else None

    @classmethod
    def join(cls, parts: "list[Adjustments | None]", series: int) -> Self | None:
        """Put the adjustments of single leads side by side."""
        arrays = [part.arrays if part else {} for part in parts]
        blank = np.full((series, 1), np.nan, dtype=np.float32)
        names = {name for part in arrays for name in part}
        return cls.of(**{name: np.hstack([part.get(name, blank) for part in arrays]) for name in names})

    @property
    def arrays(self) -> dict[str, Floats]:
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: values for name, values in named.items() if values is not None}

    @property
    def cells(self) -> Flags:
        """[series, lead] where anything applies."""
        return np.asarray(np.logical_or.reduce([~np.isnan(values) for values in self.arrays.values()]))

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
