"""Building an error predictor's features from a night's forecasts, the series and their past errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.models.error_predictors.cases import FLOOR, GUESSES, ErrorFeatures, resampled
from paxcast.models.error_predictors.measure import lag_error, natural, period_errors, period_means
from paxcast.models.statistics import mean_known, running_mean

# There are five audits to a horizon, so these means reach back about four horizons and about sixteen.
_RECENT_AUDITS, _USUAL_AUDITS = 10, 40
_HISTORY_STEPS, _FORECAST_STEPS = 56, 16
"""Sequence lengths stored in case a network is chosen later. Whole ones would treble the examples' size."""
_UNKNOWN_ERROR = 0.5
"""The first guess for a series with no history: high, so that its interval starts wide."""


@stored("error_record")
@dataclass(frozen=True)
class ErrorHistory:
    """Each candidate's past errors on each series. NaN until a whole horizon has been scored.

    A running mean moves by (error − mean) / min(count, memory).

    >>> history = ErrorHistory.create(1, 1, 1).after(np.full((1, 1, 1), 0.5)).after(np.full((1, 1, 1), 1.0))
    >>> history.last.item(), history.recent.item()
    (1.0, 0.75)
    """

    last: Floats = axes("series", "member", "period")
    recent: Floats = axes("series", "member", "period")
    usual: Floats = axes("series", "member", "period")
    count: Ints = axes("series", "member", "period", fill=0)

    @classmethod
    def create(cls, series: int, candidates: int, periods: int) -> Self:
        blank = np.full((series, candidates, periods), np.nan, dtype=np.float32)
        return cls(blank, blank, blank, np.zeros(blank.shape, dtype=np.int32))

    def after(self, errors: Floats) -> "ErrorHistory":
        """Return the history updated with one more audit's `errors`."""
        known = ~np.isnan(errors)
        count = self.count + known
        recent, usual = (
            running_mean(mean, errors, 1 / memory, count).astype(np.float32)
            for mean, memory in ((self.recent, _RECENT_AUDITS), (self.usual, _USUAL_AUDITS))
        )
        return ErrorHistory(np.where(known, errors, self.last), recent, usual, count)


