"""One online random-feature Gaussian process for the whole fleet, which learns from every night's actuals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.chunks import by_chunk
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Effects, Forecaster, Traits
from paxcast.models.online_gp import OnlineGP
from paxcast.models.statistics import median

_SEASONS = 8
"""How far the inputs look back."""
_KERNEL_CASES = 300
"""The exact GP that chooses the kernel costs the cube of this; fewer cases make the kernel noisy."""
_FIT_CASES, _NIGHTLY_CASES = 20_000, 200
"""Their ratio sets how fast new nights outweigh the fit, and each nightly case costs O(D²)."""
_LEAST_NOISE = 1e-3
"""Labels are in units of the series' own variability, so their true noise is near 1."""
_KEPT_DAYS = 366
"""Days of past weights that are kept. A trial from an older origin falls back on the weights as fitted."""
_CLIP = 4.0
"""Inputs and labels are clipped at this many units, since the likelihood is normal."""


@stored("gaussian_process")
@dataclass
class GaussianProcess(Forecaster):
    """Learns the correction to a seasonal baseline, in units of each series' own variability.

    A covariance matrix per series would not fit in memory, so the fleet shares one and the lead is an input.
    """

    # It can be asked for whole distributions, which nothing would put the calendar back on.
    traits = Traits(shared=True, sees="observed", gives_variance=True)

    features: int = 200
    gp: OnlineGP | None = None
    horizon: int = 0
    seed: int = 0
    cutoff: int = 0
    """The last day learned."""
    weights: Floats | None = None
    """[version, 2D] as fitted, then as on each recent day up to the cutoff, so that no origin sees ahead."""
    frozen: bool = False
    """Whether it learns only when it is fitted, as strategies S1 to S6 ask."""

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        fitted = replace(self, gp=None, weights=None, horizon=horizon, seed=seed, cutoff=panel.cutoff)
        x, y = _examples(panel, Cases.sample(panel, horizon, _FIT_CASES, np.random.default_rng(seed)))
        if len(y) >= _KERNEL_CASES // 3:
            fitted.gp = OnlineGP.fit(x[:_KERNEL_CASES], y[:_KERNEL_CASES], self.features, seed)
            if fitted.gp.noise < _LEAST_NOISE:
                # On a short history many cases are drawn twice, and agree as if labels had no noise.
                distinct = np.sort(np.unique(x, axis=0, return_index=True)[1])
                x, y = x[distinct], y[distinct]
                fitted.gp = OnlineGP.fit(x[:_KERNEL_CASES], y[:_KERNEL_CASES], self.features, seed)
            fitted.gp.update(x[_KERNEL_CASES:], y[_KERNEL_CASES:])
            fitted.weights = fitted.gp.weights[None]
        return fitted

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        forecast = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        if self.gp is None or self.weights is None:
            return forecast
        last = len(self.weights) - 1
        for at, version in enumerate(np.clip(last + origins - self.cutoff, 0, last)):
            x, baseline, unit = _inputs(panel, Cases.every(panel, origins[at : at + 1], leads))
            # Unlike a matrix product, einsum rounds a row the same whichever rows come with it.
            features = self.gp.features(x.reshape(-1, x.shape[-1]).astype(np.float32))
            correction = np.einsum("pf,f->p", features, self.weights[version].astype(np.float32))
            forecast[:, at] = (baseline + unit * correction.reshape(baseline.shape))[:, 0]
        return forecast

    def uncertainty(self, panel: Panel, leads: Ints) -> tuple[Floats, Floats]:
        """Return [series, lead] the sd of tonight's log forecasts, and their variance over the noise's."""
        shape = len(panel.ids), len(leads)
        if (gp := self.gp) is None:
            return np.full(shape, np.nan), np.ones(shape)
        x, _, unit = _inputs(panel, Cases.every(panel, np.array([panel.cutoff]), leads))
        variance = by_chunk(lambda some: gp.predict(some.reshape(-1, x.shape[-1]))[1], x).reshape(shape)
        return unit.reshape(len(panel.ids), -1) * np.sqrt(variance), variance / gp.noise

    def roll(self, panel: Panel, effects: Effects | None = None) -> None:
        if self.gp is None or self.weights is None or self.frozen:
            return
        for day in range(self.cutoff + 1, panel.cutoff + 1):
            count = len(panel.ids) * self.horizon
            drawn = np.random.default_rng([self.seed, abs(day)]).permutation(count)[:_NIGHTLY_CASES]
            rows, leads = drawn // self.horizon, drawn % self.horizon + 1
            self.gp.update(*_examples(panel, Cases(rows, day - leads, np.full(len(rows), day))))
            self.weights = np.vstack([self.weights[0], *self.weights[1:][-_KEPT_DAYS:], self.gp.weights])
            self.cutoff = day


def _examples(panel: Panel, cases: Cases) -> tuple[Floats, Floats]:
    if not len(cases.rows):
        return np.empty((0, 0)), np.empty(0)
    x, baseline, unit = _inputs(panel, cases)
    y = (Grid(panel.log, panel.start).at(cases.rows, cases.days) - baseline) / unit
    known = ~np.isnan(y)
    return x[known], np.clip(y[known], -_CLIP, _CLIP)


def _inputs(panel: Panel, cases: Cases) -> tuple[Floats, Floats, Floats]:
    """Return the inputs [*cases, input], the baseline forecast, and the unit in which both differ from it."""
    rows, origins, season = cases.rows, cases.origins, panel.season
    week = max(season, 7)
    first = max(int(origins.min()) - (_SEASONS + 1) * week - panel.start, 0)
    log = Grid(panel.log[:, first:], panel.start + first)
    changes = np.full(log.values.shape, np.nan)
    changes[:, season:] = np.abs(log.values[:, season:] - log.values[:, :-season])
    unit = Grid(changes, log.start).mean(rows, origins - _SEASONS * week + 1, origins) + 0.01

    def level(last: Ints, weeks: int = 1) -> Floats:
        return log.mean(rows, last - weeks * week + 1, last)

    def pattern(day: Ints) -> Floats:
        """How far `day` and the same days of three earlier seasons stood from the week up to each."""
        earlier = [day - back * season for back in range(4)]
        return np.nan_to_num(median([log.at(rows, like) - level(like) for like in earlier]))

    now, like = level(origins), cases.last_like(season)
    baseline = now + pattern(like)
    moves = [log.at(rows, day) - now - pattern(day - season) for day in (origins, origins - 1)]
    moves += [log.at(rows, like) - baseline, baseline - now, level(origins, 4) - now]
    scaled = [np.clip(np.nan_to_num(move / unit), -_CLIP, _CLIP) for move in moves]
    special = [2.0 * panel.calendar.special(day) for day in (cases.days, origins)]
    return np.stack(np.broadcast_arrays(*scaled, *special, 2 / np.sqrt(cases.leads)), axis=-1), baseline, unit
