"""The calendar's effects on a whole fleet, fitted together so that a young series borrows from the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.panel import Panel
from paxcast.data.state.axes import positions
from paxcast.data.state.storable import stored
from paxcast.models.seasonality import holiday_terms as holidays
from paxcast.models.seasonality.adjusted import Adjusted
from paxcast.models.seasonality.discovery import likeliest_country, recurring_rules
from paxcast.models.seasonality.harmonics import (
    TERMS,
    WEEKDAYS,
    YEARLY,
    HarmonicFit,
    fit_harmonics,
    weekly,
    yearly,
)
from paxcast.models.seasonality.holiday_terms import Term
from paxcast.models.shards import shard_rows

_YEAR = 365
_YOUNG = 56
"""A series with fewer actuals takes the shapes that it borrows as they are."""
_FLEET_PULL = 2.0
"""How much more than zero the fleet's shape holds a series. More suits a fleet of series that are alike."""
_SAMPLE = 400
_AHEAD = 366
_BLOCK = 128
"""Terms are described for whole blocks of days, so that one night after another can reuse them."""


@stored("seasonality")
@dataclass(frozen=True)
class Seasonality:
    """Log effects of the weekday, the time of year, holidays, events and flags known ahead.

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

    @classmethod
    def fit(cls, panel: Panel) -> Self:
        """Fit a sample of the fleet, and then every series with the sample's shapes as its prior."""
        flags = [name for name, known in panel.known.items() if _is_flag(known[:, : panel.y.shape[1]])]
        blank = cls(panel.ids[:0], np.zeros((1, TERMS)), flags=flags, countries=_countries(panel))
        if panel.season != 7:
            return blank
        sample = panel.take(np.sort(np.argsort(panel.keys)[:_SAMPLE]))
        blank = blank._with_recurring_days(sample)
        fitted = blank._fitted(sample)
        if len(panel.ids) == 1:
            return fitted
        fleet = replace(fitted, ids=blank.ids, harmonics=fitted.harmonics[-1:], sizes=fitted.sizes[-1:])
        # A small fleet's shapes are mostly each series' own again, so they count for less.
        return fleet._fitted(panel, share=max(len(fitted.ids) - 1, 0) / (len(fitted.ids) + 1))

    def suits(self, panel: Panel) -> bool:
        """Whether the panel's countries are still those that it was fitted with."""
        return self.countries == _countries(panel)

    def adjust(self, panel: Panel, year: bool) -> Adjusted:
        """Take the named days out of a panel, and with `year` the yearly shape and the week too."""
        key = ("adjusted", id(self), year)
        if key not in panel.memo:
            days = np.arange(panel.start, panel.cutoff + 1 + _AHEAD)
            named = self.adjust(panel, year=False).effects if year else None
            if named is None:
                effects = self.named_days(panel, days)
            else:
                effects = named + self.year(panel, days) + self.week(panel, days)
            # Holding `self` keeps its id from passing to another.
            panel.memo[key] = self, Adjusted.of(panel, effects)
        adjusted: Adjusted = panel.memo[key][1]
        return adjusted

    def calendar_of(self, panel: Panel) -> Calendar:
        """Return the panel's calendar, with the country that the history suggested where it has none."""
        return panel.calendar if panel.calendar.country else replace(panel.calendar, country=self.country)

    def at(self, panel: Panel, days: Ints) -> Floats:
        """Return [series, day] the sum of all effects."""
        return self.week(panel, days) + self.year(panel, days) + self.named_days(panel, days)

    def week(self, panel: Panel, days: Ints) -> Floats:
        return weekly(self._harmonics(panel), days)

    def year(self, panel: Panel, days: Ints) -> Floats:
        return yearly(self._harmonics(panel), days)

    def named_days(self, panel: Panel, days: Ints) -> Floats:
        """Return [series, day] the effect of holidays, events and flags, beyond the weekday's own."""
        out = np.zeros((len(panel.ids), len(days)))
        for rows, terms, sources, sizes, columns in self._designs(panel, days):
            out[rows] = holidays.effects(terms, sources, sizes)[:, columns]
        return out

    def parts(self, panel: Panel, days: Ints) -> dict[str, Floats]:
        """Split `at` into "weekday", "time of year", and each holiday, event or flag that bears on the days.

        What all holidays share goes to the nearest.
        """
        parts = {"weekday": self.week(panel, days), "time of year": self.year(panel, days)}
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

    def _rows(self, panel: Panel) -> Ints:
        """A series that was not fitted gets the row of the one it is like, or else the fleet's."""
        rows = _find(self.ids, panel.ids)
        if panel.like:
            for at in np.flatnonzero(rows < 0):
                rows[at] = _find(self.ids, np.array([panel.like.get(panel.ids[at], "")], dtype=object))[0]
        return rows

    def _harmonics(self, panel: Panel) -> Floats:
        return self.harmonics[self._rows(panel)].astype(float)

    def _designs(self, panel: Panel, days: Ints) -> Iterator[tuple[Ints, list[Term], Floats, Floats, Ints]]:
        """Yield each calendar's rows, its terms, their sources and sizes, and the columns of `days`."""
        first, last = int(days.min()) // _BLOCK * _BLOCK - 7, (int(days.max()) // _BLOCK + 1) * _BLOCK + 7
        for rows, part in _blocks(panel):
            terms, sources, _ = self._design(part, np.arange(first, last + 1), self._harmonics(part))
            yield rows, terms, sources, self._sizes(part, terms), days - first

    def _design(self, panel: Panel, days: Ints, harmonics: Floats) -> tuple[list[Term], Floats, Floats]:
        """Return the terms of a panel with one calendar, their sources, and how far to trust each day."""
        described = holidays.calendar_terms(self.calendar_of(panel), self.rules, int(days[0]), int(days[-1]))
        sources = np.zeros((holidays.SOURCES + 5 * len(self.flags), len(panel.ids), len(days)))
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
                flag = panel.at(panel.known[name], days + np.arange(2, -3, -1)[:, None]) == 1
                beside = flag & ~flag[:, 2:3] | flag & (np.arange(5) == 2)[:, None]
                sources[holidays.SOURCES + 5 * at :][:5] = beside.swapaxes(0, 1)
        return [*holidays.flag_terms(self.flags, len(days)), *described.terms], sources, described.trust

    def _sizes(self, panel: Panel, terms: list[Term]) -> Floats:
        columns = positions(self.keys, [term.key for term in terms])
        sizes = np.tile(holidays.usual_sizes(terms), (len(panel.ids), 1))
        own = self.sizes[self._rows(panel)][:, columns[columns >= 0]]
        sizes[:, columns >= 0] = np.where(np.isnan(own), sizes[:, columns >= 0], own)
        return sizes

    def _fit_part(self, panel: Panel, share: float = 0.0) -> tuple[HarmonicFit, list[Term], Floats]:
        """Fit series that share a calendar, with a `share` of this as their prior.

        A series under a year old takes the whole. The residuals are net of every term.
        """
        days, shares = (
            np.arange(panel.start, panel.cutoff + 1),
            np.where(panel.span < _YEAR, 1, share)[:, None],
        )
        prior, pull = shares * self._harmonics(panel), _FLEET_PULL if share else 1.0
        terms, sources, trust = self._design(panel, days, prior)
        flagged = sources[holidays.SOURCES + 2 :: 5]
        rare = (flagged * (flagged.mean(axis=2, keepdims=True) < 0.08)).any(axis=0)
        fit = fit_harmonics(panel.log, days, np.where(rare, 0.02, trust), prior, pull)
        terms, sources, _ = self._design(panel, days, fit.coefficients)
        weights = np.where(np.isnan(fit.residuals), 0, fit.weights / np.where(rare, 0.02, trust))
        usual = holidays.usual_sizes(terms)
        expected = usual + shares * (self._sizes(panel, terms) - usual)
        sizes = holidays.fit_terms(terms, sources, fit.residuals, fit.noise, weights, expected)
        return replace(fit, residuals=fit.residuals - holidays.effects(terms, sources, sizes)), terms, sizes

    def _fitted(self, panel: Panel, share: float = 0.0) -> Self:
        """Fit each series that is old enough. One that is `like` another is left out for a whole year."""
        borrows = np.array([name in panel.like for name in panel.ids]) & (panel.counts < _YEAR)
        panel = panel.take(np.flatnonzero((panel.counts >= _YOUNG) & ~borrows))
        harmonics, sizes = np.empty((len(panel.ids) + 1, TERMS), np.float32), dict[str, Floats]()
        for rows, part in _blocks(panel):
            fit, terms, own = self._fit_part(part, share)
            harmonics[rows] = fit.coefficients
            for term, column in zip(terms, own.T, strict=True):
                sizes.setdefault(term.key, np.full(len(harmonics), np.nan, np.float32))[rows] = column
        table = np.array(list(sizes.values()), np.float32).reshape(-1, len(harmonics)).T.copy()
        harmonics[-1], table[-1] = _typical(harmonics[:-1], panel), _median(table[:-1])
        return replace(self, ids=panel.ids, harmonics=harmonics, keys=list(sizes), sizes=table)

    def _with_recurring_days(self, sample: Panel) -> Self:
        """Look for a country among the series that have none, and then for other recurring days."""
        sample = sample.take(np.flatnonzero(sample.counts >= _YEAR * 0.8)[:40])
        days, found = np.arange(sample.start, sample.cutoff + 1), self
        if not len(sample.ids):
            return self

        def scores(part: Panel) -> Floats:
            fit, *_ = found._fit_part(part)
            return fit.residuals / fit.noise

        groups = [part for _, part in sample.by_country()]
        for part in groups:
            if not part.calendar.country:
                found = replace(found, country=likeliest_country(scores(part), days))
        return replace(
            found, rules=tuple(recurring_rules(np.vstack([scores(part) for part in groups]), days))
        )