def describe(
    panel: Panel,
    paths: Floats,
    record: ErrorHistory,
    latest: Floats,
    edges: Ints,
    scale: Floats,
    series_days: int | None = None,
) -> ErrorFeatures:
    """Build the features of each series' case.

    `paths` is [series, candidate, lead] on the log scale. `latest` is [series, candidate]: the error on the
    last few days of forecasts whose horizon is still running. With `series_days`, a case holds that many
    days of the series and every day of the forecasts, for a network to read.
    """
    horizon, season = int(edges[-1]), panel.season
    forecasts = natural(paths, panel)
    days = panel.cutoff + np.arange(1, horizon + 1)
    week = _week(panel)
    year = 364 if season == 7 else season
    level = _level(panel, 0, week)

    def from_path(path: Floats) -> Floats:
        return period_errors(forecasts, path, edges, scale)

    naive = _naive(panel, 0, week, horizon)
    years_back = year * -(-horizon // year)
    then = panel.at(panel.log, days - years_back)
    last_year = natural(then + (level - _level(panel, years_back, week))[:, None], panel)
    apart, from_naive, from_last_year = from_path(forecasts[:, -1]), from_path(naive), from_path(last_year)

    absent = np.isnan(apart)
    record = _without_absent(record, absent)
    lags = week * np.ceil((edges[:-1] + edges[1:] + 1) / 2 / week).astype(int)
    near, far = (
        np.stack([lag_error(panel.y, lag, span, scale) for lag in lags], axis=1)
        for span in (2 * horizon, max(8 * horizon, year))
    )
    anchor = mean_known(np.stack([record.recent[:, -1], record.usual[:, -1], near, far], axis=-1))
    anchor = (np.nan_to_num(anchor, nan=_UNKNOWN_ERROR) + FLOOR).astype(np.float32)

    def log_ratio(error: Floats) -> Floats:
        return np.asarray(np.log((error.reshape(len(anchor), -1) + FLOOR) / anchor))

    def naive_error(back: int) -> Floats:
        guess = _naive(panel, back, week, horizon)[:, None]
        return period_errors(guess, panel.at(panel.y, days - back), edges, scale)[:, 0]

    def level_change(span: int) -> Floats:
        return np.asarray(np.arcsinh((level - mean_known(panel.log[:, -span:]))[:, None] / anchor))

    special = panel.special(np.arange(panel.cutoff - 6, days[-1] + 1), within=1)
    unit = max(week, 4)
    guesses = {
        **{name: getattr(record, name)[:, -1] for name in ("last", "recent", "usual")},
        "latest": latest[:, -1],
        "naive_lately": near,
        "naive_usually": far,
        **{f"weekly_{span}": lag_error(panel.y, week, span * unit, scale) for span in (1, 4, 16)},
        "daily": lag_error(panel.y, 1, 2 * unit, scale),
        "yearly": lag_error(panel.y, years_back, 2 * horizon, scale),
        "year_ago": naive_error(years_back),
        "two_years_ago": naive_error(2 * years_back),
        "disagreement": mean_known(np.moveaxis(apart, 1, -1)),
        "from_naive": from_naive[:, -1],
        "from_last_year": from_last_year[:, -1],
    }
    context = [
        np.log(anchor),
        np.arange(len(lags))[None],
        level_change(4 * unit),
        level_change(max(year, 4 * horizon)),
        np.arcsinh((period_means(paths[:, -1], edges) - level[:, None]) / anchor),
        period_means(special[None, 7:].astype(np.float32), edges),
        special[:7].mean(keepdims=True)[None],
        (panel.y[:, -4 * unit :] == 0).mean(axis=1, keepdims=True),
    ]

    def to_combination(error: Floats) -> Floats:
        return np.asarray(np.log((error + FLOOR) / (error[:, -1:] + FLOOR)))

    relative = [
        *(to_combination(past) for past in (record.last, record.recent, record.usual, latest[..., None])),
        to_combination(from_naive),
        to_combination(from_last_year),
    ]

    stand_in = np.where(np.isnan(record.recent[:, -1]), anchor, record.recent[:, -1])[:, None]
    recent, last = (
        np.where(absent, np.nan, np.where(np.isnan(past), stand_in, past))
        for past in (record.recent, record.last)
    )
    history, forecast = network_inputs(panel, paths, anchor, series_days)
    return ErrorFeatures(
        anchor=anchor,
        recent=recent,
        last=last,
        guesses=_stacked([log_ratio(guesses[name]) for name in GUESSES], anchor.shape),
        context=_stacked(context, anchor.shape),
        apart=apart,
        relative=_stacked(relative, apart.shape),
        history=history,
        forecast=forecast,
    )


def _without_absent(record: ErrorHistory, absent: Flags) -> ErrorHistory:
    """Where the best member gives no forecast, raise the combination's past errors to the best other's.

    The combination owes its record to that member, as to one that reads bookings which are now unknown.
    """
    usual = np.where(np.isnan(record.usual[:, :-1]), np.inf, record.usual[:, :-1])
    best = np.where(absent[:, :-1], np.inf, usual).argmin(axis=1, keepdims=True)
    lost = np.take_along_axis(usual, best, axis=1) > usual.min(axis=1, keepdims=True)

    def raised(past: Floats) -> Floats:
        other = np.where(lost, np.take_along_axis(past, best, axis=1), np.nan)
        return np.concatenate([past[:, :-1], np.fmax(past[:, -1:], other)], axis=1)

    return ErrorHistory(raised(record.last), raised(record.recent), raised(record.usual), record.count)


def network_inputs(
    panel: Panel, paths: Floats, anchor: Floats, series_days: int | None
) -> tuple[Floats, Floats]:
    """Return the `history` and the `forecast` of `ErrorFeatures`."""
    level, size = _level(panel, 0, _week(panel)), anchor.mean(axis=1, keepdims=True)
    history = panel.at(panel.log, panel.cutoff + np.arange(1 - (series_days or _HISTORY_STEPS), 1))
    thinned = paths if series_days else resampled(paths, min(paths.shape[-1], _FORECAST_STEPS))
    return (
        np.arcsinh((history - level[:, None]) / size).astype(np.float16),
        np.arcsinh((thinned - level[:, None, None]) / size[..., None]).astype(np.float16),
    )


def _week(panel: Panel) -> int:
    """Return the length of the short cycle: the season, or 1 where that is long."""
    return panel.season if panel.season <= 12 else 1


def _level(panel: Panel, back: int, week: int) -> Floats:
    """Return [series] the mean log value over the week that ended `back` days before the cutoff."""
    return mean_known(panel.at(panel.log, panel.cutoff - back - np.arange(week))).astype(np.float32)


def _naive(panel: Panel, back: int, week: int, horizon: int) -> Floats:
    """Return [series, lead] the seasonal naive forecast from `back` days before the cutoff."""
    return panel.at(panel.y, panel.cutoff - back - week + 1 + np.arange(horizon) % week)


def _stacked(features: list[Floats], shape: tuple[int, ...]) -> Floats:
    return np.stack([np.broadcast_to(each, shape) for each in features], axis=-1, dtype=np.float16)
