"""The features that error predictors read, the examples they learn from, and their predictions."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.state.axes import axes, realign
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.settings import Target
from paxcast.models.statistics import mean_known

FLOOR = 1e-3
"""Added to an error before dividing by it or taking its log."""
_MAX_RATIO = 8.0
"""Cap on an error in units. Without it a few shocks would dominate the squared error."""
GUESSES = (
    *("last", "recent", "usual", "latest"),
    *("naive_lately", "naive_usually", "weekly_1", "weekly_4", "weekly_16", "daily", "yearly"),
    *("year_ago", "two_years_ago", "disagreement", "from_naive", "from_last_year"),
)
"""The names of `ErrorFeatures.guesses`, in their stored order. `features.describe` defines each."""


def resampled(values: Floats, steps: int) -> Floats:
    """Take `steps` evenly spaced places of the last axis."""
    return values[..., np.linspace(0, values.shape[-1] - 1, steps).round().astype(int)]


class _ByCase:
    """A dataclass whose every field has the case as its first axis."""

    def take(self, rows: Ints | Flags | slice) -> Self:
        return realign(self, "case", np.arange(len(self))[rows])

    def join(self, other: Self) -> Self:
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        joined = (a.join(b) if isinstance(a, _ByCase) else np.concatenate([a, b]) for a, b in parts)
        return type(self)(*joined)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))


@stored("error_cases")
@dataclass(frozen=True)
class ErrorFeatures(_ByCase):
    """Features of some cases. A case is one series at one cutoff, with every candidate's forecast.

    The combination comes last. The others are unnamed, so a predictor survives any change to the pool.
    """

    anchor: Floats = axes("case", "period")
    """A first guess at the combination's error, always positive. Features are relative to it."""
    recent: Floats = axes("case", "member", "period")
    """The mean of recent errors, or a stand-in for a newcomer. NaN exactly where there is no forecast."""
    last: Floats = axes("case", "member", "period")
    """The error over the latest whole horizon, with the same stand-in."""
    guesses: Floats = axes("case", "period", "guess")
    """Other estimates of that error (past errors, volatility, disagreement), as log ratios to `anchor`."""
    context: Floats = axes("case", "period", "feature")
    """Further features of the series: changes in its level, holidays and zeros."""
    apart: Floats = axes("case", "member", "period")
    """The candidate's distance from the combination: its error if the combination were exactly right."""
    relative: Floats = axes("case", "member", "period", "guess")
    """Estimates of the log ratio of the candidate's error to the combination's."""
    history: Floats = axes("case", "step")
    """The latest actuals, less the present level and divided by `anchor`."""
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

    def named(self, *guesses: str) -> Floats:
        """Return [case, period, guess] some of the `guesses`."""
        return self.guesses[..., [GUESSES.index(name) for name in guesses]].astype(np.float32)

    @property
    def series(self) -> Floats:
        """Return [case, period, feature] the features that all candidates share."""
        return np.concatenate([self.guesses, self.context], axis=-1, dtype=np.float32)


@stored("error_examples")
@dataclass(frozen=True)
class LabelledErrors(_ByCase):
    """Training examples: cases whose whole horizon is known, with their actual errors."""

    cutoff: Ints = axes("case")
    cases: ErrorFeatures = axes()
    actual: Floats = axes("case", "member", "period")
    issued: Floats = axes("case", "member")
    """The error over the whole horizon that was predicted at the time."""
    priority: Floats = axes("case")
    """When there are too many examples, those of lowest priority are dropped."""


@stored("predicted_errors")
@dataclass(frozen=True)
class Predicted:
    """One night's predicted errors, for each candidate's forecast. NaN where it made none."""

    cutoff: int
    target: Target
    candidates: list[str]
    mean: Floats = axes("series", "member")
    sd: Floats = axes("series", "member")
    low: Floats = axes("series", "member")
    high: Floats = axes("series", "member")
    period_mean: Floats = axes("series", "member", "period")
    period_sd: Floats = axes("series", "member", "period")
    period_low: Floats = axes("series", "member", "period")
    period_high: Floats = axes("series", "member", "period")
    period_recent: Floats = axes("series", "member", "period")
    """The mean of recent errors, for selection by the recent-error rule."""


def unit(cases: ErrorFeatures) -> Floats:
    """Return [case, candidate, period] the unit of the networks' and the Gaussian process's targets."""
    return np.asarray((cases.anchor[:, None] + cases.recent + FLOOR) / 2)


def sample(cases: ErrorFeatures, actual: Floats, most: int, seed: int) -> tuple[Ints, Ints, Floats]:
    """Sample scored (case, candidate) pairs, and return them with their [row, period] errors in units.

    A period that was not scored takes the row's mean.
    """
    ratio = np.minimum(actual / unit(cases), _MAX_RATIO)
    mean = mean_known(ratio)
    scored = np.flatnonzero(~np.isnan(mean))
    drawn = np.random.default_rng(seed).choice(scored, min(most, len(scored)), replace=False)
    case, candidate = np.unravel_index(drawn, mean.shape)
    return case, candidate, np.where(np.isnan(ratio), mean[..., None], ratio)[case, candidate]
