"""Cycles other than the week and the year: every so many days, or on certain days of each month.

Every cycle is tried on what the calendar leaves. One counts only if the earlier half of the days foretells
the later half, far beyond chance, so most series have none. What is left of the last weeks is then tried
again, for a cycle that has just begun, or one that cancels a cycle that has ended.
"""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.days import NEVER
from paxcast.data.state.storable import stored
from paxcast.models.seasonality.harmonics import days_per_error
from paxcast.models.statistics import mean_known, quantile

_PERIODS = [period for period in range(2, 43) if period != 7]
_MONTHLY = ("day of month", "day from month's end", "weekday of month", "weekday from month's end")
WEEKLY = "weekday"
"""The name of a cycle that is a change of the week."""
_NAMES = [*(f"{period}-day cycle" for period in _PERIODS), *_MONTHLY]
_LENGTHS = np.array([*_PERIODS, 31, 31, 35, 35])
_DAYS, _LATEST_DAYS = 730, 140
_MOST_CYCLES = 3
_LARGEST_SCORE = 6.0
"""A residual counts as at most this many times the noise, so that no single day makes a cycle."""
_LEAST_EVIDENCE, _LEAST_SHARE = 6.0, 0.04
"""The standard errors by which the halves must agree, and the share of the variance that they agree on."""
_MOST_LEFT = 0.95
"""The most of the mean absolute residual that may be left once a cycle is taken out."""


@stored("cycle")
@dataclass(frozen=True)
class Cycle:
    """A cycle's log effects on the series that have it."""

    name: str
    rows: Ints
    """The series' rows in the calendar."""
    effects: Floats
    """[row, place in the cycle]"""
    since: int = NEVER
    """It has no effect before this day."""
    until: int = -NEVER
    """Nor from this day on."""

    @property
    def part(self) -> str:
        """Its name in explanations."""
        return _MONTHLY[0] if self.name in _MONTHLY else self.name

    def at(self, own: Ints, days: Ints) -> Floats:
        """Return [series, day] for the series at positions `own` of `rows`."""
        places = days % 7 if self.name == WEEKLY else _places(days)[_NAMES.index(self.name)]
        return self.effects[own][:, places] * ((self.since <= days) & (days < self.until))


def find_cycles(residuals: Floats, noise: Floats, days: Ints) -> list[Cycle]:
    """Search [series, day] residuals, which are NaN where there is no actual."""
    residuals, latest = residuals[:, -_DAYS:].copy(), np.s_[..., -_LATEST_DAYS:]
    cycles = _take_cycles(residuals, noise[:, -_DAYS:], days[-_DAYS:], NEVER)
    if len(days) > _LATEST_DAYS:
        cycles += _take_cycles(residuals[latest], noise[latest], days[latest], int(days[-_LATEST_DAYS]))
    return cycles


def _take_cycles(residuals: Floats, noise: Floats, days: Ints, since: int) -> list[Cycle]:
    """Find cycles one at a time, and take each out of `residuals` in place."""
    places = _places(days)
    rows, cycles = np.arange(len(residuals)), list[Cycle]()
    for _ in range(_MOST_CYCLES):
        evidence, kept = _evidence(residuals[rows] / noise[rows], places), np.zeros(len(rows), bool)
        best, evidence = evidence.argmax(axis=1), evidence.max(axis=1)
        for at in np.unique(best[evidence >= _LEAST_EVIDENCE]):
            tried = np.flatnonzero((best == at) & (evidence >= _LEAST_EVIDENCE))
            before = residuals[rows[tried]]
            effects = effects_by_place(before, places[at], _LENGTHS[at])
            after = before - effects[:, places[at]]
            # A series that wanders has waves of some length by chance.
            sure = evidence[tried] >= _LEAST_EVIDENCE * days_per_error(np.nan_to_num(after))[:, 0]
            kept[tried] = sure = sure & (mean_known(np.abs(after)) < _MOST_LEFT * mean_known(np.abs(before)))
            if sure.any():
                cycles.append(Cycle(_NAMES[at], rows[tried[sure]], effects[sure], since))
                residuals[rows[tried[sure]]] = after[sure]
        rows = rows[kept]
        if not len(rows):
            break
    return cycles


def _places(days: Ints) -> Ints:
    """Return [cycle, day] each day's place in each cycle."""
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(np.int64) for each in (months, months + 1))
    dates = np.array([days - first, following - 1 - days])
    return np.vstack([days % np.array(_PERIODS)[:, None], dates, dates // 7 * 7 + days % 7])


def _evidence(scores: Floats, places: Ints) -> Floats:
    """Return [series, cycle] the covariance of the two halves' mean scores by place, in standard errors."""
    from scipy.sparse import csc_array

    firsts = np.cumsum(_LENGTHS) - _LENGTHS
    cells = (firsts[:, None] + places).T.ravel()
    edges = np.arange(0, len(cells) + 1, len(places))
    add_by_place = csc_array((np.ones(len(cells)), cells, edges), shape=(_LENGTHS.sum(), places.shape[1]))
    scores, seen = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE), ~np.isnan(scores)
    scores, count = np.nan_to_num(scores - mean_known(scores)[:, None]), seen.sum(axis=1)
    early = 2 * seen.cumsum(axis=1) <= count[:, None]
    first, second = (
        add_by_place @ (scores * half).T / np.sqrt(np.maximum(add_by_place @ half.T, 1))
        for half in (seen & early, seen & ~early)
    )
    variance = np.square(scores).sum(axis=1) / np.maximum(count, 1) + 1e-9
    shared = (np.add.reduceat(first * second, firsts) / variance).T
    return np.where(2 * shared >= _LEAST_SHARE * count[:, None], shared / np.sqrt(_LENGTHS), 0)


def effects_by_place(residuals: Floats, places: Ints, length: int) -> Floats:
    """Return [series, place] the median residuals, shrunk so that the ordinary places have no effect."""
    padded = np.pad(residuals, ((0, 0), (0, 1)), constant_values=np.nan)
    by_place = [padded[:, np.append(np.flatnonzero(places == place), -1)] for place in range(length)]
    medians = np.nan_to_num(np.column_stack([quantile(values, 0.5) for values in by_place]))
    counts = np.column_stack([(~np.isnan(values)).sum(axis=1) for values in by_place])
    noise = mean_known(np.abs(residuals - medians[:, places]))[:, None]
    variance = (np.pi / 2 * noise) ** 2 / np.maximum(counts, 1)
    effects = medians - np.median(medians, axis=1, keepdims=True)
    return np.asarray(effects * np.maximum(1 - 2 * variance / (effects**2 + 1e-12), 0))
