import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day, read_panel
from paxcast.data.panel import days_of
from paxcast.data.settings import InputSettings

START = pd.Timestamp("2024-01-01")
HEADER = "booking_id,unique_id,ds,booked_on,cancelled_on,guests\n"


def simulate(seed, size=600):
    """Bookings for 40 days of travel, with many identical rows and some late cancellations."""
    rng = np.random.default_rng(seed)
    travel, lead = rng.integers(0, 40, size), rng.integers(0, 15, size)
    booked = START + pd.to_timedelta(travel - lead, "D")
    cancelled = booked + pd.to_timedelta(rng.integers(0, lead + 2), "D")
    return pd.DataFrame(
        {
            "unique_id": rng.choice(["a", "b"], size, p=[0.95, 0.05]),
            "ds": START + pd.to_timedelta(travel, "D"),
            "booked_on": booked,
            "cancelled_on": cancelled.where(rng.random(size) < 0.3),
            "no_show": rng.random(size) < 0.05,
            "guests": rng.integers(1, 3, size),
        }
    )


def as_known(records, day):
    known = records[records["booked_on"] <= day]
    return known.assign(
        cancelled_on=known["cancelled_on"].where(known["cancelled_on"] <= day),
        no_show=known["no_show"] & (known["ds"] <= day),
    )


def state(panel):
    """Everything on hand, for each day of travel as of each day."""
    days = to_day(START.date()) + np.arange(-15, 45)
    return panel.bookings.lookup(days[:, None], days)[..., :2]


def assert_same(panel, other):
    assert (panel.ids.tolist(), panel.start) == (other.ids.tolist(), other.start)
    assert_array_equal(panel.y, other.y)
    assert_array_equal(state(panel), state(other))


def panel_from(records):
    return read_panel(records, "bookings", InputSettings(), None)[0]


def test_the_city_hotel(shared):
    panel = panel_from(shared / "data" / "bookings" / "city_hotel.csv.gz")
    arrivals = pd.read_csv(shared / "data" / "bookings" / "city_hotel_arrivals.csv")
    assert_array_equal(panel.at(panel.y, days_of(arrivals["ds"]))[0], arrivals["y"])
    assert panel.y.sum() == 89_456
    day = np.array([to_day("2017-03-15")])
    assert panel.until(to_day("2017-03-01")).bookings.lookup(day, day)[..., :2].tolist() == [[[88, 52]]]
    assert panel.at(panel.y, day).tolist() == [[106]]


@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10**6), offset=st.integers(10, 28))
def test_booking_state_is_what_was_known_at_the_cutoff(seed, offset):
    records, day = simulate(seed), START + pd.Timedelta(days=offset)
    panel = panel_from(records).until(to_day(day.date()))
    assert_same(panel, panel_from(as_known(records, day)))
    held = records[(records["unique_id"] == "a") & (records["ds"] == day + pd.Timedelta(days=3))]
    held = held[(held["booked_on"] <= day) & ~(held["cancelled_on"] <= day)]
    on_hand = panel.bookings.lookup(np.array(panel.cutoff + 3), np.array(panel.cutoff))[..., :2]
    assert on_hand[0].tolist() == [held["guests"].sum(), len(held)]


@pytest.mark.parametrize("ids", [False, True])
@pytest.mark.parametrize("export", ["everything", "travel window", "changes"])
def test_nightly_exports_add_up_to_the_whole(desk, export, ids):
    records = simulate(1, size=1500).assign(no_show=False)
    records = records[~(records["cancelled_on"] > records["ds"])]
    records = records.assign(booking_id=records.index) if ids else records
    nights = [START + pd.Timedelta(days=offset) for offset in (20, 21, 22)]
    desk.ingest(as_known(records, nights[0]), "bookings")
    for night in nights[1:]:
        known = as_known(records, night)
        wanted = {
            "everything": known["ds"].notna(),
            "travel window": known["ds"] >= night - pd.Timedelta(days=2),
            "changes": (known["booked_on"] == night) | (known["cancelled_on"] == night),
        }
        assert desk.ingest(known[wanted[export]], "bookings").warnings == ()
        assert last_actual_day(desk.store, "main") == to_day(night.date())
    assert_same(desk.panel("bookings"), panel_from(records).until(to_day(nights[-1].date())))


