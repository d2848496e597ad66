"""An online Gaussian process with conformal prediction sets (Xu, Lu and Giannakis, 2025).

>>> random = np.random.default_rng(0)
>>> x = random.uniform(0, 10, (1000, 1))
>>> y = np.sin(x[:, 0]) + random.normal(0, 0.1, 1000)
>>> sets = ConformalGP.create(OnlineGP.fit(x[:100], y[:100], features=30), steps="decaying")
>>> covered = [sets.update(point, label) for point, label in zip(x[100:], y[100:])]
>>> round(float(np.mean(covered)), 1)
0.9
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from paxcast.data.arrays import Floats
from paxcast.data.state.storable import stored
from paxcast.models.step_sizes import Steps, StepSizes


@stored("online_gp")
@dataclass
class OnlineGP:
    """Bayesian regression on D sine and D cosine features, which approximates a GP with an RBF kernel.

    With φ(x) = [sin(Vᵀx), cos(Vᵀx)] / √D, a label has the mean φᵀθ and the variance σ² = φᵀΣφ + noise.
    Learning it costs O(D²), however many came before:

        θ ← θ + Σφ · (y − φᵀθ) / σ²,    Σ ← Σ − Σφ φᵀΣ / σ²

    >>> gp = OnlineGP.prior(inputs=1, magnitude=1.0, length=1.0, noise=1.0)
    >>> gp.update(np.zeros((1, 1)), np.array([4.0]))
    >>> [round(float(part[0]), 2) for part in gp.predict(np.zeros((1, 1)))]
    [2.0, 1.5]
    """

    frequencies: Floats
    """[input, D]"""
    weights: Floats
    """[2D] the posterior mean."""
    covariance: Floats
    """[2D, 2D]"""
    noise: float
    """The variance of a label about the function."""

    @classmethod
    def prior(
        cls, inputs: int, magnitude: float, length: float, noise: float, features: int = 200, seed: int = 0
    ) -> Self:
        """The GP with mean 0 and kernel magnitude · exp(−‖x − x′‖² / length²), before any label."""
        frequencies = np.random.default_rng(seed).normal(0, np.sqrt(2) / length, (inputs, features))
        return cls(frequencies, np.zeros(2 * features), magnitude * np.eye(2 * features), noise)

    @classmethod
    def fit(cls, x: Floats, y: Floats, features: int = 200, seed: int = 0) -> Self:
        """Choose the kernel by the exact marginal likelihood of a few hundred points, and learn from them."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

        power, reach = float(np.mean(y**2)) or 1.0, float(np.sqrt(x.var(axis=0).sum())) or 1.0
        kernel = ConstantKernel(power, (1e-3 * power, 1e3 * power)) * RBF(reach, (1e-2 * reach, 1e3 * reach))
        kernel += WhiteKernel(0.1 * power, (1e-7 * power, 10 * power))
        with warnings.catch_warnings():
            # A linear or a pure-noise sample rightly drives a parameter to its bound.
            warnings.simplefilter("ignore", ConvergenceWarning)
            best = GaussianProcessRegressor(kernel, alpha=0).fit(x, y).kernel_
        magnitude, length, noise = np.exp(best.theta).tolist()
        # scikit-learn's kernel has 2·length² where the paper's has length².
        gp = cls.prior(x.shape[1], magnitude, np.sqrt(2) * length, noise, features, seed)
        gp.update(x, y)
        return gp

    def features(self, x: Floats) -> Floats:
        """Map [point, input] to [point, 2D], in the precision of `x` where that is single."""
        angles = x @ self.frequencies.astype(np.result_type(x, np.float32))
        return np.asarray(np.hstack([np.sin(angles), np.cos(angles)]) / float(np.sqrt(angles.shape[1])))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the mean and the variance of the label at each of [point, input]."""
        features = self.features(x)
        return features @ self.weights, ((features @ self.covariance) * features).sum(axis=1) + self.noise

    def update(self, x: Floats, y: Floats) -> None:
        """Learn the labels [point] at [point, input]. Many at once give what one at a time gives."""
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise ValueError("inputs and labels must be finite")
        features = self.features(x).astype(float)
        errors = y - features @ self.weights
        if len(y) <= len(self.weights):
            shared = features @ self.covariance
            root = np.linalg.cholesky(shared @ features.T + self.noise * np.eye(len(y)))
            gain = np.linalg.solve(root, shared)
            self.weights = self.weights + gain.T @ np.linalg.solve(root, errors)
            self.covariance = self.covariance - gain.T @ gain
        else:
            information = self.covariance @ (features.T @ features) / self.noise
            covariance = np.linalg.solve(np.eye(len(self.weights)) + information, self.covariance)
            self.covariance = (covariance + covariance.T) / 2
            self.weights = self.weights + self.covariance @ (features.T @ errors) / self.noise


@stored("conformal_gp")
@dataclass
class ConformalGP:
    """Online prediction sets: the labels whose negative log likelihood is at most a moving threshold q.

        set = mean ± σ · √(2q − log 2πσ²),    q ← q + step · (1[y is outside the set] − α)

    On any sequence with bounded scores, the share of labels outside their sets tends to α = `miss_rate`,
    provided that resets of a decaying step are rare. That is a long-run average, and says nothing of one
    prediction.
    """

    gp: OnlineGP
    miss_rate: float
    threshold: float
    step_sizes: StepSizes

    @classmethod
    def create(cls, gp: OnlineGP, miss_rate: float = 0.1, steps: Steps = "constant") -> Self:
        """Start from the threshold that would be right if the GP knew the function."""
        if not 0 < miss_rate < 1:
            raise ValueError("the miss rate must lie strictly between 0 and 1")
        threshold = float(score(ndtri(miss_rate / 2) * np.sqrt(gp.noise), gp.noise))
        return cls(gp, miss_rate, threshold, StepSizes.create((1,), steps))

    def predict(self, x: Floats) -> tuple[float, float] | None:
        """Return the interval for the label at [input], or None when the set is empty."""
        (mean,), (variance,) = self.gp.predict(x[None])
        reach = radius(self.threshold, variance)
        return (float(mean - reach), float(mean + reach)) if reach else None

    def update(self, x: Floats, y: float) -> bool:
        """Learn the label at [input], and say whether the set held it."""
        (mean,), (variance,) = self.gp.predict(x[None])
        self.gp.update(x[None], np.array([y]))
        outside = score(y - mean, variance) > self.threshold
        step = self.step_sizes.advance(np.array([2 * radius(self.threshold, variance)]))
        self.threshold += float(step[0] * (outside - self.miss_rate))
        return not outside


def score(error: float, variance: float) -> float:
    """The negative log likelihood of a normal error."""
    return float(np.log(2 * np.pi * variance) + error**2 / variance) / 2


def radius(threshold: float, variance: float) -> float:
    """The largest error whose score is within `threshold`, or 0 when even no error is too unlikely."""
    return float(np.sqrt(variance * max(2 * threshold - np.log(2 * np.pi * variance), 0)))
