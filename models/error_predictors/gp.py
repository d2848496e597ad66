"""A sparse Gaussian process with an ARD kernel and inducing points fixed by k-means.

This is the GP monitoring model of Candela et al. (2020). Its hyperparameters maximise the collapsed
variational bound of Titsias (2009), for n examples and m inducing points:

    log N(y | 0, Q + σ²I) − trace(K − Q) / 2σ²,    Q = Kₙₘ Kₘₘ⁻¹ Kₘₙ
    k(x, x′) = signal · exp(−Σ relevance² · (x − x′)² / 2)

The periods of the horizon are outputs that share the kernel. With an inducing point on the one example, the
bound is the exact likelihood, here of 0 under N(0, 2), less its constant:

>>> point = np.zeros((1, 1))
>>> round(negative_bound(np.zeros(3), point, point, point)[0], 3)  # log(2) / 2
0.347
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.state.storable import stored
from paxcast.models.chunks import chunk_rows
from paxcast.models.error_predictors.cases import ErrorFeatures, sample, unit
from paxcast.models.statistics import mean_known

_MAX_ROWS, _TUNING_ROWS = 20_000, 3000
"""Rows used for the posterior, and for tuning. Tuning reads its rows at every step, so it gets fewer."""
_MAX_INDUCING = 96
"""More points fit finer structure, at a cost that grows with their square."""
_STEPS = 30
"""L-BFGS iterations. More cost time, and overfit the length scales to a small sample."""
_JITTER = 1e-5


@stored("gp_error")
@dataclass(frozen=True)
class SparseGp:
    """A fitted Gaussian process, which predicts errors as multiples of `cases.unit`."""

    centre: Floats
    """[feature]"""
    spread: Floats
    """[feature]"""
    relevance: Floats
    """[feature] the inverse length scales."""
    inducing: Floats
    """[point, feature]"""
    offset: Floats
    """[period] the prior mean."""
    weights: Floats
    """[point, period]"""
    explained: Floats
    """[point, point] k·explained·k is the variance that the data take away from `prior`."""
    prior: float
    """The variance of an error far from all examples: signal and noise."""

    @classmethod
    def fit(cls, cases: ErrorFeatures, actual: Floats, seed: int) -> Self:
        from scipy.optimize import minimize
        from sklearn.cluster import KMeans

        case, candidate, target = sample(cases, actual, _MAX_ROWS, seed)
        x = _inputs(cases)[case, candidate]
        centre = np.nan_to_num(mean_known(x.T))
        spread = np.nan_to_num(np.sqrt(mean_known((x - centre).T ** 2))) + 1e-3
        x, offset = _standardised(x, centre, spread), target.mean(axis=0)
        y = (target - offset).astype(float)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Identical series give fewer distinct points than asked for.
            count = int(np.clip(len(x) // 10, 1, _MAX_INDUCING))
            inducing = KMeans(count, n_init=1, random_state=seed).fit(x[:_TUNING_ROWS]).cluster_centers_

        variance = np.log(y.var() + 1e-4)
        start = np.r_[variance - 1, variance, np.full(x.shape[1], -np.log(2 * x.shape[1]) / 2)]
        best = minimize(
            negative_bound,
            start,
            (x[:_TUNING_ROWS], y[:_TUNING_ROWS], inducing),
            method="L-BFGS-B",
            jac=True,
            bounds=[(value - 5, value + 3) for value in start],
            options={"maxiter": _STEPS},
        ).x
        signal, noise, relevance = np.exp(best[0]), np.exp(best[1]), np.exp(best[2:])
        within = signal * (_kernel(inducing, inducing, relevance) + _JITTER * np.eye(count))
        across = signal * _kernel(inducing, x, relevance)
        posterior = np.linalg.inv(within + across @ across.T / noise)
        weights = signal * posterior @ (across @ y) / noise
        explained = signal**2 * (np.linalg.inv(within) - posterior)
        return cls(centre, spread, relevance, inducing, offset, weights, explained, float(signal + noise))

    def predict(self, cases: ErrorFeatures) -> tuple[Floats, Floats]:
        mean, sd = np.empty((2, *cases.recent.shape))
        for rows in chunk_rows(len(cases)):
            x = _standardised(_inputs(cases.take(rows)), self.centre, self.spread)
            near = _kernel(x.reshape(-1, x.shape[-1]), self.inducing, self.relevance)
            variance = np.maximum(self.prior - ((near @ self.explained) * near).sum(axis=1), 0)
            mean[rows] = (self.offset + near @ self.weights).reshape(*x.shape[:2], -1)
            sd[rows] = np.sqrt(variance).reshape(*x.shape[:2], 1)
        return np.maximum(mean, 0.05) * unit(cases), sd * unit(cases)


def negative_bound(logs: Floats, x: Floats, y: Floats, inducing: Floats) -> tuple[float, Floats]:
    """Return minus the bound per value, and its gradient in the logs of (signal, noise, *relevance)."""
    signal, noise, relevance = np.exp(logs[0]), np.exp(logs[1]), np.exp(logs[2:])
    (rows, outputs), identity = y.shape, np.eye(len(inducing))
    within = signal * (_kernel(inducing, inducing, relevance) + _JITTER * identity)
    across = signal * _kernel(inducing, x, relevance)
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    white = whiten @ across
    gram = white @ white.T
    inner = np.linalg.inv(identity + gram / noise)
    weights = inner @ (white @ y) / noise
    residual = (y - white.T @ weights) / noise
    unexplained = rows * signal - np.trace(gram)
    size = rows * np.log(noise) - np.linalg.slogdet(inner)[1] + unexplained / noise
    value = (outputs * size + (y * residual).sum()) / 2

    by_across = whiten.T @ (outputs / noise * (inner - identity) @ white - weights @ residual.T) * across
    by_within = whiten.T @ (outputs * (inner - identity + gram / noise) + weights @ weights.T) @ whiten
    by_within *= within / 2
    by_signal = by_across.sum() + by_within.sum() + outputs * rows * signal / noise / 2
    by_noise = (
        outputs * (rows - np.trace(identity - inner) - unexplained / noise) - noise * (residual**2).sum()
    )
    distances = _weighted_squares(by_across, inducing, x) + _weighted_squares(by_within, inducing, inducing)
    return float(value / y.size), np.r_[by_signal, by_noise / 2, -(relevance**2) * distances] / y.size


def _weighted_squares(weights: Floats, a: Floats, b: Floats) -> Floats:
    """Return [feature] the sum over i and j of weights[i, j] (a[i] − b[j])²."""
    cross = (a * (weights @ b)).sum(axis=0)
    return np.asarray(weights.sum(axis=1) @ a**2 + weights.sum(axis=0) @ b**2 - 2 * cross)


def _kernel(a: Floats, b: Floats, relevance: Floats) -> Floats:
    a, b = a * relevance, b * relevance
    return np.asarray(np.exp(a @ b.T - (a**2).sum(axis=1)[:, None] / 2 - (b**2).sum(axis=1) / 2))


def _inputs(cases: ErrorFeatures) -> Floats:
    """Return [case, candidate, feature] the series' and candidate's features, averaged over periods."""
    apart = np.arcsinh(cases.apart / cases.anchor[:, None])[..., None]
    own = np.concatenate([cases.relative, apart], axis=-1, dtype=np.float32)
    series, candidate = (mean_known(np.swapaxes(part, -1, -2)) for part in (cases.series, own))
    return np.concatenate([np.repeat(series[:, None], candidate.shape[1], axis=1), candidate], axis=-1)


def _standardised(x: Floats, centre: Floats, spread: Floats) -> Floats:
    return np.clip(np.nan_to_num((x - centre) / spread), -4, 4).astype(float)
