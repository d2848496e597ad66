"""How the exports of hotels, airlines, railways and ferries are recognised, and what is said of the rest."""

import pandas as pd
import pytest

from paxcast.data.errors import PaxcastError
from paxcast.data.reading.layouts import SavedLayout
from tests.data.reading.test_batch import batch_of, read
from tests.data.reading.test_sheets import A, B, C, lines

STAYS = {
    "split date and lead time": (
        "is_canceled,lead_time,arrival_date_year,arrival_date_month,arrival_date_day_of_month,"
        "stays_in_weekend_nights,stays_in_week_nights,adults,children,adr,reservation_status,"
        "reservation_status_date",
        "0,12,2024,March,13,1,2,2,1,100,Check-Out,2024-03-16",
        "1,11,2024,March,13,0,1,1,NA,80,Canceled,2024-03-05",
    ),
    "counts called no_of": (
        "Booking_ID,no_of_adults,no_of_children,no_of_weekend_nights,no_of_week_nights,lead_time,"
        "arrival_year,arrival_month,arrival_date,no_of_previous_cancellations,avg_price_per_room,booking_status",
        "R1,2,1,1,2,12,2024,3,13,1,100,Not_Canceled",
        "R2,1,0,0,1,11,2024,3,13,0,80,Canceled",
    ),
    "check-out and a total": (
        "Reservation Number,Name,Adults,Children,Room Number,Check in Date,Check out Date,Grand Total,"
        "Reservation Date,Status,Cancelation Date",
        "7001,Ada,2,1,101,03/13/2024,03/16/2024,300,03/01/2024,Checked Out,",
        "7002,Bo,1,0,102,03/13/2024,03/14/2024,80,03/02/2024,Cancelled,03/05/2024",
    ),
    "departure listed first": (
        "Conf No,Departure,Arrival,Persons,Rate,Created,Status",
        "1,16-MAR-24,13-MAR-24,3,100,01-MAR-24 10:15,DUE OUT",
        "2,14-MAR-24,13-MAR-24,1,80,02-MAR-24 23:50,CXL",
    ),
    "a flag beside the status": (
        "check_in,# of Nights,No. of Guests,Price per night,Booked at,status,is_cancelled",
        "2024-03-13,3,3,100,2024-03-01,paid,no",
        "2024-03-13,1,1,80,2024-03-02,paid,yes",
    ),
    "German": (
        "Buchungsnummer;Anreise;Abreise;Erwachsene;Kinder;Umsatz;Buchungsdatum;Status",
        "1;13.03.2024;16.03.2024;2;1;300,00;01.03.2024;Bestätigt",
        "2;13.03.2024;14.03.2024;1;0;80,00;02.03.2024;Storniert",
    ),
}


@pytest.mark.parametrize("export", STAYS)
def test_every_export_gives_the_same_stays(export):
    rows = batch_of(lines(*STAYS[export]), "bookings", measure="revenue").rows.whole()
    assert rows["fault"].isna().all()
    assert rows[["guests", "nights", "revenue"]].to_numpy().tolist() == [[3, 3, 300], [1, 1, 80]]
    assert (rows["ds"] == A).all()
    assert rows["booked_on"].tolist() == list(pd.to_datetime(["2024-03-01", "2024-03-02"]))
    dated = rows["cancelled_on"] == "2024-03-05" if "cancelled_on" in rows else False
    assert (rows["no_show"] ^ dated).tolist() == [False, True]


@pytest.mark.parametrize("options", [{}, {"value": "adults", "repeats": "sum"}, {"kind": "price"}])
def test_stays_are_not_taken_for_daily_values(options):
    with pytest.raises(PaxcastError, match=r"booking records.*--kind bookings"):
        batch_of(lines(*STAYS["split date and lead time"]), **options)


@pytest.mark.parametrize(
    ("columns", "cells", "measure", "fix"),
    [
        ("guests", "2", "room-nights", "--column nights="),
        ("nights,price", "2,90", "revenue", "--column rate=.*--column revenue="),
        ("nights,rate", "2,90", "average-rate", "--kind price"),
    ],
)
def test_a_measure_that_the_columns_leave_open_is_refused(columns, cells, measure, fix):
    with pytest.raises(PaxcastError, match=fix):
        batch_of(lines(f"ds,booked_on,{columns}", f"{A},2024-03-01,{cells}"), "bookings", measure=measure)


def test_a_faulty_stay_is_set_aside_only_where_its_nights_count():
    text = lines("arrival,departure,booked_on", f"{A},{B},{A}", f"{A},{C},{A}", f"{B},{A},{A}")
    assert batch_of(text, "bookings").rows.whole()["fault"].isna().all()
    assert batch_of(text, "bookings", measure="room-nights").rows.whole()["fault"].notna().tolist() == [
        0,
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("columns", "guests"), [("Number of guests,Children", 3), ("Guest,Children", 1), ("Adults,Kids", 5)]
)
def test_the_party_is_counted_once_and_whole(columns, guests):
    rows = batch_of(lines(f"ds,booked_on,{columns}", f"{B},{A},3,2"), "bookings").rows.whole()
    assert rows["guests"].tolist() == [guests]