def test_a_book_that_runs_over_a_year_ahead_is_live():
    records = as_known(simulate(4), pd.Timestamp("2024-01-25"))
    distant = records.tail(1).assign(ds=pd.Timestamp("2025-06-01"))
    assert panel_from(pd.concat([records, distant])).cutoff == to_day("2024-01-25")


def test_completed_travel_sent_day_by_day(desk):
    records = simulate(2)
    desk.ingest(records[records["ds"] < "2024-02-08"], "bookings")
    for day in ("2024-02-08", "2024-02-09"):
        desk.ingest(records[records["ds"] == day], "bookings")
    assert_same(desk.panel("bookings"), panel_from(records))
    assert desk.panel("bookings").cutoff == to_day("2024-02-09")


def test_an_amended_booking_moves_and_a_return_leg_does_not(desk):
    rows = "1,out,2024-01-05,2024-01-01,,2\n2,out,2024-01-05,2024-01-01,,3\n"
    desk.ingest(HEADER + rows, "bookings", booking_export="completed")
    desk.ingest(HEADER + "1,out,2024-01-07,2024-01-01,,4\n2,back,2024-01-07,2024-01-01,,3\n", "bookings")
    assert_array_equal(desk.panel("bookings").y, [[np.nan, np.nan, 3], [3, 0, 4]])


def test_rows_sharing_a_booking_id(desk):
    rows = ["1,a,2024-01-05,2024-01-01,,2"] * 2
    rows += ["2,a,2024-01-05,2024-01-01,,3", "2,a,2024-01-05,2024-01-01,2024-01-02,3"]
    rows += ["3,a,2024-01-05,2024-01-01,,1", "3,a,2024-01-05,2024-01-01,,5"]
    rows += ["4,a,2024-01-05,2024-01-06,,1", "5,a,2024-01-05,2024-01-03,2024-01-02,1"]
    desk.ingest(HEADER + "\n".join(rows) + "\n", "bookings")
    assert desk.actuals() == {("a", "2024-01-05"): 2}
    assert sorted(desk.rejected()) == [6, 7, 8, 9]


def test_files_without_ids_can_be_told_to_add_up(desk):
    for channel in ("web", "agent"):
        desk.ingest(f"ds,booked_on,channel\n2024-01-05,2024-01-01,{channel}\n", "bookings", repeats="sum")
    assert desk.actuals() == {("guests", "2024-01-05"): 2}


def test_bookings_that_vanish_from_a_full_export_are_reported(desk):
    records = simulate(3).rename_axis("booking_id").reset_index()
    desk.ingest(records, "bookings")
    assert "leaves out 2 stored bookings" in desk.ingest(records[2:], "bookings").summary()


def test_a_systems_own_columns(desk):
    text = "Hotel;Arrival;Luotu;Adults;Children;Status\nH;13.01.2024;02.01.2024;2;1;OK\n"
    text += "H;13.01.2024;03.01.2024;2;;OK\nH;13.01.2024;03.01.2024;4;0;Cancelled\n"
    with pytest.raises(PaxcastError, match="booked_on"):
        desk.ingest(text, "bookings")
    desk.ingest(text, "bookings", columns={"booked_on": "Luotu"})
    assert desk.actuals() == {("H", "2024-01-13"): 5}
    with pytest.raises(PaxcastError, match="separate datasets"):
        desk.ingest("unique_id,ds,as_of,guests,bookings\nH,2024-01-20,2024-01-14,1,1\n", "bookings")
