"""The calendar's effects on weeks, months and quarters: their days and weekends, the year and its feasts.

Each term is the share of a step's days that are of some kind, or a harmonic of the step's place in the year.
So a year of 53 weeks, a leap day and an early Easter need no rules of their own. The terms are fitted beside
a wandering level, and each series is drawn toward the fleet as far as the fleet's series are alike.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.countries import working_week
from paxcast.data.calendar.named_days import days_of_rule, lunar_new_years
from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.data.state.storable import stored
from paxcast.models.seasonality.curves import Curve, gain_terms
from paxcast.models.seasonality.harmonics import TERMS
from paxcast.models.seasonality.model import Seasonality, blocks, countries_of, names_given
from paxcast.models.statistics import mean_known, other_years, quantile

_YEAR = "time of year"
_FEASTS = {
    "Easter": ((-6, 0), (1, 7)),
    "Lunar New Year": ((-10, -1), (0, 6), (7, 20)),
    "Christmas": ((-7, -2), (-1, 7)),
}
"""The spans of days around each that have a term."""
_SIZES = {"weekends": 0.4, "holidays": 0.3, "Easter": 0.3, "Lunar New Year": 0.15, "Christmas": 0.2}
_OTHER_SIZE, _YEAR_SIZE, _LEVEL_SIZE = 0.5, 0.25, 0.12
"""Prior deviations in logs: of a day of each kind, of the year's first harmonic, and of a year's moves."""
_YEARS, _HALF_LIFE_YEARS, _MOST_STEPS = 15, 3.5, 260
_FLEET_PRIOR = 4.0
"""The prior deviations count as so many series."""
_SHORTFALL = 0.12
_ROUNDS, _OUTLIER = 4, 2.5


@stored("period_seasonality")
@dataclass(frozen=True)
class PeriodSeasonality(Seasonality):
    """`keys` name the terms, as "Easter/0", and `sizes` has their coefficients. There is no week."""

    def week(self, panel: Panel, days: Ints) -> Floats:
        return np.zeros((len(panel.ids), len(days)))

    def year(self, panel: Panel, days: Ints) -> Floats:
        return self._effects(panel, days)[_YEAR]

    def named_days(self, panel: Panel, days: Ints) -> Floats:
        return np.asarray(sum(each for name, each in self._effects(panel, days).items() if name != _YEAR))

    def parts(self, panel: Panel, days: Ints) -> dict[str, Floats]:
        return self._effects(panel, days) | dict(self._others(panel, days))

    def own_days(self, panel: Panel, days: Ints) -> dict[str, list[int]]:
        return {}

    def _effects(self, panel: Panel, steps: Ints) -> dict[str, Floats]:
        effects = {_YEAR: self.week(panel, steps), "days": self.week(panel, steps) + _length(panel, steps)}
        sizes = self.sizes[self._rows(panel)]
        for rows, part in panel.by_country():
            terms = _terms(part, steps)
            for at, key in enumerate(self.keys):
                effect = effects.setdefault(key.rpartition("/")[0], self.week(panel, steps))
                effect[rows] += sizes[rows, at, None] * terms.get(key, 0)
        return effects


def fit_periods(panel: Panel) -> PeriodSeasonality:
    """Fit every series by robust ridge regression, and the fleet's prior by expectation maximisation."""
    frequency, names = panel.frequency, names_given(panel, panel.cutoff)
    steps = np.arange(
        max(panel.start, panel.cutoff + 1 - min(_YEARS * frequency.year, _MOST_STEPS)), panel.cutoff + 1
    )
    keys = list({key: None for _, part in panel.by_country() for key in _terms(part, steps)})
    panel = panel.take(np.flatnonzero(~np.isnan(panel.at(panel.y, steps)).all(axis=1)))
    columns = {name: _Column.of(panel.at(values, steps)) for name, values in panel.known.items()}
    spreads = np.array([_prior_size(key) for key in keys] + [_OTHER_SIZE] * len(columns))
    mean, covariance = np.zeros(len(spreads)), np.diag(spreads**2)
    y, level = panel.at(panel.log, steps) - _length(panel, steps), _ramps(len(steps), frequency.year)
    age = 0.5 ** ((panel.cutoff - steps) / (_HALF_LIFE_YEARS * frequency.year))
    trust = _trust(y, frequency.year) * age
    noise = np.nan_to_num(mean_known(np.abs(np.diff(y))), nan=_YEAR_SIZE)[:, None] / 2 + 1e-3
    weights, y = ~np.isnan(y) / noise**2, np.nan_to_num(y - mean_known(y)[:, None])
    seen, sizes, count = weights > 0, np.zeros((len(y), len(spreads))), len(spreads)
    wander = np.full((len(y), level.shape[1]), _LEVEL_SIZE**2)
    for _ in range(_ROUNDS if len(y) else 0):
        unsure, precision = np.zeros(covariance.shape), np.linalg.inv(covariance)
        for rows, part in blocks(panel):
            terms = _terms(part, steps)
            common = [*(terms.get(key, 0 * age) for key in keys), *(c.values[rows] for c in columns.values())]
            x = np.stack(np.broadcast_arrays(y[rows], *common, *level.T)[1:], axis=-1)
            weighted = (x * (weights * trust)[rows][..., None]).swapaxes(1, 2)
            normal, target = weighted @ x, weighted @ y[rows, :, None]
            normal[:, :count, :count] += precision
            normal[:, count:, count:] += np.eye(level.shape[1]) / wander[rows, None]
            target[:, :count, 0] += precision @ mean
            inverse = np.linalg.inv(normal)
            fitted = inverse @ target
            sizes[rows], unsure = fitted[:, :count, 0], unsure + inverse[:, :count, :count].sum(axis=0)
            # Both the noise and the level's moves have heavy tails, so that a shock bends nothing else.
            wander[rows] = (_LEVEL_SIZE**2 + fitted[:, count:, 0] ** 2) / 2
            residuals = np.where(seen[rows], np.abs(y[rows] - (x @ fitted)[..., 0]), np.nan)
            spent = (inverse * (weighted @ x)).sum(axis=(1, 2))[:, None] / seen[rows].sum(
                axis=1, keepdims=True
            )
            noise = (
                1.5 * np.nanmedian(residuals, axis=1, keepdims=True) / np.sqrt(np.maximum(1 - spent, 0.05))
                + 3e-3
            )
            weights[rows] = np.nan_to_num(1 / (1 + (residuals / noise / _OUTLIER) ** 2)) / noise**2
        mean = sizes.sum(axis=0) / (len(sizes) + _FLEET_PRIOR / 4)
        scatter = (sizes - mean).T @ (sizes - mean) + unsure
        covariance = (scatter + _FLEET_PRIOR * np.diag(spreads**2)) / (len(sizes) + _FLEET_PRIOR)
    sizes = np.vstack([sizes, mean])
    curves = {
        name: column.curve(sizes[:-1, len(keys) + at]) for at, (name, column) in enumerate(columns.items())
    }
    blank = PeriodSeasonality(panel.ids, np.zeros((1, TERMS)), keys, sizes[:, : len(keys)])
    return replace(blank, countries=countries_of(panel), names=names, curves=curves)


