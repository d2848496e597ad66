"""The [aggregation] section of paxcast.toml."""

from typing import Literal, get_args

from paxcast.data.settings import Section

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)
Month = Literal[
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
]  # fmt: skip
MONTHS: tuple[Month, ...] = get_args(Month)
Period = Literal["day", "week", "month", "quarter", "year"]
PERIODS: tuple[Period, ...] = get_args(Period)


class AggregationSettings(Section):
    """How series and days are added up."""

    week_starts: Weekday = "monday"
    """The first day of a week."""
    year_starts: Month = "january"
    """The first month of the financial year, and of its first quarter."""
    group_by_id: bool = True
    """Whether the parts of a joined id make groups: "Dover/Calais" is in "Dover/*" and "*/Calais"."""
    reconciliation: Literal["bottom-up", "mint"] = "bottom-up"
    """bottom-up: totals add the series' sample paths. mint: the whole and the largest groups are also
    forecast directly, and the series' forecasts are moved toward them. Turning it on means a first fit."""
