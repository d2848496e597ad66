"""Which cron expressions are accepted: those that Prefect's scheduler and Unix cron read alike."""

import re
from datetime import datetime

from cronsim import CronSim, CronSimError

_EXAMPLE = '"0 3 * * *" is daily at 03:00'
_DISPUTED_STARTS = ("59", "23", "31", "12|DEC", "[1-7]|(?!SUN)[A-Z]+")
"""For each field, the values from which a step, as in 59/2, wraps round in only some schedulers."""


def checked_cron(cron: str) -> str:
    """Return the expression, or raise a ValueError that says what to write instead."""
    if fault := _fault(cron):
        raise ValueError(f"{cron!r} is not a schedule: {fault}; {_EXAMPLE}")
    return cron


def _fault(cron: str) -> str | None:
    fields = cron.upper().split()
    if len(fields) != 5:
        return "write five fields, for the minute, hour, day, month and weekday"
    try:
        next(CronSim(cron, datetime(2020, 1, 1)))
        # The scheduler fails on a day that never comes, even where a weekday would do instead.
        next(CronSim(" ".join([*fields[:4], "*"]), datetime(2020, 1, 1)))
    except CronSimError as error:
        return str(error).lower()
    except StopIteration:
        return "that day never comes"
    _, _, day, _, weekday = fields
    if "W" in day or "L" in weekday or "L/" in day:
        return "the scheduler has no W, and takes L only as the day, for the last of the month"
    if "#" in weekday and (day != "*" or not all("#" in part for part in weekday.split(","))):
        return "a weekday such as MON#1 cannot be mixed with a day or with plain weekdays"
    if "*" not in (day, weekday) and "*" in day + weekday:
        return "schedulers disagree on a * with a step when both day and weekday are given, so list the days"
    for field, starts in zip(fields, _DISPUTED_STARTS, strict=True):
        for part in field.split(","):
            if re.fullmatch(rf"(\w+)-\1(/\d+)?|0?({starts})/\d+", part):
                return f"schedulers disagree on {part}, so write one value, or a range such as 1-5/2"
    return None
