"""The regression terms of holidays and events, and their fit to what the harmonics leave.

Terms stand in layers, and a day's effect is their sum. Every break shares those of its day types, so a new
holiday acts like the others. Each name then has its own, for its days and the three on either side.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.calendar.countries import working_week
from paxcast.data.calendar.day_types import DayType, day_types
from paxcast.data.calendar.named_days import YEAR_END, Calendar, days_of_rule
from paxcast.data.days import to_date

ONE, AS_TYPE, AS_DAY_OFF, SOURCES = range(4)
"""What a term multiplies: 1, or the series' gap to the weekday that the day acts as, or to its last day off.
Flags known ahead follow these."""

FLAG_REACH = 2
FLAG_OFFSETS = np.arange(-FLAG_REACH, FLAG_REACH + 1)
HOLIDAY_TRUST = 0.02

_REACH = 3
_LEAST_GAP = 0.05
_LONG_RUN = 10
"""A longer event, such as a school holiday, is a stretch of days and not a peak."""
_PRIOR_SDS = {"type": 1.0, "day": 1.5, "near": 0.7, "working": 0.7, "run": 0.7, "gap": 0.35}
"""The prior deviation of each kind of term, in units of the series' noise; for a gap, as a share of it."""
_PRIOR_FREEDOM, _NOISE_FREEDOM = 2.0, 4.0
"""Degrees of freedom of Student's t, so that a recurring effect may be huge and one odd year is ignored."""
_SWEEPS, _PLAIN_SWEEPS = 20, 6
"""The first sweeps set no day aside, or a term that starts far off would take all its days for outliers."""


class Term(NamedTuple):
    """One regressor of a holiday, event or day type, which is nonzero on the days at `columns`."""

    name: str
    """The holiday or event that it belongs to; empty for a day type."""
    kind: str
    detail: str
    source: int
    columns: Ints

    @property
    def key(self) -> str:
        return f"{self.name}|{self.kind}|{self.detail}"


@dataclass(frozen=True)
class Terms:
    """The terms of one calendar over a run of days."""

    terms: list[Term]
    acts_as: Ints
    """[day]"""
    day_off: Ints
    """[day] the weekend's last day, or the day's own weekday on a weekend."""
    trust: Floats
    """[day] how far the harmonics may go by the day before its effect is known."""
    long_events: Floats
    """[event, day] 1 on the days of each event that lasts for weeks."""


def calendar_terms(calendar: Calendar, rules: tuple[str, ...], first: int, last: int) -> Terms:
    """Describe the days from `first` to `last`. `rules` name further recurring days."""
    return _terms(calendar.country, tuple(sorted(calendar.events.items())), rules, first, last)


@lru_cache(maxsize=16)
def _terms(
    country: str | None, events: tuple[tuple[int, str], ...], rules: tuple[str, ...], first: int, last: int
) -> Terms:
    days = np.arange(first, last + 1)
    types = day_types(Calendar(country), first, last, 7)
    at = days - types.start
    kind, acts_as, public = types.type[at], types.acts_as[at], types.holiday[at]
    weekend = working_week(country, to_date(last).year, to_date(last).year)[0] if country else [2, 3]
    closes = next(day for day in weekend if (day + 1) % 7 not in weekend)
    working = ~np.isin(days % 7, weekend)
    margin = 2 * _LONG_RUN
    named = Calendar(country, dict(events)).days_by_name(first - margin, last + margin)
    named |= {rule: days_of_rule(rule, first - margin, last + margin) for rule in rules}
    long = [name for name, own in named.items() if _is_long(own)]
    taken = np.isin(days, [day for name, own in named.items() if name not in long for day in own])
    terms, trust = [], np.where(taken, HOLIDAY_TRUST, np.where(kind > 0, 0.3, 1.0))

    def add(name: str, sort: str, detail: object, where: Flags, source: int = ONE) -> None:
        if len(columns := where.nonzero()[0]):
            terms.append(Term(name, sort, str(detail), source, columns))

    def on(wanted: Ints | list[int]) -> Flags:
        flags, columns = np.zeros(len(days), dtype=bool), np.asarray(wanted, dtype=np.int64) - first
        flags[columns[(columns >= 0) & (columns < len(days))]] = True
        return flags

    # It comes first, or the terms of each name would take up what it gets wrong.
    add("", "gap", "type", kind > 0, AS_TYPE)
    for name, own in named.items():
        inside, (begins, ends) = on(own), _runs(own)
        add(name, "day", 0, inside)
        add(name, "working", 0, inside & working)
        add(name, "gap", 0, inside & working, AS_DAY_OFF)
        for step in range(1, _REACH + 1):
            for offset, near in ((-step, on(begins - step)), (step, on(ends + step))):
                add(name, "near", offset, near & ~inside)
                add(name, "working", offset, near & ~inside & working)
            add(name, "run", step, on(begins[ends > begins] + step - 1) & inside)
    for date in YEAR_END:
        inside = on(days_of_rule(date, first, last))
        add(date, "day" if not (inside & taken).any() else "near", "date", inside)
        add(date, "working", "date", inside & working)
        add(date, "gap", "date", inside & working & ~public, AS_DAY_OFF)
        trust[inside] = np.minimum(trust[inside], 0.1)
    for each in list(DayType)[1:]:
        add("", "type", each.name, kind == each)
    add("", "type", "holiday", public)
    add("", "type", "working", public & working)
    bridge = working & ~public & np.roll(public | ~working, 1) & np.roll(public | ~working, -1)
    add("", "type", "bridge", bridge)
    long_events = np.array([on(named[name]) for name in long], dtype=float).reshape(len(long), len(days))
    return Terms(terms, acts_as, np.where(working, closes, days % 7), trust, long_events)


