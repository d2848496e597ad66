import numpy as np
import pytest
from numpy.testing import assert_array_equal

from paxcast.data import limits
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.loading import last_actual_day, load_panel, read_panel
from paxcast.data.settings import InputSettings

GAPPY = "unique_id,ds,y\na,2024-01-01,1\na,2024-01-04,4\nb,2024-01-02,2\n"
NAN = np.nan


def days(*dates):
    return np.array([to_day(date) for date in dates])


def test_an_empty_dataset(desk):
    assert last_actual_day(desk.store, "main") is None
    assert load_panel(desk.store, "main", "demand", InputSettings(), None, 0, 20_000).y.shape == (0, 1)


def test_a_day_with_no_row_is_missing_unless_the_dataset_says_zero(desk):
    desk.ingest(GAPPY)
    assert_array_equal(desk.panel().y, [[1, NAN, NAN, 4], [NAN, 2, NAN, NAN]])
    assert_array_equal(desk.panel(missing="zero").y, [[1, 0, 0, 4], [NAN, 2, 0, 0]])
    window = days("2024-01-03", "2024-01-05").tolist()
    later = load_panel(desk.store, "main", "demand", InputSettings(missing="zero"), None, *window)
    assert_array_equal(later.y, [[0, 4, NAN], [0, 0, NAN]])


def test_a_file_read_alone_equals_it_ingested_and_cut_off(desk, january):
    frame = january.sample(frac=0.8, random_state=0)
    cutoff = to_day("2024-01-20")
    desk.ingest(frame[frame["ds"] <= "2024-01-20"])
    whole, receipt = read_panel(frame, "demand", InputSettings(), "GB")
    cut = desk.panel()
    assert (receipt.rows, whole.calendar.country) == (len(frame), "GB")
    assert (cut.start, cut.cutoff, cut.ids.tolist()) == (whole.start, cutoff, list("abcd"))
    assert_array_equal(whole.until(cutoff).y, cut.y)


def test_columns_known_ahead_reach_past_the_cutoff(desk):
    header = "route,date,pax,sailings,capacity\n"
    rows = "a,2024-01-01,10,2,100\nb,2024-01-01,20,3,200\na,2024-01-02,,4,150\n"
    desk.ingest(header + rows, known=["sailings"])
    desk.ingest("date,Sale\n2024-01-02,yes\n2024-01-03,no\n", known=["sailings", "Sale"], value="pax")
    panel = desk.panel()
    assert panel.cutoff == to_day("2024-01-01")
    assert_array_equal(panel.known["sailings"], [[2, 4], [3, NAN]])
    assert_array_equal(panel.known["Sale"], [[NAN, 1, 0]] * 2)
    assert desk.panel().capacities == {"a": 150, "b": 200}
    desk.ingest("unique_id,capacity\nb,250\n")
    assert desk.panel().capacities == {"a": 150, "b": 250}


def test_an_event_calendar_beside_files_with_other_columns(desk):
    mapping = {"id": "line", "date": "when", "value": "n"}
    desk.ingest("line,when,n\na,2024-01-01,1\n", **mapping)
    assert desk.ingest("ds,event\n2024-06-01,Regatta\n2024-06-02,Fair\n", **mapping).content == "events"
    desk.ingest("ds,event\n2024-05-31,Regatta\n2024-06-02,Regatta\n", **mapping)
    events = {to_day("2024-05-31"): "Regatta", to_day("2024-06-02"): "Fair + Regatta"}
    assert desk.panel().calendar.events == events


def test_forecasts_made_elsewhere_are_seen_only_once_made(desk):
    desk.ingest(GAPPY)
    rows = ["a,2024-01-02,2024-01-09,5,old", "a,2024-01-04,2024-01-09,6,old", "a,2024-01-05,2024-01-09,7,old"]
    rows += ["b,2024-01-04,2024-01-09,8,", "a,2024-01-04,2024-01-04,4,old"]
    receipt = desk.ingest("unique_id,cutoff,ds,forecast,model\n" + "\n".join(rows) + "\n")
    assert (receipt.content, list(desk.rejected())) == ("forecasts", [6])
    outside = desk.panel().outside
    assert list(outside) == ["old", "outside"]
    made = outside["old"].lookup(days("2024-01-09"), days("2024-01-01", "2024-01-03", "2024-01-08"))
    assert_array_equal(made[..., 0], [[NAN, 5, 6], [NAN] * 3])


@pytest.mark.parametrize("together", [True, False])
def test_snapshots_with_actuals_beside_them(desk, together):
    rows = ["2024-01-10,2024-01-01,4,2,9", "2024-01-10,2024-01-05,7,3,9", "2024-01-20,2024-01-05,1,1,"]
    desk.ingest(f"ds,as_of,guests,bookings,{'y' if together else 'note'}\n" + "\n".join(rows), "bookings")
    if not together:
        assert last_actual_day(desk.store, "main") is None
        desk.ingest("ds,y\n2024-01-10,9\n", "bookings")
    panel = desk.panel("bookings")
    assert panel.y.tolist() == [[9]]
    on_hand = panel.bookings.lookup(days("2024-01-10"), days("2023-12-31", "2024-01-04", "2024-01-05"))[
        ..., :2
    ]
    assert_array_equal(on_hand[0], [[NAN, NAN], [4, 2], [7, 3]])


def test_a_file_with_no_actuals_cannot_be_replayed(tmp_path):
    (tmp_path / "events.csv").write_text("ds,event\n2024-06-01,Regatta\n")
    with pytest.raises(PaxcastError, match="no actuals"):
        read_panel(tmp_path / "events.csv", "demand", InputSettings(), None)


def test_too_large_a_panel_is_refused_before_it_is_allocated(desk, monkeypatch):
    desk.ingest(GAPPY)
    monkeypatch.setattr(limits, "SERIES_DAYS", 7)
    with pytest.raises(PaxcastError, match="series × days"):
        desk.panel()
