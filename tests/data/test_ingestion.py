import numpy as np
import pandas as pd
import pytest

from paxcast.data import limits
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import suites
from paxcast.data.ingest.ingestion import ingest
from paxcast.data.settings import InputSettings

HEADER = "unique_id,ds,y\n"


def tonight(**values):
    return HEADER + "".join(f"{name},2024-01-29,{y}\n" for name, y in values.items())


@pytest.mark.parametrize(
    ("file", "options", "rows", "ids", "total"),
    [
        (
            "madrid_buses.csv.gz",
            {"id": "Linea", "date": "Fecha", "value": "TotalViajeros"},
            76_115,
            255,
            469_950_969,
        ),
        ("chicago_cta.csv", {"date": "service_date", "value": "total_rides"}, 8125, 1, 10_196_982_671),
        ("new_york_mta.csv", {"value": "Subways: Total Estimated Ridership"}, 1720, 1, 4_330_481_404),
        ("madrid_crtm.xlsx", {"sheet": "diaria", "value": "Metro de Madrid"}, 1058, 1, 2_033_675_682),
    ],
)
def test_files_as_published(desk, shared, file, options, rows, ids, total):
    receipt = desk.ingest(shared / "data" / "as-published" / file, **options)
    assert desk.query("SELECT count(*), count(DISTINCT unique_id), sum(y) FROM actuals") == [
        (rows, ids, total)
    ]
    assert (receipt.rows, receipt.series, receipt.rejected) == (rows, ids, 0)
    if file.startswith("chicago"):
        assert "month first" in receipt.summary()
        assert "62 repeated rows once" in receipt.summary()
    if file.startswith("madrid_buses"):
        assert desk.query("SELECT min(unique_id) FROM actuals") == [("001",)]


def test_a_matrix_with_no_dates_is_refused_with_its_columns(desk, shared):
    with pytest.raises(PaxcastError, match=r"no date column.*'RM', 'EN'"):
        desk.ingest(shared / "data" / "as-published" / "bart_matrix.csv")


def test_stations_that_open_close_or_count_below_zero(desk, shared):
    receipt = desk.ingest(shared / "data" / "demand" / "taiwan_rail_all.csv.gz")
    assert (receipt.series, receipt.rows) == (240, 428_159)
    assert list(desk.rejected().values()) == ["the value is negative"] * 2
    assert np.isfinite(desk.panel().y).sum() == 428_159


def test_bad_rows_are_set_aside_with_their_reasons(desk):
    rows = ["a,2024-01-01,1", "a,2024-01-02,-1", "a,9999-12-31,1", "a,2062-01-03,1", "a,soon,1"]
    rows += ["a,2024-01-04,1e300", "a,2024-01-05,5", "a,2024-01-05,6", "a,2024-01-06,7", "a,2024-01-06,7"]
    receipt = desk.ingest(HEADER + "\n".join(rows) + "\n")
    assert desk.actuals() == {("a", "2024-01-01"): 1, ("a", "2024-01-06"): 7}
    causes = ["negative", "outside 1950", "future", "not a date", "beyond", "different", "different"]
    rejected = desk.rejected()
    assert all(cause in rejected[row] for row, cause in enumerate(causes, 3))
    assert receipt.rejected == len(rejected) == 7
    assert desk.panel().y.shape == (1, 6)
    assert sum(not check.success for check in receipt.checks) == 4


@pytest.mark.parametrize(("repeats", "expected"), [("sum", 12), ("mean", 4)])
def test_repeated_rows_combine_when_told_to(desk, repeats, expected):
    desk.ingest(HEADER + "a,2024-01-01,3\na,2024-01-01,3\na,2024-01-01,6\n", repeats=repeats)
    assert desk.actuals() == {("a", "2024-01-01"): expected}


def test_a_file_that_is_mostly_bad_changes_nothing(desk, january):
    desk.ingest(january)
    before = desk.actuals()
    with pytest.raises(PaxcastError, match=r"file1.csv was refused.*negative"):
        desk.ingest(january.assign(y=np.where(january.index < 10, 7, -1)).to_csv(index=False))
    with pytest.raises(PaxcastError, match="no values"):
        desk.ingest(tonight(a="", b="n/a"))
    assert desk.actuals() == before
    assert desk.query("SELECT (SELECT count(*) FROM batches), (SELECT count(*) FROM rejected)") == [(1, 0)]


def test_the_newest_value_wins_and_the_old_one_stays_on_record(desk, january):
    original = january.to_csv(index=False)
    desk.ingest(original)
    receipt = desk.ingest(original.replace("a,2024-01-10,1010", "a,2024-01-10,1500") + "a,2024-01-29,1029\n")
    assert receipt.corrected == 1
    assert desk.query("SELECT count(*) FROM actuals_versions") == [(len(january) + 2,)]
    history = "SELECT y, file, known_until IS NULL FROM actuals_history WHERE unique_id = 'a'"
    assert desk.query(f"{history} AND ds = '2024-01-10' ORDER BY known_from") == [
        (1010, "file1.csv", False),
        (1500, "file2.csv", True),
    ]
    assert desk.ingest(original).corrected == 1
    assert desk.actuals()["a", "2024-01-10"] == 1010
    desk.ingest(HEADER + "b,2024-01-29,2029\n")
    assert desk.ingest(original).duplicate
    assert desk.query("SELECT count(*) FROM batches") == [(4,)]


