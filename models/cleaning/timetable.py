"""On which days a series is meant to run, learned from its past: seasons, weekdays and fixed dates.

The functions here work on one series' `status`, an array over the days up to the cutoff.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.calendar.named_days import Calendar

UNKNOWN, RAN, IDLE, ABSENT, NOBODY = range(5)
"""A day's status. IDLE is a zero where many usually travel, and NOBODY a zero among small counts. Those two
and ABSENT, a day with no row, are the days off. A day that a plan accounts for is UNKNOWN."""

_YEARS = 4
_LONGEST_CYCLE = 28
_LEAST_GAP = 21
_SURE = 14.0
"""A run of days off is no accident once its chance is below e to the minus this."""
_LONE_SEASON = 150
"""A gap this long counts as a season though no other year confirms it. Works and lockdowns are shorter."""
_SWITCH, _FIRST_GUESS = 0.01, 0.03
"""The chance that a weekday joins or leaves the timetable in a week, and that it starts outside it.
With the next two, three misses take a weekday out and two runs bring it in. Fewer would mistake two
holidays a week apart for a new timetable."""
_LEAST_MISS, _EXTRA_RUN = 0.1, 0.04
_COINCIDENCE = 0.003
"""A date is a fixed day off once the chance that it was missed so often by accident is below this."""


class Earlier(NamedTuple):
    """For each day up to the horizon, the columns of its counterparts; negative where there is none."""

    by_date: Ints
    """[years back, day]"""
    by_weekday: Ints
    """[years back, day] 52 weeks to a year."""
    by_name: Ints
    """[day] the last day of the same holiday or event."""
    named: Flags
    """[day] whether it is a holiday or event."""

    @classmethod
    def of(cls, calendar: Calendar, first: int, last: int) -> "Earlier":
        columns, years = np.arange(last - first + 1), np.arange(1, _YEARS + 1)
        dates = pd.DatetimeIndex((first + columns).astype("datetime64[D]"))
        by_date = np.stack([((dates - pd.DateOffset(years=int(back))) - dates[0]).days for back in years])
        by_name, named = np.full(len(columns), -1), np.zeros(len(columns), dtype=bool)
        latest: dict[str, int] = {}
        for day, name in sorted(calendar.names(first, last).items()):
            by_name[day - first], named[day - first] = latest.get(name, -1), True
            latest[name] = day - first
        return cls(by_date.astype(np.int64), columns - 364 * years[:, None], by_name, named)


@compiled
def cycle_of(status: Ints) -> int:
    """Return the days after which the pattern repeats: 7, unless another number fits far better."""
    ran = np.flatnonzero(status == RAN)
    recent = status[max(ran[-1] - 6 * _LONGEST_CYCLE, ran[0]) : ran[-1] + 1]
    misfit = np.ones(_LONGEST_CYCLE + 1)
    for cycle in range(2, _LONGEST_CYCLE + 1):
        runs, misses = 0, 0
        for day in range(cycle, len(recent)):
            if recent[day - cycle] == RAN and recent[day] != UNKNOWN:
                runs, misses = runs + 1, misses + (recent[day] != RAN)
        if runs >= 4 and len(recent) > 4 * cycle:
            misfit[cycle] = misses / runs
    if misfit[7] > 0.4:
        for cycle in range(2, _LONGEST_CYCLE + 1):
            if misfit[cycle] < misfit[7] / 5:
                return cycle
    return 7


@compiled
def miss_rates(status: Ints, cycle: int) -> tuple[float, Floats]:
    """Return how often a day was off though it ran a cycle before: overall, and by place in the cycle."""
    runs, misses = np.zeros(cycle), np.zeros(cycle)
    for day in range(cycle, len(status)):
        if status[day - cycle] == RAN and status[day] != UNKNOWN:
            runs[day % cycle] += 1
            misses[day % cycle] += status[day] != RAN
    # Until there is a record, zeros among small counts are taken to be chance.
    overall = (misses.sum() + (1.8 if (status == NOBODY).any() else 0.02)) / (runs.sum() + 2)
    return overall, (misses + 8 * overall) / (runs + 8)


@compiled
def run_lengths(status: Ints) -> Ints:
    """Return for each day off how many days off lie between the days that ran before and after it."""
    lengths, begin, count = np.zeros(len(status), dtype=np.int64), 0, 0
    for day in range(len(status) + 1):
        if day == len(status) or status[day] == RAN:
            lengths[begin:day] = count
            begin, count = day + 1, 0
        else:
            count += status[day] != UNKNOWN
    return lengths * (status > RAN)


@compiled
def long_gaps(status: Ints, lengths: Ints, cycle: int, miss: float) -> Flags:
    """Flag the days of the gaps that last for weeks, and are too long for chance."""
    long = lengths >= max(_LEAST_GAP, 3 * cycle)
    due = min((status == RAN).sum() / ((status != UNKNOWN) & ~long).sum() / (1 - miss), 1.0)
    return np.asarray(long & (lengths * due * -np.log(miss) > _SURE))


@compiled
def in_season(status: Ints, gaps: Flags, earlier: Earlier) -> Floats:
    """Return the chance that each day is in season, by the last two years; the later counts double."""
    seasonal, reopenings = _recurring(status, gaps, earlier.by_date)
    # A season that opens on the first Saturday of May keeps its weekday and not its date.
    keeps_weekday = len(reopenings) >= 2 and (reopenings[-1] - reopenings[-2]) % 7 == 0
    counterparts = earlier.by_weekday if keeps_weekday else earlier.by_date
    chance = np.ones(counterparts.shape[1])
    for day in range(len(chance) if seasonal.any() else 0):
        votes, against, weight = 0.0, 0.0, 2.0
        for then in counterparts[:, day]:
            if weight and 0 <= then < len(status) and status[then] != UNKNOWN:
                votes, against, weight = votes + weight, against + weight * seasonal[then], weight - 1
        chance[day] = 1 - (against / votes if votes else 1.0 * (day < len(status) and seasonal[day]))
    return chance


@compiled
def _recurring(status: Ints, gaps: Flags, by_date: Ints) -> tuple[Flags, Ints]:
    """Flag the gaps that other years share, and list the days on which they ended."""
    width = len(status)
    shared, opposed = np.zeros(width, dtype=np.bool_), np.zeros(width, dtype=np.bool_)
    for day in range(width if gaps.any() else 0):
        for then in by_date[:2, day]:
            if then >= 0:
                both = gaps[day] and gaps[then]
                shared[day], shared[then] = shared[day] | both, shared[then] | both
                opposed[day] |= status[then] == RAN
                opposed[then] |= status[day] == RAN
    seasonal, reopenings, begin = np.zeros(width, dtype=np.bool_), [], 0
    for end in range(width + 1):
        if end < width and status[end] != RAN:
            continue
        length, confirmed = gaps[begin:end].sum(), shared[begin:end].sum()
        lone = end < width and length >= _LONE_SEASON and opposed[begin:end].sum() < _LEAST_GAP
        # A gap of over a year shares days with itself, and is a closure.
        if length and length < 365 and (lone or confirmed >= min(length / 2, 2 * _LEAST_GAP)):
            seasonal[begin:end] = gaps[begin:end]
            if end < width:
                reopenings.append(end)
        begin = end + 1
    return seasonal, np.array(reopenings, dtype=np.int64)


@compiled
def exceptions(status: Ints, gaps: Flags, cycle: int) -> Flags:
    """Flag the days off whose place in the cycle ran both shortly before and shortly after."""
    odd = np.zeros(len(status), dtype=np.bool_)
    for day in np.flatnonzero((status > RAN) & ~gaps):
        before, after = False, day + cycle >= len(status)
        for step in range(cycle, 4 * cycle, cycle):
            before |= day < cycle or (day >= step and status[day - step] == RAN)
            after |= day + step < len(status) and status[day + step] == RAN
        odd[day] = before and after
    return odd


@compiled
def on_date(status: Ints, odd: Flags, miss: float, earlier: Earlier) -> Floats:
    """Return the chance that each day is not a fixed day off, going by its date and by its holiday."""
    chance = np.ones(len(earlier.named))
    for day in range(len(chance) if odd.any() else 0):
        count = 0
        for then in earlier.by_date[:, day]:
            if 0 <= then < len(status):
                if status[then] == RAN:
                    break
                count += odd[then]
        if count >= 2 and miss**count < _COINCIDENCE:
            chance[day] = 0
        elif earlier.named[day]:
            chance[day] = _on_holiday(status, odd, miss, earlier.by_name, day)
    return chance


@compiled
def _on_holiday(status: Ints, odd: Flags, miss: float, by_name: Ints, day: int) -> float:
    count, latest, oldest, then = 0, -1, -1, by_name[day]
    while then >= 0 and (then >= len(status) or status[then] != RAN):
        if then < len(status) and odd[then]:
            count, latest, oldest = count + 1, max(latest, then), then
        then = by_name[then]
    # Days in a row may be one storm, so they count as one occasion.
    if latest - oldest >= 7 and miss**count < _COINCIDENCE:
        return 0.0
    return 0.25 if count and then < 0 and miss < _LEAST_MISS else 1.0


@compiled
def on_weekday(status: Ints, informative: Flags, cycle: int, misses: Floats, days: int) -> Floats:
    """Return the chance that each day's weekday is in the timetable, by the `informative` days before it.

    Each weekday is a hidden Markov chain with the states in and out. It is expected to switch in the week in
    which it did in earlier years, as between a summer and a winter timetable.
    """
    chance = np.ones(days)
    switches = _switches(status, informative, misses, days) if cycle == 7 else np.zeros(days, dtype=np.int64)
    for place in range(cycle):
        miss, steady = max(misses[place], _LEAST_MISS), 1 - misses[place]
        out, begun = _FIRST_GUESS * steady**2, False
        for day in range(place, days, cycle):
            if switches[day]:
                out = 0.9 if switches[day] < 0 else 0.05
            chance[day] = 1.0 if out < 0.25 else 0.0 if out > 0.7 else 1 - out
            if day < len(status) and informative[day]:
                if begun:
                    out += (1 - out) * _SWITCH * steady**6 - out * _SWITCH
                if_out, if_in = (_EXTRA_RUN * steady, 1 - miss) if status[day] == RAN else (1.0, miss)
                out, begun = out * if_out / (out * if_out + (1 - out) * if_in), True
                out = min(out, 1 - _SWITCH / 10)
    return chance


@compiled
def _switches(status: Ints, informative: Flags, misses: Floats, days: int) -> Ints:
    """Return 1 where a weekday joined the timetable in that week of the last two years, -1 where it left."""
    changes, switches = np.zeros(days, dtype=np.int64), np.zeros(days, dtype=np.int64)
    for day in range(28, len(status) - 21):
        if status[day] != status[day - 7] and misses[day % 7] < 2 * _LEAST_MISS:
            weeks = slice(day - 28, day + 22, 7)
            ran = status[weeks] == RAN
            if informative[weeks].all() and ran[:4].sum() + (~ran[4:]).sum() in (0, 8):
                changes[day] = 1 if ran[4] else -1
    for day in np.flatnonzero(changes[: max(days - 364, 0)]):
        before = day - 364
        # One year alone does not tell a winter timetable from a change for good, unless it has changed back.
        if before >= 35:
            again = (changes[before - 7 : before + 8 : 7] == changes[day]).any()
        else:
            again = (changes[day : day + 364 : 7] == -changes[day]).any()
        switches[day + 364] = changes[day] if again else 0
    return switches
