"""Members that are one regression across all series and leads, and the features that they learn from.

Levels are log differences, so that all series look alike.
"""

from dataclasses import dataclass

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.day_types import YEAR
from paxcast.data.panel import Panel
from paxcast.models.chunks import chunk_rows
from paxcast.models.forecasters.bookings import pickup
from paxcast.models.forecasters.grid import Cases, Grid
from paxcast.models.forecasters.protocol import Forecaster, Traits
from paxcast.models.forecasters.smoother import FAST, MEDIUM, SLOW, Trace, yearly_change
from paxcast.models.statistics import median

LEAST_EXAMPLES = 100


@dataclass(frozen=True)
class Features:
    """A model predicts (log actual − `base`) / `unit` from `columns`. All broadcast to the cases' shape."""

    base: Floats
    unit: Floats
    columns: dict[str, Floats | Ints]

    def matrix(self, names: list[str], shape: tuple[int, ...]) -> Floats:
        """Return [case, name], with NaN for a column that the panel no longer has."""
        matrix = np.empty((len(names), *shape), dtype=np.float32)
        for column, name in zip(matrix, names, strict=True):
            column[...] = self.columns.get(name, np.nan)
        return matrix.reshape(len(names), -1).T


@dataclass(frozen=True)
class Examples:
    """Past forecasts' features, with the targets that a model learns from them."""

    names: list[str]
    x: Floats
    """[example, name]"""
    target: Floats
    """[example]"""
    weight: Floats
    """[example] larger on a series' busy days, where the same log error is more travellers."""


