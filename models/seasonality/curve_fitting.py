"""Fitting the curves of all columns known ahead together, by a robust partially linear regression.

Actuals and columns are both taken as departures from the weeks around and from their weekday (Robinson,
1988). So a column gets no credit for a trend, a season or a week that it merely shares with the series.
Each curve is a straight line plus bends. Both have a normal prior whose variance is estimated from the data
(MacKay, 1992), and falls to nothing where the history shows nothing. A second regression of the same kind
finds whether the curve is steeper at weekends or in some season.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.chunks import by_chunk, chunk_rows
from paxcast.models.seasonality.curves import Curve, gain_terms
from paxcast.models.seasonality.harmonics import TERMS, days_per_error, fit_harmonics, local_noise
from paxcast.models.statistics import mean_known, quantile

_KNOT_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
"""The quantiles, of the values above the lowest, at which a curve may bend."""
_LEAST_RATIO = 0.1
"""A column is taken in logs if it always stays above this share of its median."""
_LEVEL_DAYS = 29
_ROUNDS, _VARIANCE_ROUNDS = 4, 3
_HUBER = 1.5
_HOLIDAY_WEIGHT = 0.1
_LINE_VARIANCE, _BEND_VARIANCE = 1.0, 0.1
"""The prior variances to start from."""
_CAUTION = 2.0
"""The noise's variance counts this many times over, so an effect within 1.4 standard errors is dropped."""
_CLEAR = 2.0
"""How many such cautious standard errors make an effect clear."""
_TERMS_AT_ONCE = 500

_Designs = Callable[[Ints], list[Floats]]
"""Gives, for some rows, the terms of each column as [series, term, day]."""


@dataclass(frozen=True)
class _Column:
    """A column's history on the scale on which its curve is linear."""

    logged: bool
    sparse: Flags
    seen: Floats
    values: Floats
    """[series, day]"""
    knots: Floats
    """[series, knot]"""
    unit: float
    """The fleet's usual range of values, over which the line rises by its coefficient."""

    @property
    def terms(self) -> int:
        """The line, and a bend between each two inner knots. A column with two values cannot bend."""
        return self.knots.shape[1] - 2 if (self.knots[:, 2] < self.knots[:, -2]).any() else 1

    def design(self, rows: Ints, values: Floats) -> Floats:
        """Return [series, term, value]: the line, and then a ramp from each inner knot to the next."""
        knots = self.knots[rows, :, None]
        line = (np.clip(values, knots[:, 0], knots[:, -1]) - knots[:, 1]) / self.unit
        low, high = knots[:, 1 : self.terms], knots[:, 2 : self.terms + 1]
        ramps = np.clip((values[:, None] - low) / np.where(high > low, high - low, np.inf), 0, 1)
        return np.concatenate([line[:, None], ramps], axis=1)


def fit_curves(panel: Panel, sample: Ints) -> dict[str, Curve]:
    """Fit the columns' curves, and then their gains. The series at `sample` stand for the fleet."""
    days = np.arange(panel.start, panel.cutoff + 1)
    columns = {name: _column(panel.at(values, days), panel.y) for name, values in panel.known.items()}
    if not columns:
        return {}

    def designs(rows: Ints) -> list[Floats]:
        return [column.design(rows, column.values[rows]) for column in columns.values()]

    coefficients, clear = _fit_fleet(panel, designs, sample)
    curves = dict(zip(columns, map(_curve, columns.values(), coefficients, clear), strict=True))

    def gain_designs(rows: Ints) -> list[Floats]:
        terms = np.vstack([np.ones(len(days)), gain_terms(days)])
        effects = (curve.of_column(rows, panel.take(rows), name, days) for name, curve in curves.items())
        return [_carried(effect)[:, None] * terms for effect in effects]

    coefficients, _ = _fit_fleet(panel, gain_designs, sample)
    return {
        name: _with_usual(replace(curve, gains=_with_median(found[:, 1:])), panel, name)
        for (name, curve), found in zip(curves.items(), coefficients, strict=True)
    }


