"""Finding, in a fleet's odd days, the holidays that nobody has named."""

import numpy as np

from paxcast.data.arrays import Floats, Ints
from paxcast.data.calendar.countries import all_countries, listed_holidays, public_holidays, regions
from paxcast.data.calendar.recurring import YEAR_END, days_of_rule, rules
from paxcast.data.days import to_date

_ODD = 3.0
"""A day is odd when its residual is this many times the noise. Lower finds weaker effects, and false ones."""
_LEAST_DAYS = 4
"""A calendar must explain this many odd days, beyond the turn of the year that all calendars share."""
_SHORTLIST = 4
_MOST_RULES = 30


def likeliest_country(scores: Floats, days: Ints) -> str | None:
    """Return the country or region whose holidays best explain the odd days, if any explains them well.

    `scores` is [series, day] residuals over the noise. Only the calendar matters, so a neighbour may do.
    """
    size = _middle(np.abs(scores))
    gain = np.nan_to_num(np.clip(size / (np.nanmedian(size) or np.nan) / _ODD, 0, 2) - 1)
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
    names = [name for name in rules() if name not in YEAR_END]
    columns = np.full((len(names), len(days) // 360 + 2), -1)
    for own, name in zip(columns, names, strict=True):
        found = np.array(days_of_rule(name, days[0], days[-1]), dtype=np.int64) - days[0]
        own[: len(found)] = found
    padded = np.pad(scores, ((0, 0), (0, 1)), constant_values=np.nan)
    chosen: list[str] = []
    strength = _strength(padded[:, columns])
    while len(chosen) < _MOST_RULES and strength.max() >= _ODD:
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
    return np.nan_to_num(_middle(steady[..., 0]))


def _middle(values: Floats) -> Floats:
    """The median over series, leaving out NaN."""
    middle = np.maximum((~np.isnan(values)).sum(axis=0, keepdims=True) - 1, 0) // 2
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), middle, axis=0)[0])
