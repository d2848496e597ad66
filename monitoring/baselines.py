"""The forecasts that planners make without a model: last week, last year and the last value."""

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.frequency import Frequency
from paxcast.data.panel import Panel

IN_WORDS = {"seasonal_naive": "last week", "last_year": "last year", "last_value": "the last value"}
BASELINES = tuple(IN_WORDS)
_WEEKS_BACK, _DAYS_BACK = 4, 14
"""How far to look back past gaps."""


def in_words(frequency: Frequency) -> dict[str, str]:
    """Name the baselines that differ. For steps longer than a day, seasonal naive is last year."""
    return IN_WORDS if frequency.daily else {name: IN_WORDS[name] for name in BASELINES[1:]}


def baseline_forecasts(panel: Panel, rows: Ints, cutoffs: Ints, days: Ints) -> Floats:
    """Return [..., baseline] the forecasts of `days` from `cutoffs`, for the series at `rows`; all broadcast.

    The first two repeat the latest same weekday, a week or 52 weeks before, that was known at the cutoff.
    """
    rows, cutoffs, days = np.broadcast_arrays(rows, cutoffs, days)
    forecasts = [
        _latest(panel, rows, days + (cutoffs - days) // step * step, step, tries)
        for step, tries in ((panel.season, _WEEKS_BACK), (panel.frequency.year, 1), (1, _DAYS_BACK))
    ]
    return np.stack(forecasts, axis=-1)


def _latest(panel: Panel, rows: Ints, days: Ints, step: int, tries: int) -> Floats:
    """Return the actuals of `days`, going back by `step` from each that is missing."""
    found, columns = np.full(rows.shape, np.nan, np.float32), days - panel.start
    for back in range(0, tries * step, step):
        wanted = np.isnan(found) & (columns >= back)
        if not wanted.any():
            break
        found[wanted] = panel.y[rows[wanted], columns[wanted] - back]
    return found
