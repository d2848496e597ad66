"""Lone values so far from all around them that they are most likely mistyped."""

import numpy as np

from paxcast.data.arrays import Flags, Floats, Ints, compiled
from paxcast.data.panel import Panel

_FACTOR = 6.0
"""Times the usual for the weekday. A slipped digit is ten times a day that may itself have been slow."""
_BEYOND = 2.5
"""Times the most extreme value of the weeks around it. This is what spares erratic series."""
_WEEKS = 8
_LEAST_USUAL = 5.0
"""Among smaller counts, one group of travellers is many times the usual."""
_SHARED = 0.2
"""Where this share of a fleet leaps on one day, something happened, or the whole file is at fault."""


def outliers(panel: Panel, y: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the rows and columns of the outliers in `y`, and the usual value for each.

    A value stops being one when the next confirms it, so a real jump costs one night. Nor is a day one that
    is a holiday or event, that bookings foretold, or that stood out a year before or after as well.
    """
    rows, columns, usual = _lone(y)
    if not len(rows):
        return rows, columns, usual
    days, values = panel.start + columns, y[rows, columns]
    shared = np.bincount(columns)[columns] >= max(_SHARED * len(y), 3)
    # Whatever the day, a series does not reach many times its own record.
    record = np.array([np.nanmax(np.delete(y[row], at)) for row, at in zip(rows, columns, strict=True)])
    explained = panel.calendar.special(days) & (values < _FACTOR * record)
    for known in panel.known.values():
        explained |= _unusual(known, rows, columns)
    if panel.bookings is not None:
        booked = panel.bookings.lookup(days, days - 1, rows)[..., 0]
        explained |= np.abs(np.log1p(booked) - np.log1p(values)) < np.log(_BEYOND)
    keep = ~(shared | explained)
    return rows[keep], columns[keep], usual[keep]


def _unusual(known: Floats, rows: Ints, columns: Ints) -> Flags:
    """Flag the days on which a known column lay outside its range of the week before."""
    week = known[rows[:, None], np.maximum(columns[:, None] - np.arange(1, 8), 0)]
    low, high = np.fmin.reduce(week, axis=1), np.fmax.reduce(week, axis=1)
    return np.asarray(np.abs(known[rows, columns] - (low + high) / 2) > 1.5 * (high - low))


@compiled
def _lone(y: Floats) -> tuple[Ints, Ints, Floats]:
    rows, columns, usuals = [], [], []
    for row in range(len(y)):
        values, previous = y[row], np.nan
        for day, value in enumerate(values):
            if value > _BEYOND * previous or 0 < _BEYOND * value < previous:
                usual = _usual_if_lone(values, day)
                if usual > 0:
                    rows.append(row)
                    columns.append(day)
                    usuals.append(usual)
                    continue
            previous = value if value > 0 else previous
    return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64), np.array(usuals)


@compiled
def _usual_if_lone(values: Floats, day: int) -> float:
    value, first = values[day], max(day - 7 * _WEEKS, 0)
    low, high, count, following, whole = np.inf, 0.0, 0, 0, True
    for other in range(first, min(day + 7 * _WEEKS, len(values))):
        if other != day and values[other] > 0 and following < 2:
            low, high, count = min(low, values[other]), max(high, values[other]), count + (other < day)
            following, whole = following + (other > day), whole and values[other] % 1 == 0
    if count < 6 or low / _BEYOND <= value <= _BEYOND * high:
        return 0.0
    before = values[day % 7 : day : 7][-4:]
    before = before[before > 0] if (before > 0).sum() >= 2 else values[first:day][values[first:day] > 0]
    usual = float(np.median(before))
    if (whole and usual < _LEAST_USUAL) or usual / _FACTOR < value < _FACTOR * usual:
        return 0.0
    for centre in (day - 365, day + 365):
        for other in values[max(centre - 7, 0) : max(centre + 8, 0)]:
            if value / 2 < other < 2 * value:
                return 0.0
    return usual
