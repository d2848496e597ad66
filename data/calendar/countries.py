"""A country's public holidays and weekend, from the holidays package."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError

if TYPE_CHECKING:
    from holidays import HolidayBase


@cache
def public_holidays(country: str, year: int) -> dict[int, str]:
    """Name a year's public holidays by day."""
    return {to_day(day): name for day, name in _holidays(country, [year]).items()}


def working_week(country: str, first_year: int, last_year: int) -> tuple[list[int], list[int]]:
    """Return the country's weekend as values of day % 7, and the weekend days worked to bridge holidays."""
    found = _holidays(country, range(first_year, last_year + 1))
    thursday = 3  # Day 0 was a Thursday.
    weekend = sorted((weekday - thursday) % 7 for weekday in found.weekend)
    return weekend, sorted(to_day(day) for day in found.weekend_workdays)


def _holidays(country: str, years: Iterable[int]) -> "HolidayBase":
    import holidays

    code, _, region = country.upper().partition("-")
    try:
        return holidays.country_holidays(code, subdiv=region or None, years=years, language="en_US")
    except NotImplementedError:
        raise PaxcastError(
            f"No public holidays are known for country {country!r}. "
            "Use an ISO 3166 code such as GB, or one with a region such as CA-ON."
        ) from None
