"""Sheets made for people, other languages and calendars, and files that are not daily or not tables."""

import gzip
import io
import pickle
import re
import sqlite3
from contextlib import closing
from datetime import date

import duckdb
import numpy as np
import pandas as pd
import pytest

from paxcast.data.errors import PaxcastError
from tests.data.reading.test_batch import batch_of, read, zipped

A, B, C = "2024-03-13", "2024-03-14", "2024-03-15"
ROUTES = [
    ("North", A, 1),
    ("North", B, 2),
    ("North", C, 3),
    ("South", A, 4),
    ("South", B, 5),
    ("South", C, 6),
]


def lines(*rows):
    return "\n".join(rows) + "\n"


def workbook(text):
    def cell(text):
        return (
            date.fromisoformat(text) if text[:5] == "2024-" else int(text) if text.isdigit() else text or None
        )

    buffer = io.BytesIO()
    rows = [[cell(text) for text in line.split(",")] for line in text.splitlines()]
    pd.DataFrame(rows).to_excel(buffer, index=False, header=False, engine="xlsxwriter")
    return buffer.getvalue()


def sheet(text):
    """Spell out a sheet whose rows are separated by bars, with A, B and C for the three days."""
    return lines(*re.sub(r"\b[ABC]\b", lambda day: {"A": A, "B": B, "C": C}[day[0]], text).split("|"))


SHEETS = {
    "id on the first row": sheet("route,date,pax|North,A,1|,B,2|,C,3|South,A,4|,B,5|,C,6"),
    "an unknown id, and subtotals": sheet("Reitti,date,pax|North,A,1|,B,2|,C,3|Total,,6|South,A,4|,B,5|,C,6"),
    "date on the first row": sheet("date,route,pax|A,North,1|,South,4|B,North,2|,South,5|C,North,3|,South,6"),
    "sections": sheet("date,pax|North,|A,1|B,2|C,3|,|South,|A,4|B,5|C,6"),
    "sections with their own headers": sheet(
        "Route: North,|date,pax|A,1|B,2|C,3|Total,6|,|Route: South,|date,pax|A,4|B,5|C,6|Total,15"
    ),
    "titles in the column of ids": sheet("route,date,pax|North,,|,A,1|,B,2|,C,3|South,,|,A,4|,B,5|,C,6"),
    "sections that are periods": sheet(
        "route,date,pax|Week 11,,|North,A,1|South,A,4|Week 12,,|North,B,2|South,B,5|North,C,3|South,C,6"
    ),
    "series above a repeated heading": sheet(",North,South|date,pax,pax|A,1,4|B,2,5|C,3,6"),
    "series below a merged heading": sheet("Date,Passengers,|,North,South|A,1,4|B,2,5|C,3,6"),
    "titled tables side by side": sheet("North,,,South,|date,pax,,date,pax|A,1,,A,4|B,2,,B,5|C,3,,C,6"),
    "tables with no gap between them": sheet("North,,South,|date,pax,date,pax|A,1,A,4|B,2,B,5|C,3,C,6"),
    "a table that goes on beside itself": sheet(
        "route,date,pax,,route,date,pax|North,A,1,,South,A,4|North,B,2,,South,B,5|North,C,3,,South,C,6"
    ),
    "one series a table": sheet("date,North,,date,South|A,1,,A,4|B,2,,B,5|C,3,,C,6"),
    "an empty column as spacing": sheet("date,,North,,South|A,,1,,4|B,,2,,5|C,,3,,6"),
}


@pytest.mark.parametrize("save", [str.encode, workbook])
@pytest.mark.parametrize("layout", SHEETS)
def test_every_layout_gives_the_plain_table_today_and_tomorrow(layout, save):
    content = save(SHEETS[layout])
    assert read(content) == ROUTES
    first = batch_of(content)
    again = batch_of(content, "demand", [first.saved])
    pd.testing.assert_frame_equal(again.rows.whole(), first.rows.whole())


