"""What error predictors see, and the examples they learn from."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored

FLOOR = 1e-3
"""Added to an error before dividing by it or taking its log."""


def resampled(values: Floats, steps: int) -> Floats:
    """Take `steps` evenly spaced places of the last axis."""
    return values[..., np.linspace(0, values.shape[-1] - 1, steps).round().astype(int)]


class _ByCase:
    """A dataclass whose every field has the case as its first axis."""

    def take(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(*(_take(part, rows) for part in self._parts()))

    def join(self, other: Self) -> Self:
        return type(self)(*map(_join, self._parts(), other._parts()))

    def __len__(self) -> int:
        return len(self._parts()[0])

    def _parts(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]  # type: ignore[arg-type]


def _take(part: Any, rows: Ints | Flags | slice) -> Any:
    return part.take(rows) if isinstance(part, _ByCase) else part[rows]


def _join(first: Any, second: Any) -> Any:
    return first.join(second) if isinstance(first, _ByCase) else np.concatenate([first, second])


@stored("error_cases")
@dataclass(frozen=True)
class ErrorFeatures(_ByCase):
    """A case is one series at one cutoff, with every candidate's forecast. The combination comes last.

    Nothing says which candidate is which, so a predictor outlives any change to the pool.
    """

    anchor: Floats = axes("case", "period")
    """A first guess at the combination's error, always positive. Features are relative to it."""
    recent: Floats = axes("case", "member", "period")
    """The mean of recent errors, or a stand-in for a newcomer. NaN exactly where there is no forecast."""
    last: Floats = axes("case", "member", "period")
    """The error over the latest whole horizon, with the same stand-in."""
    guesses: Floats = axes("case", "period", "guess")
    """Logs of other guesses at that error, in anchors: past errors, volatility, the pool's disagreement."""
    context: Floats = axes("case", "period", "feature")
    """What else is known of the series: changes in its level, holidays, zeros."""
    apart: Floats = axes("case", "member", "period")
    """The error that the candidate would have if the combination came true."""
    relative: Floats = axes("case", "member", "period", "guess")
    """Logs of guesses at the candidate's error over the combination's."""
    history: Floats = axes("case", "step")
    """The latest actuals, as distances from the present level in anchors."""
    forecast: Floats = axes("case", "member", "step")
    """The forecasts on the same scale, thinned unless a network reads them."""

    @property
    def steps(self) -> tuple[int, int]:
        return self.history.shape[1], self.forecast.shape[2]

    def resized(self, steps: tuple[int, int]) -> Self:
        """Return the cases with so many steps of history, cut or padded with NaN, and of forecast."""
        if steps == self.steps:
            return self
        padding = ((0, 0), (max(steps[0] - self.steps[0], 0), 0))
        history = np.pad(self.history, padding, constant_values=np.nan)[:, -steps[0] :]
        return replace(self, history=history, forecast=resampled(self.forecast, steps[1]))

    @property
    def series(self) -> Floats:
        """[case, period, feature] all that is common to the candidates."""
        return np.concatenate([self.guesses, self.context], axis=-1, dtype=np.float32)


@stored("error_examples")
@dataclass(frozen=True)
class LabelledErrors(_ByCase):
    """Cases whose whole horizon is known."""

    cutoff: Ints
    """[case]"""
    cases: ErrorFeatures
    actual: Floats = axes("case", "member", "period")
    issued: Floats = axes("case", "member")
    """The error over the whole horizon that was predicted at the time."""
    priority: Floats = axes("case")
    """When there are too many examples, the lowest go first."""