@dataclass(frozen=True)
class _Column:
    """A column known ahead as a term: in logs if it is never 0, and then its coefficient is an elasticity."""

    logged: bool
    values: Floats
    """[series, step] about the series' mean, with 0 for a blank."""
    centre: Floats
    unit: Floats
    seen: Floats

    @classmethod
    def of(cls, given: Floats) -> "_Column":
        logged, seen = (
            not (given <= 0).any(),
            np.column_stack([f.reduce(given, axis=1) for f in (np.fmin, np.fmax)]),
        )
        values = np.log(given) if logged else given
        centre = np.nan_to_num(mean_known(values))[:, None]
        unit = np.ones(centre.shape) if logged else np.fmax(np.ptp(seen, axis=1, keepdims=True), 1e-9)
        return cls(logged, np.nan_to_num((values - centre) / unit), centre, unit, seen)

    def curve(self, sizes: Floats) -> Curve:
        """Return the straight line of each series, and a flat one for series that were not fitted."""
        ends = np.column_stack([self.values.min(axis=1) - 0.5, self.values.max(axis=1) + 0.5])
        knots = np.vstack([self.centre + self.unit * ends, [0, 1]])
        effects, rows = np.vstack([sizes[:, None] * ends, [0, 0]]), len(knots)
        variance, none = np.append(sizes**2 * self.values.var(axis=1), 0), np.zeros(rows, bool)
        gains, seen = np.zeros((rows, len(gain_terms(np.arange(1))))), np.vstack([self.seen, [np.nan] * 2])
        knots = np.exp(knots) if self.logged else knots
        return Curve(
            self.logged, knots, effects, gains, none, variance > 1e-4, seen, np.zeros((rows, TERMS)), variance
        )