@pytest.mark.parametrize(
    "header", [("Date,North,,South,", ",Pax,Cars,Pax,Cars"), (",North,,South,", "Date,Pax,Cars,Pax,Cars")]
)
def test_either_row_of_a_header_names_its_columns(header):
    text = lines(*header, f"{A},1,2,3,4", f"{B},5,6,7,8")
    first_day = {"North/Pax": 1, "North/Cars": 2, "South/Pax": 3, "South/Cars": 4}
    assert {name: y for name, day, y in read(text) if day == A} == first_day
    assert [y for _, _, y in read(text, value="Cars")] == [2, 6, 4, 8]
    assert [y for _, _, y in read(text, value="South Pax")] == [3, 7]


def test_of_tables_side_by_side_the_one_beside_the_date_is_meant():
    text = lines("Month,Hires,,Day,Hires", f"2024-01-01,90,,{A},1", f"2024-02-01,80,,{B},2", f",,,{C},3")
    expected = [("Hires", A, 1), ("Hires", B, 2), ("Hires", C, 3)]
    assert read(workbook(text), date="Day", value="Hires") == read(text) == expected
    untitled = SHEETS["titled tables side by side"].split("\n", 1)[1]
    with pytest.raises(PaxcastError, match=r"side by side.*--date"):
        read(untitled)
    assert [y for _, _, y in read(untitled, date="date (2)")] == [4, 5, 6]


def test_sparse_columns_after_an_empty_one_belong_to_the_table():
    text = sheet("ds,booked_on,guests,,cancelled_on,fee|C,A,2,,,|C,A,3,,,|C,A,1,,B,20")
    assert batch_of(text, "bookings").rows.whole()["cancelled_on"].notna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("header", "month", "day"),
    [("Year,Month", "2023,Feb", "{}"), ("Month", "2023-02", "{}"), ("년,월", "2023,2", "{}일")],
)
def test_a_row_for_each_month_and_a_column_for_each_day(header, month, day):
    days = ",".join(day.format(number) for number in range(1, 32))
    text = lines(f"route,{header},{days},Total", f"a,{month},{'5,' * 28},-,0,140")
    assert read(text) == [("a", f"2023-02-{number:02d}", 5) for number in range(1, 29)]


def test_a_missing_id_is_not_taken_from_the_row_above():
    text = lines("route,date,pax", f"North,{A},1", f"North,{B},2", f",{B},5", f",{C},6")
    assert batch_of(text).rows.whole()["fault"].dropna().to_dict() == {
        2: "route is empty",
        3: "route is empty",
    }


@pytest.mark.parametrize(
    ("header", "day"),
    [
        ("년,월,일", "2024,3,{}"),
        ("年,月,日", "113,3,{}"),
        ("Vuosi,Kuukausi,Päivä", "2024,maaliskuu,{}"),
        ("Rok,Miesiąc,Dzień", "2024,marzec,{}"),
        ("Год,Месяц,День", "2024,март,{}"),
        ("Yıl,Ay,Gün", "2024,MART,{}"),
        ("Year,Month,DayofMonth", "2024,March,{}"),
        ("Year,Month,Day,Date", "2024,3,Wed,{}"),
        ("service_year,service_month,service_day", "2024,3,{}"),
        ("updated,year,month,day", "2024-04-01,2024,3,{}"),
        *(
            ("date", day)
            for day in (
                *(
                    "{} марта 2024 г.",
                    "{} Μαρτίου 2024",
                    "2024. március {}.",
                    "{}. března 2024",
                    "{} Maret 2024",
                ),
                *("{} มี.ค. 2567", "{}/03/2567", "113/03/{}", "11303{}", "民國113年3月{}日", "令和6年3月{}日"),
                "2024년 3월 {}일",
            )
        ),
    ],
)
def test_dates_in_other_languages_and_eras(header, day):
    text = lines(f"{header},y", *(f"{day.format(number)},{number}" for number in (13, 14, 15)))
    assert [row[1:] for row in read(text)] == [(A, 13), (B, 14), (C, 15)]


