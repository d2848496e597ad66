"""Files of plans, of periods and of capacities by day, from the file to the panel."""

import numpy as np
import pandas as pd
import pytest

from paxcast.data.days import to_day
from paxcast.data.errors import Held, PaxcastError
from paxcast.data.plans import Planned, in_force

HEADER = "unique_id,start,end,plan,amount\n"
FEBRUARY = to_day("2024-02-01")


def planned(desk, cutoff=FEBRUARY - 1):
    panel = desk.panel()
    return Planned(in_force(panel.plans, cutoff), panel.ids, FEBRUARY, FEBRUARY + 2)


def test_plans_add_up_replace_their_twins_and_can_be_withdrawn(desk, january):
    desk.ingest(january)
    first = (
        "a,2024-02-01,2024-02-02,scale,2\n,2024-02-02,2024-02-03,Scale,1.5\nb,2024-02-01,2024-02-03,closed,\n"
    )
    desk.ingest(HEADER + first)
    np.testing.assert_array_equal(planned(desk).amounts("scale")[:2], [[2, 2, 1.5], [np.nan, 1.5, 1.5]])
    came = desk.query("SELECT received_at FROM plans WHERE plan = 'closed'")

    receipt = desk.ingest(HEADER + first.replace(",2\n", ",3\n") + "b,2024-02-02,2024-02-02,open,\n")
    assert receipt.notices == ("In force from the next night on: 4 plans.",)
    assert planned(desk).amounts("scale")[0, 0] == 3
    assert planned(desk).flags("closed")[1].tolist() == [True, False, True]
    assert desk.query("SELECT received_at FROM plans WHERE plan = 'closed'") == came

    receipt = desk.ingest(HEADER + "b,2024-02-01,2024-02-03,withdraw,\nbb,2024-02-01,2024-02-01,withdraw,\n")
    said = " ".join(receipt.notices)
    assert all(part in said for part in ("Withdrew 2 plans", "Row 3 withdraws nothing", "Did you mean 'b'?"))
    assert not planned(desk).flags("closed").any()
    history = "SELECT plan, amount, file FROM plans_history WHERE known_until IS NOT NULL ORDER BY ALL"
    assert desk.query(history) == [
        ("closed", None, "file1.csv"),
        ("open", None, "file2.csv"),
        ("scale", 2, "file1.csv"),
    ]


def test_a_plan_may_name_a_group_or_a_pattern_and_the_narrower_one_counts(desk, january):
    names = dict(zip(sorted(set(january["unique_id"])), ["L3/a", "L3/b", "L4 [x]/a", "L5/a"], strict=False))
    rows = january[january["unique_id"].isin(names)].replace({"unique_id": names})
    desk.ingest(rows)
    desk.ingest("unique_id,group\nL3/b,coast\nL4 [x]/a,coast\n")
    receipt = desk.ingest(
        HEADER + "L3/a,2024-02-01,2024-02-01,scale,3\nL3/*,2024-02-01,2024-02-01,scale,2\n"
        "coast,2024-02-02,2024-02-02,scale,4\nL4 [x]*,2024-02-03,2024-02-03,scale,5\n"
        "L9/*,2024-02-01,2024-02-03,closed,\nL3/*,2024-01-29,2024-01-29,closed,\n"
    )
    amounts = np.nan_to_num(planned(desk).amounts("scale"))
    assert (
        amounts[:3].tolist() == [[3, 0, 0], [2, 4, 0], [0, 4, 5]] and not planned(desk).flags("closed").any()
    )
    said = " ".join(receipt.notices)
    assert "'L3/*' covers 2 series" in said and "No series or group fits 'L9/*'" in said
    tonight = rows[rows["ds"] == "2024-01-28"].assign(ds=pd.Timestamp("2024-01-29"))
    assert not desk.ingest(tonight[~tonight["unique_id"].str.startswith("L3")]).warnings


