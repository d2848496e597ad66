"""Exports that give a stay a row for each night."""

import numpy as np
import pandas as pd
import pytest

from paxcast.data.errors import PaxcastError
from tests.data.reading.test_batch import batch_of

DAY = pd.Timedelta(days=1)


def stays(count=60):
    rng = np.random.default_rng(0)
    arrival = pd.Timestamp("2024-03-13") + rng.integers(10, size=count) * DAY
    nights = rng.integers(1, 5, count)
    booked = pd.Timestamp("2024-03-01") + rng.integers(2, size=count) * DAY
    columns = {"arrival": arrival, "nights": nights, "departure": arrival + nights * DAY, "booked_on": booked}
    return pd.DataFrame({"booking_id": [f"R{at}" for at in range(count)], **columns, "guests": 2})


def by_night(whole, extra=0):
    rows = whole.loc[whole.index.repeat(whole["nights"] + extra)]
    return rows.assign(stay_date=rows["arrival"] + rows.groupby(level=0).cumcount() * DAY)


def rooms(frame, **options):
    rows = batch_of(frame.to_csv(index=False), "bookings", measure="room-nights", **options).rows.whole()
    assert rows["fault"].isna().all()
    return by_night(rows.rename(columns={"ds": "arrival"}))["stay_date"].value_counts().to_dict()


RIGHT = by_night(stays())["stay_date"].value_counts().to_dict()


@pytest.mark.parametrize("night", ["stay_date", "Night", "Datum"])
@pytest.mark.parametrize(
    "lacking", ["", "departure", "nights", "booking_id departure", "booking_id nights", "arrival departure"]
)
def test_each_night_counts_once(night, lacking):
    frame = by_night(stays()).drop(columns=lacking.split())
    assert rooms(frame.rename(columns={"stay_date": night, "arrival": "arrival_date"})) == RIGHT


@pytest.mark.parametrize(
    "lacking",
    ["nights departure", "arrival nights", "booking_id arrival departure", "booking_id nights departure"],
)
def test_with_fewer_columns_the_name_of_the_night_must_show_it(lacking):
    assert rooms(by_night(stays()).drop(columns=lacking.split())) == RIGHT


def test_a_night_that_is_called_a_reservation_date():
    assert (
        rooms(by_night(stays()).rename(columns={"stay_date": "Reservation Date", "booked_on": "Created"}))
        == RIGHT
    )


def test_rows_for_the_day_of_departure_and_exports_of_some_nights():
    assert rooms(by_night(stays(), extra=1)) == RIGHT
    assert rooms(by_night(stays()).drop(columns="departure").assign(nights=1)) == RIGHT
    for days in (pd.date_range("2024-03-16", periods=1), pd.date_range("2024-03-16", periods=3)):
        assert rooms(by_night(stays()).query("stay_date in @days")) == {day: RIGHT[day] for day in days}


@pytest.mark.parametrize("lacking", ["departure", "booking_id departure", "booking_id nights"])
def test_whole_stays_with_another_date_are_not_taken_for_nights(lacking):
    whole = stays(600)
    paid = whole["arrival"] + np.random.default_rng(1).integers(whole["nights"]) * DAY
    right = by_night(whole)["stay_date"].value_counts().to_dict()
    assert rooms(whole.assign(paid=paid).drop(columns=lacking.split())) == right
    assert (
        rooms(
            whole.drop(columns=lacking.split()).rename(columns={"arrival": "stay_date"}),
            columns=({"check_out": "departure"} if "nights" in lacking else {}),
        )
        == right
    )


def test_arrivals_count_once_and_revenue_needs_naming():
    text = by_night(stays()).assign(revenue=lambda rows: 100 * rows["nights"]).to_csv(index=False)
    assert batch_of(text, "bookings").rows.whole()["guests"].sum() == 120
    with pytest.raises(PaxcastError, match="--column rate="):
        batch_of(text, "bookings", measure="revenue")
    batch = batch_of(text, "bookings", measure="revenue", columns={"revenue": "revenue"})
    assert batch.rows.whole()["revenue"].round(6).eq(100).all()
    with pytest.raises(PaxcastError, match="stored night by night"):
        batch_of(text.encode(), "bookings", [batch.saved], measure="guests")


def test_what_is_unclear_is_refused_with_its_option():
    rows = by_night(stays()).reset_index(drop=True)
    some = rows[rows.index % 4 > 0]
    numbered = rows.assign(night_no=(rows["stay_date"] - rows["arrival"]).dt.days + 1).drop(
        columns="stay_date"
    )
    for frame in (some, numbered, rows[["booking_id", "stay_date", "booked_on"]]):
        with pytest.raises(PaxcastError, match="--column stay_date="):
            rooms(frame)
    for frame in (some, some[["booking_id", "stay_date", "booked_on"]]):
        assert sum(rooms(frame, columns={"stay_date": "stay_date"}).values()) == len(some)
