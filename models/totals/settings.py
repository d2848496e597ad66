"""The [aggregation] section of paxcast.toml."""

from typing import Literal, get_args

from paxcast.data.settings import Section

Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class AggregationSettings(Section):
    """How series and days are added up."""

    week_starts: Weekday = "monday"
    """The first day of a week."""
    group_by_id: bool = True
    """Whether the parts of a joined id make groups: "Dover/Calais" is in "Dover/*" and "*/Calais"."""
    reconciliation: Literal["bottom-up", "mint"] = "bottom-up"
    """bottom-up: totals add the series' sample paths. mint: the whole and the largest groups are also
    forecast directly, and the series' forecasts are moved toward them. Turning it on means a first fit."""