def test_taiwans_years_of_two_digits_follow_those_of_three():
    assert [day for _, day, _ in read("date,y\n99/12/31,1\n100/01/01,2\n")] == ["2010-12-31", "2011-01-01"]


def test_a_month_that_languages_disagree_on_is_settled_by_the_others_or_refused():
    with pytest.raises(PaxcastError, match="in one language"):
        read("date,y\n13 listopada 2024,1\n")
    assert read("date,y\n30 listopada 2024,1\n1 grudnia 2024,2\n")[0][1] == "2024-11-30"


MONTHS = pd.date_range("2011-01-01", periods=26, freq="MS")


@pytest.mark.parametrize(
    ("header", "days", "cause"),
    [
        *(
            ("date", MONTHS.strftime(spelling), "monthly")
            for spelling in (
                "%F",
                "%Y%m",
                "%Y-%m",
                "%m/%Y",
                "%b-%y",
                "%B %Y",
                "%YM%m",
                "%d/%m/%Y",
                "%Y年%m月",
            )
        ),
        ("Monat", MONTHS.strftime("%Y%m"), "monthly"),
        ("date", MONTHS[:12].strftime("%d/%m/%Y"), "monthly"),
        ("date", (MONTHS + pd.offsets.BMonthEnd()).strftime("%F"), "monthly"),
        ("year,month", MONTHS.strftime("%Y,%B"), "monthly"),
        ("년,월", MONTHS.strftime("%Y,%m"), "monthly"),
        ("route,Jan,Feb,Mar", ["a,1,2,3"], "monthly"),
        ("date", MONTHS[::3].strftime("%F"), "quarterly"),
        ("period", ["2023 Q1", "2023 Q2"], "quarterly"),
        ("date", MONTHS[::12].strftime("%F"), "yearly"),
        ("year", ["2021", "2022", "2023"], "yearly"),
        ("season", ["2021/22", "2022/23"], "yearly"),
    ],
)
def test_longer_periods_are_refused_as_such(header, days, cause):
    with pytest.raises(PaxcastError, match=cause):
        read(lines(f"{header},passengers", *(f"{day},5" for day in days)))


@pytest.mark.parametrize("every", ["7D", "28D", "WOM-1SAT"])
def test_a_route_that_runs_seldom_is_read(every):
    days = pd.date_range("2024-01-06", periods=8, freq=every).strftime("%F")
    assert [day for _, day, _ in read(lines("date,y", *(f"{day},5" for day in days)))] == list(days)


def test_naming_the_column_of_months_does_not_hide_the_cause():
    with pytest.raises(PaxcastError, match="monthly"):
        read("period,y\n2024-01,5\n2024-02,6\n", date="period")


def test_six_digits_are_days_if_the_order_is_given():
    assert read("date,y\n201203,5\n", date_order="ymd") == [("y", "2020-12-03", 5)]


def test_binary_files_are_named_for_what_they_are(tmp_path):
    for connect, name in ((sqlite3.connect, "sqlite"), (duckdb.connect, "does not read")):
        with closing(connect(tmp_path / name)) as db:
            db.execute("CREATE TABLE sales AS SELECT 1 AS y")
    pd.DataFrame({"y": [1]}).to_feather(tmp_path / "arrow")
    files = {file.name: file.read_bytes() for file in tmp_path.iterdir()} | {
        "binary": gzip.compress(pickle.dumps([1])),
        "pdf": b"%PDF-1.7\n%\xe2\xe3\xcf\xd3\n",
        "image": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        "Word": zipped(**{"word/document.xml": "", "docProps/app.xml": ""}),
        "binary file": np.random.default_rng(0).bytes(2000),
    }
    for name, content in files.items():
        with pytest.raises(PaxcastError, match=name) as refusal:
            read(content)
        assert "encoding" not in str(refusal.value)
