"""Lone days far from what the level and the calendar foretold, which say nothing of the days to come."""

import numpy as np

from paxcast.data.arrays import Floats, compiled

_LEAST_SCORE, _LEAST_SIZE = 6.0, np.log(1.5)
"""A spike's least error, over the usual one and in logs. The second spares the steps of a steady price."""
_LEVEL_RATE, _SLOW_RATE, _LEAST_ACTUALS = 0.15, 0.03, 14


@compiled
def find_spikes(log: Floats) -> Floats:
    """Return [series, day] the size of each spike in seasonally adjusted values, and 0 on other days.

    A day is judged by those before it alone. It is no spike if it returns to the level of the last month, or
    if the day before or the day a week before was off in the same way. So a change is missed for one day.
    """
    spikes, errors = np.zeros(log.shape), np.zeros(log.shape[1] + 7)
    for row in range(len(log)):
        level, slow_level, noise, count, previous = 0.0, 0.0, 0.0, 0, 0.0
        for day, value in enumerate(log[row]):
            errors[day + 7] = 0
            if np.isnan(value):
                continue
            errors[day + 7] = error = value - level if count else 0.0
            bound, count = max(_LEAST_SCORE * noise, _LEAST_SIZE), count + 1
            if count <= _LEAST_ACTUALS or abs(error) <= bound:
                level += max(_LEVEL_RATE, 1 / count) * (value - level)
            elif previous / error > 0.5 or (value - slow_level) / error < 0.5:
                level = value
            elif errors[day] / error <= 0.5:
                spikes[row, day] = error
            slow_level += max(_SLOW_RATE, 1 / count) * (level - slow_level)
            noise += max(_SLOW_RATE, 1 / count) * (min(abs(error), bound) - noise)
            previous = error
    return spikes
