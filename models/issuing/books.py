"""What the books say of the coming days: the pace against last year, and the rate that will be paid."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import convolve1d

from paxcast.data.arrays import Flags, Floats, Ints
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.panel import Panel
from paxcast.data.state.axes import axes
from paxcast.data.state.storable import stored
from paxcast.data.vintages import Vintages
from paxcast.models.chunks import chunk_rows
from paxcast.models.totals.groups import days_searched

PACE = ("on_hand", "on_hand_last_year", "actual_last_year", "pickup_7_days")

_RECENT_DAYS = 28
"""The bookings of so many days show what is now being charged."""
_NEARBY_DAYS = 15
_PRIOR_UNITS = 3
"""A wider average, such as that of the days nearby, counts as so many rooms or guests."""
_TRIALS = 13
"""The rate is also forecast from so many earlier cutoffs, `_RECENT_DAYS` apart, to measure its error."""
_PRIOR_SPREAD, _BORROWED_SPREAD, _LARGEST_ERROR = 0.1, 0.3, 0.7
_SERIES_AT_ONCE = 200


def pace_of(panel: Panel, leads: Ints) -> Floats | None:
    """Return [series, lead, column] the figures of `PACE`. Last year's day is the same weekday."""
    if panel.bookings is None:
        return None
    days, ago = panel.cutoff + leads, np.array([[0], [YEAR], [7]])
    held = panel.bookings.lookup(days - ago * (ago == YEAR), panel.cutoff - ago)[..., 0]
    now, last_year, last_week = held.swapaxes(0, 1)
    last_year[:, days - YEAR < panel.bookings.start] = np.nan
    columns = [now, last_year, panel.at(panel.y, days - YEAR), now - last_week]
    return np.stack(columns, axis=-1).astype(np.float32)


@stored("rates")
@dataclass(frozen=True)
class Rates:
    """What a room or a guest pays. Revenue is the rate times the count."""

    expected: Floats = axes("series", "lead")
    spread: Floats = axes("series", "lead")
    """The standard deviation of the log of the rate."""
    paid: Floats = axes("series", "day")
    """The rates on `days_searched`, for totals that have begun."""

    @classmethod
    def of(cls, books: Vintages, cutoff: int, mean: Floats) -> Self:
        """Forecast the rates from a panel's `revenue`, given the expected counts [series, lead].

        A series whose bookings have no prices borrows the mean rate of the others, with a wide spread.
        """
        chunks = chunk_rows(len(mean), _SERIES_AT_ONCE)
        parts = [_rates(books.take(rows), cutoff, mean[rows]) for rows in chunks]
        expected, spread, paid = (np.vstack(each).astype(np.float32) for each in zip(*parts, strict=True))
        if (lacking := unpriced(books, cutoff, mean.shape[1])).any() and not lacking.all():
            sales = mean[~lacking].sum(axis=1) + 1e-9
            for rates in (expected, paid):
                rates[lacking] = np.average(rates[~lacking], axis=0, weights=sales)
            spread[lacking] = _BORROWED_SPREAD
        return cls(expected, spread, paid)


def unpriced(books: Vintages, cutoff: int, horizon: int) -> Flags:
    """Flag the series with no priced booking, on the books or in the days that totals may hold."""
    days = np.append(days_searched(cutoff), cutoff + np.arange(1, horizon + 1))
    parts = (books.take(rows) for rows in chunk_rows(len(books.spans), _SERIES_AT_ONCE))
    return np.concatenate([~part.lookup(days, np.array(cutoff))[..., 1].any(axis=1) for part in parts])


def _rates(books: Vintages, cutoff: int, mean: Floats) -> tuple[Floats, Floats, Floats]:
    origins = cutoff - _RECENT_DAYS * np.arange(_TRIALS + 1)[:, None]
    days = origins + np.arange(1, mean.shape[1] + 1)
    held, latest = books.lookup(days, origins), books.lookup(days, np.array(cutoff))
    past = books.lookup(days_searched(cutoff), np.array(cutoff))
    ever = past.sum(axis=1) + held[:, 0].sum(axis=1)
    usual = _rate(past[:, -_RECENT_DAYS:].sum(axis=1), _rate(ever, np.zeros(1), 1e-9))[:, None]

    # Those on hand pay what they were quoted, and those still to book pay what the latest bookings did.
    new = (held - books.lookup(days, origins - _RECENT_DAYS))[..., 2:]
    nearby = _rate(_nearby(held), usual[..., None])
    quoted, charged = _rate(held, nearby, 1e-3), _rate(new, _rate(_nearby(new), nearby))
    counts = np.concatenate([mean[:, None], latest[:, 1:, :, 1]], axis=1)
    booked = np.minimum(held[..., 1] / np.maximum(counts, 1e-3), 1)
    rates = np.maximum(booked * quoted + (1 - booked) * charged, 0)

    error = np.clip(_rate(latest, rates, 1e-3) / np.maximum(rates, 1e-9) - 1, -_LARGEST_ERROR, _LARGEST_ERROR)
    weight = np.where(days <= cutoff, counts, 0)
    squares = np.stack([weight * error**2, weight], axis=-1).sum(axis=1)
    spread = np.sqrt(np.maximum(_rate(_nearby(squares), np.array(_PRIOR_SPREAD**2)), 0))
    return (
        rates[:, 0],
        spread,
        np.where(past[..., 1] > 0, past[..., 0] / np.maximum(past[..., 1], 1e-9), usual),
    )


def _rate(sums: Floats, prior: Floats, weight: float = _PRIOR_UNITS) -> Floats:
    """Divide the first column by the second, with `weight` more units at the `prior` rate."""
    return np.asarray((sums[..., 0] + weight * prior) / (sums[..., 1] + weight))


def _nearby(values: Floats) -> Floats:
    """Add to each day of [..., day, column] the days around it."""
    return np.asarray(convolve1d(values, np.ones(_NEARBY_DAYS), axis=-2, mode="constant"))
