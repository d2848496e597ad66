"""The calendar's effects on each series of a fleet, for any days past or to come."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.data.state.storable import stored
from paxcast.models.chunks import chunk_rows
from paxcast.models.seasonality import holiday_terms as holidays
from paxcast.models.seasonality.curves import Curve, Evidence
from paxcast.models.seasonality.cycles import Cycle
from paxcast.models.seasonality.harmonics import weekly, yearly
from paxcast.models.seasonality.holiday_terms import Term, Terms
from paxcast.models.seasonality.noise import noise_factor
from paxcast.models.seasonality.spikes import find_spikes
from paxcast.models.seasonality.steps import Step

FULL_YEAR = 365
_SETTLED_DAYS = 28
"""A new event calls for a new fit only once it lies this many days back."""
_BLOCK = 128
"""Terms are described for whole blocks of days, so that one night after another can reuse them."""
_MOST_KEPT = 100_000
"""The most series × days of effects to keep for the next night. A large fleet would save little."""


@dataclass(frozen=True)
class Adjusted:
    """A seasonally adjusted panel, with the effects to put back on forecasts of it."""

    panel: Panel
    """Its `log` is net of the effects, whose holidays and columns it lacks. Its `y` is as observed."""
    effects: Floats | None = None
    """[series, day] from the panel's start to the horizon; None where nothing was taken out."""

    @classmethod
    def of(cls, panel: Panel, log: Floats, effects: Floats, columns: Collection[str]) -> Self:
        """Give the panel a `log` that is net of the effects, which include those of `columns`."""
        # The panel keeps this in its memo, so pointing back at it would leave both to the garbage collector.
        whole = replace(panel) if panel.sample is panel else panel.sample
        known = {name: values for name, values in panel.known.items() if name not in columns}
        adjusted = replace(panel, calendar=Calendar(), known=known, whole=whole)
        adjusted.__dict__.update(log=log, keys=panel.keys)
        return cls(adjusted, effects)

    def restore(self, forecasts: Floats, days: Ints) -> Floats:
        """Put the effects back on [series, *days] forecasts of the adjusted series."""
        return forecasts if self.effects is None else forecasts + self.panel.at(self.effects, days)


