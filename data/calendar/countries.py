"""A country's holidays and weekend, from the holidays package.

A country is an ISO code such as "GB", or with a region, "CA-ON". Several are joined by commas.
"""

import re
from collections import Counter
from functools import cache
from typing import TYPE_CHECKING

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError

if TYPE_CHECKING:
    from holidays import HolidayBase

Holidays = frozenset[tuple[int, str]]
"""Pairs of a day and a name. A day may have several names."""

_PARTLY_OFF = ("optional", "bank", "government", "de_facto", "half_day")
_VARYING = re.compile(r"\s*\([^()]*\b(observed|estimated|substituted|in lieu)\b[^()]*\)", re.IGNORECASE)
"""What the package adds to a name in some years and not in others."""


@cache
def public_holidays(country: str, year: int) -> Holidays:
    """Return a year's days off. With no region given, those of most of the regions count too.

    The package's own list for a country is only what all its regions share, which for GB lacks Easter Monday.
    """
    if "," in country:
        return _joined({each: public_holidays(each, year) for each in country.split(",")})
    return listed_holidays(country, year) | _regional(country, year, 0.5)


@cache
def observances(country: str, year: int) -> Holidays:
    """Return the other days that many people take off, such as Carnival in Brazil."""
    if "," in country:
        return _joined({each: observances(each, year) for each in country.split(",")})
    code, region = _parse(country)
    kinds = tuple(kind for kind in _PARTLY_OFF if kind in _holidays(code).supported_categories)
    found = _named(_holidays(code, region, year, kinds)) if kinds else frozenset()
    off = {day for day, _ in public_holidays(country, year)}
    return frozenset((day, name) for day, name in found | _regional(country, year, 0.2) if day not in off)


@cache
def listed_holidays(country: str, year: int) -> Holidays:
    """Return the public holidays of one country or region, just as the package lists them."""
    return _named(_holidays(*_parse(country), year))


@cache
def working_week(country: str, first_year: int, last_year: int) -> tuple[list[int], list[int]]:
    """Return the weekend as values of day % 7, and the weekend days worked to bridge holidays.

    Of several countries, the first decides.
    """
    code, region = _parse(country.partition(",")[0])
    years = [_holidays(code, region, year) for year in range(first_year, last_year + 1)]
    thursday = 3  # Day 0 was a Thursday.
    weekend = sorted((weekday - thursday) % 7 for weekday in years[-1].weekend)
    return weekend, sorted({to_day(day) for year in years for day in year.weekend_workdays})


def checked_country(country: str) -> str:
    """Return one or several countries as the package spells them, or say which is unknown."""
    parsed = (_parse(each) for each in country.split(","))
    return ",".join(dict.fromkeys(f"{code}-{region}" if region else code for code, region in parsed))


def all_countries() -> list[str]:
    from holidays.registry import EntityLoader

    return sorted(EntityLoader.get_country_codes(include_aliases=False))


def regions(code: str) -> list[str]:
    return [f"{code}-{region}" for region in _holidays(code).subdivisions]


@cache
def _parse(country: str) -> tuple[str, str | None]:
    code, _, region = (part.strip() for part in country.partition("-"))
    try:
        whole = _holidays(code.upper())
    except NotImplementedError:
        raise PaxcastError(
            f"No public holidays are known for country {country!r}. "
            "Use an ISO 3166 code such as GB, or one with a region such as CA-ON."
        ) from None
    if not region:
        return code.upper(), None
    spellings = [*whole.subdivisions, *whole.subdivisions_aliases, *whole._deprecated_subdivisions]
    for known in spellings:
        if known.casefold() == region.casefold():
            return code.upper(), known
    choices = f"Choose from {', '.join(whole.subdivisions)}" if whole.subdivisions else "It has none"
    raise PaxcastError(f"No public holidays are known for the region of country {country!r}. {choices}.")


def _regional(country: str, year: int, share: float) -> Holidays:
    """Return the days off of more than a `share` of the regions, each under its commonest name."""
    code, region = _parse(country)
    lists = [] if region else [listed_holidays(each, year) for each in regions(code)]
    names = Counter(pair for found in lists for pair in sorted(found))
    days = Counter(day for found in lists for day in {day for day, _ in found})
    national = {day for day, _ in listed_holidays(country, year)}
    commonest = dict(pair for pair, _ in reversed(names.most_common()))
    wanted = (day for day, count in days.items() if count > share * len(lists) and day not in national)
    return frozenset((day, commonest[day]) for day in wanted)


def _joined(by_country: dict[str, Holidays]) -> Holidays:
    """A name gets its country unless all keep that day, since one Labor Day is not like another."""
    shared = frozenset.intersection(*by_country.values())
    return shared | {
        (day, f"{name} ({country})") for country, found in by_country.items() for day, name in found - shared
    }


def _named(found: "HolidayBase") -> Holidays:
    return frozenset((to_day(day), _VARYING.sub("", name)) for day in found for name in found.get_list(day))


def _holidays(
    code: str, region: str | None = None, year: int | None = None, kinds: tuple[str, ...] | None = None
) -> "HolidayBase":
    import holidays

    return holidays.country_holidays(code, region, year, expand=False, language="en_US", categories=kinds)
