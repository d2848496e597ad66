import pytest

from paxcast.data.calendar.day_types import DayType, day_types
from paxcast.data.calendar.named_days import Calendar
from paxcast.data.days import to_date, to_day


def described(calendar, date):
    day = to_day(date)
    types = day_types(calendar, day - 400, day + 10, season=7)
    at = day - types.start
    return DayType(types.type[at]), f"{to_date(types.acts_as[at]):%a}", str(to_date(types.year_ago[at]))


@pytest.mark.parametrize(
    ("country", "date", "kind", "acts_as"),
    [
        ("GB", "2024-03-28", DayType.EVE, "Fri"),
        ("GB", "2024-03-29", DayType.FIRST, "Sat"),
        ("US", "2024-09-02", DayType.LAST, "Sun"),
        ("US", "2024-09-03", DayType.RETURN, "Mon"),
        ("US", "2024-07-04", DayType.ALONE, "Sun"),
        ("TW", "2020-06-20", DayType.WORKED_WEEKEND, "Fri"),
        ("SA", "2024-09-23", DayType.ALONE, "Sat"),
        (None, "2024-12-25", DayType.ORDINARY, "Wed"),
    ],
)
def test_holidays_bend_the_week(country, date, kind, acts_as):
    assert described(Calendar(country), date)[:2] == (kind, acts_as)


def test_a_moving_holiday_is_matched_by_name_and_other_days_by_weekday():
    assert described(Calendar("GB"), "2024-03-29")[2] == "2023-04-07"
    assert described(Calendar("GB"), "2024-10-09")[2] == "2023-10-11"


def test_the_users_events_are_matched_too():
    events = Calendar(events={to_day("2023-08-05"): "regatta", to_day("2024-07-20"): "regatta"})
    assert described(events, "2024-07-20") == (DayType.EVENT, "Sat", "2023-08-05")