class Learner(Forecaster):
    """The base of fleet-wide regressions. A subclass fits a model to `examples`, and runs it in `regress`."""

    traits = Traits(shared=True, sees="no named days", reads_bookings=True)
    names: list[str]
    """The columns that it learned from; none where there was too little to learn from."""

    def features(self, panel: Panel, cases: Cases) -> Features:
        return calendar_features(panel, cases)

    def regress(self, x: Floats) -> Floats:
        """Turn [case, name] into [case]."""
        raise NotImplementedError

    def examples(self, panel: Panel, horizon: int, count: int, seed: int, a_day: int = 4) -> Examples:
        """Draw about `count` past forecasts whose actuals are in the panel, and up to `a_day` for each."""
        rng = np.random.default_rng([seed, panel.cutoff % 2**32])
        names: list[str] = []
        parts = []
        for chunk in map(panel.chunk, chunk_rows(len(panel.ids))):
            cases = Cases.sample(chunk, horizon, count * len(chunk.ids) // len(panel.ids) + 1, rng, a_day)
            features = self.features(chunk, cases)
            names = list(features.columns)
            log = Grid.of_logs(chunk)
            with np.errstate(divide="ignore", invalid="ignore"):
                target = (log.at(cases.rows, cases.days) - features.base) / features.unit
            busy = features.base - log.mean(cases.rows, cases.origins - 363, cases.origins)
            usable = np.isfinite(target)
            weight = np.exp(0.5 * np.clip(busy, -2, 2))
            parts.append((features.matrix(names, cases.shape)[usable], target[usable], weight[usable]))
        x, target, weight = (np.concatenate(part) for part in zip(*parts, strict=True))
        return Examples(names, x, target, weight)

    def predict(self, panel: Panel, origins: Ints, leads: Ints) -> Floats:
        cases = Cases.every(panel, origins, leads)
        if not self.names:
            return np.full(cases.shape, np.nan)
        features = self.features(panel, cases)
        made = self.regress(features.matrix(self.names, cases.shape)).reshape(cases.shape)
        # A model that learned from the bookings on hand would take unknown ones for some usual number.
        unknown = "guests_on_hand" in self.names and np.isnan(features.columns.get("guests_on_hand", np.nan))
        return np.where(unknown, np.nan, features.base + features.unit * made)


def calendar_features(panel: Panel, cases: Cases) -> Features:
    """Describe the day and the bookings on hand, as Werner et al. do, against the last four weeks' level."""
    log = Grid.of_logs(panel)
    base = log.mean(cases.rows, cases.origins - 4 * panel.season + 1, cases.origins)
    same_days = [log.at(cases.rows, cases.last_like(panel.season) - back * panel.season) for back in range(4)]
    dates = cases.days.astype("datetime64[D]")
    columns: dict[str, Floats | Ints] = {
        "lead": cases.leads,
        "weekday": (cases.days + 3) % panel.season,
        "month": dates.astype("datetime64[M]").astype(np.int64) % 12,
        "week": (dates - dates.astype("datetime64[Y]")).astype(np.int64) // 7,
        "weekday_effect": median(same_days) - base,
        "last_week": log.mean(cases.rows, cases.origins - panel.season + 1, cases.origins) - base,
    }
    return Features(base, np.ones(1), columns | _known_ahead(panel, cases, base))


def full_features(panel: Panel, cases: Cases) -> Features:
    """Describe how three smoothers differ, the holidays, earlier years and the fleet's common movement."""
    rows, origins, days = cases.rows, cases.origins, cases.days
    log = Grid.of_logs(panel)
    usual, fast = MEDIUM.trace(panel), FAST.trace(panel)
    slow = SLOW.trace(panel)
    movement = _fleet_movement(panel.sample)
    smoothed, types = usual.forecast(cases), usual.types
    booked = pickup(panel, cases)
    base = np.where(np.isnan(booked), smoothed, booked)
    day = days - types.start
    unit = np.sqrt(usual.noise.mean(rows, origins - 55, origins))
    year_ago = np.minimum(types.year_ago[day], origins)
    year_ago_excess = _excess(log, usual, rows, year_ago)
    yearly = yearly_change(log, cases, panel.season, lag=3)
    own_pattern = usual.seasonal(rows, origins, days)
    mean_pattern = usual.pattern.mean(rows, origins - panel.season + 1, origins)
    level = usual.level.at(rows, origins) + mean_pattern
    first = np.zeros(1, dtype=np.int64)
    relative = {
        "slow": slow.forecast(cases) - base,
        "fast": fast.forecast(cases) - base,
        "naive": log.at(rows, cases.last_like(panel.season)) - base,
        "as_ordinary": level - mean_pattern + own_pattern - base,
        "pattern": smoothed - level,
        "special": usual.special(cases),
        "last_excess": _excess(log, usual, rows, origins),
        "year_level": log.mean(rows, origins - 363, origins) - level,
        "year_ago_excess": year_ago_excess,
        "year_ago_day": log.at(rows, year_ago) - log.mean(rows, year_ago - 13, year_ago) - base + level,
        "yearly_last": yearly[0],
        "yearly_median": median(yearly),
        "fleet_day": movement.at(first, origins),
        "fleet_week": movement.mean(first, origins - 6, origins),
        "fleet_year_ago": movement.at(first, year_ago) - movement.mean(first, year_ago - 10, year_ago - 4),
    }
    if panel.bookings is not None:
        relative["usual"] = smoothed - base
    divisor = np.where(unit > 0, unit, np.nan)
    columns: dict[str, Floats | Ints] = {
        **{name: values / divisor for name, values in relative.items()},
        "lead": cases.leads,
        "noise": unit,
        "weekday": (days + 3) % panel.season,
        "day_type": types.type[day],
        "origin_type": types.type[origins - types.start],
        "break_length": types.break_length[day],
        "from_holiday": types.from_holiday[day],
    }
    return Features(
        base, unit, columns | _known_ahead(panel, cases, base) | _booking_curve(panel, cases, base)
    )


def _booking_curve(panel: Panel, cases: Cases, base: Floats) -> dict[str, Floats]:
    """Set the guests on hand beside those of other days, whose curves a young series has yet to learn."""
    if (books := panel.bookings) is None:
        return {}

    def held(days: Ints, as_of: Ints) -> Floats:
        return panel.to_log(books.lookup(days, as_of, cases.rows)[..., 0], cases.rows)

    log, now, on_hand = Grid.of_logs(panel), cases.origins, held(cases.days, cases.origins)
    earlier = [*(cases.last_like(7) - 7 * back for back in range(8)), cases.days - YEAR]
    gains: list[Floats] = [log.at(cases.rows, day) - held(day, day - cases.leads) for day in earlier]
    return {
        "multiplicative_pickup": on_hand + median(gains[:-1]) - base,
        "year_ago_pickup": on_hand + gains[-1] - base,
        "days_around": median([held(cases.days + later, now) for later in (-2, -1, 1, 2)]) - on_hand,
        "weeks_around": median([held(cases.days + later, now) for later in (-14, -7, 7, 14)]) - on_hand,
    }


def _excess(log: Grid, trace: Trace, rows: Ints, days: Ints) -> Floats:
    """Return how far the actual on `days` lay above the forecast from three days before."""
    return log.at(rows, days) - trace.forecast(Cases(rows, days - 3, days))


def _fleet_movement(fleet: Panel) -> Grid:
    """Return the fleet's mean departure from the slow smoother on each day."""
    if "movement" not in fleet.memo:
        slow, season = SLOW.trace(fleet), fleet.season
        errors = (
            fleet.log[:, season:] - slow.level.values[:, season - 1 : -1] - slow.pattern.values[:, :-season]
        )
        seen = ~np.isnan(errors)
        total = np.clip(errors, -2, 2).sum(axis=0, where=seen)
        mean = total / np.where(seen.any(axis=0), seen.sum(axis=0), np.nan)
        fleet.memo["movement"] = Grid(np.append(mean, np.nan)[None], fleet.start + season)
    movement: Grid = fleet.memo["movement"]
    return movement


def _known_ahead(panel: Panel, cases: Cases, base: Floats) -> dict[str, Floats | Ints]:
    """Describe what is known of the day before it comes: the user's columns and the bookings on hand."""
    columns: dict[str, Floats | Ints] = {}
    for name, values in panel.known.items():
        known = Grid(values, panel.start)
        value = columns[f"known:{name}"] = known.at(cases.rows, cases.days)
        columns[f"known_change:{name}"] = value - known.mean(cases.rows, cases.origins - 13, cases.origins)
    if panel.bookings is not None:
        now, week_ago = (
            panel.to_log(panel.bookings.lookup(cases.days, as_of, cases.rows), cases.rows[..., None])
            for as_of in (cases.origins, cases.origins - 7)
        )
        columns |= {
            "guests_on_hand": now[..., 0] - base,
            "bookings_on_hand": now[..., 1] - base,
            "booking_pace": now[..., 0] - week_ago[..., 0],
        }
    return columns
