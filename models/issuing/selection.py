"""Switching or re-weighting models per series and period of the horizon, without refitting any.

This is the dynamic selection of Candela et al. (2020), which takes the lowest predicted error in each period.
The weighted rule instead gives each member with r = its error / the combination's < 1 − margin the weight
r⁻⁸ − 1, against 1 for the combination.

>>> errors = np.array([[[0.1, 0.3], [0.2, 0.2]]])  # [series, a member and the combination, period]
>>> _choose(errors, np.zeros(errors.shape, bool), ErrorSettings(selection="best"))[0, 0].tolist()
[1.0, 0.0]
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.cases import Predicted
from paxcast.models.error_predictors.measure import period_edges
from paxcast.models.error_predictors.ranking import Rank, rank
from paxcast.models.error_predictors.settings import ErrorSettings
from paxcast.models.statistics import mean_known

_WEIGHT_POWER = 8
"""Weights go as the error ratio to minus this power. Higher nears a plain switch, and trusts noise more."""
_SMALLEST_SHARE = 0.05
"""A smaller share hardly moves the forecast, and would make the choice hard to read."""
_MEMBERS_NAMED = 3


@dataclass(frozen=True)
class Selected:
    """What one selection did. Arrays and lists follow `rows`."""

    rows: Ints
    changed: Flags
    old: list[str]
    new: list[str]
    before: Floats
    """The predicted error of the old choice; for a blend, the weighted mean of its parts'."""
    after: Floats
    predicted: Predicted
    edges: Ints

    @cached_property
    def ranking(self) -> list[Rank]:
        """The candidates by predicted error over the whole fleet and horizon, best first."""
        return rank(self.predicted.mean, self.predicted.candidates)

    @cached_property
    def period_rankings(self) -> list[list[Rank]]:
        """The same for each period."""
        periods = np.moveaxis(self.predicted.period_mean, -1, 0)
        return [rank(errors, self.predicted.candidates) for errors in periods]

    def metrics(self) -> dict[str, dict[str, float]]:
        """Return each candidate's figures over the whole horizon, and in each period."""
        error = f"predicted_{self.predicted.target}"
        found = {r.model: {error: r.mean, "sd": r.sd, "p_value": r.p_value} for r in self.ranking}
        for first, last, ranking in zip(
            self.edges[:-1] + 1, self.edges[1:], self.period_rankings, strict=True
        ):
            for place, r in enumerate(ranking, 1):
                figures = {"rank": float(place), error: r.mean, "p_value": r.p_value}
                found[r.model] |= {f"days_{first}_{last}_{name}": value for name, value in figures.items()}
        return found

    def lines(self) -> list[str]:
        """Give each period's ranking, such as "Days 1–7: ses ≈ damp < holt", where ≈ is a Wilcoxon tie."""
        return [
            f"Days {first}–{last}: "
            + "".join(f"{r.model} {'≈' if r.tied_with_next else '<'} " for r in ranking)[:-3]
            for first, last, ranking in zip(
                self.edges[:-1] + 1, self.edges[1:], self.period_rankings, strict=True
            )
        ]


