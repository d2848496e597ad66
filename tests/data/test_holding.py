"""Files that must not be believed, and real ones that look like them."""

import os
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from paxcast.data.days import to_date
from paxcast.data.errors import Held, PaxcastError
from paxcast.data.loading import last_actual_day

END = date(2024, 6, 30)


def routes(first, last, names="abcde", factor=1.0, end=END):
    """The days `first` to `last` after `end`. A route's value on a day is the same in every file."""
    rows = [
        (name, end + timedelta(day), round(factor * 500 * (1 + 0.2 * np.sin(day + ord(name)))))
        for name in names
        for day in range(first, last + 1)
    ]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "y"])


def bookings(seed, first=-40, last=0, a_day=12):
    rng, size = np.random.default_rng(seed), a_day * (last - first + 1)
    travel = pd.Timestamp(END) + pd.to_timedelta(rng.integers(first, last + 1, size), "D")
    booked = travel - pd.to_timedelta(rng.integers(2, 10, size), "D")
    return pd.DataFrame({"ds": travel, "booked_on": booked, "guests": rng.integers(1, 4, size)})


def cutoff(desk, end=END):
    return (to_date(last_actual_day(desk.store, "main")) - end).days


def has_run(desk):
    with desk.store.transaction() as db:
        db.execute("INSERT INTO nights (dataset, cutoff) VALUES ('main', ?)", [END])


@pytest.fixture
def running(desk):
    desk.ingest(routes(-90, 0))
    has_run(desk)
    return desk


def test_a_file_in_other_units_or_of_other_series_is_held_back(running):
    before = running.actuals()
    wrong = {
        "5.0 times the stored": routes(-30, 1, factor=5),
        "1/5 of the stored": routes(-30, 0, factor=0.2),
        "times what is usual": routes(1, 1, factor=5),
        "0.0 times the stored": routes(-30, 0, factor=0),
        "of what is usual": routes(1, 7, factor=0.01),
        "1 value from": routes(1, 1, "a", factor=100),
        "another operator's": routes(-30, 1, "vwxyz"),
    }
    for reason, file in wrong.items():
        with pytest.raises(Held, match=reason):
            running.ingest(file)
    assert (running.actuals(), cutoff(running)) == (before, 0)


def test_one_series_in_other_units_is_set_aside_until_it_is_accepted(running):
    for day in (1, 2):
        file = pd.concat([routes(1, day, "a", factor=100), routes(-5, day, "bcde")])
        receipt = running.ingest(file)
        assert (receipt.rejected, cutoff(running)) == (day, day)
        assert "unit_jump" in [warning.check for warning in receipt.warnings]
        assert max(running.actuals().values()) <= 600
    running.ingest(file, accept=True)
    assert running.actuals()["a", "2024-07-02"] > 40_000


def test_a_collapse_a_festival_and_a_new_route_go_through(running):
    running.ingest(routes(1, 1, factor=2.5))
    running.ingest(pd.concat([routes(2, 2, "a", factor=10), routes(2, 2, "bcdef")]))
    running.ingest(routes(3, 3, factor=0.05))
    running.ingest(routes(4, 4))
    assert cutoff(running) == 4


def test_a_season_that_opens_as_it_did_last_year_goes_through(desk):
    desk.ingest(pd.concat([routes(-400, -360, factor=0.1), routes(-359, -250), routes(-249, 0, factor=0.1)]))
    desk.ingest(routes(1, 1))
    assert cutoff(desk) == 1


def test_a_lasting_change_is_accepted_once_and_a_mistake_is_put_right(running):
    before = running.actuals()
    running.ingest(routes(-30, 0, factor=5), accept=True)
    running.ingest(routes(-35, 0))
    assert running.actuals() == before
    running.ingest(routes(1, 1, factor=5), accept=True)
    running.ingest(routes(2, 2, factor=5))
    assert cutoff(running) == 2