@stored("seasonality")
@dataclass(frozen=True)
class Seasonality:
    """Log effects of the weekday, the time of year, holidays, events, cycles and columns known ahead.

    Rows go by `ids`, and the last is the fleet's, which serves any series that was not there to be fitted.
    """

    ids: Texts
    harmonics: Floats
    """[row, term]"""
    keys: list[str] = field(default_factory=list)
    sizes: Floats = field(default_factory=lambda: np.zeros((1, 0)))
    """[row, key] of the holiday terms."""
    flags: list[str] = field(default_factory=list)
    """The columns known ahead that hold only 0 and 1."""
    country: str | None = None
    """The calendar that the history suggested, for series with no country of their own."""
    rules: tuple[str, ...] = ()
    """Other recurring days that the history showed."""
    countries: str = ""
    """The countries that it was fitted with."""
    names: list[str] = field(default_factory=list)
    """The past events and the columns known ahead that it was fitted with."""
    curves: dict[str, Curve] = field(default_factory=dict)
    """The effect of each column known ahead. A flag has holiday terms too, for the days around it."""
    patterns: list[Cycle | Step] = field(default_factory=list)
    """The cycles and yearly steps that some series showed."""
    horizon: int = 366
    """How many days past a cutoff `adjust` gives effects for."""
    noise: Floats | None = None
    """[row, term] how the noise differs by weekday and time of year."""

    def suits(self, panel: Panel) -> bool:
        """Whether the panel's countries are still those that it was fitted with."""
        return self.countries == countries_of(panel)

    def knows(self, panel: Panel) -> bool:
        """Whether it was fitted with every past event and column known ahead that the panel has."""
        return set(names_given(panel, panel.cutoff - _SETTLED_DAYS)) <= set(self.names)

    def adjust(self, panel: Panel, year: bool) -> Adjusted:
        """Take spikes and effects out of a panel, but the yearly shape and the week only with `year`."""
        key = ("adjusted", id(self))
        if key not in panel.memo:
            days, past = np.arange(panel.start, panel.cutoff + 1 + self.horizon), np.s_[:, : panel.y.shape[1]]
            named = self.named_days(panel, days) + sum(effect for _, effect in self._others(panel, days))
            every = named + self.year(panel, days) + self.week(panel, days)
            log = panel.log - find_spikes(panel.log - every[past]) if panel.frequency.daily else panel.log
            both = [
                Adjusted.of(panel, log - effects[past], effects, self.curves) for effects in (named, every)
            ]
            # Holding `self` keeps its id from passing to another.
            panel.memo[key] = self, both
        adjusted: Adjusted = panel.memo[key][1][year]
        return adjusted

    def calendar_of(self, panel: Panel) -> Calendar:
        """Return the panel's calendar, with the country that the history suggested where it has none."""
        return panel.calendar if panel.calendar.country else replace(panel.calendar, country=self.country)

    def at(self, panel: Panel, days: Ints) -> Floats:
        """Return [series, day] the sum of all effects."""
        calendar = self.named_days(panel, days) + self.year(panel, days) + self.week(panel, days)
        return calendar + sum(effect for _, effect in self._others(panel, days))

    def column_error(self, panel: Panel, name: str, days: Ints) -> Floats:
        """Return [series, day] the mean absolute error of a column's effect where it has no value."""
        return self.curves[name].at(self._rows(panel), panel, name, days)[1]

    def evidence(self, panel: Panel, column: str) -> Evidence | None:
        """Return what each series' history showed of a column, or None if it was not fitted."""
        if column not in self.curves:
            return None
        curve, rows = self.curves[column], self._rows(panel)
        return Evidence(curve.clear[rows], *curve.seen[rows].T)

    def noise_factor(self, panel: Panel, days: Ints) -> Floats | float:
        """Return [series, day] the noise of each day's weekday and time of year, over the usual."""
        return 1.0 if self.noise is None else noise_factor(self.noise, self._rows(panel), days)

    def week(self, panel: Panel, days: Ints) -> Floats:
        return weekly(self.harmonics_of(panel), days)

    def year(self, panel: Panel, days: Ints) -> Floats:
        return yearly(self.harmonics_of(panel), days)

    def named_days(self, panel: Panel, days: Ints) -> Floats:
        """Return [series, day] the effect of holidays, events, flags and cycles, beyond the weekday's own."""
        first, last = _whole_blocks(days)
        # Night after night asks for the same blocks. Flags may have been revised in between.
        asked = first, last, panel.calendar, panel.ids.tolist(), self._rows(panel).tolist()
        kept, effects = vars(self).get("_latest_blocks", (None, None))
        if self.flags or kept != asked:
            effects = np.zeros((len(panel.ids), last + 1 - first))
            for rows, terms, sources, sizes, _ in self._designs(panel, days):
                effects[rows] = holidays.effects(terms, sources, sizes)
            if effects.size <= _MOST_KEPT:
                vars(self)["_latest_blocks"] = asked, effects
        return np.asarray(effects[:, days - first] + sum(self._effects_of(Cycle, panel, days).values()))

    def parts(self, panel: Panel, days: Ints) -> dict[str, Floats]:
        """Split `at` into "weekday", "time of year", and each holiday, event, cycle or column.

        What all holidays share goes to the nearest.
        """
        parts = {"weekday": self.week(panel, days), "time of year": self.year(panel, days)}
        cycles = self._effects_of(Cycle, panel, days)
        for name, effect in (*cycles.items(), *self._others(panel, days)):
            parts[name] = parts.get(name, 0) + effect
        for rows, terms, sources, sizes, columns in self._designs(panel, days):
            names = np.array([term.name for term in terms], dtype=object)
            nearest = _nearest_names(terms, columns)
            for name in dict.fromkeys(names):
                own = np.flatnonzero(names == name)
                effect = holidays.effects([terms[at] for at in own], sources, sizes[:, own])[:, columns]
                for owner in [name] if name else dict.fromkeys(nearest):
                    share = effect if name else effect * (nearest == owner)
                    if share.any():
                        parts.setdefault(owner, np.zeros((len(panel.ids), len(days))))[rows] += share
        return parts

    def own_days(self, panel: Panel, days: Ints) -> dict[str, list[int]]:
        """Return, for each holiday, event or flag that may bear on the `days`, those that are its own."""
        flags = (name for name in self.flags if name in panel.known)
        own = {name: (panel.at(panel.known[name], days) == 1).any(axis=0) for name in flags}
        first, last = _whole_blocks(days)
        for _, part in panel.by_country():
            for term in holidays.calendar_terms(self.calendar_of(part), self.rules, first, last).terms:
                if term.kind == "day" or term.detail == "date":
                    own[term.name] = np.isin(days, first + term.columns) | own.get(term.name, False)
        return {name: days[falls].tolist() for name, falls in own.items()}

    def _others(self, panel: Panel, days: Ints) -> Iterator[tuple[str, Floats]]:
        """Yield the name and the [series, day] effect of each column, and of the yearly steps."""
        for name, curve in self.curves.items():
            yield name, curve.at(self._rows(panel), panel, name, days)[0]
        yield from self._effects_of(Step, panel, days).items()

    def _effects_of(self, kind: type[Cycle | Step], panel: Panel, days: Ints) -> dict[str, Floats]:
        patterns = [pattern for pattern in self.patterns if isinstance(pattern, kind)]
        return pattern_effects(patterns, self._rows(panel), days) if patterns else {}

    def _rows(self, panel: Panel) -> Ints:
        """A young series gets the row of the one it is like. One that was not fitted gets the fleet's."""
        rows = np.array([self._row_of.get(name, -1) for name in panel.ids.tolist()], dtype=np.int64)
        for at in np.flatnonzero(panel.counts < FULL_YEAR) if panel.like else ():
            rows[at] = self._row_of.get(panel.like.get(panel.ids[at], ""), rows[at])
        return rows

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids.tolist())}

    def harmonics_of(self, panel: Panel) -> Floats:
        return self.harmonics[self._rows(panel)].astype(float)

    def _designs(self, panel: Panel, days: Ints) -> Iterator[tuple[Ints, list[Term], Floats, Floats, Ints]]:
        """Yield each calendar's rows, its terms, their sources and sizes, and the columns of `days`."""
        first, last = _whole_blocks(days)
        for rows, part in blocks(panel):
            terms, sources, _ = self.design(part, np.arange(first, last + 1), self.harmonics_of(part))
            yield rows, terms, sources, self.sizes_of(part, terms), days - first

    def design(self, panel: Panel, days: Ints, harmonics: Floats) -> tuple[list[Term], Floats, Terms]:
        """Return the terms of a panel with one calendar, their sources, and the days' description."""
        described = holidays.calendar_terms(self.calendar_of(panel), self.rules, int(days[0]), int(days[-1]))
        sources = np.zeros(
            (holidays.SOURCES + len(holidays.FLAG_OFFSETS) * len(self.flags), len(panel.ids), len(days))
        )
        sources[holidays.ONE] = 1
        odd = np.flatnonzero(described.trust < 1)
        odd = np.unique(np.concatenate([odd, *(t.columns for t in described.terms if t.source)]))
        own = weekly(harmonics, days[odd])
        for source, other in (
            (holidays.AS_TYPE, described.acts_as),
            (holidays.AS_DAY_OFF, described.day_off),
        ):
            sources[source][:, odd] = weekly(harmonics, days[odd], other[odd]) - own
        for at, name in enumerate(self.flags):
            if name in panel.known:
                offsets = holidays.FLAG_OFFSETS
                raised = panel.at(panel.known[name], days - offsets[:, None]) == 1
                # The days around a run of flags have their own terms, and the days within it do not.
                raised[:, offsets != 0] &= ~raised[:, offsets == 0]
                sources[holidays.SOURCES + len(offsets) * at :][: len(offsets)] = raised.swapaxes(0, 1)
        return [*holidays.flag_terms(self.flags, len(days)), *described.terms], sources, described

    def sizes_of(self, panel: Panel, terms: list[Term]) -> Floats:
        """Return [series, term] the fitted size of each term, or its prior where none was fitted."""
        columns = positions(self.keys, [term.key for term in terms])
        sizes = np.tile(holidays.usual_sizes(terms), (len(panel.ids), 1))
        own = self.sizes[self._rows(panel)][:, columns[columns >= 0]]
        sizes[:, columns >= 0] = np.where(np.isnan(own), sizes[:, columns >= 0], own)
        return sizes


