"""Days that come back each year by a rule, named as people say them: "25 December", "last Monday of May"."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import cache, partial

from dateutil.easter import easter  # type: ignore[import-untyped, unused-ignore]

from paxcast.data.days import to_date, to_day

_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_PLACES = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}
_FROM_EASTER = {
    "Carnival Monday": -48,
    "Carnival Tuesday": -47,
    "Maundy Thursday": -3,
    "Good Friday": -2,
    "Holy Saturday": -1,
    "Easter Sunday": 0,
    "Easter Monday": 1,
    "Ascension Day": 39,
    "Whit Monday": 50,
    "Corpus Christi": 60,
}

YEAR_END = (*(f"{day} December" for day in range(22, 32)), "1 January", "2 January")
"""Travel is odd on these dates nearly everywhere, whether they are holidays or not."""


def days_of_rule(rule: str, first: int, last: int) -> list[int]:
    """List the days from `first` to `last` that one of `rules()` names."""
    days = (_day_in(rule, year) for year in range(to_date(first).year, to_date(last).year + 1))
    return [day for day in days if first <= day <= last]


@cache
def rules() -> dict[str, Callable[[int], date]]:
    """Return, by name, what gives each rule's date in a year."""
    made: dict[str, Callable[[int], date]] = {
        name: partial(_from_easter, days) for name, days in _FROM_EASTER.items()
    }
    for day in (date(2001, 1, 1) + timedelta(passed) for passed in range(365)):
        made[f"{day.day} {_MONTHS[day.month - 1]}"] = partial(date, month=day.month, day=day.day)
    for month, month_name in enumerate(_MONTHS, 1):
        for weekday, day_name in enumerate(_WEEKDAYS):
            for word, place in _PLACES.items():
                made[f"{word} {day_name} of {month_name}"] = partial(_weekday_in, month, weekday, place)
    return made


@cache
def _day_in(rule: str, year: int) -> int:
    return to_day(rules()[rule](year))


def _from_easter(days: int, year: int) -> date:
    sunday: date = easter(year)
    return sunday + timedelta(days)


def _weekday_in(month: int, weekday: int, place: int, year: int) -> date:
    first = date(year, month, 1)
    days = (first + timedelta((weekday - first.weekday()) % 7 + 7 * week) for week in range(5))
    return [day for day in days if day.month == month][place]
