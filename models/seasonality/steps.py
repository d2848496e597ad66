"""Steps on the same day each year, such as a summer tariff, which are too sharp for harmonics.

Each recurring day is tried. One counts only if the series stepped there by about as much in each of the last
two or three years, and by far more than it usually moves in a week.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.calendar.named_days import days_of_rule, rule_columns, rules
from paxcast.data.days import to_day
from paxcast.data.state.storable import stored
from paxcast.models.seasonality.harmonics import YEAR_DAYS
from paxcast.models.statistics import mean_known, median, quantile

_YEARS = 3
_MOST_STEPS = 12
_LEAST_SCORE = 3.0
"""How many of the usual weekly changes a step must reach in both of two years. In three, less is enough."""
_LEAST_AGREEMENT = 0.5
"""The least share that the smallest of the years' steps has of the largest."""
_LEAST_CHANGE = 0.002
_REACHES, _MOST_LEFT = (7, 28), (0.85, 0.93)
"""Days on either side of a step, and the most of their residuals that may be left once it is taken out."""
_MOST_LEFT_IN_DOUBT = (0.6, 0.8)
"""The same at the turn of the year, and where a series' steps neither cancel nor last."""
_TURN_OF_A_YEAR = to_day("2021-12-18"), to_day("2022-01-10")


@stored("yearly_step")
@dataclass(frozen=True)
class Step:
    """A step of some series on the days of a rule."""

    rule: str
    rows: Ints
    """The series' rows in the calendar."""
    sizes: Floats
    """[row]"""
    lasting: Floats
    """[row] how much of it is left after a year, as of a yearly rise in fares. The rest wears off evenly."""
    origin: int
    """The day from which what lasts is counted."""

    @property
    def part(self) -> str:
        """Its name in explanations."""
        return "time of year"

    def take(self, own: Flags) -> Self:
        return replace(self, rows=self.rows[own], sizes=self.sizes[own], lasting=self.lasting[own])

    def at(self, own: Ints, days: Ints) -> Floats:
        """Return [series, day] for the series at positions `own` of `rows`."""
        span = np.append(days, self.origin)
        falls = np.array(days_of_rule(self.rule, int(span.min()) - 400, int(span.max())))
        anchor = np.searchsorted(falls, self.origin, side="right") - 1
        sawtooth = (
            np.searchsorted(falls, days, side="right") - anchor - 0.5 - (days - falls[anchor]) / YEAR_DAYS
        )
        lasting = self.lasting[own, None] * (days - self.origin) / YEAR_DAYS
        return np.asarray(self.sizes[own, None] * sawtooth + lasting)


def find_steps(log: Floats, days: Ints) -> list[Step]:
    """Search [series, day] values that are net of the week."""
    log, days = log[:, -_YEARS * 366 - 28 :], days[-_YEARS * 366 - 28 :]
    if len(days) < YEAR + 28:
        return []
    jumps, last = _jumps(log), int(days[-1])
    columns = rule_columns(int(days[0]), last)
    # What all three measures reach is neither a slope nor one odd week.
    sure = np.maximum(jumps.min(axis=0), 0) + np.minimum(jumps.max(axis=0), 0)
    scores, usual = _least_steps(sure[:, columns]), 1.5 * quantile(np.abs(jumps[0]), 0.5)
    passed = scores >= _LEAST_SCORE * np.fmax(usual, _LEAST_CHANGE)[:, None]
    found: dict[int, list[tuple[int, float, float]]] = {}
    for row in np.flatnonzero(passed.any(axis=1)).tolist():
        chosen = _clearest(np.flatnonzero(passed[row]), scores[row], jumps[0, row], columns)
        sizes = mean_known(np.median(jumps[:, row, columns[chosen]], axis=0))
        growth = np.nan_to_num(quantile(log[row, YEAR:] - log[row, :-YEAR], 0.5))
        share = np.clip(growth / (sizes.sum() or np.inf), 0, 1)
        for rule, size in zip(chosen, sizes, strict=True):
            found.setdefault(rule, []).append((row, size, share * size))
    names, steps = list(rules()), []
    for rule, listed in found.items():
        rows, sizes, lasting = map(np.array, zip(*listed, strict=True))
        steps.append(Step(names[rule], rows, sizes, lasting, last))
    return steps