def test_the_same_bytes_can_be_read_for_another_column(desk):
    text = "date,bus,rail\n2024-01-01,1,2\n"
    desk.ingest(text, value="bus")
    assert desk.ingest(text, value="bus").duplicate
    desk.ingest(text, value="rail")
    assert desk.actuals() == {("bus", "2024-01-01"): 1, ("rail", "2024-01-01"): 2}


def test_tomorrows_file_needs_no_options(desk):
    first = "Nr;Tag;Wetter;Gäste;Autos\n1;31.01.2024;Sonne;1.200,0;3\n"
    desk.ingest(first.encode("cp1252"), id="Nr", value="Gäste", repeats="sum")
    desk.ingest("NR;TAG;WETTER;GÄSTE;AUTOS\n1;01.02.2024;Regen;1.100;3\n1;01.02.2024;Regen;1.100;3\n")
    assert desk.actuals() == {("1", "2024-01-31"): 1200, ("1", "2024-02-01"): 2200}


def test_another_measure_is_not_taken_for_the_values(desk):
    desk.ingest("route,date,pax,sailings\na,2024-01-01,10,2\n", known="sailings")
    assert desk.ingest("route,date,sailings\na,2024-01-01,3\n").content == "known"
    assert desk.ingest("date,event,crowd\n2024-01-01,Regatta,900\n").content == "events"
    with pytest.raises(PaxcastError, match="Earlier files had their values in 'pax'"):
        desk.ingest("route,date,revenue\na,2024-01-01,250\n")
    assert desk.actuals() == {("a", "2024-01-01"): 10}


def test_a_wide_table_may_gain_a_series(desk):
    desk.ingest("date,north,south\n2024-01-01,1,2\n")
    desk.ingest("date,North,South,West\n2024-01-02,3,4,5\n")
    assert desk.panel().ids.tolist() == ["West", "north", "south"]


@pytest.mark.parametrize("zoned", [False, True])
@pytest.mark.parametrize(("kind", "expected"), [("demand", [48, 50, 48]), ("price", [2, 2, 2])])
def test_timestamps_make_up_local_days_across_a_clock_change(desk, zoned, kind, expected):
    hours = pd.date_range("2023-10-28", "2023-10-30 23:00", freq="h", tz="Europe/Madrid")
    stamps = hours.tz_convert("UTC") if zoned else hours.tz_localize(None)
    frame = pd.DataFrame({"unique_id": "a", "ds": stamps, "y": 2})
    # The files overlap, and each holds only part of the last day.
    desk.ingest(frame[:60].to_csv(index=False), kind, timezone="Europe/Madrid")
    desk.ingest(frame[55:].to_csv(index=False), kind)
    assert desk.panel().y[0].tolist() == expected


def test_a_day_whose_hours_stop_early_is_not_the_cutoff_until_the_rest_arrive(desk):
    hours = pd.DataFrame({"unique_id": "a", "ds": pd.date_range("2024-01-01", periods=240, freq="h"), "y": 2})
    assert "2024-01-10 stops early" in desk.ingest(hours[:-20]).summary()
    assert desk.panel().y[0].tolist() == [48] * 9
    assert desk.ingest(hours[-20:]).warnings == ()
    assert desk.panel().y[0].tolist() == [48] * 10
    desk.ingest(HEADER + "a,2024-01-01 00:00:00,50\na,2024-01-02 00:00:00,51\n")
    assert desk.panel().y[0, :3].tolist() == [50, 51, 48]


def test_weekly_values_and_respelled_ids_are_pointed_out(desk):
    weeks = HEADER + "".join(f"007,2024-01-{day:02d},5\n" for day in range(1, 30, 7))
    assert "a week or more apart" in desk.ingest(weeks).summary()
    with pytest.raises(PaxcastError, match=r"held back.*It begins new series, '7', beside '007'"):
        desk.ingest(weeks.replace("007", "7"))
    assert "beside '007'" in desk.ingest(weeks.replace("007,2024", "7,2025")).summary()


def test_a_stray_byte_in_utf8_begins_no_series_under_a_garbled_id(desk):
    desk.ingest(HEADER + "A Coruña,2024-01-01,5\n")
    desk.ingest("Año 2024\n".encode("cp1252") + f"{HEADER}A Coruña,2024-01-02,6\n".encode())
    assert desk.actuals() == {("A Coruña", "2024-01-01"): 5, ("A Coruña", "2024-01-02"): 6}


