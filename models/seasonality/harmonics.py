"""A robust harmonic regression: a slow level, a yearly shape, and a week that changes with the season.

    log(1 + y) = level(day) + Σₖ (aₖ sin kθ + bₖ cos kθ) + weekday + weekday × the first two harmonics

θ goes round once a year. The level is linear between knots, and is there only to keep trends and shocks out
of the other terms. All penalties are in units of the series' own noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.models.statistics import quantile

HARMONICS = 14
"""Yearly harmonics. More follow a short season more closely, and the weather of past years too."""
YEARLY, WEEKDAYS, _INTERACTIONS = 2 * HARMONICS, 7, 4
TERMS = YEARLY + WEEKDAYS * (1 + _INTERACTIONS)
"""The yearly terms, the weekdays by day % 7, and then each weekday's own harmonics."""

YEAR_DAYS = 365.25
_KNOT_DAYS = 28
_ROUNDS = 5
_HALF_LIFE = 730
"""The age at which a day counts half. Shorter follows a changing year sooner, and averages fewer years."""
_YEARLY_PENALTY, _INTERACTION_PENALTY, _WEEKDAY_PENALTY = 0.3, 5.0, 0.3
_EVENT_PENALTY = 0.3
_LEVEL_PENALTY, _JUMP = 15.0, 0.5
"""A step of the level beyond `_JUMP` times the noise is penalised less and less, so a shock is no season."""
_HUBER = 1.0
_LONG_WAVES = 4
"""The harmonic at which accidents have twice the power that the residuals show. Below it they have more."""
_LEVEL_DISTANCE = 0.2
"""A stretch whose level is this far from the present one, beyond half the noise, counts half."""
_NOISE_DAYS, _NOISE_POWER = 57, 2.0
_LEAST_NOISE = 0.004
_FULL_YEAR = 350
"""With a shorter history a trend cannot be told from the year, so the yearly shape stays at its prior."""
_ANGLES = 2 * np.pi / YEAR_DAYS * np.outer(np.arange(1, HARMONICS + 1), np.arange(4 * YEAR_DAYS))
_FOURIER = np.stack([np.sin(_ANGLES), np.cos(_ANGLES)], axis=1).reshape(YEARLY, -1)
"""[term, day] over four years, after which it repeats."""


@dataclass(frozen=True)
class HarmonicFit:
    """The coefficients of a fit, with what the holiday terms need of its residuals."""

    coefficients: Floats
    """[series, term]"""
    residuals: Floats
    """[series, day]"""
    noise: Floats
    """[series, day] the mean absolute residual of the weeks around."""
    weights: Floats
    """[series, day] by age and noise, before outliers are weighted down."""
    events: Floats
    """[series, day] the effect of the long events."""