def _column(values: Floats, y: Floats) -> _Column:
    """Place the knots among [series, day] values."""
    ran, given = ~np.isnan(y), ~np.isnan(values) & ~np.isnan(y)
    within = (
        np.logical_or.accumulate(given, axis=1) & np.logical_or.accumulate(given[:, ::-1], axis=1)[:, ::-1]
    )
    only_ones = ((values == 1) | ~given).all(axis=1) & given.any(axis=1)
    sparse = (2 * given.sum(axis=1) < (within & ran).sum(axis=1)) | only_ones
    values = np.where(ran, np.where(sparse[:, None] & np.isnan(values), 0, values), np.nan)
    seen = np.column_stack([extreme.reduce(values, axis=1) for extreme in (np.fmin, np.fmax)])
    # A fare acts by its ratio to another. Rain, which comes close to 0, does not.
    logged = not (seen[:, 0] <= np.maximum(_LEAST_RATIO * quantile(values, 0.5), 0)).any()
    values = np.log(values) if logged else values

    # The outermost values set no knot, since one of them may be a code such as -999.
    highest = np.fmax.reduce(values, axis=1)
    low = np.nan_to_num(np.fmin(quantile(np.where(values < highest[:, None], values, np.nan), 0.01), highest))
    above = np.where(values > low[:, None], values, np.nan)
    inner = np.column_stack([low, *(np.fmax(quantile(above, level), low) for level in _KNOT_LEVELS)])
    span = inner[:, -1] - low
    beyond = np.where(span > 0, np.log(2) if logged else span / 2, 0)
    knots = np.column_stack([low - beyond, inner, inner[:, -1] + beyond])
    unit = float(np.median(span[span > 0])) if span.any() else 1.0

    return _Column(logged, sparse, seen, _carried(values), knots, unit)


def _carried(values: Floats) -> Floats:
    """Give each blank of [series, day] the value before it, since a steady value suggests no effect."""
    known = ~np.isnan(values)
    latest = np.maximum.accumulate(known * np.arange(values.shape[1]), axis=1)
    return np.nan_to_num(np.take_along_axis(values, np.maximum(latest, known.argmax(axis=1)[:, None]), 1))