def test_a_journeys_arrival_is_no_check_out():
    batch = batch_of(lines("departure,arrival,booked_on", f"{A},{B},2024-03-01"), "bookings")
    assert "nights" not in batch.rows.whole()
    assert "Not used: 'arrival', which holds other dates" in " ".join(batch.notices)


@pytest.mark.parametrize(
    ("rows", "guests"),
    [
        (("ticket_id,travel_date,seat,price", f"1,{A},12,9.5", f"2,{A},13,9.5", f"3,{B},12,7"), [1, 1, 1]),
        (("Ticket No,date,qty", f"T1,{A},1", f"T2,{A},1", f"T3,{B},4"), [1, 1, 4]),
        (("PNR,flight date,name", f"XY1,{A},Ada", f"XY1,{A},Bo", f"XY2,{B},Cy"), [1, 1, 1]),
        (("date,class", f"{A},adult", f"{A},adult", f"{A},child", f"{B},adult"), [1, 1, 1, 1]),
        (("date,fare", f"{A},9", f"{A},9", f"{B},9"), [1, 1, 1]),
        (("serial,date", *(f"{70 + at},{A if at else B}" for at in range(30))), [1] * 30),
        (("ride_id,started_at,ended_at", f"a,{A} 08:00,{A} 08:30", f"b,{A} 09:00,{A} 09:10"), [1, 1]),
        (
            (
                "Transaction ID,Date of Purchase,Price,Date of Journey,Journey Status",
                f"a1,2024-03-01,43,{A},On Time",
                f"b2,2024-03-02,23,{A},Cancelled",
            ),
            [1, 0],
        ),
    ],
)
def test_each_ticket_counts(rows, guests):
    batch = batch_of(lines(*rows))
    assert batch.layout.content == "bookings"
    assert (batch.rows.whole()["guests"] * ~batch.rows.whole()["no_show"]).tolist() == guests


def test_tickets_with_numbers_of_unknown_meaning_are_refused():
    text = lines("ticket_id,date,Henkilöt", f"1,{A},2", f"2,{A},3")
    with pytest.raises(PaxcastError, match=r"'Henkilöt'.*--value.*--measure bookings"):
        batch_of(text)
    assert batch_of(text, measure="bookings").layout.content == "bookings"


@pytest.mark.parametrize(
    ("rows", "options", "notice"),
    [
        (("date,arrivals,nights", f"{A},5,9", f"{B},6,9"), {}, "'nights', which may hold nights"),
        (("date,pax,cancelled", f"{A},5,1", f"{B},6,0"), {}, "'cancelled', which may mark cancellations"),
        (("date,pax,created_at", f"{A},5,{C}", f"{B},6,{C}"), {}, "'created_at', which holds other dates"),
        (("date,pax,lead_time", f"{A},5,20", f"{B},6,21"), {}, "'lead_time', which may hold lead times"),
        (("time,nights", f"{A} 08:00,5", f"{A} 09:00,6"), {}, None),
        (("date,trip_id,pax", f"{A},t1,5", f"{A},t2,6"), {}, None),
        (("start_date,end_date,pax", f"{A},{B},5", f"{B},{C},6"), {}, "'end_date', which holds other dates"),
        (("date,pax,order_id", f"{A},5,801", f"{B},6,802"), {}, "the numbers in 'order_id'"),
        (("date,pax,route,route_name", f"{A},5,1,North", f"{B},6,1,North"), {"id": "route"}, None),
        (
            ("date,pax,route,vessel", f"{A},2,a,x", f"{A},3,a,y", f"{B},3,a,x", f"{B},3,a,y"),
            {"repeats": "sum"},
            "'vessel', which could divide the series",
        ),
    ],
)
def test_daily_values_stay_daily_and_what_could_change_them_is_named(rows, options, notice):
    batch = batch_of(lines(*rows), **options)
    assert (batch.layout.content, batch.rows.whole()["y"].sum()) == ("daily", 11)
    assert [text.split(".")[0] for text in batch.notices] == ([f"Not used: {notice}"] if notice else [])


def test_a_column_that_has_lost_its_numbers_is_not_counted_by_rows():
    with pytest.raises(PaxcastError, match="no column of numbers"):
        batch_of(lines("Reitti,date,Matkustajat", f"a,{A},few", f"b,{A},few", f"a,{B},many"))


def test_what_the_first_release_remembered_still_decides_what_is_counted():
    text = lines("ds,booked_on,no_of_adults", f"{A},2024-03-01,2")
    header = '{"header": ["bookedon", "ds", "noofadults"], '
    old = SavedLayout.model_validate_json(
        header + '"settings": {"date": "ds", "columns": {"booked_on": "booked_on"}}}'
    )
    assert batch_of(text.encode(), "bookings", [old]).rows.whole()["guests"].tolist() == [1]
    assert batch_of(text, "bookings").rows.whole()["guests"].tolist() == [2]