@stored("selection")
@dataclass
class Selection:
    """The share of each forecast that is taken from the combination and given to a member."""

    edges: Ints
    made: Ints = axes("series", fill=NEVER)
    """The cutoff of the series' latest change or renewal."""
    shares: Floats | None = axes("series", "member", "period", fill=0, default=None)
    """The last candidate, the combination, has 0 here and gets what is left. So does a removed member's."""

    @classmethod
    def create(cls, series: int, horizon: int, settings: ErrorSettings) -> Self:
        return cls(period_edges(horizon, settings.periods), np.full(series, NEVER))

    def apply(self, paths: Floats, leads: Ints) -> tuple[Floats, Ints]:
        """Blend `paths` [series, candidate, lead]; return the blend and the candidate with most weight."""
        point = paths[:, -1].copy()
        chosen = np.full(point.shape, paths.shape[1] - 1)
        if self.shares is None or self.shares.shape[1] != paths.shape[1]:
            return point, chosen
        rows = np.flatnonzero(self.shares.any(axis=(1, 2)))
        periods = np.searchsorted(self.edges[1:-1], leads, side="left")
        gaps = paths[rows] - paths[rows, -1:]
        known = np.isfinite(gaps)
        shares = np.where(known, self.shares[rows][..., periods], 0)
        point[rows] += (shares * np.where(known, gaps, 0)).sum(axis=1)
        chosen[rows] = _with_combination(shares).argmax(axis=1)
        return point, chosen

    def in_use(self, predicted: Predicted) -> Ints:
        """[series] the candidate that carries most of the forecast over the whole horizon."""
        if self.shares is None or self.shares.shape != predicted.period_mean.shape:
            return np.full(len(self.made), len(predicted.candidates) - 1)
        shares = np.where(np.isnan(predicted.period_mean), 0, self.shares)
        return np.asarray((_with_combination(shares) @ np.diff(self.edges)).argmax(axis=1))

    def due(self, cutoff: int, settings: ErrorSettings) -> Ints:
        """Return the rows whose selection has run its term. Passing them to `select` renews or ends it."""
        if self.shares is None:
            return np.empty(0, dtype=np.int64)
        ended = (cutoff - self.made >= settings.hold_days) | (settings.selection == "off")
        return np.flatnonzero(self.shares.any(axis=(1, 2)) & ended)

    def select(
        self, rows: Ints, predicted: Predicted, cutoff: int, settings: ErrorSettings, keep: bool = False
    ) -> Selected:
        """Choose again for `rows`, or only rank the candidates if the choice is to `keep`.

        It does not flap: a series changes at most once in `hold_days`, and a member needs the whole margin
        to come in but only half of it to stay.
        """
        rows = np.asarray(rows, dtype=np.int64)
        if self.shares is None or self.shares.shape != predicted.period_mean.shape:
            self.edges = period_edges(int(self.edges[-1]), predicted.period_mean.shape[2])
            self.shares = np.zeros(predicted.period_mean.shape, dtype=np.float32)
        old, errors = self.shares[rows], predicted.period_mean[rows]
        judged = predicted.period_recent[rows] if settings.selection == "recent" else errors
        free = (cutoff - self.made[rows] >= settings.hold_days) | (settings.selection == "off")
        free &= not keep
        new = np.where(free[:, None, None], _choose(judged, old > 0, settings), old)
        changed = (new != old).any(axis=(1, 2))
        self.shares, self.made = self.shares.copy(), self.made.copy()
        self.shares[rows] = new
        self.made[rows[changed | (free & new.any(axis=(1, 2)))]] = cutoff
        words = [
            [self._describe(row, predicted.candidates) for row in _with_combination(part)]
            for part in (old, new)
        ]
        before, after = (self._expected(part, errors) for part in (old, new))
        return Selected(rows, changed, words[0], words[1], before, after, predicted, self.edges)

    def _expected(self, shares: Floats, errors: Floats) -> Floats:
        by_period = errors[:, -1] + np.nansum(shares * (errors - errors[:, -1:]), axis=1)
        return mean_known(by_period, np.diff(self.edges))

    def _describe(self, weights: Floats, candidates: list[str]) -> str:
        """Describe [candidate, period] weights, such as "ses for days 1–7, combination for days 8–14"."""
        blends = []
        for column in weights.T:
            parts = [at for at in np.argsort(-column, kind="stable") if column[at] > 0.005]
            shares = [f"{column[at]:.0%} {candidates[at]}" for at in parts]
            if len(parts) > _MEMBERS_NAMED + 1:
                shares[_MEMBERS_NAMED:] = [f"{column[parts[_MEMBERS_NAMED:]].sum():.0%} others"]
            blends.append(candidates[parts[0]] if len(parts) == 1 else " + ".join(shares))
        if len(set(blends)) == 1:
            return blends[0]
        spans = zip(blends, self.edges[:-1] + 1, self.edges[1:], strict=True)
        return ", ".join(f"{blend} for days {first}–{last}" for blend, first, last in spans)


def _choose(errors: Floats, held: Flags, settings: ErrorSettings) -> Floats:
    """Return the members' shares, given [row, candidate, period] errors and the members in use."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = errors / errors[:, -1:] * np.where(held, 1 - settings.margin / 2, 1)
    better = (ratio < 1 - settings.margin) & (settings.selection != "off")
    better[:, -1] = False
    if settings.selection in ("weighted", "by-hand"):
        weights = np.where(better, np.maximum(ratio, 0.01) ** -_WEIGHT_POWER - 1, 0)
        shares = weights / (1 + weights.sum(axis=1, keepdims=True))
        return np.where(shares >= _SMALLEST_SHARE, shares, 0).astype(np.float32)
    best = np.where(better, ratio, np.inf).argmin(axis=1, keepdims=True)
    return np.asarray(better & (np.arange(errors.shape[1])[:, None] == best), dtype=np.float32)


def _with_combination(shares: Floats) -> Floats:
    """Give the combination, last on axis 1, what the members leave."""
    return np.concatenate([shares[:, :-1], 1 - shares[:, :-1].sum(axis=1, keepdims=True)], axis=1)