def _trust(log: Floats, year: int) -> Floats:
    """Weigh [series, step] down where the year around lies far below other years, as in a pandemic."""
    best = np.fmax.reduce(other_years(log, year))
    seen = ~np.isnan(best - log)
    sums, counts = (
        uniform_filter1d(each, year // 2 + 1) for each in (np.nan_to_num(best - log).clip(0), 1.0 * seen)
    )
    shortfall = sums / np.maximum(counts, 1e-9)
    usual = np.nan_to_num(quantile(np.where(seen, shortfall, np.nan), 0.3))[:, None]
    return np.asarray(1 / (1 + (np.maximum(shortfall - usual, 0) / (_SHORTFALL + usual)) ** 4))


def _terms(panel: Panel, steps: Ints) -> dict[str, Floats]:
    """Return [step] each term for a panel with one calendar."""
    frequency, calendar = panel.frequency, panel.calendar
    firsts, lasts = frequency.first_day(steps), frequency.last_day(steps)
    first, last = int(firsts.min()) - 30, int(lasts.max()) + 30
    days, year = np.arange(first, last + 1), to_date(panel.last_day).year
    weekend = working_week(calendar.country, year, year)[0] if calendar.country else [2, 3]
    named = replace(calendar, events={}).days_by_name(first, last)
    kinds = {"weekends/": days[np.isin(days % 7, weekend)]} if frequency.name != "week" else {}
    kinds |= {"Ramadan/": np.array(named.pop("Ramadan"))} if "Ramadan" in named else {}
    kinds |= {"holidays/": np.array([day for own in named.values() for day in own if day % 7 not in weekend])}
    kinds |= {
        f"{name}/event": np.array(own)
        for name, own in replace(calendar, country=None).days_by_name(first, last).items()
    }
    feasts = {
        "Easter": days_of_rule("Easter Sunday", first, last),
        "Lunar New Year": lunar_new_years(first, last),
    }
    feasts |= {"Christmas": days_of_rule("25 December", first, last)} if frequency.name == "week" else {}
    for name, dates in feasts.items():
        kinds |= {f"{name}/{a}": np.add.outer(dates, np.arange(a, b + 1)).ravel() for a, b in _FEASTS[name]}
    terms = {}
    for key, own in kinds.items():
        count = np.diff(np.unique(own).searchsorted([firsts, lasts + 1]), axis=0)[0]
        terms[key] = count / (lasts + 1 - firsts) - 2 / 7 * (key == "weekends/")
    angles = np.pi * (firsts + lasts) / 365.25
    for cycles in range(1, frequency.year // 2 + 1):
        terms |= {f"{_YEAR}/{cycles}": np.cos(cycles * angles), f"{_YEAR}/{-cycles}": np.sin(cycles * angles)}
    return terms


def _prior_size(key: str) -> float:
    name, _, detail = key.rpartition("/")
    return (
        _OTHER_SIZE
        if detail == "event"
        else _YEAR_SIZE / abs(int(detail)) ** 1.2
        if name == _YEAR
        else _SIZES.get(name, _OTHER_SIZE)
    )


def _length(panel: Panel, steps: Ints) -> Floats:
    """Return the effect of a step's number of days, on which a price does not depend."""
    days = panel.frequency.first_day(steps + 1) - panel.frequency.first_day(steps)
    return np.asarray(np.log(days / panel.frequency.days) * (panel.kind != "price"))


def _ramps(steps: int, year: int) -> Floats:
    """Return [step, term] a constant, a slope, and a ramp for each move of the level, scaled to a year."""
    apart, back = max(year // 4, 2), np.arange(steps)[::-1, None]
    moves = np.clip((back - np.arange(0, steps, apart)) / apart, 0, 1) * np.sqrt(apart / year)
    return np.hstack([np.full((steps, 1), 100.0), back / year / 2, moves])
