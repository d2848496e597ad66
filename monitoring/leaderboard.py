"""The leaderboard: the errors of each member, the combination and the baselines, on the same recent days."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes, positions, realign
from paxcast.data.state.storable import stored
from paxcast.models.issuing.issuer import COMBINATION, Issuer
from paxcast.models.settled import Settled
from paxcast.monitoring.baselines import BASELINES, baseline_forecasts
from paxcast.monitoring.lead_ranges import lead_ranges

_DAYS = 91
"""The latest days with scores that count. More would be steadier, and slower to show a change."""
_MADE, _ERROR, _PAIRED, _INSIDE = _SUMS = range(4)
"""For each model: its forecasts, their absolute error, the combination's error on the same ones, and for the
combination how many actuals fell inside its 90% range."""


@stored("leaderboard")
@dataclass(frozen=True)
class Leaderboard:
    """Sums over the series for each recent day. Those of several shards add up."""

    since: int = NEVER
    """Earlier days would be dropped before the first night, so the warm-up does not score them."""
    models: list[str] = field(default_factory=list)
    """The combination, the baselines, and then the members."""
    days: Ints = field(default_factory=lambda: np.arange(0))
    sums: Floats | None = axes("day", "model", "tracked", "sum", fill=0, default=None)
    kept: int = _DAYS

    @classmethod
    def create(cls, panel: Panel) -> Self:
        seen = np.flatnonzero(~np.isnan(panel.sample.y).all(axis=0))
        kept = panel.frequency.steps(_DAYS, least=12)
        return cls(panel.sample.start + int(seen[-kept:][0]), kept=kept)

    def updated(self, settled: Settled, panel: Panel, members: Sequence[str]) -> Self:
        """Add one day's errors. A member that has left the pool is dropped."""
        if settled.day < self.since:
            return self
        rows, cutoffs = np.arange(len(panel.ids))[:, None], settled.day - settled.leads
        plain = baseline_forecasts(panel, rows, cutoffs, np.array(settled.day))
        own = np.expm1(settled.members) * np.asarray(settled.unit, np.float32)[..., None]
        errors = np.concatenate([settled.point[..., None], plain, own], axis=-1, dtype=np.float32)
        errors = np.abs(errors - settled.y[:, None, None].astype(np.float32))
        made = ~np.isnan(errors + errors[..., :1])
        if not made.any():
            return self
        errors[~made] = 0
        sums = np.zeros((errors.shape[2], errors.shape[1], len(_SUMS)))
        sums[..., _MADE], sums[..., _ERROR] = made.sum(axis=0).T, errors.sum(axis=0, dtype=float).T
        sums[..., _PAIRED] = (made * errors[..., :1]).sum(axis=0, dtype=float).T
        sums[0, :, _INSIDE] = (np.abs(settled.pit - 0.5) <= 0.45).sum(axis=0)
        return replace(self, models=_names(members), days=np.array([settled.day]), sums=sums[None]).plus(self)

    def plus(self, other: "Leaderboard") -> Self:
        """Add another's sums for the models of this one, and keep the latest days."""
        if self.sums is None or other.sums is None:
            return replace(self, **vars(other)) if self.sums is None else self
        if other.models != self.models:
            other = realign(other, "model", positions(other.models, self.models))
        days = np.union1d(self.days, other.days)
        sums = np.zeros((len(days), *self.sums.shape[1:]))
        for part in (self, other):
            sums[np.searchsorted(days, part.days)] += np.asarray(part.sums)
        return replace(self, days=days[-self.kept :], sums=sums[-self.kept :])


@dataclass(frozen=True)
class Standings:
    """A night's leaderboard, with the weights that its members had that night."""

    board: Leaderboard
    members: list[str]
    tracked: Ints
    weights: Floats
    """[member, tracked] each series' weights times its forecast, summed. So large series count for more."""
    first_cutoff: int
    """Forecasts from before it belong to the warm-up."""

    @classmethod
    def of(
        cls, board: Leaderboard, issuer: Issuer, members: Floats, point: Floats, first_cutoff: int
    ) -> Self:
        """Take the weights behind tonight's `point` [series, lead], made of `members` [series, lead, ...]."""
        tracked, selection = issuer.combination.tracked, issuer.selection
        given = ~np.isnan(members[:, tracked - 1])
        weights = issuer.weights() * given
        weights /= np.maximum(weights.sum(axis=-1, keepdims=True), np.finfo(np.float32).tiny)
        if selection.shares is not None:
            periods = np.searchsorted(selection.edges[1:-1], tracked)
            chosen = selection.shares[:, :-1, periods].transpose(0, 2, 1) * given
            weights = chosen + (1 - chosen.sum(axis=-1, keepdims=True)) * weights
        summed = np.einsum("slm,sl->ml", weights, np.nan_to_num(point[:, tracked - 1]), dtype=float)
        return cls(board, issuer.champion.pool.names, tracked, summed, first_cutoff)

    def plus(self, other: "Standings") -> Self:
        """Add another shard's."""
        return replace(self, board=self.board.plus(other.board), weights=self.weights + other.weights)

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows of the `leaderboard` table, best first within each range of leads.

        A model that made only some of the forecasts is compared with the combination on those. Its `mae` is
        the combination's over all forecasts times that ratio, so easy days or small series do not flatter it.
        """
        names, board = _names(self.members), self.board
        sums = realign(board, "model", positions(board.models, names)).sums
        if sums is None:
            return []
        rows = []
        for label, leads in lead_ranges(int(self.tracked[-1])).items():
            columns = np.isin(self.tracked, leads)
            by_day, weights = sums[:, :, columns], self.weights[:, columns].sum(axis=1)
            total, scored = by_day.sum(axis=(0, 2)), by_day[..., _MADE] > 0
            warm_up = board.days[:, None] - self.tracked[columns] < self.first_cutoff
            made, error, paired, inside = total.T
            with np.errstate(divide="ignore", invalid="ignore"):
                mae = np.where(paired > 0, error / paired * error[0] / made[0], error / made)
                figures = {
                    "mae": mae,
                    "relative_mae": mae / mae[names.index(BASELINES[0])],
                    "weight": np.append(np.full(len(names) - len(weights), np.nan), weights / weights.sum()),
                    "share_forecast": made / made[0],
                    "coverage": np.where(np.arange(len(names)) == 0, inside / made, np.nan),
                }
            days = {
                "days": scored.any(axis=2).sum(axis=0),
                "warm_up_days": (scored & warm_up[:, None]).any(axis=2).sum(axis=0),
            }
            rows += [
                {"model": names[at], "leads": label}
                | {name: float(v[at]) if np.isfinite(v[at]) else None for name, v in figures.items()}
                | {name: int(counts[at]) for name, counts in days.items()}
                for at in np.argsort(mae, kind="stable")
            ]
        return rows


def _names(members: Sequence[str]) -> list[str]:
    """Name the models. A member may share a baseline's name, but sees the calendar, and so differs."""
    return [COMBINATION, *BASELINES, *(f"{name} (member)" if name in BASELINES else name for name in members)]