def worthwhile(steps: list[Step], days: Ints, without: Floats, with_steps: Floats) -> list[Step]:
    """Keep the steps around which the calendar fits clearly better, given its [series, day] residuals.

    The slump at Christmas looks like two steps, for one, but the holiday terms follow it more closely.
    """
    left = [_share_left(step, days, without, with_steps) for step in steps]
    net, largest = np.zeros((2, len(without)))
    for step, shares in zip(steps, left, strict=True):
        better = (shares < _MOST_LEFT).all(axis=1)
        net[step.rows] += better * (step.sizes - step.lasting)
        largest[step.rows] = np.maximum(largest[step.rows], better * np.abs(step.sizes))
    kept, unbalanced = [], 2 * np.abs(net) > largest
    for step, shares in zip(steps, left, strict=True):
        doubt = unbalanced[step.rows, None] | bool(days_of_rule(step.rule, *_TURN_OF_A_YEAR))
        most = np.where(doubt, _MOST_LEFT_IN_DOUBT, _MOST_LEFT)
        kept.append(step.take(np.asarray((shares < most).all(axis=1))))
    return [step for step in kept if len(step.rows)]


def _share_left(step: Step, days: Ints, without: Floats, with_steps: Floats) -> Floats:
    """Return [row, reach] the share of the absolute residuals around a step that is left."""
    falls = np.array(days_of_rule(step.rule, int(days[0]), int(days[-1])))[-_YEARS:]
    spans = [np.isin(days, falls[:, None] + np.arange(-reach, reach)) for reach in _REACHES]
    before, after = (
        np.column_stack([mean_known(np.abs(each[step.rows][:, near])) for near in spans])
        for each in (without, with_steps)
    )
    return np.asarray(after / (before + 1e-12))


def _jumps(log: Floats) -> Floats:
    """Return [measure, series, day] the step up to each day, with one more day that is NaN.

    It is measured between the weeks on either side, between the weeks beyond those, and net of the slope.
    """
    from scipy.ndimage import uniform_filter1d

    # A running median removes odd days and leaves a step where it is.
    padded, width = np.pad(log, ((0, 0), (2, 2)), constant_values=np.nan), log.shape[1]
    smooth = np.where(np.isnan(log), np.nan, median([padded[:, at : at + width] for at in range(5)]))
    smooth = np.pad(smooth, ((0, 0), (14, 15)), constant_values=np.nan)
    total, share = (uniform_filter1d(each, 7) for each in (np.nan_to_num(smooth), 1.0 * ~np.isnan(smooth)))
    weeks = total / np.where(share > 0.4, share, np.nan)
    earlier, before, after, later = (weeks[:, 3 + at : 4 + at + width] for at in (0, 7, 14, 21))
    near, far = after - before, later - earlier
    return np.stack([near, far, (3 * near - far) / 2])


def _least_steps(steps: Floats) -> Floats:
    """Turn [series, rule, year] into [series, rule]: the size that all years reached, if they agree."""
    years = np.moveaxis(steps, -1, 0).copy()
    low, high, count = np.fmin.reduce(years), np.fmax.reduce(years), (~np.isnan(years)).sum(axis=0)
    least = np.maximum(low, 0) - np.minimum(high, 0)
    agree = (count >= 2) & (least >= _LEAST_AGREEMENT * np.maximum(high, -low))
    return np.where(agree, least * np.sqrt(count / 2), 0)


def _clearest(passed: Ints, scores: Floats, jumps: Floats, columns: Ints) -> Ints:
    """Return the sharpest rule at each step of one series, if the step stands out from all other changes.

    Several rules will have `passed` around one step, and by chance the right one may not be among them.
    """
    chosen, left = dict[int, float](), jumps.copy()
    sharpness = np.nan_to_num(np.abs(mean_known(jumps[columns])))
    for rule in passed[np.argsort(-sharpness[passed], kind="stable")]:
        years = ~np.isnan(jumps[columns[rule]])
        own = columns[rule, years]
        if len(chosen) < _MOST_STEPS and not np.isnan(left[own]).any():
            near = (np.abs(columns[:, years] - own) <= 2).all(axis=1)
            chosen[int((near * sharpness).argmax())] = scores[rule]
            left[np.clip(own[:, None] + np.arange(-7, 8), 0, len(left) - 1)] = np.nan
    # A price that moves on the first of every month will have moved alike in some month by chance.
    least = _LEAST_SCORE * np.sqrt(mean_known(left**2))
    return np.array([rule for rule, score in chosen.items() if score >= least], dtype=np.int64)
