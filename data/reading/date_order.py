"""Whether the day, the month or the year comes first in a file's dates."""

from datetime import date

import numpy as np

from paxcast.data.arrays import Floats
from paxcast.data.days import to_date, to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.reading.cells import quoted
from paxcast.data.settings import DateOrder

ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
_FIX = "Give the order with --date-order dmy, mdy or ymd (setting `date_order`)."


def choose_order(spellings: list[str], readings: Floats, hint: DateOrder | None) -> DateOrder:
    """Choose among the readings [spelling, order] the order that makes sense of the most."""
    valid = ~np.isnan(readings)
    fits = valid.sum(axis=0)
    best = [at for at in range(3) if fits[at] == fits.max()]
    if hint and ORDERS.index(hint) in best:
        best = [ORDERS.index(hint)]
    elif len(best) > 1 and 2 in best:
        # With two-digit years, mistaking the day for the year scatters neighbouring days over decades.
        spans = np.nanmax(readings[:, best], axis=0) - np.nanmin(readings[:, best], axis=0)
        years = np.nanmax(readings[:, best], axis=0) <= to_day(date.today()) + 3 * 365
        tighter = spans[-1] < spans[:-1].min() if years[-1] == years[:-1].any() else years[-1]
        best = [2] if tighter else best[:-1]
    first, last = readings[:, best[0]], readings[:, best[-1]]
    differ = np.flatnonzero(np.abs(first - last) > 0)
    if len(differ):
        at = differ[0]
        one, other = to_date(int(first[at])), to_date(int(last[at]))
        firsts = [at for at in best if all(to_date(day).day == 1 for day in readings[valid[:, at], at])]
        if firsts and np.ptp(readings[valid[:, firsts[0]], firsts[0]]) > 366:
            # The first of each month, year after year, and not the first twelve days of each January.
            return ORDERS[firsts[0]]
        message = (
            f"The date {quoted(spellings[at])} is ambiguous: it could be {one} or {other}, and no other "
            f"date settles whether the day or the month comes first. {_FIX}"
        )
        if firsts and len(spellings) > 2:
            message += " If each is the first of a month, the values are monthly and cannot be forecast."
        raise PaxcastError(message)
    if best[0] < 2:
        ours, theirs = valid[:, best[0]], valid[:, 1 - best[0]]
        if (theirs & ~ours).sum() > (ours & ~theirs).sum() / 10:
            examples = (quoted(spellings[int(only.argmax())]) for only in (ours & ~theirs, theirs & ~ours))
            raise PaxcastError(f"Its dates mix two orders, as in {' and '.join(examples)}. {_FIX}")
    return ORDERS[best[0]]


def check_not_half_converted(cells: list[object], days: Floats) -> None:
    """Refuse a column that a spreadsheet read in the wrong order.

    It makes dates of the cells whose day is at most 12, with day and month swapped, and leaves the rest text.
    """
    made = np.array([isinstance(cell, date) for cell in cells]) & ~np.isnan(days)
    if not made.any():
        return
    converted, left = ([to_date(day) for day in days[which]] for which in (made, ~made & ~np.isnan(days)))
    if not left or any(day.day > 12 for day in converted) or any(day.day <= 12 for day in left):
        return
    swapped = [day.replace(month=day.day, day=day.month) for day in converted]
    spans = [max(*left, *reading) - min(*left, *reading) for reading in (swapped, converted)]
    if swapped != converted and spans[0] <= spans[1]:
        raise PaxcastError(
            "Its dates up to the 12th are date cells and the later ones text, so a spreadsheet has probably "
            "swapped their day and month. Send the file as it was before the spreadsheet opened it."
        )
