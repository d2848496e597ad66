"""Everything known about a fleet at one cutoff, as arrays."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data.arrays import Flags, Floats, Ints, Texts
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.capacities import DailyCapacities, SharedCapacities
from paxcast.data.draws import Keys, keys_of
from paxcast.data.frequency import DAILY, Frequency
from paxcast.data.plans import Plan
from paxcast.data.settings import Kind, Measure
from paxcast.data.vintages import Vintages

LEAST_ACTUALS = 28
_SAMPLE = 400


@dataclass(frozen=True, eq=False)
class Panel:
    """A fleet's actuals on a gapless grid whose last step is the cutoff.

    The steps are days unless `frequency` says otherwise, and models and monitors call them days either way.
    Models see nothing but a panel, so nothing dated after its cutoff can reach them.
    """

    ids: Texts
    """[series], sorted."""
    start: int
    """The day of column 0."""
    y: Floats
    """[series, day], never negative, NaN where nothing was observed."""
    kind: Kind = "demand"
    calendar: Calendar = field(default_factory=Calendar)
    known: dict[str, Floats] = field(default_factory=dict)
    """Columns known ahead, each [series, day] from `start`; they may reach past the cutoff."""
    bookings: Vintages | None = None
    """Guests on hand, bookings on hand, and guests ever booked (for snapshots, the first again)."""
    outside: dict[str, Vintages] = field(default_factory=dict)
    """Forecasts made elsewhere, by model name."""
    capacities: dict[str, float] = field(default_factory=dict)
    """By series id. They never reach a model."""
    season: int = 7
    whole: "Panel | None" = None
    """In a chunk or a shard, the `sample` of the fleet that it was cut from."""
    like: dict[str, str] = field(default_factory=dict)
    """For a new series, the one whose week and year it borrows."""
    plans: tuple[Plan, ...] = ()
    """Oldest first, in force at the cutoff or not. Like `daily_capacities`, they never reach a model."""
    daily_capacities: DailyCapacities | None = None
    groups: dict[str, list[str]] = field(default_factory=dict)
    """The series of each group, for totals. They never reach a model."""
    shards: int = 1
    """Above 1, these series are a random sample of a fleet that is about so many times as large."""
    unit: Floats | None = None
    """[series] what counts as 1 in `log`. None if that is 1 for every series, as it is for counts."""
    measure: Measure | None = None
    """What the booking records add up to, if the actuals come from any."""
    revenue: Vintages | None = None
    """The money on hand and the rooms or guests that it pays for, and then both as ever booked."""
    shared: SharedCapacities | None = None
    """The capacities of groups, as of one night and over the whole fleet."""
    frequency: Frequency = DAILY
    """What `start`, `cutoff`, columns and plans count. The calendar alone always counts days."""

    @property
    def subject(self) -> str:
        """What a sentence calls the values."""
        return "Prices" if self.kind == "price" else "Revenue" if self.measure == "revenue" else "Demand"

    @property
    def cutoff(self) -> int:
        return self.start + int(self.y.shape[1]) - 1

    @property
    def last_day(self) -> int:
        """The day on which the cutoff's step ends."""
        return self.frequency.last_day(self.cutoff)

    @cached_property
    def log(self) -> Floats:
        """log(1 + y / unit), the scale on which the pool works."""
        return self.to_log(self.y)

    def to_log(self, values: Floats, rows: Ints | None = None) -> Floats:
        """Put values on the scale of `log`. They are [series, ...], or of the series at `rows`."""
        return np.asarray(np.log1p(values if self.unit is None else values / self._units(values, rows)))

    def from_log(self, log: Floats) -> Floats:
        """Take [series, ...] values back from the scale of `log`."""
        return np.asarray(np.expm1(log) if self.unit is None else np.expm1(log) * self._units(log))

    def _units(self, values: Floats, rows: Ints | None = None) -> Floats:
        assert self.unit is not None
        return self.unit.reshape(-1, *[1] * (values.ndim - 1)) if rows is None else self.unit[rows]

    @cached_property
    def counts(self) -> Ints:
        """[series] the number of actuals."""
        return np.asarray((~np.isnan(self.y)).sum(axis=1))

    @cached_property
    def span(self) -> Ints:
        """[series] the days from the first actual to the cutoff."""
        return np.asarray(self.y.shape[1] - (~np.isnan(self.y)).argmax(axis=1))

    @property
    def least_actuals(self) -> int:
        """A series with fewer is too short for the pool."""
        return self.frequency.steps(LEAST_ACTUALS, least=6)

    def special(self, days: Ints, within: int = 0) -> Flags:
        """Flag the days at most `within` days from a holiday or event. No longer step counts as one."""
        return self.calendar.special(days, within) if self.frequency.daily else np.zeros(days.shape, bool)

    @property
    def short(self) -> Flags:
        return self.counts < self.least_actuals

    @property
    def digest(self) -> str:
        """A hash of the actuals."""
        return hashlib.sha256(np.ascontiguousarray(self.y).data).hexdigest()

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Where models leave what they derive from this panel, for other models that need the same."""
        return {}

    @cached_property
    def keys(self) -> Keys:
        """[series] keys for `draws.uniform`."""
        return keys_of(self.ids)

    @property
    def sample(self) -> "Panel":
        """A few hundred series' actuals that stand for the whole fleet, the same in every part of it."""
        return self.whole or (self if len(self.ids) <= _SAMPLE else self._drawn)

    @cached_property
    def _drawn(self) -> "Panel":
        rows = np.sort(np.argsort(self.keys)[:_SAMPLE])
        ids, unit = self.ids[rows], None if self.unit is None else self.unit[rows]
        drawn = Panel(ids, self.start, self.y[rows], self.kind, self.calendar, season=self.season, unit=unit)
        return replace(drawn, frequency=self.frequency)

    def chunk(self, rows: Ints) -> "Panel":
        """Return the series at `rows`, for which models give exactly what they give in the whole fleet."""
        if len(rows) == len(self.ids):
            return self
        part = self.take(rows)
        part.__dict__.update(whole=self.sample)
        return part

    def by_country(self) -> list[tuple[Ints, "Panel"]]:
        """Split the series into chunks that each have one calendar, and give each chunk's rows."""
        if not self.calendar.countries:
            return [(np.arange(len(self.ids)), self)]
        countries = np.array([self.calendar.country_of(name) or "" for name in self.ids])
        groups: list[tuple[Ints, Panel]] = []
        for country in np.unique(countries).tolist():
            rows, calendar = (
                np.flatnonzero(countries == country),
                Calendar(country or None, self.calendar.events),
            )
            part = self.take(rows)
            part.__dict__.update(calendar=calendar, whole=self.sample)
            groups.append((rows, part))
        return groups

    def until(self, cutoff: int, days: int | None = None) -> "Panel":
        """Return the panel as it stood at `cutoff`: its last `days` days, and the series seen in them.

        Days after the present cutoff are added as missing.
        """
        width = max(cutoff - self.start + 1, 0)
        first = 0 if days is None else max(width - days, 0)
        y, log = (_columns(values, first, width) for values in (self.y, self.log))
        seen = ~np.isnan(y)
        # Leading days that nobody observed are dropped, so the result does not depend on how much was loaded.
        empty = int(seen.any(axis=0).argmax()) if seen.size else 0
        first += empty
        cut = replace(
            self,
            start=self.start + first,
            y=y[:, empty:],
            whole=self.whole and self.whole.until(cutoff, days),
            known={name: values[:, first:] for name, values in self.known.items()},
            bookings=self.bookings and self.bookings.until(cutoff),
            revenue=self.revenue and self.revenue.until(cutoff),
            outside={name: made.until(cutoff) for name, made in self.outside.items()},
        )
        cut.__dict__.update(log=log[:, empty:], keys=self.keys)
        present = seen.any(axis=1)
        return cut if present.all() else cut.take(np.flatnonzero(present))

    def before(self, cutoff: int) -> "Panel":
        """Like `until`, but with every series kept in its row, seen by then or not."""
        return replace(
            self,
            y=self.y[:, : max(cutoff - self.start + 1, 1)],
            bookings=self.bookings and self.bookings.until(cutoff),
            revenue=self.revenue and self.revenue.until(cutoff),
            outside={name: made.until(cutoff) for name, made in self.outside.items()},
            whole=self.whole and self.whole.before(cutoff),
        )

    def take(self, rows: Ints) -> "Panel":
        """Return the panel of the series at `rows`."""
        part = replace(
            self,
            ids=self.ids[rows],
            y=self.y[rows],
            unit=None if self.unit is None else self.unit[rows],
            known={name: values[rows] for name, values in self.known.items()},
            bookings=self.bookings and self.bookings.take(rows),
            revenue=self.revenue and self.revenue.take(rows),
            outside={name: made.take(rows) for name, made in self.outside.items()},
        )
        part.__dict__.update({name: vars(self)[name][rows] for name in ("keys", "log") if name in vars(self)})
        return part

    def unknown_bookings(self, days: Ints) -> Flags:
        """Flag [series, day] where the panel has bookings, but cannot say what is on hand at the cutoff."""
        if self.bookings is None:
            return np.zeros((len(self.ids), len(days)), dtype=bool)
        return np.isnan(self.bookings.lookup(days, np.array(self.cutoff))[..., 0])

    def at(self, values: Floats, days: Ints) -> Floats:
        """Look up `days` (any shape) in a [series, day] array on this grid; NaN outside it."""
        columns = days - self.start
        inside = (columns >= 0) & (columns < values.shape[1])
        if not inside.any():
            return np.full((len(values), *days.shape), np.nan)
        found = values[:, np.where(inside, columns, 0)].astype(np.result_type(values, np.nan), copy=False)
        found[:, ~inside] = np.nan
        return found


def _columns(values: Floats, first: int, end: int) -> Floats:
    short = end - values.shape[1]
    if short > 0:
        values = np.pad(values, ((0, 0), (0, short)), constant_values=np.nan)
    return values[:, first:end]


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
