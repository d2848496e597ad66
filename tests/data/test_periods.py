"""Weeks, months and quarters on their way into a panel."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

from paxcast.data.days import to_date, to_day, today
from paxcast.data.errors import Held, OtherFrequency, PaxcastError
from paxcast.data.frequency import Frequency
from paxcast.data.plans import Plan, in_steps

WEEK, MONTH, QUARTER = map(Frequency, ("week", "month", "quarter"))
MONTHS = pd.date_range("2022-11-01", periods=14, freq="MS")
WEEKS = pd.date_range("2020-12-14", periods=6, freq="7D")
QUARTERS = pd.date_range("2022-07-01", periods=5, freq="QS")


def column(header, labels):
    return f"{header},passengers\n" + "".join(f"{label},{100 + at}\n" for at, label in enumerate(labels))


def days(first, last, **more):
    return pd.DataFrame({"unique_id": "a", "ds": pd.date_range(first, last), "y": 10.0} | more)


@pytest.mark.parametrize("frequency", [WEEK, Frequency("week", 6), MONTH, QUARTER, Frequency("quarter", 1)])
def test_python_and_sql_agree_on_steps(desk, frequency):
    query = f"""
        SELECT ds - DATE '1970-01-01', {frequency.step_sql("ds")}, {frequency.first_day_sql("ds")}
        FROM (SELECT DATE '1968-01-01' + 3 * range::INTEGER AS ds FROM range(1000))
    """
    day, step, first = map(np.array, zip(*desk.query(query), strict=True))
    assert (frequency.step(day) == step).all()
    assert [*map(to_date, frequency.first_day(step))] == [*first]
    assert (frequency.last_day(step) >= day).all() and (frequency.first_day(step) <= day).all()


@pytest.mark.parametrize(
    ("frequency", "text"),
    [
        *((MONTH, column("date", MONTHS.strftime(form))) for form in ("%Y-%m", "%Y%m", "%b-%y", "%d/%m/%Y")),
        (MONTH, column("Month", MONTHS.strftime("%B %Y"))),
        (MONTH, column("date", (MONTHS + pd.offsets.MonthEnd()).strftime("%F"))),
        (MONTH, column("Year,Month", MONTHS.strftime("%Y,%m"))),
        (MONTH, f"route,{','.join(MONTHS.strftime('%b %Y'))}\na,{','.join(map(str, range(100, 114)))}\n"),
        (
            MONTH,
            f"year,{','.join(MONTHS[2:].strftime('%b'))},Total\n2022{',' * 11}100,101,201\n"
            f"2023,{','.join(map(str, range(102, 114)))},1290\n",
        ),
        (QUARTER, column("period", QUARTERS.to_period("Q").astype(str))),
        (QUARTER, column("year,quarter", [f"{day.year},{day.quarter}" for day in QUARTERS])),
        (WEEK, column("week", WEEKS.strftime("%G-W%V"))),
        (WEEK, column("week ending", (WEEKS + pd.Timedelta(days=6)).strftime("%F"))),
    ],
    ids=lambda each: getattr(each, "name", None) or each[:30],
)
def test_periods_are_read_however_they_are_written(desk, frequency, text):
    desk.ingest(text, step=frequency)
    firsts = {"week": WEEKS, "month": MONTHS, "quarter": QUARTERS}[frequency.name].strftime("%F")
    assert {day: y for (_, day), y in desk.actuals().items()} == dict(zip(firsts, count(100)))


@pytest.mark.parametrize(
    ("frequency", "labels", "found"),
    [
        (Frequency(), MONTHS.strftime("%b %Y"), "month"),
        (MONTH, WEEKS.strftime("%F"), "week"),
        (MONTH, ["2023Q1", "2023Q2"], "quarter"),
        (QUARTER, MONTHS.strftime("%F"), "month"),
    ],
)
def test_another_frequency_is_refused_with_its_cause(desk, frequency, labels, found):
    with pytest.raises(OtherFrequency, match=f"holds {found}ly values.*--frequency {found}"):
        desk.ingest(column("date", labels), step=frequency)


def test_days_with_no_year_are_not_taken_for_months(desk):
    with pytest.raises(PaxcastError, match="no date column"):
        desk.ingest(column("date", pd.date_range("2024-03-01", periods=40).strftime("%b-%d")))


def test_days_are_added_up_once_their_month_is_whole(desk):
    receipt = desk.ingest(days("2023-12-20", "2024-02-28"), step=MONTH)
    assert desk.actuals() == {("a", "2024-01-01"): 310}
    assert "February 2024 wait" in receipt.summary()
    desk.ingest(days("2024-02-29", "2024-02-29"), step=MONTH)
    desk.ingest(days("2024-01-05", "2024-01-05", y=20.0), step=MONTH)
    desk.ingest(days("2024-03-15", "2024-04-01"), step=MONTH)
    assert desk.actuals() == {("a", "2024-01-01"): 320, ("a", "2024-02-01"): 290}
    with pytest.raises(PaxcastError, match="holds monthly values"):
        desk.panel()


def test_the_running_month_waits_and_other_units_are_held(desk):
    months = pd.date_range(end=today(None), periods=30, freq="MS")
    desk.ingest(column("date", months[:-2].strftime("%Y-%m")), step=MONTH)
    with pytest.raises(Held):
        desk.ingest(f"date,passengers\n{months[-2]:%Y-%m},128000\n", step=MONTH)
    desk.ingest(column("date", months.strftime("%Y-%m")), step=MONTH)
    assert desk.panel(step=MONTH).last_day == to_day(months[-1]) - 1


def test_a_plan_for_part_of_a_month_scales_it():
    first, second = (
        Plan("a", to_day(a), to_day(b), "closed")
        for a, b in [("2024-04-01", "2024-04-06"), ("2024-04-25", "2024-05-31")]
    )
    *_, april, may = in_steps([first, second], MONTH, summed=True)
    assert (april.kind, april.amount, MONTH.label(april.end)) == ("scale", 0.6, "April 2024")
    assert (may.kind, may.start, may.end) == ("closed", april.end + 1, april.end + 1)