def curve_of(text, **options):
    rows = batch_of(text, "bookings", **options).rows.whole()
    leads = (rows["ds"] - rows["as_of"]).dt.days
    return sorted(zip(leads, rows["guests"], strict=True)), rows.groupby("ds")["y"].max().tolist()


@pytest.mark.parametrize(
    "names",
    [
        *("14 days before,7 days before,0 days before", "D-14,D-7,D-0", "DBA 14,DBA 7,DBA 0", "14,7,0"),
        *("-14,-7,0", "2 weeks out,1 week out,Day of departure", "otb_14,otb_7,otb_0", "14 DTD,7 DTD,0 DTD"),
    ],
)
def test_a_booking_curve_across_columns(names):
    text = lines(f"flight,departure_date,{names}", f"P1,{A},10,20,30", f"P1,{B},11,21,31")
    assert curve_of(text) == ([(0, 30), (0, 31), (7, 20), (7, 21), (14, 10), (14, 11)], [30, 31])


def test_a_booking_curve_down_the_rows_and_one_with_its_own_actuals():
    text = lines("departure_date,days_prior,booked", f"{A},14,10", f"{A},7,20", f"{A},0,30")
    assert curve_of(text) == ([(0, 30), (7, 20), (14, 10)], [30])
    assert curve_of(lines("date,D-7,D-0,Flown", f"{A},20,30,28")) == ([(0, 30), (7, 20)], [28])


def test_a_running_total_by_booking_date_is_a_curve_and_new_bookings_are_records():
    text = "departure_date,booking_date,{}\n" + lines(f"{C},{A},10", f"{C},{B},{{}}", f"{C},{C},{{}}")
    for name in ("cum_bookings", "bookings"):
        assert curve_of(text.format(name, 12, 15)) == ([(0, 15), (1, 12), (2, 10)], [15])
    first = batch_of(text.format("bookings", 12, 15), "bookings")
    tonight = lines("departure_date,booking_date,bookings", f"{C},{C},16").encode()
    assert batch_of(tonight, "bookings", [first.saved]).rows.whole()["y"].tolist() == [16]
    records = batch_of(text.format("bookings", 2, 3), "bookings")
    assert (records.layout.content, records.rows.whole()["guests"].sum()) == ("bookings", 15)


def test_columns_that_do_not_rise_are_no_curve():
    with pytest.raises(PaxcastError, match="running total"):
        curve_of(lines("date,14 days before,7 days before,0 days before", f"{A},10,4,2"))
    assert {name for name, _, _ in read(lines("date,T2,T1", f"{A},10,20"))} == {"T1", "T2"}


@pytest.mark.parametrize(
    ("columns", "near", "far"),
    [
        ("search_date,flight_date", f"{A},2024-03-16", f"{A},2024-04-02"),
        ("Departure,Scraped at", f"2024-03-16,{A} 09:00", f"2024-04-02,{A} 09:01"),
        ("query date,days_left", f"{A},3", f"{A},20"),
        ("Date_of_journey,Days_left", "2024-03-16,3", "2024-04-02,20"),
    ],
)
def test_fares_are_dated_by_the_search_with_a_series_per_window(columns, near, far):
    text = lines(
        f"startingAirport,destinationAirport,{columns},fare", f"LIS,OPO,{near},90", f"LIS,OPO,{far},60"
    )
    assert read(text, "price") == [("LIS/OPO/14-20 days", A, 60), ("LIS/OPO/3-6 days", A, 90)]
    assert [row[0] for row in read(text, "price", booking_windows=[1, 4])] == [
        "LIS/OPO/1-3 days",
        "LIS/OPO/4+ days",
    ]


def test_fares_that_the_user_averages_by_one_date_stay_so():
    text = lines("search_date,flight_date,fare", f"{A},{B},90", f"{A},{C},60")
    assert read(text, "price", date="flight_date") == [("fare", B, 90), ("fare", C, 60)]
    assert read(text, "price", date="search_date", repeats="mean") == [("fare", A, 60), ("fare", A, 90)]


@pytest.mark.parametrize(
    ("columns", "early", "late"),
    [
        ("departure", f"{A} 07:30", f"{A} 17:45"),
        ("date,Sailing", f"{A},7:30 AM", f"{A},5:45 PM"),
        ("date,sched_dep_time", f"{A},730", f"{A},1745"),
        ("date,Lähtö", f"{A},07:30", f"{A},17:45"),
        ("date,departure", f"{A},{A} 07:30", f"{A},{A} 17:45"),
        ("departure", f"{A}T06:30Z", f"{A}T16:45Z"),
    ],
)
def test_a_series_per_departure_or_hour(columns, early, late):
    text = lines(f"route,{columns},pax", f"north,{early},5", f"north,{late},6")
    assert read(text, per="departure", timezone="Europe/Oslo") == [
        ("north/07:30", A, 5),
        ("north/17:45", A, 6),
    ]
    assert read(text, per="hour", timezone="Europe/Oslo") == [("north/07:00", A, 5), ("north/17:00", A, 6)]


def test_a_series_per_departure_needs_a_time():
    with pytest.raises(PaxcastError, match="--column time="):
        read(lines("route,date,pax", f"north,{A},5"), per="departure")
