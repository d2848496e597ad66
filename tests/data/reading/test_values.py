import numpy as np
import pandas as pd
import pytest

from paxcast.data.days import to_day
from paxcast.data.reading.dates import looks_like_date, read_dates


def read(*cells, order=None):
    return read_dates([pd.Series(cells, dtype=object)], order, None, None)[0][0]


@pytest.mark.parametrize(
    "text",
    [
        *("12", "May", "May 2024", "12 May", "2024-03", "2024-W11-3", "1.2.3", "192.168.1.10", "1,234,567"),
        *("08:30:15", "Route 12 North", "2024-03-130001", "2024-02-30", "32 Mar 2024", "2024-03-13 25:10"),
    ],
)
def test_what_is_not_a_whole_date_is_not_guessed_at(text):
    assert not looks_like_date(text)
    assert read(text).unreadable.all()


def test_an_amount_with_a_decimal_comma_does_not_look_like_a_date():
    assert not looks_like_date("45364,50")


def test_a_date_that_does_not_fit_the_given_order_is_not_swapped():
    assert read("13/03/2024", "03/14/2024", order="dmy").unreadable.tolist() == [False, True]


@pytest.mark.parametrize(
    ("text", "hours_ahead"),
    [
        ("2024-03-13 20:30:00", None),
        ("3/13/2024 8:30\u202fPM", None),
        ("2024/3/13 下午 08:30:00", None),
        ("2024-03-13 오후 8:30", None),
        ("13MAR2024:20:30:00", None),
        ("45364.8541666667", None),
        ("20240313T203000Z", 0),
        ("1710361800000", 0),
        ("2024-03-13T20:30:00.000-03:30", -3.5),
        ("Wed Mar 13 20:30:00 +0530 2024", 5.5),
        ("Wed Mar 13 2024 20:30:00 GMT+0100 (Central European Time)", 1),
    ],
)
def test_a_timestamp_gives_its_day_time_and_offset(text, hours_ahead):
    dates, day = read(text, None), to_day("2024-03-13")
    assert (dates.days[0], dates.clock[0], dates.zoned[0]) == (day, 20.5 * 3600, hours_ahead is not None)
    assert dates.moments[0] == day * 86_400 + (20.5 - (hours_ahead or 0)) * 3600
    assert np.isnan(dates.days[1]) and not dates.unreadable.any()


@pytest.mark.parametrize(
    "cells", [("mar 13 ago 2024",), ("mar. 13 août 2024",), ("13 Ağu 2024 Sal", "18 Ağu 2024 Paz")]
)
def test_a_weekday_is_not_taken_for_a_month_of_another_language(cells):
    assert read(*cells).days.astype("datetime64[D]").astype("datetime64[M]").astype(str).tolist() == [
        "2024-08"
    ] * len(cells)


@pytest.mark.parametrize("text", ["13 sett 2024", "13 septem. 2024", "Fri.Sep.13.2024", "13 ก.ย. 2024"])
def test_a_month_may_be_shortened_in_any_way(text):
    assert read(text).days.tolist() == [to_day("2024-09-13")]
