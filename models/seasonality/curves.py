"""The effect of a column known ahead: a curve through its values, and a forecast where it is blank."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.seasonality.harmonics import YEAR_DAYS, weekly, yearly

_RATE = 1 / 56
"""How fast the running mean and variance of an effect forget. Slower would reach into another season."""
_MOST_CORRELATION = 0.98
_WEEKENDS = (2, 3), (1, 2)
"""Saturday and Sunday, and Friday and Saturday, as values of day % 7."""
_MEAN_ERROR = 0.8
"""The mean absolute value of a normal error, in standard deviations."""


class Evidence(NamedTuple):
    """What the history of each series showed of a column. All are [series]."""

    clear: Flags
    """Whether its effect could be told from chance."""
    lowest: Floats
    """The lowest value on a day with an actual. NaN if there was none, or the series was not fitted."""
    highest: Floats


@stored("curve")
@dataclass(frozen=True)
class Curve:
    """A column's log effect, linear between knots and flat beyond them. The last row is the fleet's."""

    logged: bool
    """Whether it is linear in the log of the column, so that a straight line is an elasticity."""
    knots: Floats
    """[row, knot] ascending. The first and the last lie beyond the values seen."""
    effects: Floats
    """[row, knot] with a mean of 0 over the history."""
    gains: Floats
    """[row, term] of `gain_terms`: how much stronger the effect is at weekends and at each time of year."""
    sparse: Flags
    """[row] whether the column is mostly blank, like a discount. A blank is then 0."""
    clear: Flags
    seen: Floats
    """[row, 2] the lowest and the highest value."""
    usual: Floats
    """[row, term] the effect's own harmonics, as a temperature has a year and sailings have a week."""
    variance: Floats
    """[row] of the effect about those."""

    def at(self, rows: Ints, panel: Panel, name: str, days: Ints) -> tuple[Floats, Floats]:
        """Return [series, day] the effect, and its mean absolute error on the days with no value.

        Such a day has the effect that is usual for it, plus what the days before it say of the rest.
        """
        effect = self.of_column(rows, panel, name, days)
        error, lacking = np.zeros(effect.shape), np.flatnonzero(np.isnan(effect).any(axis=1))
        if len(lacking):
            rows, every = rows[lacking], np.arange(min(panel.start, days.min()), days.max() + 1)
            usual = yearly(self.usual[rows], every) + weekly(self.usual[rows], every)
            beyond = self.of_column(rows, panel.take(lacking), name, every) - usual
            errors = _fill(beyond, self.variance[rows])
            effect[lacking], error[lacking] = (each[:, days - every[0]] for each in (usual + beyond, errors))
        return effect, error

    def of_column(self, rows: Ints, panel: Panel, name: str, days: Ints) -> Floats:
        """Return [series, day] the effect of the panel's values, NaN where it has none."""
        if name not in panel.known:
            return np.full((len(rows), len(days)), np.nan)
        values, knots = panel.at(panel.known[name], days), self.knots[rows]
        values = np.where(np.isnan(values) & self.sparse[rows, None], 0, values)
        if self.logged:
            values, knots = np.log(np.maximum(values, knots[:, :1])), np.log(knots)
        effect = np.array([np.interp(*each) for each in zip(values, knots, self.effects[rows], strict=True)])
        gain = np.maximum(1 + np.einsum("st,td->sd", self.gains[rows], gain_terms(days)), 0)
        return np.where(np.isnan(values), np.nan, effect.reshape(values.shape) * gain)


def gain_terms(days: Ints) -> Floats:
    """Return [term, day]: either kind of weekend against the other days, and the year's first harmonic."""
    angles = 2 * np.pi / YEAR_DAYS * days
    weekends = [np.isin(days % 7, weekend) - 2 / 7 for weekend in _WEEKENDS]
    return np.array([*weekends, np.sin(angles) / 2, np.cos(angles) / 2])


@compiled
def _fill(values: Floats, variances: Floats) -> Floats:
    """Fill the NaN of [series, day] in place with an AR(1) forecast, and return its mean absolute errors."""
    errors = np.zeros(values.shape)
    for row in range(len(values)):
        mean, variance, covariance, last, kept = 0.0, variances[row], 0.0, 0.0, 0.0
        for day in range(values.shape[1]):
            if np.isnan(values[row, day]):
                kept *= min(max(covariance / (variance + 1e-12), 0.0), _MOST_CORRELATION)
                values[row, day] = mean + kept * (last - mean)
                errors[row, day] = _MEAN_ERROR * np.sqrt(variance * (1 - kept**2))
                continue
            change = values[row, day] - mean
            if kept == 1:
                covariance += _RATE * (change * (last - mean) - covariance)
            variance += _RATE * (change**2 - variance)
            mean, last, kept = mean + _RATE * change, values[row, day], 1.0
    return errors
