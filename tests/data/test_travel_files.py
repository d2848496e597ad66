"""Travel's own files, from the file to the actuals and the booking state."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.ingestion import preview
from paxcast.data.loading import last_actual_day, read_panel
from paxcast.data.reading.questions import Unclear
from paxcast.data.settings import InputSettings

TODAY = date.today()
YESTERDAY = TODAY - timedelta(1)
STAYS = """booking_id,arrival,nights,rooms,guests,rate,booked_on,cancelled_on,no_show
1,2024-03-01,3,1,2,100,2024-02-01,,0
2,2024-03-02,2,2,3,50,2024-02-10,,0
3,2024-03-02,2,1,1,80,2024-02-10,2024-02-20,0
4,2024-03-02,2,1,1,80,2024-02-11,,1
5,2024-03-05,1,1,1,60,2024-03-05,,0
"""


@pytest.mark.parametrize(
    ("file", "kind", "options", "series", "rows", "total"),
    [
        ("booking_curve.csv", "bookings", {}, 1, 40, 8040),
        ("tickets.csv", "demand", {}, 2, 80, 600),
        ("fares.csv", "price", {}, 3, 120, 12_153.5),
        ("sailings.csv", "demand", {"per": "departure"}, 3, 120, 24_307),
        ("id_on_first_row.csv", "demand", {}, 2, 80, 16_205),
        ("korean_date.csv", "demand", {"value": "승객수"}, 1, 40, 8040),
        ("side_by_side.xlsx", "demand", {"date": "Day", "value": "Hires"}, 1, 40, 8040),
    ],
)
def test_the_made_up_cases(shared, file, kind, options, series, rows, total):
    panel, _ = read_panel(shared / "data" / "cases" / file, kind, InputSettings(**options), None)
    assert (len(panel.ids), np.isfinite(panel.y).sum(), np.nansum(panel.y)) == (series, rows, total)
    assert panel.start == to_day("2024-03-01")


@pytest.mark.parametrize(
    ("file", "kind", "series", "total"),
    [
        ("flags_beside_counts.csv", "demand", 2, 47_860),
        ("curve_of_shares.csv", "bookings", 1, 9.35),
        ("curve_days_ago.csv", "bookings", 1, 748),
        ("year_beside_value.csv", "demand", 1, 18_221),
        ("quoted_id.csv", "demand", 2, 16_205),
        ("other_units.csv", "demand", 1, 23_973),
        ("event_flag.csv", "demand", 1, 23_973),
        ("local_reservations.csv", "bookings", 1, 757),
    ],
)
def test_columns_that_are_easily_mistaken_are_read_or_rightly_guessed(
    desk, shared, file, kind, series, total
):
    try:
        desk.ingest(path := shared / "data" / "cases" / file, kind)
    except Unclear as error:
        desk.ingest(path, kind, **error.guessed({}))
    actuals = desk.actuals()
    assert (len({name for name, _ in actuals}), sum(actuals.values())) == (series, pytest.approx(total))


@pytest.mark.parametrize("file", ["monthly.csv", "monthly_compact.csv"])
def test_the_monthly_cases(shared, file):
    with pytest.raises(PaxcastError, match="holds monthly values"):
        read_panel(shared / "data" / "cases" / file, "demand", InputSettings(), None)


@pytest.mark.slow
def test_the_city_hotels_own_export(desk, shared):
    export = shared / "data" / "as-published" / "city_hotel_export.csv.gz"
    with pytest.raises(PaxcastError, match="booking records"):
        desk.ingest(export)
    desk.ingest(export, "bookings")
    panel = desk.panel("bookings")
    tidy, _ = read_panel(
        shared / "data" / "bookings" / "city_hotel.csv.gz", "bookings", InputSettings(), None
    )
    assert panel.y.sum() == 89_456
    assert_array_equal(panel.y, tidy.y)
    for part in ("spans", "as_of", "values"):
        assert_array_equal(getattr(panel.bookings, part), getattr(tidy.bookings, part))
    desk.ingest(export, "bookings", measure="room-nights")
    assert (sum(desk.actuals().values()), desk.actuals()["City Hotel", "2017-03-15"]) == (134_899, 220)
    desk.ingest(export, "bookings", measure="guest-nights")
    assert sum(desk.actuals().values()) == 268_242


def test_a_stay_counts_on_every_night_that_it_covers(desk):
    for measure, expected in {
        "guests": [2, 3, 0, 0, 1],
        "bookings": [1, 1, 0, 0, 1],
        "guest-nights": [2, 5, 5, 0, 1],
        "revenue": [100, 200, 200, 0, 60],
        "room-nights": [1, 3, 3, 0, 1],
    }.items():
        desk.ingest(STAYS, "bookings", measure=measure)
        assert desk.panel("bookings").y.tolist() == [expected], measure
    # The third night: booked one by one, then a cancellation, then a no-show found out on arrival.
    seen = np.array([to_day(day) for day in ("2024-02-01", "2024-02-11", "2024-02-20", "2024-03-02")])
    on_hand = desk.panel("bookings").bookings.lookup(np.array(to_day("2024-03-03")), seen)
    assert on_hand[0, :, 0].tolist() == [1, 5, 4, 3]
    # The measure is remembered, and a stay that is lengthened reaches days that its row does not name.
    desk.ingest(STAYS.split("\n")[0] + "\n1,2024-03-01,4,1,2,100,2024-02-01,,0\n", "bookings")
    assert desk.panel("bookings").y.tolist() == [[1, 3, 3, 1, 1]]


def test_a_row_for_each_night_counts_once_and_later_files_are_read_alike(desk):
    head, row = (
        "booking_id,arrival,nights,stay_date,booked_on,guests\n",
        "1,2024-03-01,{},2024-03-0{},2024-02-01,2\n",
    )
    desk.ingest(head + "".join(row.format(3, day) for day in (1, 2, 3)), "bookings", measure="room-nights")
    assert desk.panel("bookings").y.tolist() == [[1, 1, 1]]
    desk.ingest(head + row.format(4, 4), "bookings", booking_export="completed")
    assert desk.panel("bookings").y.tolist() == [[1, 1, 1, 1]]
    desk.ingest(head + row.format(2, 2), "bookings")
    assert desk.query("SELECT day(ds) FROM bookings ORDER BY 1") == [(1,), (2,)]


def test_the_average_rate_is_revenue_over_rooms(desk):
    desk.ingest(STAYS, "price", measure="average-rate")
    assert_array_equal(desk.panel("price").y, [[100, 200 / 3, 200 / 3, np.nan, 60]])


def test_the_measure_cannot_change_under_forecasts_or_bookings_that_lack_it(desk):
    desk.ingest("arrival,booked_on\n2024-02-01,2024-01-01\n", "bookings")
    with pytest.raises(PaxcastError, match="1 stored booking came without nights"):
        desk.ingest(STAYS, "bookings", measure="room-nights")
    with desk.store.transaction() as db:
        db.execute("INSERT INTO nights (dataset, cutoff) VALUES ('main', '2024-02-01')")
    with pytest.raises(PaxcastError, match="already has forecasts of guests"):
        desk.ingest(STAYS, "bookings", measure="bookings")


def test_tickets_add_up_across_files_and_a_return_counts_on_both_days(desk):
    desk.ingest("ticket_id,date,status\n1,2024-03-01,used\n2,2024-03-01,used\n3,2024-03-01,refunded\n")
    desk.ingest("ticket_id,date,status\n4,2024-03-01,used\n1,2024-03-02,used\n")
    assert list(desk.panel().y[0]) == [3, 1]


def test_each_departure_has_its_own_capacity_and_a_day_their_sum(desk):
    text = "route,departure,pax,capacity\nnorth,2024-03-01 07:30,200,300\nnorth,2024-03-01 12:00,150,250\n"
    desk.ingest(text)
    assert desk.query("SELECT unique_id, capacity FROM capacities") == [("north", 550)]
    desk.ingest(text, per="departure")
    desk.ingest("route,time,capacity\nnorth,17:45,100\n", accept=True)
    capacities = dict(desk.query("SELECT unique_id, capacity FROM capacities WHERE unique_id LIKE '%/%'"))
    assert capacities == {"north/07:30": 300, "north/12:00": 250, "north/17:45": 100}


def test_ids_that_differ_invisibly_are_one_series_spelled_as_it_was_first_stored(desk):
    desk.ingest("route,date,y\nA\xa0B,2024-03-01,1\nA B,2024-03-02,2\nC\u202fD,2024-03-01,3\n")
    receipt = desk.ingest("route,date,y\nA \u00adB,2024-03-03,4\nC D,2024-03-03,5\n")
    assert desk.panel().ids.tolist() == ["A B", "C\u202fD"]
    assert "count as one" in receipt.summary()


def around_today(before, after):
    days = pd.date_range(TODAY - timedelta(before), TODAY + timedelta(after))
    return pd.DataFrame({"ds": days, "y": 5, "sailings": 2})


def test_days_to_come_are_never_actuals(desk):
    receipt = desk.ingest(around_today(9, 60), known="sailings")
    assert last_actual_day(desk.store, "main") == to_day(YESTERDAY)
    assert (len(desk.actuals()), receipt.rejected) == (10, 60)
    assert "Set aside 60 rows dated after today" in receipt.summary()
    assert desk.query("SELECT count(*) FROM known_ahead") == [(70,)]
    with pytest.raises(PaxcastError, match="All its values are dated after today"):
        desk.ingest(around_today(-1, 5)[["ds", "y"]])


def test_in_a_dataset_of_bookings_they_are_what_is_on_hand(desk):
    assert "on hand today" in desk.ingest(around_today(9, 60), "bookings", value="y").summary()
    panel = desk.panel("bookings")
    assert panel.cutoff == to_day(YESTERDAY)
    assert desk.query("SELECT count(*), max(as_of), max(guests) FROM snapshots") == [(60, TODAY, 5)]


@pytest.mark.parametrize(
    "columns",
    [
        lambda days: {"booked_on": days.min(), "guests": 2},
        lambda days: {"ticket_id": range(len(days))},
        lambda days: {"7 days before": 3, "0 days before": 4},
    ],
    ids=["records", "tickets", "curve"],
)
def test_no_kind_of_booking_file_moves_the_cutoff_past_today(desk, columns):
    days = around_today(9, 20)["ds"]
    desk.ingest(pd.DataFrame({"ds": days, **columns(days)}), "bookings", booking_export="completed")
    assert desk.query("SELECT max(ds) FROM actuals")[0][0] <= TODAY
    assert last_actual_day(desk.store, "main") == to_day(YESTERDAY)


def test_a_dry_run_shows_the_first_rows_and_stores_nothing(desk, january):
    summary = preview(desk.store, "main", "demand", january, InputSettings()).summary()
    assert ["a", "2024-01-01", "1001.0"] in [line.split() for line in summary.splitlines()]
    assert desk.query("SELECT (SELECT count(*) FROM batches), (SELECT count(*) FROM actuals)") == [(0, 0)]


def test_a_new_id_that_looks_like_another_is_kept_apart_and_pointed_out_once(desk):
    rows = "route,date,y\nnorth,{0},1\nNORTH,{0},2\nnorth.,{0},3\nsouth,{0},4\n"
    assert (
        "separate series: 'NORTH', 'north', 'north.'. If" in desk.ingest(rows.format("2024-03-01")).summary()
    )
    assert "separate series" not in desk.ingest(rows.format("2024-03-02")).summary()
    assert desk.query("SELECT count(DISTINCT unique_id) FROM actuals") == [(4,)]


def test_numbers_with_an_exponent_are_not_taken_for_dates(desk):
    rows = [f"2024-03-{day:02d},{day + 10:.1E},{day + 50},{day + 90}" for day in range(1, 21)]
    desk.ingest(
        "\n".join(["departure_date,28 days before,7 days before,0 days before", *rows, ""]), "bookings"
    )
    assert desk.query("SELECT sum(guests) FROM snapshots WHERE ds - as_of = 28") == [(410,)]


def test_the_parts_of_a_date_may_end_in_point_zero(desk):
    desk.ingest("year,month,day,y\n" + "".join(f"2024.0,3.0,{day}.0,{day}\n" for day in range(1, 21)))
    assert desk.query("SELECT min(ds), max(ds), sum(y) FROM actuals") == [
        (date(2024, 3, 1), date(2024, 3, 20), 210)
    ]