@pytest.mark.parametrize(
    "ahead", [routes(21, 21, "a"), routes(1, 40, "a"), routes(21, 21)], ids=["row", "series", "day"]
)
def test_rows_far_ahead_wait_for_the_fleet(running, ahead):
    assert "wait for the rest" in running.ingest(ahead).summary()
    assert cutoff(running) == 0
    running.ingest(routes(1, 1))
    assert cutoff(running) == 1
    running.ingest(ahead, accept=True)
    assert cutoff(running) > 20


@pytest.mark.parametrize("names", ["a", "ab"])
def test_a_first_file_is_not_taken_as_far_as_its_stray_row(desk, names):
    desk.ingest(pd.concat([routes(-60, 0, names), routes(45, 45, "a")]))
    assert cutoff(desk) == 0


def test_series_that_close_or_come_in_their_own_files_do_not_stop_the_nights(running):
    running.ingest(routes(1, 1, "abc"))
    running.ingest(routes(2, 2, "a"))
    assert cutoff(running) == 1
    running.ingest(routes(2, 2, "b"))
    assert cutoff(running) == 2
    for day, expected in [(3, 2), (4, 2), (5, 5), (6, 6)]:
        running.ingest(routes(day, day, "a"))
        assert cutoff(running) == expected


def test_series_are_not_waited_for_out_of_season(desk):
    desk.ingest(pd.concat([routes(-420, 0, "a"), routes(-420, -364, "bc"), routes(-100, 0, "bc")]))
    desk.ingest(routes(1, 1, "a"))
    assert cutoff(desk) == 1


@pytest.mark.parametrize(("export", "lead"), [("completed", 0), (None, 0), (None, 30)])
def test_one_booking_far_ahead_sets_no_day_to_zero(desk, export, lead):
    desk.ingest(bookings(0), "bookings", booking_export=export)
    stray = bookings(1, 21, 21, a_day=1)
    desk.ingest(stray.assign(booked_on=stray["ds"] - timedelta(lead)), "bookings")
    assert (cutoff(desk), desk.query("SELECT max(ds) FROM actuals")) == (0, [(END,)])
    desk.ingest(bookings(2, 1, 1), "bookings")
    assert cutoff(desk) == 1


@pytest.mark.parametrize(("factor", "kept"), [(0.3, 0), (1, 5)], ids=["at noon", "after closing"])
def test_rows_that_came_during_their_day_count_only_if_they_are_whole(desk, factor, kept):
    desk.ingest(routes(-30, 0))
    desk.ingest(routes(1, 1, factor=factor))
    with desk.store.transaction() as db:
        db.execute("UPDATE batches SET last_day = ?, ingested_at = '2024-07-01 12:00'", [END])
    desk.ingest(routes(2, 2))
    assert desk.query("SELECT count(*) FROM actuals WHERE ds = '2024-07-01'") == [(kept,)]


def test_a_file_written_at_noon_is_no_whole_day_when_it_is_taken_in_later(running, tmp_path):
    file, noon = tmp_path / "noon.csv", datetime(2024, 7, 2, 12).timestamp()
    pd.concat([routes(1, 1), routes(2, 2, factor=0.4)]).to_csv(file, index=False)
    os.utime(file, (noon, noon))
    running.ingest(file)
    assert cutoff(running) == 1
    running.ingest(file, accept=True)
    assert cutoff(running) == 2


def test_today_counts_once_it_has_ended(desk):
    today = date.today()
    file = routes(-30, 0, end=today)
    assert f"{today} is not over" in desk.ingest(file).summary()
    assert desk.ingest(file).duplicate
    assert cutoff(desk, today) == -1
    desk.ingest(file, include_today=True)
    assert cutoff(desk, today) == 0


