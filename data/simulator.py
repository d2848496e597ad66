"""Simulated data for the demo, tests and benchmarks. No real operator, route or passenger is described."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_day

LAST_DAY = to_day("2025-10-12")
"""Fixed, so that a seed gives the same data whenever it is run."""

_COUNTRY = "GB"
_ON_SALE_DAYS = 180
_COLLAPSE_DAYS = 21
_PARTY_SHARES = (0.30, 0.42, 0.13, 0.11, 0.04)
_CANCELLED_SHARE = 0.09
_NO_SHOW_SHARE = 0.02
_LEISURE_WEEK = np.array([-0.10, -0.28, -0.25, -0.08, 0.27, 0.30, 0.18])
_COMMUTER_WEEK = np.array([0.15, 0.12, 0.12, 0.14, 0.18, -0.28, -0.42])


class _Route(NamedTuple):
    name: str
    bookings: float
    """On an average day."""
    leisure: float
    """From 0, all commuters, to 1, all trippers, who book earlier, prefer summer and give up sooner."""
    fare: float
    capacity: int


_ROUTES = (
    _Route("Aldermouth – Skerrow", 62, 0.8, 34.0, 280),
    _Route("Aldermouth – Tern Isle", 40, 1.0, 46.0, 220),
    _Route("Brackwater – Holmsay", 56, 0.1, 12.5, 170),
    _Route("Carrowick – Ennisvoe", 36, 0.6, 28.0, 150),
    _Route("Dunlarig – Fulmar Quay", 42, 0.25, 17.0, 130),
    _Route("Skerrow – Westhaven", 28, 0.9, 39.0, 150),
)


@dataclass(frozen=True)
class Operator:
    """A simulated ferry operator's records on the evening of `last_day`."""

    bookings: pd.DataFrame
    """booking_id, unique_id, ds, booked_on, cancelled_on, no_show, guests and price, which is per guest."""
    fares: pd.DataFrame
    """unique_id, ds, y: each day's standard fare."""
    capacities: pd.DataFrame
    """unique_id, capacity: the guests that a day's timetable carries without a relief sailing."""
    first_day: int
    collapse_day: int
    last_day: int
    country: str = _COUNTRY
    label: str = "simulated data"

    def bookings_on(self, day: int, after: int | None = None) -> pd.DataFrame:
        """Return the export as it stood on `day`; with `after`, only the rows that changed since that day."""
        now = pd.Timestamp(day, unit="D")
        rows = self.bookings[self.bookings["booked_on"] <= now]
        rows = rows.assign(
            cancelled_on=rows["cancelled_on"].where(rows["cancelled_on"] <= now),
            no_show=rows["no_show"] & (rows["ds"] <= now),
        )
        if after is not None:
            then = pd.Timestamp(after, unit="D")
            missed = rows["no_show"] & (rows["ds"] > then)
            rows = rows[(rows["booked_on"] > then) | (rows["cancelled_on"] > then) | missed]
        return rows.reset_index(drop=True)

    def passengers(self) -> pd.DataFrame:
        """Return unique_id, ds and y: the guests who travelled on each day."""
        rows = self.bookings
        came = (
            rows["cancelled_on"].isna()
            & ~rows["no_show"]
            & (rows["ds"] <= pd.Timestamp(self.last_day, unit="D"))
        )
        return rows[came].groupby(["ds", "unique_id"])["guests"].sum().reset_index(name="y")

    def fares_on(self, day: int, after: int | None = None) -> pd.DataFrame:
        """Return the fares up to `day`; with `after`, only those of later days."""
        first = self.first_day if after is None else after + 1
        wanted = self.fares["ds"].between(pd.Timestamp(first, unit="D"), pd.Timestamp(day, unit="D"))
        return self.fares[wanted].reset_index(drop=True)


