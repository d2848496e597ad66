"""Renaming, merging and removing series."""

import numpy as np
import pandas as pd
import pytest

import paxcast
from paxcast import PaxcastError
from tests.flows.mistakes import assert_same, day, days, learned, second_night, send
from tests.flows.operating import configure, state_of

NEW = "A 'new' name"


def respelled(frame):
    return frame.replace({"unique_id": {"route 1": NEW}})


def test_a_renamed_series_keeps_all_that_it_had(begun):
    configure(begun, '[capacity]\n"route 1" = 9000')
    plan = {"unique_id": ["route 1"], "start": [day(4)], "end": [day(4)], "plan": ["closed"]}
    send(begun, "plan.csv", pd.DataFrame(plan))
    send(begun, "groups.csv", pd.DataFrame({"unique_id": ["route 1", "route 2"], "group": "coast"}))
    send(begun, "1.csv", days(1).query("unique_id != 'route 1'"), run=True)
    before = begun.table("forecasts", series="route 1")
    with pytest.raises(PaxcastError, match="Did you mean 'route 3'"):
        begun.rename("ruote 3", NEW)

    summary = begun.rename("route 1", NEW)
    assert not summary.nights
    pd.testing.assert_frame_equal(begun.table("forecasts", series=NEW), respelled(before))
    assert NEW in set(pd.read_parquet(summary.forecasts)["unique_id"])
    assert [each["unique_id"] for each in state_of(begun)["incidents"]] == [NEW]
    assert NEW in set(begun.table("groups")["unique_id"])

    assert "go from 'route 1'" in repr(send(begun, "2.csv", days(2)))
    begun.run()
    tonight = begun.table("forecasts", "latest", NEW)
    assert list(tonight["forecast"] > 0) == [True, False, True] and tonight["p_over_capacity"].notna().all()
    assert len(begun.table("scores", series=NEW)) == 2
    assert not state_of(begun)["incidents"]


def test_a_series_that_went_on_under_another_name_is_counted_once(begun):
    receipt = repr(send(begun, "1.csv", respelled(days(1))))
    assert "It begins 1 new series" in receipt and "paxcast rename 'route 1'" in receipt
    # As in a wide table, each name has a zero on the days of the other.
    both = pd.concat([respelled(days(2)), days(2, times=0).query("unique_id == 'route 1'")])
    send(begun, "2.csv", both, run=True)
    assert state_of(begun)["series"] == 5

    assert begun.rename("route 1", NEW).nights == [day(1), day(2)]
    assert begun.table("actuals")["y"].sum() == days(-60, 2)["y"].sum()
    assert state_of(begun)["series"] == 4 and begun.table("alarms").empty


def test_a_removed_series_stays_out_until_a_file_of_its_own_is_accepted(begun, spared):
    foreign = days(-20, 1, times=50).query("unique_id == 'route 0'").assign(unique_id="foreign")
    send(begun, "1.csv", pd.concat([days(1), foreign]), run=True)
    second_night(begun)
    begun.remove("foreign")
    assert_same(learned(begun), spared)

    others = begun.table("forecasts").query("unique_id != 'route 2'").reset_index(drop=True)
    assert not begun.remove("route 2").nights
    pd.testing.assert_frame_equal(begun.table("forecasts"), others)
    assert "Left out the removed series 'route 2'" in repr(send(begun, "3.csv", days(3)))
    begun.run()
    total = begun.table("totals", "latest", "all", period="day")["mean"].sum()
    assert np.isclose(total, begun.table("forecasts", "latest")["mean"].sum(), rtol=0.02)
    assert state_of(begun)["series"] == 3

    own = days(-60, 3).query("unique_id == 'route 2'")
    with pytest.raises(PaxcastError, match="only series that were removed"):
        send(begun, "own.csv", own)
    send(begun, "own.csv", own, accept=True)
    assert begun.table("actuals")["y"].sum() == days(-60, 3)["y"].sum()
    with pytest.raises(PaxcastError, match="no series"):
        begun.remove([f"route {number}" for number in range(4)])


def test_the_bookings_of_merged_series_add_up(tmp_path, bare):
    workspace = paxcast.Workspace.create(tmp_path / "home", kind="bookings")
    rows = days(-30, 0).query("unique_id < 'route 2'").rename(columns={"y": "guests"})
    send(workspace, "book.csv", rows.assign(booked_on=rows["ds"]), booking_export="completed")
    workspace.rename("route 0", "route 1")
    assert list(workspace.table("actuals")["y"]) == list(rows.groupby("ds")["guests"].sum())
