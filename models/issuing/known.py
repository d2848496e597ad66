"""Forecasting the days for which a column known ahead has no value, from the values that it could take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.models.statistics import quantile

_LEVELS = np.array([0.07, 0.29, 0.5, 0.71, 0.93])
"""The quantiles of a column that are tried. Each costs a pass of the pool."""
_OUTER_LEVEL = 1.85
"""How far out the first and last of those lie in a normal distribution, in mean absolute errors."""
_DAYS = 84
"""How many of a column's last days say what it could be. More would reach into another season."""


@dataclass(frozen=True)
class Gaps:
    """The values missing from the columns known ahead, and the uncertainty that they add."""

    missing: dict[str, Flags]
    """[series, lead] by column."""
    added_scale: Floats
    """[series, lead] the mean absolute log error that comes of not knowing those values."""


def known_columns(model: object) -> set[str]:
    """Name the columns among a fitted member's features."""
    return {name.removeprefix("known:") for name in getattr(model, "names", ()) if name.startswith("known:")}


def missing_ahead(panel: Panel, leads: Ints) -> dict[str, Flags]:
    """Flag [series, lead] where each column lacks a value. One that is usually blank lacks none."""
    found = {}
    for name, values in panel.known.items():
        blank = np.isnan(panel.at(values, panel.cutoff + leads))
        rows = np.flatnonzero(blank.any(axis=1))
        recent, days = _recent_values(panel, values, rows)
        ran = (~np.isnan(np.take_along_axis(panel.y[rows], np.maximum(days, 0), 1)) & (days >= 0)).sum(axis=1)
        given = (~np.isnan(recent)).reshape(len(rows), _DAYS // 7, 7).sum(axis=1)
        usual = (given > 0) & (2 * given.sum(axis=1) > ran)[:, None]
        blank[rows] &= usual[:, (leads - 1) % 7]
        if blank.any():
            found[name] = blank
    return found


def scenarios(panel: Panel, leads: Ints) -> Iterator[Panel]:
    """Yield the panel with the missing values filled in, once for each of `_LEVELS`."""
    width, filled = panel.y.shape[1], {}
    for place, (name, flags) in enumerate(missing_ahead(panel, leads).items()):
        rows = np.flatnonzero(flags.any(axis=1))
        given = panel.at(panel.known[name], np.arange(panel.start, panel.cutoff + leads[-1] + 1))
        # Each column takes its levels in another order, so that their effects do not all add up or cancel.
        order = (np.arange(len(_LEVELS)) * (1 + place % 2) + 2 * place) % len(_LEVELS)
        tried = _possible_values(panel, given, rows)[order]
        filled[name] = given, rows, np.where(flags[rows], tried, given[rows, width:])
    for at in range(len(_LEVELS)):
        known = dict(panel.known)
        for name, (given, rows, ahead) in filled.items():
            known[name] = given.copy()
            known[name][rows, width:] = ahead[at]
        yield replace(panel, known=known)


def scale_of(forecasts: Floats) -> Floats:
    """Return the scale of a band that holds the log forecasts [series, scenario, lead] of all scenarios."""
    furthest = np.abs(forecasts - forecasts.mean(axis=1, keepdims=True)).max(axis=1)
    return np.asarray(np.nan_to_num(furthest) / _OUTER_LEVEL)


def _recent_values(panel: Panel, values: Floats, rows: Ints) -> tuple[Floats, Ints]:
    """Return [row, day] a column's last whole weeks on the days with actuals, and those days' columns."""
    past = panel.at(values[rows], np.arange(panel.start, panel.cutoff + 1))
    past[np.isnan(panel.y[rows])] = np.nan
    weeks_ago = (~np.isnan(past[:, ::-1])).argmax(axis=1) // 7
    days = past.shape[1] - 7 * weeks_ago[:, None] + np.arange(-_DAYS, 0)
    return np.where(days >= 0, np.take_along_axis(past, np.maximum(days, 0), 1), np.nan), days


def _possible_values(panel: Panel, given: Floats, rows: Ints) -> Floats:
    """Return [level, row, lead] a column's possible values on the days that `given` has after the cutoff.

    They are its recent quantiles, moved with the time of year, and near its last value while values last.
    """
    (recent, days), given, width = _recent_values(panel, given, rows), given[rows], panel.y.shape[1]
    season, ahead = _yearly_wave(given, width), np.arange(width, given.shape[1])
    recent = recent - np.take_along_axis(season, np.maximum(days, 0), 1)
    overall, weekly = _quantiles(recent[..., None]), _quantiles(recent.reshape(len(rows), -1, 7))
    by_weekday = 2 * np.fmax.reduce(np.ptp(weekly, axis=0), axis=1) <= np.ptp(overall, axis=0)[:, 0]
    usual = np.where(by_weekday[:, None], weekly, overall)[..., (ahead - width) % 7]

    centred = np.nan_to_num(recent - np.nanmean(recent, axis=1, keepdims=True))
    correlation = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / (np.square(centred).sum(axis=1) + 1e-30)
    latest = np.maximum.accumulate(~np.isnan(given) * np.arange(given.shape[1]), axis=1)[:, ahead]
    kept = np.where(by_weekday, 0, np.maximum(correlation, 0))[:, None] ** (ahead - latest)
    middle, last = usual[len(_LEVELS) // 2], np.take_along_axis(given - season, latest, 1)
    values = season[:, ahead] + middle + kept * (last - middle) + np.sqrt(1 - kept**2) * (usual - middle)

    low, high = (extreme.reduce(given, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    fractions = (given % 1 > 0).any(axis=1, keepdims=True)
    return np.asarray(np.clip(np.where(fractions, values, np.round(values)), low, high))


def _yearly_wave(values: Floats, width: int) -> Floats:
    """Return [row, day] the yearly wave of the whole years before column `width`, as a temperature has."""
    wave, years = np.exp(2j * np.pi * np.arange(values.shape[1]) / 365.25), slice(width % 365, width)
    centred = np.nan_to_num(values - np.nanmean(values[:, :width], axis=1, keepdims=True))[:, years]
    return np.asarray((2 * (centred @ wave[years].conj())[:, None] / max(centred.shape[1], 1) * wave).real)


def _quantiles(values: Floats) -> Floats:
    """Return [level, row, column] of [row, value, column], leaving out NaN."""
    return np.stack([quantile(values, level, axis=1) for level in _LEVELS])
