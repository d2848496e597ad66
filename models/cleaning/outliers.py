"""Finding outliers: single values so far from their neighbours that they are most likely mistyped."""

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel

_RATIO_TO_USUAL = 6.0
"""An outlier's least ratio to the weekday's usual value. A slipped digit makes ten times a slow day."""
_RATIO_TO_RANGE = 2.5
"""Its least ratio to the most extreme value of the weeks around it, which spares erratic series."""
_WEEKS = 8
_STEADY_RATIO = 1.5
"""The most by which the last four values of a weekday differ in a series whose low values can be outliers."""
_LEAST_USUAL = 5.0
"""Among smaller counts, one group of travellers is many times the usual."""
_FLEET_SHARE = 0.2
"""Where this share of a fleet leaps on one day, something happened, or the whole file is at fault."""
_FREE_RATIO, _NEIGHBOURS = 4.0, 14
"""A price is a giveaway if most of so many actuals on each side are over so many times it."""


def outliers(panel: Panel, y: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the rows and columns of the outliers in `y`, and the usual value for each.

    A value stops being one when the next confirms it, so a real jump costs one night. Nor is a day one that
    is a holiday or event, that bookings foretold, or that stood out a year before or after as well.
    """
    rows, columns = np.divmod(np.array(_candidates(y), dtype=int), max(y.shape[1], 1))
    least = 0 if panel.kind == "price" else _LEAST_USUAL
    usual = np.array([_usual_if_outlier(y[row], at, least) for row, at in zip(rows, columns, strict=True)])
    rows, columns, usual = (part[~np.isnan(usual)] for part in (rows, columns, usual))
    if not len(rows):
        return rows, columns, usual
    days, values = panel.start + columns, y[rows, columns]
    shared = np.bincount(columns)[columns] >= max(_FLEET_SHARE * len(y), min(len(y), 3), 2)
    # Whatever the day, a series does not reach many times its own record.
    record = np.array([np.nanmax(np.delete(y[row], at)) for row, at in zip(rows, columns, strict=True)])
    explained = panel.special(days) & (values < _RATIO_TO_USUAL * record)
    for known in panel.known.values():
        explained |= _unusual(known, rows, columns)
    if panel.bookings is not None:
        booked = panel.bookings.lookup(days, days - 1, rows)[..., 0]
        explained |= np.abs(np.log1p(booked) - np.log1p(values)) < np.log(_RATIO_TO_RANGE)
    # No storm takes most of a month, so a fall is a collapse unless it looks like a lost digit.
    explained |= (not panel.frequency.daily) & (values < usual) & (np.abs(np.log10(values / usual) + 1) > 0.1)
    keep = ~(shared | explained)
    return rows[keep], columns[keep], usual[keep]


def free_days(panel: Panel, y: Floats) -> tuple[Ints, Ints]:
    """Return the rows and columns of the prices that are next to nothing, and so say nothing of the rest.

    A price that stays down for over a week is real. So is one that is as low each week, or on that holiday.
    """
    rows, columns = (
        np.nonzero(_far_below(y))
        if panel.kind == "price" and panel.frequency.daily
        else np.empty((2, 0), int)
    )
    if not len(rows):
        return rows, columns

    def low_after(*offsets: int) -> Floats:
        days = columns[:, None] + offsets
        then = np.where((days >= 0) & (days < y.shape[1]), y[rows[:, None], days % y.shape[1]], np.nan)
        return np.where(np.isnan(then), 0, np.where(then <= 2 * y[rows, columns, None], 1, -1))

    weekly = low_after(-28, -21, -14, -7, 7, 14, 21, 28).sum(axis=1) > 1
    yearly = (low_after(-366, -365, 365, 366) > 0).any(axis=1) & panel.special(panel.start + columns)
    return rows[~(weekly | yearly)], columns[~(weekly | yearly)]


@compiled
def _far_below(y: Floats) -> Flags:
    """Flag the prices that most of their neighbours exceed many times over."""
    found = np.zeros(y.shape, dtype=np.bool_)
    for row in range(len(y)):
        days = np.flatnonzero(~np.isnan(y[row]))
        values = y[row][days]
        for at, value in enumerate(values):
            around, above = values[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1], 0
            for other in around:
                above += other > _FREE_RATIO * value
            found[row, days[at]] = 2 * above > len(around)
    return found


def _unusual(known: Floats, rows: Ints, columns: Ints) -> Flags:
    """Flag the days on which a known column lay outside its range of the week before."""
    week = known[rows[:, None], np.maximum(columns[:, None] - np.arange(1, 8), 0)]
    low, high = np.fmin.reduce(week, axis=1), np.fmax.reduce(week, axis=1)
    return np.asarray(np.abs(known[rows, columns] - (low + high) / 2) > 1.5 * (high - low))


def _usual_if_outlier(values: Floats, day: int, least_count: float) -> float:
    """Return the usual value for the weekday if the day's is far from it and from other years; else NaN."""
    value, recent = values[day], values[max(day - 7 * _WEEKS, 0) : day]
    alike, recent = values[day % 7 : day : 7][-4:], recent[recent > 0]
    usual = float(np.median(alike[alike > 0] if (alike > 0).sum() >= 2 else recent))
    small = usual < least_count and not (recent % 1).any()
    years = np.concatenate([values[max(then - 7, 0) : max(then + 8, 0)] for then in (day - 365, day + 365)])
    recurs = ((value / 2 < years) & (years < 2 * value)).any()
    # Where the weather often halves a day, it may also take nine tenths, and the bands should know that.
    erratic = (
        value < usual and np.fmax.reduce(alike) > _STEADY_RATIO * np.fmin.reduce(alike)
        if len(alike)
        else False
    )
    return (
        np.nan
        if small or recurs or erratic or usual / _RATIO_TO_USUAL < value < _RATIO_TO_USUAL * usual
        else usual
    )


@compiled
def _candidates(y: Floats) -> list[int]:
    """List the flat positions of the values far outside the range of the weeks before and the next two."""
    found = []
    for row in range(len(y)):
        previous = np.nan
        for day in range(y.shape[1]):
            value = y[row, day]
            if value > _RATIO_TO_RANGE * previous or 0 < _RATIO_TO_RANGE * value < previous:
                low, high, before, after = np.inf, 0.0, 0, 0
                for other in range(max(day - 7 * _WEEKS, 0), min(day + 7 * _WEEKS, y.shape[1])):
                    if other != day and y[row, other] > 0 and after < 2:
                        low, high = min(low, y[row, other]), max(high, y[row, other])
                        before, after = before + (other < day), after + (other > day)
                if before >= 6 and not low / _RATIO_TO_RANGE <= value <= _RATIO_TO_RANGE * high:
                    found.append(row * y.shape[1] + day)
                    continue
            previous = value if value > 0 else previous
    return found
