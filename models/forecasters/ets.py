"""statsforecast's exponential smoothing and Theta models, fitted rarely and rolled forward by one kernel.

Each is a case of additive ETS with a damped trend: the standard Theta method is simple smoothing with a
fixed drift of half the regression slope (Hyndman and Billah, 2003). As in the M4 benchmarks, the
non-seasonal methods are fitted to the seasonally adjusted series.
"""

import logging
import warnings
from dataclasses import dataclass
from functools import partial
from typing import Literal, Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.forecasters.protocol import Effects, Forecaster, Traits
from paxcast.models.statistics import median

Method = Literal["ses", "holt", "damp", "theta", "ets"]

FIT_DAYS = 182
"""The days that a fit sees, or eight seasons if that is more."""
REVISABLE_DAYS = 400
"""The state is kept this far behind the cutoff, so late rows and corrections still reach the forecast."""
_LEAST_OBSERVATIONS = 12
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Window:
    """The stretch of one series that is fitted."""

    first: int
    pattern: Floats
    """[day % season]"""
    adjusted: Floats
    """[day] log(1 + y) less the pattern, without gaps."""


@stored("ets")
@dataclass
class Ets(Forecaster):
    """One of the methods, with its smoothing parameters and state for each series."""

    method: Method
    rates: Floats = axes("series", "alpha beta gamma phi", default=None)
    state: Floats = axes("series", "level trend season", default=None)
    """The seasonal terms are ordered by day % season."""
    since: Ints = axes("series", fill=0, default=None)
    """The first day that the state has not seen."""
    fit_days: int | None = None
    """In place of `FIT_DAYS`."""

    @property
    def traits(self) -> Traits:
        return Traits(prior=10.0) if self.method == "holt" else Traits()

    def fit(self, panel: Panel, horizon: int, seed: int) -> Self:
        series, season = len(panel.ids), panel.season
        rates, state = np.full((series, 4), np.nan), np.full((series, 2 + season), np.nan)
        since = np.zeros(series, dtype=np.int64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for row in range(series):
                if (window := _window(panel, row, self.fit_days or FIT_DAYS)) is None:
                    continue
                since[row] = window.first
                # statsforecast raises bare exceptions; such a series keeps NaN.
                try:
                    rates[row], state[row] = self._fit_one(window)
                except Exception as error:
                    _log.warning("%s could not be fitted to some series: %r", self.method, error)
        return type(self)(self.method, rates, state, since, self.fit_days)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        out = np.full((len(panel.ids), len(origins), len(leads)), np.nan)
        _filter(panel.log, panel.start, self.rates, self.state.copy(), self.since, origins, leads, out)
        return out

    def roll(self, panel: Panel, effects: Effects | None = None) -> None:
        until = panel.cutoff - REVISABLE_DAYS
        first = int(self.since[~np.isnan(self.rates[:, 0])].min(initial=until + 1))
        if days := range(max(first, panel.start), until + 1):
            log = panel.at(panel.log, np.array(days)) - (effects(days) if effects else 0)
            nothing, no_leads = np.empty((len(panel.ids), 1, 0)), np.empty(0, dtype=np.int64)
            _filter(log, days.start, self.rates, self.state, self.since, np.array([until]), no_leads, nothing)
        self.since = np.maximum(self.since, until + 1)

    def _fit_one(self, window: _Window) -> tuple[list[float], list[float]]:
        from statsforecast.ets import ets_f
        from statsforecast.models import Theta

        # This is AutoETS.fit, less the multi-step errors that it computes at every step and never uses.
        ets = partial(ets_f, nmse=1)
        adjusted, pattern, season = window.adjusted, window.pattern, len(window.pattern)
        if np.ptp(adjusted) < 1e-9:
            return [0.5, 0, 0, 1], [adjusted[0], 0, *pattern]
        if self.method == "theta":
            fitted = Theta().fit(adjusted).model_
            *_, slope, first_forecast = fitted["states"][0]
            return [fitted["par"]["alpha"], 0, 0, 1], [first_forecast - slope / 2, slope / 2, *pattern]
        # statsforecast offers no seasonal ETS for long seasons; the fixed pattern stands in.
        if self.method == "ets" and 1 < season <= 24 and len(adjusted) > 2 * season + 4:
            places = (window.first + np.arange(len(adjusted))) % season
            fitted = ets(adjusted + pattern[places], season, model="ANA")
            level, *latest_first = fitted["states"][0]
            pattern = np.roll(latest_first[::-1], window.first % season)
            return [fitted["par"][0], 0, fitted["par"][2], 1], [level, 0, *pattern]
        if self.method in ("ses", "ets"):
            fitted = ets(adjusted, 1, model="ANN")
            return [fitted["par"][0], 0, 0, 1], [fitted["states"][0][0], 0, *pattern]
        fitted = ets(adjusted, 1, model="AAN", damped=self.method == "damp")
        alpha, beta, _, phi = fitted["par"][:4]
        return [alpha, beta, 0, 1 if np.isnan(phi) else phi], [*fitted["states"][0], *pattern]


class Comb(Forecaster):
    """The M4 competition's benchmark."""

    traits = Traits(prior=6.0, mean_of=("ses", "holt", "damp"))


def _window(panel: Panel, row: int, fit_days: int) -> _Window | None:
    """Return the stretch of a series to fit, or None if it has too few actuals."""
    log, season = panel.log[row], panel.season
    seen = np.flatnonzero(~np.isnan(log))
    seen = seen[seen > seen.max(initial=0) - max(fit_days, 8 * season)]
    if len(seen) < _LEAST_OBSERVATIONS:
        return None
    days = np.arange(seen[0], seen[-1] + 1)
    places = (panel.start + days) % season
    pattern = _pattern(log[days], places, season)
    adjusted = _filled(log[days] - pattern[places], carry=panel.kind == "price")
    return _Window(panel.start + int(seen[0]), pattern, adjusted)


def _filled(values: Floats, carry: bool) -> Floats:
    """Close the gaps, for fitting only: prices carry forward, and demand is interpolated."""
    days, seen = np.arange(len(values)), np.flatnonzero(~np.isnan(values))
    if carry:
        return values[seen[np.searchsorted(seen, days, side="right") - 1]]
    return np.asarray(np.interp(days, seen, values[seen]))


def _pattern(log: Floats, places: Ints, season: int) -> Floats:
    """Return the median departure of each place in the season from the centred moving average."""
    from scipy.ndimage import uniform_filter1d

    if season == 1 or len(log) < 2 * season:
        return np.zeros(season)
    trend = uniform_filter1d(_filled(log, carry=False), season)
    table = np.full((len(log) // season + 2) * season, np.nan)
    table[places[0] : places[0] + len(log)] = log - trend
    pattern = np.nan_to_num(median(list(table.reshape(-1, season))))
    return np.asarray(pattern - pattern.mean())


@compiled
def _filter(
    log: Floats,
    start: int,
    rates: Floats,
    state: Floats,
    since: Ints,
    origins: Ints,
    leads: Ints,
    out: Floats,
) -> None:
    """Advance `state` in place to the last origin, and forecast into `out` at each origin on the way."""
    season = state.shape[1] - 2
    for row in range(log.shape[0]):
        alpha, beta, gamma, phi = rates[row]
        level, trend, pattern = state[row, 0], state[row, 1], state[row, 2:]
        day = max(since[row], start)
        place = day % season
        for at, origin in enumerate(origins):
            if origin < day - 1:
                continue
            while day <= origin:
                error = log[row, day - start] - level - phi * trend - pattern[place]
                # Through a gap the state stands still, so that a trend does not run on for a closed season.
                if not np.isnan(error):
                    level += phi * trend + alpha * error
                    trend = phi * trend + beta * error
                    pattern[place] += gamma * error
                day += 1
                place = place + 1 if place + 1 < season else 0
            for column, lead in enumerate(leads):
                # As statsforecast sums it: φ + φ + φ² + …, where the textbook has φ + φ² + φ³ + …
                reach = lead if phi == 1 else phi + phi * (1 - phi ** (lead - 1)) / (1 - phi)
                out[row, at, column] = level + reach * trend + pattern[(origin + lead) % season]
        state[row, 0], state[row, 1] = level, trend
