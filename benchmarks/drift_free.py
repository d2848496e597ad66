"""Simulated fleets in which nothing changes, but whose errors are far from independent and normal."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from paxcast.data.panel import Panel

START = 16_436
"""2015-01-01"""

Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def autoregressive(rng: np.random.Generator, shape: tuple[int, int], memory: float) -> np.ndarray:
    """AR(1) noise of unit variance."""
    noise = rng.standard_normal((shape[0], shape[1] + 200))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, 200:]


def _weekly(rng, shape):
    return rng.normal(0, 0.25, (shape[0], 7))[:, np.arange(shape[1]) % 7]


def _yearly(rng, shape):
    return np.sin(2 * np.pi * (np.arange(shape[1]) / 365.25 + rng.random((shape[0], 1))))


def _seasonal(rng, shape):
    """Ten times busier in summer, and twice as noisy in winter and at weekends."""
    year, weekend = _yearly(rng, shape), np.arange(shape[1]) % 7 < 2
    noise = 0.15 * 2 ** (weekend - year / 2) * autoregressive(rng, shape, 0.5)
    return np.exp(7 + 1.15 * year + _weekly(rng, shape) + noise)


def _gappy(rng, shape):
    y = np.exp(6 + _weekly(rng, shape) + 0.15 * autoregressive(rng, shape, 0.7))
    return np.where(rng.random(shape) < 0.3, np.nan, y)


FLEETS: dict[str, Draw] = {
    "independent": lambda rng, shape: np.exp(6 + _weekly(rng, shape) + rng.normal(0, 0.15, shape)),
    "autocorrelated, 0.7": lambda rng, shape: np.exp(6 + 0.15 * autoregressive(rng, shape, 0.7)),
    "autocorrelated, 0.95": lambda rng, shape: np.exp(6 + 0.15 * autoregressive(rng, shape, 0.95)),
    "random walk": lambda rng, shape: np.exp(9 + rng.normal(0, 0.03, shape).cumsum(axis=1)),
    "heavy tails": lambda rng, shape: np.exp(6 + lfilter([0.07], [1, -0.6], rng.standard_t(3, shape))),
    "seasonal": _seasonal,
    "counts": lambda rng, shape: rng.poisson(
        np.exp(1.5 + _weekly(rng, shape) + 0.4 * _yearly(rng, shape) + 0.3 * autoregressive(rng, shape, 0.8))
    ),
    "mostly zeros": lambda rng, shape: rng.poisson(0.2 * np.exp(0.7 * autoregressive(rng, shape, 0.8))),
    "gaps": _gappy,
    "common weather": lambda rng, shape: np.exp(
        6 + 0.1 * autoregressive(rng, (1, shape[1]), 0.8) + rng.normal(0, 0.1, shape)
    ),
}


def fleet(name: str, series: int, days: int, seed: int = 0) -> Panel:
    y = FLEETS[name](np.random.default_rng(seed), (series, days)).astype(float)
    return Panel(np.array([f"s{row:05}" for row in range(series)], dtype=object), START, y)
