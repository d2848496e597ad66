"""Fitting the calendar's effects for a whole fleet at once, so that young series can borrow.

What remains is searched for holidays that nobody has named, for cycles and for yearly steps.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.countries import all_countries, listed_holidays, public_holidays, regions
from paxcast.data.calendar.named_days import YEAR_END, days_of_rule, rule_columns, rules
from paxcast.data.days import to_date
from paxcast.data.panel import Panel
from paxcast.models.seasonality import holiday_terms as holidays
from paxcast.models.seasonality.curve_fitting import fit_curves
from paxcast.models.seasonality.cycles import WEEKLY, Cycle, find_cycles
from paxcast.models.seasonality.harmonics import TERMS, WEEKDAYS, YEARLY, HarmonicFit, fit_harmonics, weekly
from paxcast.models.seasonality.holiday_terms import Term
from paxcast.models.seasonality.model import (
    FULL_YEAR,
    Seasonality,
    blocks,
    countries_of,
    names_given,
    pattern_effects,
)
from paxcast.models.seasonality.noise import NOISE_TERMS, fit_noise
from paxcast.models.seasonality.steps import Step, find_steps, worthwhile
from paxcast.models.seasonality.week_changes import find_week_changes
from paxcast.models.statistics import median, quantile

_LEAST_ACTUALS = 56
"""A series with fewer actuals is not fitted, and takes the shapes that it borrows as they are."""
_FLEET_PENALTY = 2.0
"""The ridge penalty toward the fleet's shape, relative to that toward zero. More suits similar series."""
_SAMPLE = 48
"""How many series of a calendar stand for the fleet's shapes, and are searched for unnamed holidays."""
_MOST_OF_A_YEAR = 0.8 * FULL_YEAR
_RARE_FLAG = 0.08
"""A flag raised on fewer days than this marks holidays, which the harmonics should not go by."""

_ODD_SCORE = 3.0
"""A day is odd when its residual is this many times the noise. Lower finds weaker effects, and false ones."""
_LEAST_DAYS = 4
"""A calendar must explain this many odd days, beyond the turn of the year that all calendars share."""
_SHORTLIST = 4
_MOST_RULES = 30


def fit_seasonality(panel: Panel) -> Seasonality:
    """Fit a sample of the fleet, and then every series with the sample's shapes as its prior."""
    flags = [name for name, known in panel.known.items() if _is_flag(known[:, : panel.y.shape[1]])]
    countries, names = countries_of(panel), names_given(panel, panel.cutoff)
    blank = Seasonality(panel.ids[:0], np.zeros((1, TERMS)), flags=flags, countries=countries, names=names)
    panel = panel.take(np.flatnonzero(panel.counts >= _LEAST_ACTUALS))
    if panel.season != 7 or not len(panel.ids):
        return blank
    drawn = _sample(panel)
    curves, days = fit_curves(panel, drawn), np.arange(panel.start, panel.cutoff + 1)
    for name, curve in curves.items():
        panel = _less(panel, curve.at(np.arange(len(panel.ids)), panel, name, days)[0])
    fitted = _fit_with_recurring_days(blank, panel.take(drawn))
    if len(panel.ids) > 1:
        fleet = replace(fitted, ids=blank.ids, harmonics=fitted.harmonics[-1:], sizes=fitted.sizes[-1:])
        # A small fleet's shapes are mostly each series' own again, so they count for less.
        fitted, _ = _fit_each(fleet, panel, share=(len(drawn) - 1) / (len(drawn) + 1))
    return replace(fitted, curves=curves)


def _sample(panel: Panel) -> Ints:
    """Draw some rows of each calendar, if possible of series that have a year of actuals."""
    order = np.lexsort((panel.keys, panel.counts < _MOST_OF_A_YEAR))
    drawn = [order[np.isin(order, rows)][:_SAMPLE] for rows, _ in panel.by_country()]
    return np.sort(np.concatenate(drawn))


def _less(panel: Panel, effects: Floats) -> Panel:
    net = replace(panel)
    net.__dict__.update(log=panel.log - effects)
    return net


def _fit_with_recurring_days(blank: Seasonality, sample: Panel) -> Seasonality:
    """Fit a sample, and again whenever its odd days suggest a country or other recurring days."""
    fitted, scores = _fit_each(blank, sample)
    days, old = np.arange(sample.start, sample.cutoff + 1), sample.counts >= _MOST_OF_A_YEAR
    unplaced = old & np.array([not sample.calendar.country_of(name) for name in sample.ids])
    if unplaced.any() and (country := likeliest_country(scores[unplaced], days)):
        blank = replace(blank, country=country)
        fitted, scores = _fit_each(blank, sample)
    if old.any() and (found := recurring_rules(scores[old], days)):
        fitted, _ = _fit_each(replace(blank, rules=tuple(found)), sample)
    return fitted


