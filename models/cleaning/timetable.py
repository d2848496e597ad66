"""On which days a series is meant to run, learned from its past: seasons, weekdays and fixed dates.

The functions here work on one series' `status`, an array over the days up to the cutoff.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.calendar.named_days import Calendar

UNKNOWN, RAN, IDLE, ABSENT, CHANCE_ZERO = range(5)
"""A day's status. IDLE is a zero where many usually travel, and CHANCE_ZERO one among small counts. Those
and ABSENT, a day with no row, are the days off. A day that a plan accounts for is UNKNOWN."""

_YEARS = 4
_LONGEST_CYCLE = 28
_LEAST_GAP = 21
_GAP_LOG_EVIDENCE = 14.0
"""A run of days off is no accident once its chance is below e to the minus this."""
_UNCONFIRMED_SEASON_DAYS = 150
"""A gap this long counts as a season though no other year confirms it. Works and lockdowns are shorter."""
_SWITCH, _FIRST_GUESS = 0.01, 0.02
"""The chance that a weekday joins or leaves the timetable in a week, and that it starts outside it.
With the next two, three misses take a weekday out and two runs bring it in. Fewer would mistake two
holidays a week apart for a new timetable."""
_LEAST_MISS, _EXTRA_RUN = 0.1, 0.04
_COINCIDENCE = 0.003
"""A date is a fixed day off once the chance that it was missed so often by accident is below this."""
_CHANCE_AFTER_ONE_MISS = 0.25
"""The chance of running on a holiday that has come only once, and was a day off."""


class Counterparts(NamedTuple):
    """The columns of the same day in earlier years, for each day up to the horizon; negative for none."""

    by_date: Ints
    """[years back, day]"""
    by_weekday: Ints
    """[years back, day] 52 weeks to a year."""
    by_name: Ints
    """[day] the last day of the same holiday or event."""
    named: Flags
    """[day] whether it is a holiday or event."""

    @classmethod
    def of(cls, calendar: Calendar, first: int, last: int) -> "Counterparts":
        columns, years = np.arange(last - first + 1), np.arange(1, _YEARS + 1)
        dates = pd.DatetimeIndex((first + columns).astype("datetime64[D]"))
        by_date = np.stack([((dates - pd.DateOffset(years=int(back))) - dates[0]).days for back in years])
        by_name, named = np.full(len(columns), -1), np.zeros(len(columns), dtype=bool)
        latest: dict[str, int] = {}
        for day, name in sorted(calendar.names(first, last).items()):
            by_name[day - first], named[day - first] = latest.get(name, -1), True
            latest[name] = day - first
        return cls(by_date.astype(np.int64), columns - 364 * years[:, None], by_name, named)


def cycle_of(status: Ints) -> int:
    """Return the days after which the pattern repeats: 7, unless another number fits far better."""
    ran = np.flatnonzero(status == RAN)
    recent = status[max(ran[-1] - 6 * _LONGEST_CYCLE, ran[0]) : ran[-1] + 1]

    def misfit(cycle: int) -> float:
        tried, missed = _repeats(recent, cycle)
        return float(missed.sum() / tried.sum()) if tried.sum() >= 4 and len(recent) > 4 * cycle else 1.0

    weekly = misfit(7)
    others = range(2, _LONGEST_CYCLE + 1) if weekly > 0.4 else ()
    return next((cycle for cycle in others if misfit(cycle) < weekly / 5), 7)


def miss_rates(status: Ints, cycle: int) -> tuple[float, Floats]:
    """Return how often a day was off though it ran a cycle before: overall, and by place in the cycle."""
    tried, missed = _repeats(status, cycle)
    # Until there is a record, zeros among small counts are taken to be chance.
    guess, weight = 0.01, 2
    if status.max() == CHANCE_ZERO:
        guess, weight = (status > RAN).sum() / (status != UNKNOWN).sum(), 60
    overall = float((missed.sum() + weight * guess) / (tried.sum() + weight))
    return overall, (missed + 8 * overall) / (tried + 8)


@compiled
def _repeats(status: Ints, cycle: int) -> tuple[Floats, Floats]:
    """Count, by place in the cycle, the days that ran a cycle before, and those of them that were off."""
    tried, missed = np.zeros(cycle), np.zeros(cycle)
    for place in range(cycle):
        for day in range(place + cycle, len(status), cycle):
            if status[day - cycle] == RAN and status[day] != UNKNOWN:
                tried[place] += 1
                missed[place] += status[day] != RAN
    return tried, missed


def run_lengths(status: Ints) -> Ints:
    """Return for each day off how many days off lie between the days that ran before and after it."""
    runs, off = (status == RAN).cumsum(), status > RAN
    return np.asarray(np.bincount(runs[off], minlength=runs[-1] + 1)[runs] * off)


def long_gaps(status: Ints, lengths: Ints, cycle: int, miss: float) -> Flags:
    """Flag the days of the gaps that last for weeks, and are too long for chance."""
    long = lengths >= max(_LEAST_GAP, 3 * cycle)
    if not long.any():
        return long
    due = min((status == RAN).sum() / ((status != UNKNOWN) & ~long).sum() / (1 - miss), 1.0)
    return np.asarray(long & (lengths * due * -np.log(miss) > _GAP_LOG_EVIDENCE))


def in_season(status: Ints, gaps: Flags, earlier: Counterparts) -> Floats:
    """Return the chance that each day is in season, by the last two years; the later counts double."""
    width, days = len(status), len(earlier.named)
    seasonal, reopenings = _recurring(status, gaps, earlier.by_date) if gaps.any() else (gaps, [])
    if not seasonal.any():
        return np.ones(days)
    # A season that opens on the first Saturday of May keeps its weekday and not its date.
    keeps_weekday = len(reopenings) >= 2 and (reopenings[-1] - reopenings[-2]) % 7 == 0
    then = earlier.by_weekday if keeps_weekday else earlier.by_date
    known = (then >= 0) & (then < width) & (status.take(then, mode="clip") != UNKNOWN)
    weights = known * np.maximum(3 - known.cumsum(axis=0), 0)
    votes, against = weights.sum(axis=0), (weights * seasonal.take(then, mode="clip")).sum(axis=0)
    return np.where(votes > 0, 1 - against / np.maximum(votes, 1), ~np.pad(seasonal, (0, days - width)))


def _recurring(status: Ints, gaps: Flags, by_date: Ints) -> tuple[Flags, list[int]]:
    """Flag the gaps that other years share, and list the days on which they ended."""
    width, ran = len(status), status == RAN
    shared, opposed = np.zeros(width, dtype=bool), np.zeros(width, dtype=bool)
    for back in by_date[:2, :width]:
        later = np.flatnonzero(back >= 0)
        for one, other in ((later, back[later]), (back[later], later)):
            shared[one] |= gaps[other]
            opposed[one] |= ran[other]
    seasonal, reopenings, runs = np.zeros(width, dtype=bool), [], ran.cumsum()
    for run in np.unique(runs[gaps]):
        days, ended = np.flatnonzero(gaps & (runs == run)), run < runs[-1]
        lone = ended and len(days) >= _UNCONFIRMED_SEASON_DAYS and opposed[days].sum() < _LEAST_GAP
        # A gap of over a year shares dates with itself, and is a closure.
        if len(days) < 365 and (lone or shared[days].sum() >= min(len(days) / 2, 2 * _LEAST_GAP)):
            seasonal[days] = True
            reopenings += [int(runs.searchsorted(run + 1))] if ended else []
    return seasonal, reopenings


@compiled
def exceptions(status: Ints, gaps: Flags, cycle: int) -> Flags:
    """Flag the days off whose place in the cycle ran both shortly before and shortly after."""
    odd = np.zeros(len(status), dtype=np.bool_)
    for day in range(len(status)):
        if status[day] > RAN and not gaps[day]:
            before, after = day < cycle, day + cycle >= len(status)
            for step in range(cycle, 4 * cycle, cycle):
                before |= day >= step and status[day - step] == RAN
                after |= day + step < len(status) and status[day + step] == RAN
            odd[day] = before and after
    return odd


def on_date(status: Ints, odd: Flags, miss: float, earlier: Counterparts) -> Floats:
    """Return the chance that each day is not a fixed day off, going by its date and by its holiday."""
    return _on_date(status, odd, miss, earlier.by_date, earlier.by_name)


@compiled
def _on_date(status: Ints, odd: Flags, miss: float, by_date: Ints, by_name: Ints) -> Floats:
    chance = np.empty(len(by_name))
    for day in range(len(chance)):
        count = 0
        for back in range(_YEARS):
            then = by_date[back, day]
            if 0 <= then < len(status):
                if status[then] == RAN:
                    break
                count += odd[then]
        fixed = count >= 2 and miss**count < _COINCIDENCE
        count, latest, oldest, then = 0, -1, -1, by_name[day]
        while then >= 0 and (then >= len(status) or status[then] != RAN):
            if then < len(status) and odd[then]:
                count, latest, oldest = count + 1, max(latest, then), then
            then = by_name[then]
        # Days in a row may be one storm, so they count as one occasion.
        fixed |= latest - oldest >= 7 and miss**count < _COINCIDENCE
        chance[day] = (
            0.0 if fixed else _CHANCE_AFTER_ONE_MISS if count and then < 0 and miss < _LEAST_MISS else 1.0
        )
    return chance


def on_weekday(status: Ints, informative: Flags, misses: Floats, days: int) -> Floats:
    """Return the chance that each day's weekday is in the timetable, by the `informative` days before it.

    Each weekday is a hidden Markov chain with the states in and out. It is expected to switch in the week in
    which it did in earlier years, as between a summer and a winter timetable.
    """
    switches = np.zeros(days, dtype=np.int8)
    if len(misses) == 7 and (changes := _changes(status, informative, misses)).any():
        for day in np.flatnonzero(changes[: max(days - 364, 0)]):
            # One year does not tell a winter timetable from a change for good, unless it has changed back.
            if day >= 364 + 35:
                again = changes[day - 371 : day - 356 : 7] == changes[day]
            else:
                again = changes[day : day + 364 : 7] == -changes[day]
            switches[day + 364] = changes[day] * again.any()
    # Among small counts a quiet weekday is mostly chance, and its own factor will follow it anyway.
    return _filter(status, informative, misses, switches, 0.05 if status.max() == CHANCE_ZERO else 1.0)


@compiled
def _changes(status: Ints, informative: Flags, misses: Floats) -> Ints:
    """Return 1 where a weekday joined the timetable for four weeks or more, and -1 where it left."""
    changes = np.zeros(len(status), dtype=np.int8)
    for day in range(28, len(status) - 21):
        ran = status[day] == RAN
        clear = ran != (status[day - 7] == RAN) and misses[day % 7] < 2 * _LEAST_MISS
        for other in range(day - 28, day + 22 if clear else 0, 7):
            clear &= informative[other] and ((status[other] == RAN) == ran) == (other >= day)
        changes[day] = clear * (1 if ran else -1)
    return changes


@compiled
def _filter(status: Ints, informative: Flags, misses: Floats, switches: Ints, caution: float) -> Floats:
    """Run each weekday's forward filter, and return the chance that each day is in the timetable."""
    chance = np.empty(len(switches))
    for place in range(len(misses)):
        miss, steady = max(misses[place], _LEAST_MISS), 1 - misses[place]
        out, leaving = caution * _FIRST_GUESS * steady**2, caution * _SWITCH * steady**6
        for day in range(place, len(switches), len(misses)):
            if switches[day]:
                out = 0.9 if switches[day] < 0 else 0.05
            # One odd day must not put a second hump into a month of forecasts.
            chance[day] = 1.0 if out < 0.25 else 0.0 if out > 0.7 else 1 - out
            if day < len(status) and informative[day]:
                out += ((1 - out) * leaving - out * _SWITCH) * (day >= len(misses))
                if_out, if_in = (_EXTRA_RUN * steady, 1 - miss) if status[day] == RAN else (1.0, miss)
                out = out * if_out / (out * if_out + (1 - out) * if_in)
    return chance