def simulated_operator(seed: int = 0, days: int = 730, last_day: int = LAST_DAY) -> Operator:
    """Simulate six routes whose demand collapses, without warning, for the last three weeks and beyond."""
    rng = np.random.default_rng(seed)
    first, collapse = last_day - days + 1, last_day - _COLLAPSE_DAYS + 1
    travel = np.arange(first, last_day + _ON_SALE_DAYS + 1)
    table = pd.DataFrame(_ROUTES)
    names, leisure = table["name"].to_numpy(), table["leisure"].to_numpy()[:, None]

    calendar = Calendar(_COUNTRY)
    holiday = 0.6 * calendar.special(travel) + 0.4 * calendar.special(travel, within=2)
    season = (
        (leisure * _LEISURE_WEEK + (1 - leisure) * _COMMUTER_WEEK)[:, _weekday(travel)]
        + (0.08 + 0.36 * leisure) * _summer(travel)
        + (0.9 * leisure - 0.4) * holiday
    )
    growth = 0.04 * (travel - last_day) / 365
    weather = _wander(rng, (1, len(travel)), 0.035) + _wander(rng, season.shape, 0.025)
    rate = table["bookings"].to_numpy()[:, None] * np.exp(season + growth + weather)
    fare = table["fare"].to_numpy()[:, None] * np.exp(0.3 * season + growth + _wander(rng, rate.shape, 0.015))

    route, column = np.divmod(np.repeat(np.arange(rate.size), rng.poisson(rate).ravel()), len(travel))
    ds, count = travel[column], len(route)
    lead = np.minimum(rng.gamma(1.1, 6 + 22 * leisure[route, 0]).astype(np.int64), _ON_SALE_DAYS)
    booked = ds - lead
    cancelled = np.where(
        rng.random(count) < _CANCELLED_SHARE, booked + np.round(lead * rng.beta(2, 1, count)), np.inf
    )
    # Those put off by the collapse cancel over the next days, or never book.
    put_off = (ds >= collapse) & (rng.random(count) < 0.45 + 0.25 * leisure[route, 0])
    gave_up = np.minimum(ds, collapse + rng.geometric(0.15, count) - 1)
    cancelled = np.where(put_off, np.minimum(cancelled, gave_up), cancelled)
    late_booking = 0.8 + 0.3 * np.exp(-lead / 21)
    bookings = pd.DataFrame(
        {
            "unique_id": names[route],
            "ds": _dates(ds),
            "booked_on": _dates(booked),
            "cancelled_on": _dates(np.where(cancelled <= last_day, cancelled, np.nan)),
            "no_show": np.isinf(cancelled) & (ds <= last_day) & (rng.random(count) < _NO_SHOW_SHARE),
            "guests": 1 + rng.choice(len(_PARTY_SHARES), count, p=_PARTY_SHARES),
            "price": np.round(fare[route, column] * late_booking, 1),
        }
    )
    made = (booked <= last_day) & ~(put_off & (booked >= collapse))
    bookings = bookings[made].sort_values("booked_on", kind="stable", ignore_index=True)
    bookings.insert(0, "booking_id", [f"SIM{number:06d}" for number in range(1, len(bookings) + 1)])
    capacities = pd.DataFrame({"unique_id": names, "capacity": table["capacity"].astype(float)})
    fares = _long(names, travel[:days], np.round(fare[:, :days], 2))
    return Operator(bookings, fares, capacities, first, collapse, last_day)


def simulated_passengers() -> pd.DataFrame:
    """Simulate two years of two ferry routes (unique_id, ds, y), which end before an August bank holiday."""
    rows = simulated_operator(days=800).passengers()
    chosen = rows["unique_id"].isin([_ROUTES[1].name, _ROUTES[2].name]) & (rows["ds"] <= "2025-08-10")
    return rows[chosen].reset_index(drop=True)[["unique_id", "ds", "y"]]


def simulated_fleet(series: int, days: int, seed: int, collapse_day: int | None = None) -> pd.DataFrame:
    """Simulate daily counts (unique_id, ds, y) that end on `LAST_DAY`.

    From `collapse_day`, counted from 0 at the first day, every series loses 50% to 70% of its demand.
    """
    if collapse_day is not None and not 0 <= collapse_day < days:
        raise ValueError(f"collapse_day counts from the first day, so it must be from 0 to {days - 1}")
    rng = np.random.default_rng(seed)
    travel = np.arange(LAST_DAY - days + 1, LAST_DAY + 1)
    leisure, kept = rng.random((series, 1)), rng.uniform(0.3, 0.5, (series, 1))
    log = _wander(rng, (series, days), 0.06) + _wander(rng, (1, days), 0.02)
    log += rng.normal(5.5, 1.0, (series, 1)) + (0.05 + 0.25 * leisure) * _summer(travel)
    log += (leisure * _LEISURE_WEEK + (1 - leisure) * _COMMUTER_WEEK)[:, _weekday(travel)]
    if collapse_day is not None:
        log[:, collapse_day:] += np.log(kept)
    names = np.array([f"sim-{number:05d}" for number in range(series)], dtype=object)
    return _long(names, travel, rng.poisson(np.exp(log)).astype(float))


def _weekday(days: Ints) -> Ints:
    """Monday is 0, and day 0 was a Thursday."""
    return (days + 3) % 7


def _summer(days: Ints) -> Floats:
    """1 in late July and −1 in late January."""
    return np.asarray(np.cos(2 * np.pi * (days - 205) / 365.25))


def _wander(rng: np.random.Generator, shape: tuple[int, ...], sd: float) -> Floats:
    """[series, day] noise in which each day keeps half of the day before."""
    noise = rng.normal(0, sd * np.sqrt(0.75), shape[::-1])
    for day in range(1, len(noise)):
        noise[day] += 0.5 * noise[day - 1]
    return noise.T


def _dates(days: Ints | Floats) -> np.ndarray:
    return days.astype("datetime64[D]").astype("datetime64[ns]")


def _long(names: np.ndarray, days: Ints, y: Floats) -> pd.DataFrame:
    columns = {"unique_id": np.repeat(names, len(days)), "ds": np.tile(_dates(days), len(names))}
    return pd.DataFrame({**columns, "y": y.ravel()}, copy=False)