def _fit_each(prior: Seasonality, panel: Panel, share: float = 0.0) -> tuple[Seasonality, Floats]:
    """Return the fit, and [series, day] what it leaves unexplained, in units of the noise."""
    rows_in_all = len(panel.ids) + 1
    harmonics, plain = np.empty((2, rows_in_all, TERMS), np.float32)
    scores, sizes, patterns = np.empty(panel.y.shape, np.float32), dict[str, Floats](), list[Cycle | Step]()
    noise, days = np.zeros((rows_in_all, NOISE_TERMS), np.float32), np.arange(panel.start, panel.cutoff + 1)

    def fit_rows(rows: Ints, part: Panel, share: float) -> HarmonicFit:
        fit, terms, own = _fit_block(prior, part, share)
        harmonics[rows], scores[rows] = fit.coefficients, fit.residuals / fit.noise
        noise[rows] = fit_noise(fit.residuals, fit.noise, days)
        for term, column in zip(terms, own.T, strict=True):
            if term.key not in sizes:
                sizes[term.key] = np.full(rows_in_all, np.nan, np.float32)
            sizes[term.key][rows] = column
        return fit

    # The fleet has no patterns, so its shapes are those fitted without any, and are no prior for what is net.
    for rows, part in blocks(panel):
        special = prior.calendar_of(part).special(days)
        if changes := find_week_changes(np.where(special, np.nan, part.log), days):
            part = _less(part, pattern_effects(changes, np.arange(len(rows)), days)[WEEKLY])
        fit = fit_rows(rows, part, share)
        plain[rows] = fit.coefficients
        if found := _patterns(prior, part, fit):
            having, net = _without_patterns(part, found)
            fit_rows(rows[having], net, share=0)
        patterns += [replace(pattern, rows=rows[pattern.rows]) for pattern in (*changes, *found)]
    table = np.array(list(sizes.values()), np.float32).reshape(-1, rows_in_all).T.copy()
    harmonics[-1], table[-1] = _typical(plain[:-1]), _median(table[:-1])
    fitted = replace(prior, ids=panel.ids, harmonics=harmonics, keys=list(sizes), sizes=table)
    return replace(fitted, patterns=patterns, noise=noise), scores


def _patterns(prior: Seasonality, panel: Panel, fit: HarmonicFit) -> list[Cycle | Step]:
    """Search a fitted block for cycles and yearly steps."""
    days = np.arange(panel.start, panel.cutoff + 1)
    steps = find_steps(panel.log - weekly(fit.coefficients, days) - fit.events, days)
    if steps:
        (having, net), residuals = _without_patterns(panel, steps), fit.residuals.copy()
        residuals[having] = _fit_block(prior, net, share=0)[0].residuals
        steps = worthwhile(steps, days, fit.residuals, residuals)
    return [*find_cycles(fit.residuals, fit.noise, days), *steps]


def _without_patterns(panel: Panel, patterns: Sequence[Cycle | Step]) -> tuple[Ints, Panel]:
    """Return the rows that have any of the patterns, and their panel net of them."""
    rows = np.unique(np.concatenate([pattern.rows for pattern in patterns]))
    effects = pattern_effects(patterns, rows, np.arange(panel.start, panel.cutoff + 1))
    return rows, _less(panel.take(rows), np.sum(list(effects.values()), axis=0))


def _fit_block(prior: Seasonality, panel: Panel, share: float) -> tuple[HarmonicFit, list[Term], Floats]:
    """Fit series that have one calendar. They are drawn toward a `share` of the prior, and young ones to all.

    The residuals are net of every term.
    """
    days = np.arange(panel.start, panel.cutoff + 1)
    shares = np.where(panel.span[:, None] < FULL_YEAR, 1, share)
    harmonics = shares * prior.harmonics_of(panel)
    terms, sources, described = prior.design(panel, days, harmonics)
    raised = sources[holidays.SOURCES + holidays.FLAG_REACH :: len(holidays.FLAG_OFFSETS)]
    rare = (raised * (raised.mean(axis=2, keepdims=True) < _RARE_FLAG)).any(axis=0)
    trust = np.where(rare, holidays.HOLIDAY_TRUST, described.trust)
    pull = _FLEET_PENALTY if share else 1.0
    fit = fit_harmonics(panel.log, days, trust, harmonics, pull, described.long_events)

    terms, sources, _ = prior.design(panel, days, fit.coefficients)
    weights, usual = np.where(np.isnan(fit.residuals), 0, fit.weights / trust), holidays.usual_sizes(terms)
    expected = usual + shares * (prior.sizes_of(panel, terms) - usual)
    residuals = fit.residuals + fit.events
    sizes = holidays.fit_terms(terms, sources, residuals, fit.noise, weights, expected)
    return replace(fit, residuals=residuals - holidays.effects(terms, sources, sizes)), terms, sizes