def flag_terms(names: list[str], days: int) -> list[Term]:
    """Return the terms of flags known ahead. Their sources are each flag, shifted by up to two days."""
    every = np.arange(days)
    return [
        Term(
            name,
            "near" if offset else "day",
            f"flag {offset}",
            SOURCES + len(FLAG_OFFSETS) * at + FLAG_REACH + offset,
            every,
        )
        for at, name in enumerate(names)
        for offset in sorted(FLAG_OFFSETS.tolist(), key=abs)
    ]


def usual_sizes(terms: list[Term]) -> Floats:
    """Return [term] what is expected of an unseen series: a day acts as its type says, and nothing more."""
    return np.array([float(term.source == AS_TYPE) for term in terms])


def fit_terms(
    terms: list[Term], sources: Floats, residuals: Floats, noise: Floats, weights: Floats, prior: Floats
) -> Floats:
    """Return [series, term], drawn toward `prior`. `sources` is [source, series, day]."""
    spreads = np.array([_PRIOR_SDS[term.kind] for term in terms])
    relative = np.array([term.kind != "gap" for term in terms])
    free = np.array([term.kind == "day" or term.source == AS_TYPE for term in terms])
    sizes, left = prior.copy(), np.nan_to_num(residuals - effects(terms, sources, prior))
    _coordinate_descent(*_packed(terms), sources, left, noise, weights, spreads, relative, free, sizes)
    return sizes


def effects(terms: list[Term], sources: Floats, sizes: Floats) -> Floats:
    """Return [series, day] the sum of the terms at `sizes` [series, term]."""
    return _sum_terms(*_packed(terms), sources, np.ascontiguousarray(sizes, dtype=float))


def _runs(days: list[int]) -> tuple[Ints, Ints]:
    """Return the first and the last day of each run of days in a row."""
    own = set(days)
    begins, ends = (np.array([day for day in days if day + step not in own], np.int64) for step in (-1, 1))
    return begins, ends


def _is_long(days: list[int]) -> bool:
    begins, ends = _runs(days)
    return bool((ends - begins).max(initial=0) >= _LONG_RUN)


def _packed(terms: list[Term]) -> tuple[Ints, Ints, Ints]:
    edges = np.cumsum([0, *(len(term.columns) for term in terms)])
    columns = np.concatenate([np.arange(0), *(term.columns for term in terms)])
    return edges, columns, np.array([term.source for term in terms], dtype=np.int64)


@compiled
def _sum_terms(edges: Ints, columns: Ints, source: Ints, sources: Floats, sizes: Floats) -> Floats:
    out = np.zeros(sources.shape[1:])
    for row in range(len(out)):
        for term in range(len(source)):
            for day in columns[edges[term] : edges[term + 1]]:
                out[row, day] += sizes[row, term] * sources[source[term], row, day]
    return out


@compiled
def _initial_effect(days: Ints, x: Floats, left: Floats, weights: Floats, free: bool) -> float:
    """Return the median residual of a `free` term. Of another, return what nearly all its days reached."""
    days = days[(np.abs(x[days]) > _LEAST_GAP) & (weights[days] > 0)]
    values, count = np.sort(left[days] / x[days]), len(days)
    if count < 2 - free:
        return 0.0
    spared = (count - 1) // 2 if free else count // 4
    low, high = values[spared], values[count - 1 - spared]
    return float((low + high) / 2 if free else max(low, 0) + min(high, 0))


@compiled
def _coordinate_descent(
    edges: Ints,
    columns: Ints,
    source: Ints,
    sources: Floats,
    left: Floats,
    noise: Floats,
    weights: Floats,
    spreads: Floats,
    relative: Flags,
    free: Flags,
    sizes: Floats,
) -> None:
    """Move `sizes` from their prior by coordinate descent, keeping `left` as what they do not explain.

    The first sweep gives each term the effect that it clearly has, lest a huge one pass for an outlier.
    """
    for row in range(len(sizes)):
        moved = np.zeros(len(source))
        for sweep in range(_SWEEPS):
            for term in range(len(source)):
                x, own = sources[source[term], row], columns[edges[term] : edges[term + 1]]
                if sweep == 0:
                    if relative[term] or free[term]:
                        clear = _initial_effect(own, x, left[row], weights[row], free[term])
                        moved[term] = clear if relative[term] else min(max(clear, -1.0), 1.0)
                        sizes[row, term] += moved[term]
                        for day in own:
                            left[row, day] -= moved[term] * x[day]
                    continue
                information, pull, unit, count = 0.0, 0.0, 0.0, 0.0
                for day in own:
                    if x[day] != 0 and weights[row, day] > 0:
                        variance = (1.25 * noise[row, day]) ** 2
                        weight = weights[row, day] / variance
                        if sweep > _PLAIN_SWEEPS:
                            weight *= (_NOISE_FREEDOM + 1) / (_NOISE_FREEDOM + left[row, day] ** 2 / variance)
                        information += weight * x[day] ** 2
                        pull += weight * x[day] * (left[row, day] + moved[term] * x[day])
                        unit, count = unit + weights[row, day] * variance, count + weights[row, day]
                if information == 0:
                    continue
                prior = spreads[term] ** 2 * (unit / count if relative[term] else 1.0)
                prior = (_PRIOR_FREEDOM * prior + moved[term] ** 2) / _PRIOR_FREEDOM
                step = pull / (information + 1 / prior) - moved[term]
                moved[term] += step
                sizes[row, term] += step
                for day in own:
                    left[row, day] -= step * x[day]