@pytest.mark.parametrize("column", ["Terminal name", "Source"])
def test_a_second_sites_file_is_kept_apart(desk, column):
    north, south = (
        routes(-20, 0, "ab", size).assign(**{column: site}) for site, size in [("N", 1), ("S", 2)]
    )
    desk.ingest(north)
    with pytest.raises(PaxcastError, match=f"--id '{column}' --id 'unique_id'"):
        desk.ingest(south)
    for file in (south, north):
        desk.ingest(file, id=(column, "unique_id"))
    total = north["y"].sum() + south["y"].sum()
    assert desk.query("SELECT count(DISTINCT unique_id), sum(y) FROM actuals") == [(4, total)]


@pytest.mark.parametrize("sizes", [(12, 12), (300, 300), (300, 20), (4, 40)])
def test_a_second_channels_bookings_are_not_written_over_the_first(desk, sizes):
    web, agents = (bookings(seed, a_day=size) for seed, size in enumerate(sizes))
    desk.ingest(web, "bookings", booking_export="completed")
    with pytest.raises(PaxcastError, match="--repeats sum"):
        desk.ingest(agents, "bookings")
    desk.ingest(agents, "bookings", repeats="sum")
    desk.ingest(newer := pd.concat([web, bookings(2, 1, 1)]), "bookings")
    assert sum(desk.actuals().values()) == newer["guests"].sum() + agents["guests"].sum()


def test_two_systems_that_number_their_bookings_alike_are_told_apart(desk):
    web, agents = (bookings(seed).rename_axis("booking_id").reset_index() for seed in range(2))
    desk.ingest(web, "bookings")
    with pytest.raises(PaxcastError, match="give its ids a prefix"):
        desk.ingest(agents, "bookings")


def test_bookings_sent_again_restore_a_mistake_but_not_an_older_state(desk):
    right = bookings(0)
    desk.ingest(right, "bookings", booking_export="completed")
    before = desk.actuals()
    desk.ingest(right.assign(guests=right["guests"] * 2), "bookings")
    desk.ingest(right, "bookings")
    assert desk.actuals() == before
    desk.ingest(pd.concat([right.assign(guests=right["guests"] + 1), bookings(1, 1, 1)]), "bookings")
    assert desk.ingest(right, "bookings").duplicate


@pytest.mark.parametrize("ids", [False, True])
def test_bookings_that_a_full_export_drops_are_cancelled_but_not_another_channels(desk, ids):
    book = bookings(0, -20, 9, a_day=40).query("booked_on <= '2024-07-01'").rename_axis("booking_id")
    book = book.reset_index(drop=not ids)
    desk.ingest(book.query("booked_on < '2024-07-01'"), "bookings", booking_export="live")
    other = book[book["ds"] == "2024-07-02"][:3].assign(booked_on=pd.Timestamp("2024-06-20"))
    desk.ingest(other.assign(booking_id=list("xyz")) if ids else other, "bookings")
    newer = book[(book["ds"] != "2024-07-03") | (book["booked_on"] != "2024-06-27")]
    assert "now count as cancelled" in desk.ingest(newer, "bookings").summary()
    on_hand = desk.query("SELECT sum(guests) FROM bookings WHERE cancelled_on IS NULL")
    assert on_hand == [(newer["guests"].sum() + other["guests"].sum(),)]


def test_statuses_are_remembered_and_all_who_did_not_travel_are_counted(desk):
    header, row = "ds,booked_on,status,status_date\n", "2024-03-{0},2024-03-01,{1},2024-03-05\n"
    first = header + "".join(row.format(20, status) for status in "HHCN")
    receipt = desk.ingest(first, "bookings", cancelled_statuses="C", no_show_statuses="N")
    assert "2 bookings did not travel" in receipt.summary()
    second = header + "".join(row.format(21, status) for status in "HCX")
    with pytest.raises(PaxcastError, match="is 'X'"):
        desk.ingest(second, "bookings")
    desk.ingest(second, "bookings", cancelled_statuses="X", booking_export="completed")
    assert list(desk.actuals().values()) == [2, 1]