def _fit_fleet(panel: Panel, designs: _Designs, sample: Ints) -> tuple[list[Floats], Flags]:
    """Fit the sample, and then every series with the sample's median as its prior.

    Return each column's coefficients [series, term], and [column, series] whether its effect is clear.
    """
    terms = [design.shape[1] for design in designs(sample[:1])]
    owner, firsts = np.repeat(np.arange(len(terms)), terms), np.cumsum([0, *terms[:-1]])
    trust = np.where(panel.calendar.special(np.arange(panel.start, panel.cutoff + 1)), _HOLIDAY_WEIGHT, 1)

    def fit(rows: Ints, prior: Floats) -> Floats:
        """Return [series, 2, term] the coefficients, and each one's part in its column's Wald statistic."""
        design = np.concatenate(designs(rows), axis=1)
        found, information = _regress(panel.log[rows] - prior @ design, design, trust, owner)
        found += prior
        own = information * (owner[:, None] == owner)
        return np.stack([found, found * np.einsum("stu,su->st", own, found)], axis=1)

    prior, size = np.zeros(len(owner)), max(_TERMS_AT_ONCE // len(owner), 1)
    if len(sample) > 1:
        median = np.median(by_chunk(partial(fit, prior=prior), sample, size=size)[:, 0], axis=0)
        prior = median * (len(sample) - 1) / (len(sample) + 1)
    fitted = by_chunk(partial(fit, prior=prior), np.arange(len(panel.ids)), size=size)
    clear = np.add.reduceat(fitted[:, 1], firsts, axis=1) > _CLEAR**2
    return np.split(fitted[:, 0], firsts[1:], axis=1), clear.T


def _regress(log: Floats, design: Floats, trust: Floats, owner: Ints) -> tuple[Floats, Floats]:
    """Regress [series, day] on [series, term, day]. Return the coefficients and their information matrix.

    `owner` gives the column of each term.
    """
    counted = ~np.isnan(log) * trust
    both, weights = np.concatenate([np.nan_to_num(log)[:, None], design], axis=1), counted
    # A column's first term has a variance of its own, and its others share one.
    line = np.diff(owner, prepend=-1) > 0
    together = 1.0 * ((owner[:, None] == owner) & (line[:, None] == line))
    widest = np.where(line, _LINE_VARIANCE, _BEND_VARIANCE)
    residuals = _departures(both[:, :1], weights)[:, 0]
    for at in range(_ROUNDS):
        noise, usual = local_noise(np.abs(residuals), counted)
        # At first the residuals still hold the effects, and the largest would pass for outliers.
        robust = 1 / np.maximum(np.abs(residuals) / (_HUBER * noise), 1) if at else 1
        weights = counted * robust * np.minimum(usual / noise, 1) ** 2
        departures = _departures(both, weights)
        precision = weights / (_CAUTION * (1.25 * usual) ** 2 * days_per_error(residuals * np.sqrt(weights)))
        products = (departures[:, 1:] * precision[:, None]) @ departures.swapaxes(1, 2)
        moments, information = products[..., :1], products[..., 1:]
        variances = np.broadcast_to(widest, moments.shape[:2])
        for _ in range(1 if at < _ROUNDS - 1 else 2 * _VARIANCE_ROUNDS):
            covariance = np.linalg.inv(information + np.eye(len(owner)) / variances[:, None])
            found = (covariance @ moments)[..., 0]
            determined = 1 - np.diagonal(covariance, axis1=1, axis2=2) / variances
            variances = np.clip(found**2 @ together / (determined @ together + 1e-9), 1e-9, 25 * widest)
        residuals = departures[:, 0] - (found[:, None] @ departures[:, 1:])[:, 0]
    return found, information


def _departures(values: Floats, weights: Floats) -> Floats:
    """Take from [series, term, day] the weighted mean of its weekday, and then that of the weeks around."""
    from scipy.ndimage import uniform_filter1d

    weights, weekdays = weights[:, None], 1.0 * (np.arange(values.shape[-1]) % 7 == np.arange(7)[:, None])
    values = values - (values * weights) @ weekdays.T / (weights @ weekdays.T + 1e-9) @ weekdays
    around = partial(uniform_filter1d, size=_LEVEL_DAYS, mode="constant")
    return np.asarray(values - around(values * weights) / np.maximum(around(weights), 1e-9))


def _curve(column: _Column, coefficients: Floats, clear: Flags) -> Curve:
    """Add the fleet's row, whose curve also serves the series in which the column never varied."""
    knots, varied = column.knots, column.knots[:, 0] < column.knots[:, -1]
    effects: Floats = (coefficients[:, None] @ column.design(np.arange(len(knots)), knots))[:, 0]
    knots, effects = (np.vstack([each, each[:1]]) for each in (knots, effects))
    if varied.any():
        for each in (knots, effects):
            each[np.append(~varied, True)] = np.median(each[:-1][varied], axis=0)
    return Curve(
        column.logged,
        np.exp(knots) if column.logged else knots,
        effects,
        gains=np.zeros((len(knots), len(gain_terms(np.arange(0))))),
        sparse=np.append(column.sparse, column.sparse.mean() > 0.5),
        clear=np.append(clear, False),
        seen=np.vstack([column.seen, [np.nan, np.nan]]),
        usual=np.zeros((len(knots), TERMS)),
        variance=np.zeros(len(knots)),
    )


def _with_usual(curve: Curve, panel: Panel, name: str) -> Curve:
    """Centre the curve on the history, and learn what its effect usually is on a day, for the blanks."""
    days = np.arange(panel.start, panel.cutoff + 1)
    means, usual, variance = np.zeros(len(curve.knots)), curve.usual.copy(), curve.variance.copy()
    for rows in chunk_rows(len(panel.ids)):
        effect = np.where(
            np.isnan(panel.y[rows]), np.nan, curve.of_column(rows, panel.take(rows), name, days)
        )
        fit = fit_harmonics(effect, days, np.ones(len(days)), usual[rows], rounds=2)
        usual[rows], means[rows] = fit.coefficients, np.nan_to_num(mean_known(effect))
        variance[rows] = np.nan_to_num(mean_known(fit.residuals**2))
    for each in (means, usual, variance):
        each[-1] = np.median(each[:-1], axis=0)
    return replace(curve, effects=curve.effects - means[:, None], usual=usual, variance=variance)


def _with_median(rows: Floats) -> Floats:
    return np.append(rows, np.median(rows, axis=0, keepdims=True), axis=0)
