"""The stretch of one series that a statsforecast model is given, which must have no gaps."""

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats

_DAYS = 365
_LEAST_OBSERVATIONS = 12


def gapless(log: Floats, season: int, extra: int = 0, days: int | None = None) -> Floats | None:
    """Return the last `days`, by default a year or four seasons, and `extra` more; None if too few.

    The window begins with its first actual. A gap takes the latest actual on the same weekday, or else the
    latest of all.
    """
    window = log[-(days or max(_DAYS, 4 * season)) - extra :]
    seen = np.flatnonzero(~np.isnan(window))
    if len(seen) < _LEAST_OBSERVATIONS:
        return None
    window = window[seen[0] :]
    if len(seen) == len(window):
        return window
    return np.asarray(pd.Series(window).groupby(np.arange(len(window)) % season).ffill().ffill())