def fit_harmonics(
    log: Floats,
    days: Ints,
    trust: Floats,
    prior: Floats,
    pull: float = 1.0,
    events: Floats | None = None,
    rounds: int = _ROUNDS,
) -> HarmonicFit:
    """Fit [series, day] values, counting each day by its `trust`.

    The terms are drawn toward `prior` [series, term], with `pull` times the usual penalty. Long `events`
    [event, day] are fitted too, lest they pass for a season.
    """
    seen, events = ~np.isnan(log), np.zeros((0, len(days))) if events is None else events
    centre = np.nansum(log, axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    place = (days[-1] - days) / _KNOT_DAYS
    knots, first = int(place[0]) + 2, len(events)
    level_terms = np.maximum(1 - np.abs(place - np.arange(knots)[:, None]), 0)
    design = np.vstack([events, _fourier_terms(days), _weekday_terms(days, days % 7), level_terms])
    target = np.where(seen, log - centre - prior @ design[first : first + TERMS], 0.0)
    age = np.where(seen, trust * 0.5 ** ((days[-1] - days) / _HALF_LIFE), 0.0)
    weights, robust, step_penalty = age, age, np.full((len(log), knots - 1), _LEVEL_PENALTY)
    penalty = np.hstack([np.full((len(log), first), _EVENT_PENALTY), _penalties(seen, knots, pull)])
    every, steps = np.arange(len(design)), first + TERMS + np.arange(knots - 1)
    grams = _gram_matrices(design, first + YEARLY)
    for _ in range(rounds):
        gram = grams(robust)
        gram[:, every, every] += penalty
        for row, column, sign in ((0, 0, 1), (1, 1, 1), (0, 1, -1), (1, 0, -1)):
            gram[:, steps + row, steps + column] += sign * step_penalty
        solved = np.linalg.solve(gram, ((robust * target) @ design.T)[..., None])[..., 0]
        sizes, terms, level = np.split(solved, [first, first + TERMS], axis=1)
        residuals = target - solved @ design
        noise, usual = local_noise(np.abs(residuals), seen * trust)
        alike = _level_weights(level, usual)
        weights = age * np.minimum(usual / noise, 1) ** _NOISE_POWER * alike[:, np.rint(place).astype(int)]
        robust = weights / np.maximum(np.abs(residuals) / (_HUBER * noise), 1)
        step_penalty = _LEVEL_PENALTY / (1 + (np.diff(level) / (_JUMP * usual)) ** 2)
        step_penalty *= np.minimum(alike[:, 1:], alike[:, :-1])
    terms[:, :YEARLY] *= _beyond_chance(terms[:, :YEARLY], np.clip(residuals, -3 * noise, 3 * noise), weights)
    return HarmonicFit(prior + terms, np.where(seen, residuals, np.nan), noise, weights, sizes @ events)


def _beyond_chance(harmonics: Floats, residuals: Floats, weights: Floats) -> Floats:
    """Return [series, term] the share of each yearly harmonic to keep, by its power over that of accidents.

    Spells of weather and other accidents make waves too, most of all long ones, and within a year or two they
    do not average out. The residuals say how large they are.
    """
    shares = weights / (weights.sum(axis=1, keepdims=True) + 1e-9)
    variance = (shares * residuals**2).sum(axis=1, keepdims=True) * days_per_error(residuals * shares**0.5)
    years = (weights > 0).sum(axis=1, keepdims=True) / YEAR_DAYS
    chance = 2 * variance * np.square(shares).sum(axis=1, keepdims=True) / np.maximum(years / 2, 1)
    power = np.square(harmonics).reshape(-1, HARMONICS, 2).mean(axis=2)
    ratio = power / (chance * (1 + (_LONG_WAVES / np.arange(1, HARMONICS + 1)) ** 2) + 1e-12)
    ratio = np.pad(ratio, ((0, 0), (1, 1)), mode="edge")
    ratio = (ratio[:, :-2] + 2 * ratio[:, 1:-1] + ratio[:, 2:]) / 4
    return np.repeat(ratio**2 / (ratio**2 + 1), 2, axis=1)


def _gram_matrices(design: Floats, dense: int) -> Callable[[Floats], Floats]:
    """Return what turns weights [series, day] into X W Xᵀ for a design [term, day].

    After the first `dense` terms, only a few are nonzero on any day, which saves most of the work.
    """
    days, terms = np.nonzero(design[dense:].T)
    edges, values = np.searchsorted(days, np.arange(design.shape[1] + 1)), design[dense + terms, days]
    full = np.ascontiguousarray(design[:dense].T)
    return lambda weights: _sum_products(full, edges, dense + terms, values, weights, len(design))


@compiled
def _sum_products(
    full: Floats, edges: Ints, terms: Ints, values: Floats, weights: Floats, size: int
) -> Floats:
    """A day has the terms of `full` [day, term], and the `terms` and `values` between its two `edges`."""
    out, dense = np.zeros((len(weights), size, size)), full.shape[1]
    weighted = np.empty(full.shape)
    for row in range(len(weights)):
        for day in range(len(full)):
            for column in range(dense):
                weighted[day, column] = weights[row, day] * full[day, column]
            for at in range(edges[day], edges[day + 1]):
                term, value = terms[at], values[at]
                for column in range(dense):
                    out[row, term, column] += value * weighted[day, column]
                for other in range(edges[day], at + 1):
                    out[row, term, terms[other]] += value * weights[row, day] * values[other]
        corner = full.T @ weighted
        for term in range(size):
            for column in range(term + 1):
                product = corner[term, column] if term < dense else out[row, term, column]
                out[row, term, column] = out[row, column, term] = product
    return out


def yearly(coefficients: Floats, days: Ints) -> Floats:
    """Return [series, day] the yearly shape."""
    return _weighted_sum(coefficients[:, :YEARLY], _fourier_terms(days))


def weekly(coefficients: Floats, days: Ints, acts_as: Ints | None = None) -> Floats:
    """Return [series, day] the effect, at that time of year, of each day's weekday or the one it acts as."""
    terms = _weekday_terms(days, days % 7 if acts_as is None else acts_as)
    return _weighted_sum(coefficients[:, YEARLY:], terms)


def _weekday_terms(days: Ints, weekdays: Ints) -> Floats:
    """Return [term, day]: an indicator of each weekday, and then its products with the first harmonics."""
    indicators = np.arange(WEEKDAYS)[:, None] == weekdays
    seasonal = indicators[:, None] * _fourier_terms(days, _INTERACTIONS)
    return np.vstack([indicators, *seasonal])


def _weighted_sum(coefficients: Floats, terms: Floats) -> Floats:
    """Multiply the matrices by einsum, which rounds a series the same whichever others come with it."""
    return np.asarray(np.einsum("st,td->sd", coefficients, np.ascontiguousarray(terms)))


def _fourier_terms(days: Ints, terms: int = YEARLY) -> Floats:
    """Return [term, day]: the sine and the cosine of each harmonic in turn."""
    return _FOURIER[:terms].take(days % _FOURIER.shape[1], axis=1)


def _penalties(seen: Floats, knots: int, pull: float) -> Floats:
    span = seen.shape[1] - seen.argmax(axis=1) - seen[:, ::-1].argmax(axis=1)
    penalty = np.full((len(seen), TERMS + knots), 1e-6)
    penalty[:, :YEARLY] = _YEARLY_PENALTY * np.repeat(np.arange(1, HARMONICS + 1), 2) ** 2 * pull
    penalty[:, YEARLY : YEARLY + WEEKDAYS] = _WEEKDAY_PENALTY * pull
    penalty[:, YEARLY + WEEKDAYS : TERMS] = _INTERACTION_PENALTY * pull
    penalty[span < _FULL_YEAR, :YEARLY] = penalty[span < _FULL_YEAR, YEARLY + WEEKDAYS : TERMS] = 1e9
    return penalty


def _level_weights(level: Floats, noise: Floats) -> Floats:
    """Weigh [series, knot] by how near the level was to the last year's. A lockdown has its own seasons."""
    lately = np.median(level[:, : 365 // _KNOT_DAYS], axis=1, keepdims=True)
    return np.asarray(1 / (1 + ((level - lately) / (_LEVEL_DISTANCE + noise / 2)) ** 2))


def local_noise(sizes: Floats, counted: Floats) -> tuple[Floats, Floats]:
    """Return the local mean of [series, day] sizes, and its median as [series, 1]."""
    from scipy.ndimage import uniform_filter1d

    overall = (sizes * counted).sum(axis=1, keepdims=True) / (counted.sum(axis=1, keepdims=True) + 1e-9)
    total, count = (
        uniform_filter1d(part, _NOISE_DAYS, mode="constant") for part in (sizes * counted, counted)
    )
    local = np.maximum((total + 0.05 * overall) / (count + 0.05), _LEAST_NOISE)
    middle = quantile(np.where(counted > 0, local, np.nan), 0.5)
    return local, np.nan_to_num(middle, nan=_LEAST_NOISE)[:, None]


def days_per_error(residuals: Floats) -> Floats:
    """Return [series, 1] how many days count as one, given how alike the residuals of neighbours are."""
    alike = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1) / (np.square(residuals).sum(axis=1) + 1e-30)
    alike = np.clip(alike, 0, 0.9)[:, None]
    return np.asarray((1 + alike) / (1 - alike))