def test_the_time_may_have_its_own_column(desk):
    desk.ingest("date,time,pier,count\n2024-01-01,08:00,N,5\n2024-01-01,9:30 PM,N,5\n2024-01-01,08:00,S,1\n")
    assert desk.actuals() == {("N", "2024-01-01"): 10, ("S", "2024-01-01"): 1}


def test_midnight_in_utc_is_a_plain_date(desk):
    desk.ingest(HEADER + "a,2024-01-05T00:00:00Z,1\n", timezone="America/Toronto")
    assert desk.actuals() == {("a", "2024-01-05"): 1}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (tonight(a=1000, b=2000, c=3000, d=4000), []),
        (tonight(a=50, b=100, c=150, d=200), []),
        (HEADER + "a,2024-01-10,1100\n", []),
        (tonight(a=1000, b=2000), [("missing_series", ("c", "d"))]),
        (tonight(a=100_000, b=2000, c=3000, d=4000), [("unit_jump", ("a",))]),
        (HEADER + "a,2024-01-28,1028\n", [("stale", ())]),
        (tonight(a=1000, b=2000, c=3000, d=4000)[:-3], [("half_written", ()), ("missing_series", ("d",))]),
    ],
    ids=["usual", "collapse", "correction", "missing", "one series", "stale", "cut"],
)
def test_checks_against_history(desk, january, text, expected):
    desk.ingest(january)
    receipt = desk.ingest(text)
    assert [(warning.check, warning.series) for warning in receipt.warnings] == expected
    assert all(warning.since == to_day("2024-01-29") for warning in receipt.warnings)
    assert desk.actuals().get(("d", "2024-01-29")) != 40


def test_routes_that_send_their_own_files_are_not_missing_from_each_others(desk, january):
    for name in "ab":
        desk.ingest(january[january["unique_id"] == name])
    assert desk.ingest(tonight(a=1000)).warnings == ()


def test_own_expectations_reject_warn_or_refuse(desk, january):
    def wish(name, on_failure="reject", **kwargs):
        return {"name": f"expect_column_{name}", "kwargs": kwargs, "on_failure": on_failure}

    ceiling = wish("values_to_be_between", column="y", max_value=4000)
    with pytest.raises(PaxcastError, match="expect_column_values_to_be_between"):
        desk.ingest(january, expectations=[ceiling | {"on_failure": "refuse"}])
    with pytest.raises(PaxcastError, match="no expectation 'expect_column_nothing'"):
        desk.ingest(january, expectations=[wish("nothing")])
    with pytest.raises(PaxcastError, match="kwargs"):
        desk.ingest(january, expectations=[wish("values_to_be_between", column="y", most=1)])
    wishes = [
        ceiling,
        wish("values_to_match_regex", column="unique_id", regex="[a-c]"),
        wish("values_to_be_between", column="ds", min_value="2024-01-02"),
        wish("mean_to_be_between", column="y", max_value=1),
    ]
    receipt = desk.ingest(january, expectations=wishes)
    assert (receipt.series, receipt.rejected) == (3, 31)
    assert [warning.check for warning in receipt.warnings] == ["expectation"]
    assert desk.ingest(january, expectations=wishes).duplicate


def test_odd_ids_stay_text_in_the_store_and_the_data_docs(desk, monkeypatch):
    names = ["=1+1", "<b>x</b>", "../x", "O'Hare", "臺北", "NA", "$dataset", "001"]
    file = desk.store.home / "<i>.csv"
    monkeypatch.setattr(suites, "_KEPT_RESULTS", 2)
    for day in ("2024-01-01", "2024-01-02"):
        rows = "".join(f"{name},{day},1,1\n" for name in names)
        file.write_text(f"unique_id,ds,y,<b>x</b>\n{rows}a,{day},<b>x</b>\n", encoding="utf-8")
        index = ingest(desk.store, "main", "demand", file, InputSettings(known="<b>x</b>")).data_docs
    assert desk.panel().ids.tolist() == sorted(names)
    assert len(list(index.parent.glob("validations/**/*.html"))) == 2
    pages = "".join(page.read_text(encoding="utf-8") for page in index.parent.rglob("*.html"))
    assert "is not a number" in pages
    assert "<b>x</b>" not in pages


@pytest.mark.parametrize("limit", ["FILE_BYTES", "SERIES"])
def test_limits(desk, january, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(PaxcastError, match="limit of 3"):
        desk.ingest(january.to_csv(index=False))


def test_a_missing_file_is_a_plain_error(desk):
    with pytest.raises(PaxcastError, match="cannot be opened"):
        desk.ingest(desk.store.home / "absent.csv")


def test_datasets_do_not_mix(desk, january):
    desk.ingest(january)
    assert not ingest(desk.store, "other", "demand", january, InputSettings()).duplicate
    assert desk.query("SELECT count(*) FROM actuals GROUP BY dataset") == [(len(january),)] * 2