def _is_flag(values: Floats) -> bool:
    zeros, ones = values == 0, values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(values)).all())


def _typical(harmonics: Floats) -> Floats:
    """Return the fleet's shapes, the yearly ones from the series that have a year of their own."""
    typical = _median(harmonics[harmonics[:, :YEARLY].std(axis=1) > 1e-5])
    typical[YEARLY : YEARLY + WEEKDAYS] = _median(harmonics[:, YEARLY : YEARLY + WEEKDAYS])
    return typical


def _median(rows: Floats) -> Floats:
    """Return each column's median, leaving out NaN; 0 where nothing is left."""
    return np.nan_to_num(median(list(rows))) if len(rows) else np.zeros(rows.shape[1])


def likeliest_country(scores: Floats, days: Ints) -> str | None:
    """Return the country or region whose holidays best explain the odd days, if any explains them well.

    `scores` is [series, day] residuals over the noise. Only the calendar matters, so a neighbour may do.
    """
    size = _lower_median(np.abs(scores))
    gain = np.nan_to_num(np.clip(size / (np.nanmedian(size) or np.nan) / _ODD_SCORE, 0, 2) - 1)
    gain[np.isin(days, [day for date in YEAR_END for day in days_of_rule(date, days[0], days[-1])])] = 0
    # A holiday on a weekend may well leave no trace.
    gain[(gain < 0) & np.isin(days % 7, (2, 3))] = 0
    gain[gain < 0] *= 0.5
    if gain[gain > 0].sum() < _LEAST_DAYS:
        return None
    years = range(to_date(days[0]).year, to_date(days[-1]).year + 1)

    def explained(country: str, whole: bool = True) -> float:
        listed = public_holidays if whole else listed_holidays
        own = np.array(sorted({day for year in years for day, _ in listed(country, year)}), dtype=np.int64)
        return float(gain[own[(own >= days[0]) & (own <= days[-1])] - days[0]].sum())

    shortlist = sorted(all_countries(), key=lambda country: -explained(country, False))[:_SHORTLIST]
    best = max((each for code in shortlist for each in (code, *regions(code))), key=explained)
    return best if explained(best) >= _LEAST_DAYS else None


def recurring_rules(scores: Floats, days: Ints) -> list[str]:
    """Name the rules whose days were odd in the same direction year after year, the clearest first."""
    names, columns = list(rules()), rule_columns(int(days[0]), int(days[-1]))
    columns[[name in YEAR_END for name in names]] = -1
    padded = np.pad(scores, ((0, 0), (0, 1)), constant_values=np.nan)
    chosen: list[str] = []
    strength = _strength(padded[:, columns])
    while len(chosen) < _MOST_RULES and strength.max() >= _ODD_SCORE:
        best = int(strength.argmax())
        chosen.append(names[best])
        own = columns[best][columns[best] >= 0]
        padded[:, own] = 0
        touched = np.isin(columns, own).any(axis=1)
        strength[touched] = _strength(padded[:, columns[touched]])
    return chosen


def _strength(scores: Floats) -> Floats:
    """Turn [series, rule, year] into [rule]: the score that all years reached, or all but one in four."""
    count = (~np.isnan(scores)).sum(axis=-1, keepdims=True)
    spared = count // 4
    reached = (np.take_along_axis(np.sort(side * scores, axis=-1), spared, axis=-1) for side in (1, -1))
    # More years in a row are less likely to be chance, so they need not be as odd.
    steady = np.where(count >= 2, np.fmax(*reached) * np.sqrt((count - spared) / 2), np.nan)
    return np.nan_to_num(_lower_median(steady[..., 0]))


def _lower_median(values: Floats) -> Floats:
    """Return the lower median over series, so that of two series both must show an effect."""
    return -quantile(-values, 0.5, axis=0)