def pattern_effects(patterns: Sequence[Cycle | Step], rows: Ints, days: Ints) -> dict[str, Floats]:
    """Return [row, day] the effects of the patterns that any of `rows` have, by their part."""
    effects: dict[str, Floats] = {}
    for pattern in patterns:
        having, own = np.nonzero(rows[:, None] == pattern.rows)
        if len(having):
            effects.setdefault(pattern.part, np.zeros((len(rows), len(days))))[having] += pattern.at(
                own, days
            )
    return effects


def blocks(panel: Panel) -> Iterator[tuple[Ints, Panel]]:
    """Yield the rows and the panel of a few hundred series at a time, which share a calendar."""
    for rows, group in panel.by_country():
        for block in chunk_rows(len(rows)):
            yield rows[block], group if len(block) == len(rows) else group.take(block)


def countries_of(panel: Panel) -> str:
    return repr((panel.calendar.country, sorted(panel.calendar.countries.items())))


def names_given(panel: Panel, last: int) -> list[str]:
    """Name the columns known ahead, and the events from the panel's start to day `last`."""
    return [*panel.known, *Calendar(events=panel.calendar.events).days_by_name(panel.start, last)]


def _whole_blocks(days: Ints) -> tuple[int, int]:
    return int(days.min()) // _BLOCK * _BLOCK - 7, (int(days.max()) // _BLOCK + 1) * _BLOCK + 7


def _nearest_names(terms: list[Term], columns: Ints) -> Texts:
    """Name, for each column, the nearest holiday or event."""
    named = [
        (day, term.name) for term in terms if (term.kind, term.detail) == ("day", "0") for day in term.columns
    ]
    days, names = zip(*named, strict=True) if named else ((0,), ("holidays",))
    nearest = np.abs(columns[:, None] - np.array(days)).argmin(axis=1)
    return np.array([names[at] for at in nearest], dtype=object)
