"""From long tables to panels."""

import numpy as np
import pandas as pd

from paxcast.data.arrays import Ints
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.panel import Panel
from paxcast.data.settings import Kind


def days_of(dates: "pd.Series[pd.Timestamp]") -> Ints:
    """Count the days from 1970-01-01 to each date."""
    return pd.to_datetime(dates).to_numpy().astype("datetime64[D]").astype(np.int64)


def panel_of(actuals: pd.DataFrame, kind: Kind = "demand", calendar: Calendar | None = None) -> Panel:
    """Lay out a clean table of `unique_id`, `ds` and `y`, with at most one row per series and day."""
    rows, ids = pd.factorize(actuals["unique_id"], sort=True)
    days = days_of(actuals["ds"])
    start = int(days.min())
    y = np.full((len(ids), int(days.max()) - start + 1), np.nan)
    y[rows, days - start] = actuals["y"].to_numpy(float)
    return Panel(np.asarray(ids, dtype=object), start, y, kind, calendar or Calendar())
