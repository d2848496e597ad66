"""A split conformal predictive system per lead (Werner et al., 2021), on the fleet's scaled errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from paxcast.data.arrays import Floats, Ints
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.distribution import GRID, Distribution
from paxcast.models.leads import prior_share
from paxcast.models.settled import Settled
from paxcast.models.statistics import conformal_quantiles

_SCORES_A_DAY, _LEAST_SCORES = 96, 10
_PRIOR_SCORES = 400
"""With fewer scores than this the prior shape prevails. A lower number trusts a rough shape sooner."""
_PARTS, _DISAGREEMENT = 4, 4.0
"""A departure from the prior shape counts half when its square is `_DISAGREEMENT` times its variance over
so many parts of the window. The errors of one spell of weather, or one shock, are all in one part."""
_PRIOR_LEADS = 10
"""At a long lead, the scores count half once they span this many times the lead."""
PRIOR_SHAPE: Floats = stdtrit(3, GRID) / 1.1
"""Student's t with 3 degrees of freedom, at a mean size of 1: the shape where scores are too few."""
_BOUNDS = np.sort([PRIOR_SHAPE / 3, 2 * PRIOR_SHAPE], axis=0) + np.array([[-0.6], [0.6]])
"""How far the fleet's shape may stray from that, so that one wild series cannot set everyone's tails."""


@stored("normalised_calibrator")
@dataclass
class PooledCalibrator:
    """Calibrates on the quantiles of error / scale, over the whole fleet and the last `window` days.

    If tonight's score is exchangeable with those in the window, the band between two levels covers at least
    their difference. Series and days are only roughly exchangeable, so coverage is measured, not promised.
    """

    tracked: Ints
    scores: Floats = axes("tracked", "day", "place")
    """A ring buffer, indexed by day % window. A large fleet gives a sample, which changes from day to day."""
    days: Ints = axes("day")
    """The day that each place of the buffer holds."""

    @classmethod
    def create(cls, series: int, tracked: Ints, window: int) -> Self:
        return cls(
            tracked, np.full((len(tracked), window, 0), np.nan, np.float32), np.zeros(window, np.int64)
        )

    def update(self, settled: Settled) -> None:
        at = settled.day % len(self.days)
        self.scores[:, self.days <= settled.day - len(self.days)] = np.nan
        self.days[at] = settled.day
        held = self.scores[:, at, ~np.isnan(self.scores[:, at]).all(axis=0)]
        scores = settled.score if settled.steady is None else settled.score[~settled.steady]
        new = scores[~np.isnan(scores).all(axis=1)].T
        today = np.concatenate([held, new], axis=1)
        if today.shape[1] > _SCORES_A_DAY:
            today = np.random.default_rng(settled.day % 2**32).choice(today, _SCORES_A_DAY, False, axis=1)
        short = today.shape[1] - self.scores.shape[2]
        if short > 0:
            self.scores = np.pad(self.scores, ((0, 0), (0, 0), (0, short)), constant_values=np.nan)
        self.scores[:, at] = np.nan
        self.scores[:, at, : today.shape[1]] = today

    def forget(self, rows: Ints, days: int) -> None:
        """Keep the scores: they belong to the whole fleet, and a series' own change is in its scale."""

    def distribution(self, leads: Ints, point: Floats, scale: Floats) -> Distribution:
        held = np.asarray(~np.isnan(self.scores).all(axis=2))
        in_order = np.argsort(self.days)
        shape = _shape(self.scores, in_order[held[:, in_order].any(axis=0)])
        # A run of long forecasts that were all too low is one event, and no reason to shift the next.
        days = held.sum(axis=1, keepdims=True)
        trust = days / (days + _PRIOR_LEADS * self.tracked[:, None])
        symmetric = PRIOR_SHAPE + trust * ((shape - shape[:, ::-1]) / 2 - PRIOR_SHAPE)
        shape += prior_share(self.tracked)[:, None] * (symmetric - shape)
        return Distribution(leads, point, scale, self.tracked, np.sort(np.clip(shape, *_BOUNDS)))


def _shape(scores: Floats, days: Ints) -> Floats:
    """Return [tracked, grid] the conformal quantiles on `days`, as far as the parts of that span agree."""
    parts = scores[:, days[len(days) % _PARTS :]].reshape(len(scores), _PARTS, -1)
    if parts.shape[-1] < _LEAST_SCORES:
        return np.tile(PRIOR_SHAPE, (len(scores), 1))
    parts.sort()
    count = (~np.isnan(parts)).sum(axis=-1)
    found = conformal_quantiles(parts, count, GRID)
    # Beyond the scores, the prior shape holds.
    lowest, highest = parts[..., :1], np.take_along_axis(parts, count[..., None] - 1, axis=-1)
    found = np.where(found == -np.inf, np.fmin(lowest, PRIOR_SHAPE), found)
    found = np.where(found == np.inf, np.fmax(highest, PRIOR_SHAPE), found)
    departures = np.where(count[..., None] < _LEAST_SCORES, 0, found - PRIOR_SHAPE)
    mean, variance = departures.mean(axis=1), departures.var(axis=1, ddof=1)
    # A few hundred overlapping errors make a rough shape, so a small fleet's is drawn toward the smooth one.
    total = count.sum(axis=1, keepdims=True)
    trust = total**2 / (total**2 + _PRIOR_SCORES**2) * mean**2 / (mean**2 + _DISAGREEMENT * variance + 1e-12)
    return np.asarray(PRIOR_SHAPE + trust * mean)
