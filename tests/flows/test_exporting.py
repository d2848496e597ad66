from datetime import timedelta

import openpyxl
import pandas as pd
import pytest

from paxcast import PaxcastError
from paxcast.data.store.database import Store
from paxcast.flows.results import writers
from paxcast.flows.workspace.export import TABLES
from tests.flows.operating import COLLAPSE, FIRST, LAST, NAMES, configure, fleet


def published(workspace):
    return sorted(file.stem for file in (workspace.folder / "forecasts" / "demand").iterdir())


@pytest.mark.parametrize("table", [table for table in TABLES if table != "pace"])
def test_every_table_exports_even_when_empty(done, tmp_path, table):
    rows = done.export(table, tmp_path / "out.parquet")
    done.export(table, tmp_path / "out.csv")
    assert len(pd.read_parquet(tmp_path / "out.parquet")) == len(pd.read_csv(tmp_path / "out.csv")) == rows


def test_there_is_no_pace_without_bookings(done):
    with pytest.raises(PaxcastError, match="needs booking records"):
        done.table("pace")


def test_forecasts_are_chosen_by_cutoff_and_series_with_further_quantiles(done):
    chosen = done.table("forecasts", FIRST, ["O'Hare"], quantiles=[0.01, 0.5, 0.975])
    assert chosen["ds"].tolist() == list(pd.date_range(FIRST + timedelta(1), periods=7))
    assert ((chosen["q01"] <= chosen["q05"]) & (chosen["q95"] <= chosen["q97.5"])).all()
    errors = done.table("predicted_errors", "latest", "O'Hare")
    assert set(zip(errors["unique_id"], errors["cutoff"].dt.date, strict=True)) == {("O'Hare", LAST)}


def groups(**members):
    rows = [(series, group) for group, names in members.items() for series in names]
    return pd.DataFrame(rows, columns=["unique_id", "group"])


def test_a_nights_totals_come_from_its_paths_and_outlast_later_nights_and_corrections(eve, after):
    cutoff = COLLAPSE - timedelta(1)
    after.ingest(fleet().query("ds == @pd.Timestamp(@cutoff)").assign(y=1.0), accept=True)
    totals = after.table("totals", cutoff, period=["day", "week"])
    assert totals.equals(eve.table("totals", "latest", period=["day", "week"]))
    week = totals.query("level == 'all' and period == 'week'").iloc[0]
    assert week["so_far"] == fleet().query("@week.start <= ds <= @week.cutoff")["y"].sum() > 0
    paths = eve.table("paths").query("ds <= @week.end").groupby("path")["y"].sum()
    assert paths.quantile(0.95, "higher") + week["so_far"] == pytest.approx(week["q95"], rel=1e-5)


def test_a_file_restates_the_groups_that_it_names(after):
    receipt = after.ingest(groups(north=["O'Hare", "臺北"], south=["=1+1"], west=["../x"])).receipts[0]
    assert receipt.content == "groups"
    told = after.ingest(groups(north=["O'Hare", "../x", "Atlantis"], west=[None])).receipts[0].summary()
    assert "2 groups" in told and "no actuals of 'Atlantis'" in told
    means = after.table("totals", "latest", period="week").set_index("unique_id")["mean"]
    assert means.index[:3].tolist() == ["all", "north", "south"] and len(means) == 3 + len(NAMES)
    assert means["north"] == pytest.approx(means["O'Hare"] + means["../x"])


def test_totals_are_scored_as_issued(done):
    scores = done.table("total_scores", FIRST, "all", period="week").iloc[0]
    assert scores["y"] == fleet().query("@scores.start <= ds <= @scores.end")["y"].sum()
    assert scores["q95"] == done.table("totals", FIRST, "all", period="week")["q95"].item()
    assert done.table("total_scores", "latest").empty


def test_ids_stay_text_in_spreadsheets(done, tmp_path):
    for name in ("out.csv", "out.xlsx"):
        done.export("forecasts", tmp_path / name, "latest")
    assert set(pd.read_csv(tmp_path / "out.csv")["unique_id"]) == {"'=1+1", *NAMES[1:]}
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"][1:]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in NAMES}


@pytest.mark.parametrize(
    ("table", "file", "choice", "message"),
    [
        ("forcasts", "a.csv", {}, "Choose from forecasts"),
        ("forecasts", "a.txt", {}, r"\.parquet, \.csv or \.xlsx"),
        ("forecasts", "a.csv", {"cutoff": "2001-01-01"}, f"Choose from {FIRST} to {LAST}"),
        ("forecasts", "a.csv", {"cutoff": "1/2/2025"}, "year-month-day"),
        ("forecasts", "a.csv", {"series": "Atlantis"}, "no forecast of 'Atlantis'"),
        ("forecasts", "a.csv", {"quantiles": [95]}, "between 0 and 1"),
        ("totals", "a.csv", {"period": "decade"}, "Choose from day, week, month"),
        ("totals", "a.csv", {"series": "Atlantis"}, "no forecast of 'Atlantis'"),
        ("totals", "a.csv", {"over": float("nan")}, "takes a number"),
        ("forecasts", "a.csv", {"period": "week"}, "is for totals"),
        ("paths", "a.csv", {"paths": 0}, "from 2 to"),
        ("actuals", "a.csv", {"cutoff": LAST}, "no column cutoff"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(done, tmp_path, table, file, choice, message):
    with pytest.raises(PaxcastError, match=message):
        done.export(table, tmp_path / file, **choice)
    assert not list(tmp_path.iterdir())


def test_an_export_that_fails_lets_go_of_the_database(done, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_SHEET_ROWS", 5)
    # A notebook keeps the last traceback, as `raised` does here.
    with pytest.raises(PaxcastError) as raised:
        done.export("actuals", tmp_path / "a.xlsx")
    with Store(done.folder, patience=0).transaction():
        assert raised.match("at most 5 rows")


def test_retention_prunes_published_files_and_export_still_has_every_night(before, done):
    configure(before, "[retention]\npublished_nights = 2\nreports = 1")
    before.run(COLLAPSE)
    assert published(before) == [str(COLLAPSE - timedelta(1)), str(COLLAPSE)]
    assert [page.stem for page in (before.folder / "reports" / "demand").iterdir()] == [str(COLLAPSE)]
    configure(before, "[retention]\npublished_megabytes = 0")
    before.run()
    assert published(before) == [str(LAST)]
    assert before.table("forecasts").equals(done.table("forecasts"))


def test_any_series_is_drawn_on_request(done, tmp_path):
    assert done.report("臺北", tmp_path / "page.html").stat().st_size
    with pytest.raises(PaxcastError, match="Atlantis"):
        done.report("Atlantis", tmp_path / "page.html")


def test_a_file_of_groups_is_told_from_daily_values_that_have_a_group(after):
    days = fleet().tail(3).assign(group="north")
    assert after.ingest(days).receipts[0].content == "daily"
    assert "Not used: 'seats'" in after.ingest(groups(north=["臺北"]).assign(seats=3)).receipts[0].summary()
    with pytest.raises(PaxcastError, match="use the columns unique_id and group"):
        after.ingest(pd.DataFrame({"unique_id": ["臺北"], "line": ["west"], "region": ["north"]}))