def _blocks(panel: Panel) -> Iterator[tuple[Ints, Panel]]:
    """Yield the rows and the panel of a few hundred series at a time, which share a calendar."""
    for rows, group in panel.by_country():
        for block in shard_rows(len(rows)):
            yield rows[block], group if len(block) == len(rows) else group.take(block)


def _countries(panel: Panel) -> str:
    return repr((panel.calendar.country, sorted(panel.calendar.countries.items())))


def _is_flag(values: Floats) -> bool:
    return bool(
        (values == 1).any()
        and (values == 0).any()
        and not (values * (values - 1)).any(where=~np.isnan(values))
    )


def _find(ids: Texts, wanted: Texts) -> Ints:
    """Return where each of `wanted` stands in the sorted `ids`, or -1."""
    rows = np.minimum(np.searchsorted(ids, wanted), len(ids) - 1)
    return np.where(ids[rows] == wanted, rows, -1) if len(ids) else rows


def _typical(harmonics: Floats, panel: Panel) -> Floats:
    """Return the fleet's shapes, the yearly ones from the series that have a year of their own."""
    typical, own_year = _median(harmonics), _median(harmonics[harmonics[:, :YEARLY].std(axis=1) > 1e-5])
    own_year[YEARLY : YEARLY + WEEKDAYS] = typical[YEARLY : YEARLY + WEEKDAYS]
    return own_year


def _median(rows: Floats) -> Floats:
    """Return each column's median, leaving out NaN; 0 where nothing is left."""
    known = ~np.isnan(rows).all(axis=0)
    medians = np.zeros(rows.shape[1])
    if known.any():
        medians[known] = np.nanmedian(rows[:, known], axis=0)
    return medians


def _nearest_names(terms: list[Term], columns: Ints) -> Texts:
    """Name, for each column, the nearest holiday or event."""
    named = [
        (day, term.name) for term in terms if (term.kind, term.detail) == ("day", "0") for day in term.columns
    ]
    days, names = zip(*named, strict=True) if named else ((0,), ("holidays",))
    nearest = np.abs(columns[:, None] - np.array(days)).argmin(axis=1)
    return np.array([names[at] for at in nearest], dtype=object)
