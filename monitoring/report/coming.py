"""The coming days as a revenue manager reads them: pace, occupancy, revenue and booking curves."""

from typing import Any

import numpy as np
from scipy import sparse

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.panel import Panel
from paxcast.models.chunks import chunk_rows
from paxcast.models.issuing.books import PACE
from paxcast.models.totals.totals import Totals
from paxcast.monitoring.report.formatting import decimals_for, numbers

_DAYS_BEFORE = np.array([730, 545, 365, 270, 180, 120, 90, 70, 56, 42, 28, 21, 14, 10, 7, 5, 3, 2, 1, 0])
"""The points of a booking curve. It is drawn for every day ahead, so each point makes the page larger."""
_USUAL_WEEKS = 8


def coming_days(totals: Totals, rows: Ints) -> list[dict[str, Any] | None]:
    """Give each row's figures by day and by period, or None if it has neither bookings nor a capacity."""
    issued = totals.issued
    limited = issued.shared is not None or not np.isnan(issued.capacity).all()
    if not (issued.frequency.daily and (limited or issued.pace is not None)):
        return [None] * len(rows)
    days, periods = totals.take(rows, ["day"]), totals.take(rows, totals.by)
    (capacity, chance), single = days.capacity, np.flatnonzero(np.diff(days.members.indptr) == 1)
    # A series sells out with its group.
    chance[single] = issued.over_capacity()[days.members.indices[days.members.indptr[single]]]
    daily = {"mean": days.mean, "capacity": capacity, "demand": days.unconstrained_demand}
    for at, name in enumerate(PACE if issued.pace is not None else ()):
        assert issued.pace is not None
        daily[name] = _added(days.members, issued.pace[..., at])
    others = {"chance": 100 * chance, "periodOccupancy": 100 * periods.occupancy}
    if issued.rates:
        money = totals.take(rows, totals.by, issued.rates)
        band = money.distribution(np.array([0.05, 0.95]))[0]
        others |= {"revenue": totals.take(rows, ["day"], issued.rates).mean, "periodRevenue": money.mean}
        others |= {"periodLow": band[..., 0], "periodHigh": band[..., 1]}
    described = []
    for at in range(len(rows)):
        decimals = decimals_for(daily["mean"][at])
        figures = {name: (each[at], decimals) for name, each in daily.items()}
        figures |= {name: (each[at], 0) for name, each in others.items()}
        given = {name: numbers(*each) for name, each in figures.items() if not np.isnan(each[0]).all()}
        described.append(given if given.keys() & {"on_hand", "capacity", "chance"} else None)
    return described


def days_before(horizon: int) -> Ints:
    """Return the points of the booking curves, which reach at least as far as the horizon."""
    return _DAYS_BEFORE[np.flatnonzero(max(horizon, 90) <= _DAYS_BEFORE).max(initial=0) :]


def booking_curves(panel: Panel, members: sparse.csr_array, horizon: int) -> list[dict[str, Any] | None]:
    """Describe how each coming day filled, for each row of `members` [row, series].

    Beside it are the same day last year, and the range of its weekday in the weeks just gone.
    """
    if panel.bookings is None:
        return [None] * members.shape[0]
    leads, before, gone = np.arange(1, horizon + 1), days_before(horizon), 7 * _USUAL_WEEKS
    days = panel.cutoff + np.concatenate([leads, leads - YEAR, np.arange(1 - gone, 1)])[:, None]
    held = np.full((members.shape[0], len(days) * len(before)), np.nan)
    for rows in chunk_rows(len(panel.ids)):
        own = panel.bookings.take(rows).lookup(days, days - before)[..., 0].reshape(len(rows), -1)
        held = np.fmax(held, np.nan_to_num(held) + _added(members[:, rows], own))
    held = np.where(days < panel.bookings.start, np.nan, held.reshape(-1, len(days), len(before)))
    held[:, horizon:][:, (days - before > panel.cutoff)[horizon:]] = np.nan
    past = np.sort(held[:, -gone:].reshape(-1, _USUAL_WEEKS, 7, len(before)), axis=1)
    known = (~np.isnan(past)).sum(axis=1, keepdims=True)
    usual = np.take_along_axis(past, np.hstack([0 * known, known // 2, known - 1]), axis=1).swapaxes(1, 2)
    # A lookup stops at the cutoff, so the last point of a coming day is what is on hand now.
    points = (before > leads[:, None]).sum(axis=1)
    return [
        {
            "own": [[*day[:count], day[-1]] for day, count in zip(numbers(own, 0), points, strict=True)],
            "lastYear": [] if np.isnan(last_year).all() else numbers(last_year, 0),
            "usual": numbers(ranges, 0),
        }
        for own, last_year, ranges in zip(held[:, :horizon], held[:, horizon:-gone], usual, strict=True)
    ]


def _added(members: sparse.csr_array, values: Floats) -> Floats:
    """Sum [series, ...] into [row, ...], which is NaN only where all its series are."""
    return np.where(members @ ~np.isnan(values) > 0, members @ np.nan_to_num(values), np.nan)
