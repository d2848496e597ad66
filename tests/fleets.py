"""Small seeded fleets."""

from dataclasses import replace

import numpy as np

from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day
from paxcast.data.panel import Panel
from paxcast.data.vintages import Vintages

START = to_day("2022-01-03")
WEEK = np.array([0.0, 0.2, 0.4, 0.3, -0.2, -0.3, -0.2])


def fleet(series=4, days=300, seed=0, noise=0.06, country=None):
    """Counts around 500 with a weekly pattern and a level that wanders a little."""
    rng = np.random.default_rng(seed)
    wander = np.cumsum(rng.normal(0, 0.003, (series, days)), axis=1)
    log = 6.2 + rng.normal(0, 0.5, (series, 1)) + WEEK[(START + np.arange(days)) % 7] + wander
    y = np.round(np.exp(log + rng.normal(0, noise, (series, days))))
    ids = np.array([f"route {number:03d}" for number in range(series)], dtype=object)
    return Panel(ids, START, y, calendar=Calendar(country))


def scaled(panel, first, factor, rows=slice(None)):
    """Multiply the actuals from day `first` on."""
    y = panel.y.copy()
    y[rows, first - panel.start :] = np.round(y[rows, first - panel.start :] * factor)
    return replace(panel, y=y)


def with_bookings(panel, seed=0):
    """Let a thirtieth of each day's guests book on each of the thirty days before it."""
    rows, columns, ahead = (axis.ravel() for axis in np.indices((*panel.y.shape, 30)))
    share = (30 - ahead) / 30 * np.random.default_rng(seed).normal(1, 0.01, len(rows))
    guests = np.round(panel.y[rows, columns] * share)
    days = panel.start + columns
    state = Vintages.of(
        len(panel.ids), rows, days, days - ahead, np.column_stack([guests, guests // 2, guests]), 0.0
    )
    return replace(panel, kind="bookings", bookings=state)


def yearly_shape(days):
    """Log effects with a summer 2.7 times the winter."""
    return -0.5 * np.cos(2 * np.pi * (days - 15) / 365.25)


def with_year(panel):
    days = panel.start + np.arange(panel.y.shape[1])
    return replace(panel, y=np.round(panel.y * np.exp(yearly_shape(days))))


def on_days(panel, days, factor, rows=slice(None)):
    """Multiply the actuals of some days."""
    y = panel.y.copy()
    y[rows] = np.round(y[rows] * np.where(np.isin(panel.start + np.arange(y.shape[1]), days), factor, 1))
    return replace(panel, y=y)