def test_a_plan_is_seen_from_known_on_until_it_is_withdrawn(desk, january):
    desk.ingest(january)
    desk.ingest(
        "Start;End;Plan;Known on\n01.02.2024;31.12.9999;withdraw;20.01.2024\n"
        "01.02.2024;31.12.9999;closed;15.01.2024\n"
    )
    seen = [planned(desk, to_day(f"2024-01-{day}")).flags("closed").all() for day in (14, 15, 19, 20)]
    assert seen == [False, True, True, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "a,2024-02-01,2024-02-02,shut,\n", "row 2, plan 'shut' is not one of closed, open"),
        (HEADER + "a,2024-02-03,2024-02-02,closed,\n", "is before the start"),
        (HEADER + "a,2024-02-01,,closed,\n", "end is empty"),
        (HEADER + "a,2024-02-01,2024-02-30,closed,\n", "'2024-02-30' is not a date"),
        (HEADER + "a,2024-02-01,2024-02-02,scale,\n", "amount is empty"),
        (HEADER + "a,2024-02-01,2024-02-02,scale,-0.2\n", "is negative"),
        (HEADER + "a,2024-02-01,2024-02-02,scale,20%\n", "a number such as 1.5"),
        ("start,plan\n2024-02-01,closed\n", "no column 'end'"),
        ("vessel,start,end,plan\na,2024-02-01,2024-02-02,closed\n", "whether 'vessel' names the series"),
        ("start,end,event\n2024-02-01,2042-02-02,Half term\n", "more than a year"),
    ],
)
def test_a_bad_row_refuses_the_file(desk, text, cause):
    with pytest.raises(PaxcastError, match=cause):
        desk.ingest(text)
    assert not desk.query("FROM batches")


def test_a_closed_series_is_not_missing_from_a_file(desk, january):
    desk.ingest(january)
    desk.ingest(HEADER + "a,2024-01-29,2024-01-30,closed,\n")
    tonight = january[january["ds"] == "2024-01-28"].assign(ds=pd.Timestamp("2024-01-29"))
    assert [warning.series for warning in desk.ingest(tonight[2:]).warnings] == [("b",)]


def test_a_calendar_of_periods_becomes_events(desk, january):
    desk.ingest(january)
    desk.ingest("start,end,holiday\n2024-02-01,2024-02-03,Half term\n2024-02-03,,Fair\n")
    events = {FEBRUARY: "Half term", FEBRUARY + 1: "Half term", FEBRUARY + 2: "Fair + Half term"}
    assert desk.panel().calendar.events == events


def test_a_capacity_with_a_date_holds_for_that_day(desk, january):
    desk.ingest(january)
    desk.ingest("unique_id,capacity\na,5000\nb,5000\n")
    desk.ingest("unique_id,ds,capacity\na,2024-02-02,800\n")
    panel = desk.panel()
    assert panel.capacities == {"a": 5000, "b": 5000}
    assert panel.daily_capacities.between(panel.ids[:1], FEBRUARY, FEBRUARY + 2).tolist() == [
        [5000, 800, 5000]
    ]


def test_a_capacity_must_fit_a_series_a_group_or_all(desk, january):
    desk.ingest(january)
    desk.ingest("unique_id,group\na,north\nb,north\n")
    with pytest.raises(Held, match=r"capacity of 'North'\. Did you mean 'north'"):
        desk.ingest("unique_id,capacity\nall,9000\nNorth,4000\n")
    desk.ingest("unique_id,capacity\nall,9000\nnorth,4000\n")
    desk.ingest("unique_id,ds,capacity\nnorth,2024-02-02,800\n")
    dated = desk.panel().daily_capacities
    assert dated.between(dated.ids, FEBRUARY, FEBRUARY + 1).tolist() == [[4000, 800]]
    assert "'e'" in desk.ingest("unique_id,capacity\ne,50\n", accept=True).cautions[0]
