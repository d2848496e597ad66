"""A weekly pattern that changed on some day, as with a new timetable.

A change counts only if nearly every week since shows it, up to the last, and hardly any week before did. The
days before it then get the difference as an effect, so the calendar and the pool learn the present week.
"""

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.day_types import YEAR
from paxcast.models.seasonality.cycles import WEEKLY, Cycle, effects_by_place
from paxcast.models.statistics import mean_known, quantile

_LEAST_WEEKS_AFTER, _LEAST_WEEKS_BEFORE = 4, 8
_LEAST_SIZE = 5.0
"""The length of the change, as a vector of seven log effects, over the noise of a day."""
_MOST_EXCEPTIONS = 0.1
"""The share of the weeks on either side that may look like the other side's."""


def find_week_changes(log: Floats, days: Ints) -> list[Cycle]:
    """Search [series, day] values, which are NaN on holidays and where there is no actual."""
    count = len(days) // 7
    if count < _LEAST_WEEKS_BEFORE + _LEAST_WEEKS_AFTER:
        return []
    days, weeks = days[-7 * count :], log[:, -7 * count :].reshape(len(log), count, 7)
    weeks = weeks - quantile(weeks - quantile(weeks, 0.5)[..., None], 0.5, axis=1)[:, None]
    weeks -= quantile(weeks, 0.5)[..., None]

    # The likeliest first week is the one that best parts the weekdays' means.
    total, seen = (each.cumsum(axis=1) for each in (np.nan_to_num(weeks), ~np.isnan(weeks)))
    earlier, later = np.maximum(seen, 1), np.maximum(seen[:, -1:] - seen, 1)
    change = (total[:, -1:] - total) / later - total / earlier
    gain = (change**2 * seen * (seen[:, -1:] - seen) / (earlier + later)).sum(axis=2)
    firsts = _LEAST_WEEKS_BEFORE + gain[:, _LEAST_WEEKS_BEFORE - 1 : -_LEAST_WEEKS_AFTER].argmax(axis=1)
    size = np.linalg.norm(change[np.arange(len(log)), firsts - 1], axis=1)
    noise = quantile(np.abs(np.diff(weeks, axis=1)).reshape(len(log), -1), 0.5)
    found = (
        _change(int(row), weeks[row], firsts[row], days) for row in np.flatnonzero(size > _LEAST_SIZE * noise)
    )
    return [cycle for cycle in found if cycle]


def _change(row: int, weeks: Floats, first: int, days: Ints) -> Cycle | None:
    """Return the change in [week, 7] departures that shows from the week `first` on, if it is clear."""
    year = YEAR // 7
    weeks = weeks - np.nan_to_num(quantile(weeks[max(first - year, 0) : first], 0.5, axis=0))
    effects = effects_by_place(
        weeks[first:][:year].reshape(1, -1), days[: 7 * min(len(weeks) - first, year)] % 7, 7
    )
    change = np.where(np.isnan(weeks), np.nan, effects[0, days % 7].reshape(weeks.shape))
    # Each week's level is its own, since the weekdays that changed may have moved its median.
    centred = change - mean_known(change)[:, None]
    telling = np.nansum(centred**2, axis=1) > effects.var() * 7 / 3
    shown = np.nansum(centred * weeks, axis=1) > np.nansum(centred**2, axis=1) / 2
    before, after = shown[:first][telling[:first]], shown[first:][telling[first:]]
    if len(before) < _LEAST_WEEKS_BEFORE or len(after) < _LEAST_WEEKS_AFTER or not after[-2:].all():
        return None
    # What the same weeks showed a year earlier is the season.
    last_year = (shown & telling)[max(first - year, 0) : max(min(len(weeks) - year, first), 0)]
    if max(before.mean(), 1 - after.mean()) > _MOST_EXCEPTIONS or 3 * last_year.sum() > len(last_year):
        return None
    closer = np.nan_to_num(np.abs(weeks) - np.abs(weeks - change)).ravel()
    return Cycle(WEEKLY, np.array([row]), -effects, until=int(days[closer[::-1].cumsum()[::-1].argmax()]))
