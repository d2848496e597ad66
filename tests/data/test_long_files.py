"""A file that is recognised from a sample, and parsed in chunks, gives what it would give whole."""

import gzip
import tempfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from paxcast.data.errors import PaxcastError
from paxcast.data.ingest import screening
from paxcast.data.ingest.ingestion import take_in
from paxcast.data.progress import watched_by
from paxcast.data.reading import files, staging
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import scratch_database
from paxcast.data.store.schema import VERSIONED
from tests.data.reading.test_batch import batch_of, written

DAY, FIRST = pd.Timedelta(days=1), pd.Timestamp("2022-01-01")


def shorten_the_parts(monkeypatch):
    monkeypatch.setattr(staging, "CHUNK_CELLS", 600)
    monkeypatch.setattr(screening, "SAMPLE_ROWS", 10)
    monkeypatch.setattr(files, "BLOCK_BYTES", 64)


def daily(start):
    rng, days = np.random.default_rng(start), FIRST + np.arange(start, start + 150) * DAY
    rows = pd.DataFrame({"route": np.repeat([*"abcdéf"], 150), "date": np.tile(days, 6)})
    rows["pax"] = rng.poisson(2, len(rows))
    odd = [rows.sample(4, random_state=at).assign(pax=cell) for at, cell in enumerate((2, -4, "x1", ""))]
    lines = pd.concat([rows, *odd]).sample(frac=1, random_state=0).to_csv(index=False).splitlines()
    lines[500:500] = ["a,2022-01-09,1,234", "", lines[0], "b,1900-01-01,3"]
    return gzip.compress("\n".join([*lines, "Total,,9\n"]).encode("utf-16"))


def bookings(moved):
    rng = np.random.default_rng(0)
    travel = FIRST + rng.integers(90, size=900) * DAY
    rows = pd.DataFrame({"booking_id": [f"B{at}" for at in range(900)], "ds": travel})
    rows["booked_on"] = travel - rng.integers(-1, 30, size=900) * DAY
    rows.loc[[5, 6, 800], "booking_id"] = [" B5 ", "n/a", '="007"']
    rows.loc[::7, "ds"] += moved * DAY
    return written(pd.concat([rows, rows[100:105]])[:: 7 if moved > 99 else 1].to_parquet, index=False)


def outcome(folder, kind, files, **settings):
    """Return the receipts, and the rows of each table that has any."""
    with scratch_database() as db:
        receipts, file = [], folder / "file"
        for content in files:
            file.write_bytes(content.encode() if isinstance(content, str) else content)
            receipts.append(
                take_in(lambda: nullcontext(db), "main", kind, file, InputSettings(**settings), accept=True)[
                    0
                ]
            )
        tables = ("rejected", *(f"{name}_versions" for name in VERSIONED))
        stored = {table: db.execute(f"FROM {table} ORDER BY ALL").fetchall() for table in tables}
        return receipts, {table: rows for table, rows in stored.items() if rows}


@pytest.fixture
def in_parts(tmp_path, monkeypatch):
    """Ingest files whole and then in chunks, and return the outcome if it is the same."""

    def compare(kind, *files, **settings):
        whole = outcome(tmp_path, kind, files, **settings)
        shorten_the_parts(monkeypatch)
        assert outcome(tmp_path, kind, files, **settings) == whole
        return whole

    return compare


@pytest.mark.parametrize(
    ("kind", "make", "shifts"), [("demand", daily, (0, 100)), ("bookings", bookings, (0, 40, 200))]
)
def test_parts_change_nothing(in_parts, kind, make, shifts):
    steps = []
    with watched_by(lambda *step: steps.append(step)):
        receipts, _ = in_parts(kind, *map(make, shifts))
    assert receipts[1].corrected and receipts[1].rejected
    assert any(0 < done < total for _, done, total in steps) or kind == "demand"
    assert {"Rows understood", "Rows checked", "Rows stored"} <= {title for title, _, _ in steps}


def fleet(series=6, days=150, **columns):
    """Rows series by series, so that each day is in every chunk."""
    dates = np.tile(FIRST + np.arange(days) * DAY, series)
    rows = pd.DataFrame({"route": np.repeat([f"r{at}" for at in range(series)], days), "date": dates})
    return rows.assign(**({"pax": np.arange(len(rows)) * 37 % 97} | columns))


def test_the_last_rows_settle_how_the_first_are_read(in_parts):
    rows = fleet(80, 12, pax="1.234")
    rows.loc[959, ["date", "pax"]] = FIRST + 20 * DAY, "2,5"
    [receipt], stored = in_parts(
        "price", rows.to_csv(index=False, sep=";", date_format="%m/%d/%Y"), value=["pax"]
    )
    assert (receipt.date_order, receipt.last - receipt.first) == ("mdy", 20)
    assert {row[3] for row in stored["actuals_versions"]} == {1234, 2.5}


def test_an_id_of_two_columns_is_found_although_the_sample_needs_only_one(in_parts):
    rows = pd.concat([fleet(4).assign(cabin=cabin) for cabin in ("economy", "business")])
    [receipt], _ = in_parts("demand", rows.rename(columns={"cabin": "line"}).to_csv(index=False))
    assert (receipt.series, receipt.rejected) == (8, 0)


def test_notes_and_short_rows_count_alike_wherever_a_chunk_ends(in_parts):
    lines = fleet().to_csv(index=False).splitlines()
    lines[100:700:3] = [line.rpartition(",")[0] for line in lines[100:700:3]]
    lines += [f"Note {at},," for at in range(600)]
    [receipt], _ = in_parts("demand", "\n".join([*lines, ""]))
    assert receipt.notices == ("Skipped 600 rows of totals or notes.", "200 rows had no value.")


def test_a_grand_total_is_known_by_the_sum_of_all_rows(in_parts):
    text = fleet().to_csv(index=False) + f"network,2022-05-30,{fleet()['pax'].sum()}\n"
    [receipt], _ = in_parts("demand", text)
    assert (receipt.series, receipt.notices) == (6, ("Skipped 1 row of totals or notes.",))


def test_titles_and_dittos_reach_beyond_the_sample(in_parts):
    sections = [
        f"{name},\n" + rows[["date", "pax"]].to_csv(index=False, header=False)
        for name, rows in fleet().groupby("route")
    ]
    dittos = fleet().assign(route=lambda rows: rows["route"].mask(rows["route"].duplicated()), pax=5)
    receipts, _ = in_parts("demand", "date,pax\n" + "".join(sections), dittos.to_csv(index=False))
    assert [(receipt.series, receipt.rows) for receipt in receipts] == [(6, 900)] * 2


def test_timestamps_with_capacities_and_known_columns(in_parts):
    days = fleet(3, 100, capacity=120, promo=lambda rows: rows.index % 2)
    rows = pd.concat([days.assign(date=days["date"] + hour * DAY / 24) for hour in (8, 12, 17)])
    files = [each.to_csv(index=False) for each in (pd.concat([rows, rows[:7]]), rows[::2].assign(pax=1))]
    receipts, stored = in_parts("demand", *files, known=["promo"])
    assert "Counted 7 repeated rows once; to add them up, use --repeats sum." in receipts[0].notices
    assert ("main", "r0", 360, 1) in [row[:4] for row in stored["capacities_versions"]]
    assert len(stored["known_ahead_versions"]) == 300 and receipts[1].corrected


def test_days_far_apart_in_a_file_are_added_up(in_parts):
    [receipt], stored = in_parts(
        "demand", pd.concat([fleet(3, pax=2)] * 3).to_csv(index=False), repeats="sum"
    )
    assert receipt.notices == ("Took the sum of 1,350 rows sharing a day.",)
    assert [row[3] for row in stored["actuals_versions"]] == [6] * 450


def test_a_column_for_each_series_or_each_day(in_parts):
    wide = fleet(8, 210).pivot(index="date", columns="route", values="pax")
    across = wide.T.rename(columns=lambda day: str(day.date())) + 1
    receipts, _ = in_parts("demand", written(wide.to_parquet), written(across.to_parquet))
    assert [(receipt.rows, receipt.corrected) for receipt in receipts] == [(1680, 0), (1680, 1680)]


def test_a_key_that_comes_late_in_json_lines(in_parts):
    rows = fleet().astype({"date": str})
    parts = (rows[:800], rows[800:].assign(capacity=99))
    _, stored = in_parts("demand", "\n".join(part.to_json(orient="records", lines=True) for part in parts))
    assert (len(stored["actuals_versions"]), len(stored["daily_capacities_versions"])) == (900, 100)


def test_statuses_lead_times_and_ticket_numbers(in_parts):
    rows = fleet(pax=2, lead_time=lambda rows: np.where(rows.index < 800, 0, -3), status="OK")
    rows = rows.assign(ticket_number=[f"T{at}" for at in range(900)])
    rows.loc[[3, 500, 890], "status"] = "cancelled", "cancelled", "waitlist"
    [receipt], stored = in_parts(
        "bookings", pd.concat([rows, rows[:2]]).to_csv(index=False), travelled_statuses="waitlist"
    )
    said = " ".join(receipt.notices)
    assert all(words in said for words in ("2 bookings did not", "Counted 2 repeated rows"))
    assert {(row[2] - row[3]).days for row in stored["bookings_versions"]} == {0, 3}


def test_a_booking_curve_that_reaches_the_day_only_at_its_end(in_parts):
    rows = pd.concat([fleet(2, pax=20 - lead, lead_time=lead) for lead in (7, 3, 0)])
    _, stored = in_parts("bookings", rows.rename(columns={"pax": "on_hand"}).to_csv(index=False))
    assert (len(stored["snapshots_versions"]), len(stored["actuals_versions"])) == (900, 300)


def test_forecasts_made_elsewhere(in_parts):
    rows = fleet(cutoff=FIRST - DAY, model=lambda rows: np.where(rows.index < 500, "", "ets"))
    _, stored = in_parts("demand", rows.rename(columns={"pax": "forecast"}).to_csv(index=False))
    assert {row[4] for row in stored["outside_forecasts_versions"]} == {"outside", "ets"}


def test_own_expectations_judge_the_whole_file(in_parts):
    rows = fleet(ends=lambda rows: (rows["date"] + DAY).where(rows.index != 444), booked_on=FIRST)
    rows.loc[700, "pax"] = 500
    wishes = [
        ("expect_column_values_to_be_between", {"column": "guests", "max_value": 100}, "reject"),
        ("expect_column_values_to_not_be_in_set", {"column": "unique_id", "value_set": ["r0"]}, "reject"),
        (
            "expect_column_pair_values_a_to_be_greater_than_b",
            {"column_A": "cancelled_on", "column_B": "ds"},
            "reject",
        ),
        ("expect_column_mean_to_be_between", {"column": "guests", "max_value": 40}, "warn"),
    ]
    own = [{"name": name, "kwargs": kwargs, "on_failure": action} for name, kwargs, action in wishes]
    text = rows.rename(columns={"ends": "cancelled_on"}).to_csv(index=False)
    [receipt], stored = in_parts("bookings", text, expectations=own)
    assert [row[2] for row in stored["rejected"]] == [*range(2, 152), 446, 702]
    assert [warning.check for warning in receipt.warnings] == ["expectation"]


def test_an_own_expectation_sees_the_rows_in_the_order_of_the_file(in_parts):
    rows = fleet().sort_values("date", kind="stable", ignore_index=True).assign(pax=np.arange(900))
    rows.loc[[100, 150], "date"] = rows.loc[[150, 100], "date"].to_numpy() + 200 * DAY
    own = [
        {"name": "expect_column_values_to_be_increasing", "kwargs": {"column": "y"}, "on_failure": "refuse"}
    ]
    [receipt], _ = in_parts("demand", rows.to_csv(index=False), expectations=own)
    assert receipt.rows == 900


def test_a_date_beyond_the_limits_hides_no_other_fault(in_parts):
    rows = fleet(booked_on=FIRST).astype(str)
    rows.loc[[10, 20], ["date", "booked_on"]] = [["2300-01-01", "2400-01-01"], ["2022-03-01", "2022-03-02"]]
    _, stored = in_parts("bookings", rows.to_csv(index=False))
    assert [row[2] for row in stored["rejected"]] == [12, 22]


def test_a_full_disk_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    content, usual = gzip.compress(b"a,2024-03-13,1\n" * 900), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, usual[1]))
    try:
        with pytest.raises(OSError, match="too large") as raised:
            batch_of(content)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert raised.value.filename == str(tmp_path)


def test_a_file_that_goes_series_by_series_is_corrected_in_every_part(tmp_path, monkeypatch):
    days = np.tile(FIRST + np.arange(300) * DAY, 6)
    rows = pd.DataFrame({"unique_id": np.repeat([*"abcdef"], 300), "ds": days, "y": np.arange(1800)})
    resent = rows[(rows["unique_id"] == "c") | (rows.index % 10 == 5)].assign(y=7777)
    earlier = rows[rows["ds"].dt.day <= 2]
    shorten_the_parts(monkeypatch)
    files = [each.to_csv(index=False).encode() for each in (earlier, resent, rows)]
    stored = outcome(tmp_path, "demand", files)[1]["actuals_versions"]
    in_force = [(name, pd.Timestamp(day), y) for _, name, day, y, _, replaced in stored if replaced is None]
    assert in_force == list(rows.itertuples(index=False, name=None))


def test_a_fault_is_placed_by_its_line_in_the_whole_file(monkeypatch):
    shorten_the_parts(monkeypatch)
    good = b"route,ds,y\n" + b"a,2024-03-13,1\n" * 50
    with pytest.raises(PaxcastError, match="quote opened on line 52"):
        batch_of(good + b'a,2024-03-14,"2\n')
    with pytest.raises(PaxcastError, match="Line 52 is not valid cp1252"):
        batch_of(good + b"\x81,2024-03-14,2\n", encoding="cp1252")


def test_a_file_that_grows_while_it_is_read_is_refused(desk, january, monkeypatch):
    shorten_the_parts(monkeypatch)

    def grow(*_):
        with (desk.store.home / "file1.csv").open("a") as file:
            file.write("a,2024-02-01,1\n")

    with watched_by(grow), pytest.raises(PaxcastError, match="changed while it was being read"):
        desk.ingest(january.to_csv(index=False))
    assert not desk.actuals()


def test_fractions_that_all_differ(monkeypatch):
    shorten_the_parts(monkeypatch)
    fares = pd.DataFrame({"ds": FIRST + np.arange(900) * DAY, "y": np.random.default_rng(0).random(900) * 99})
    fares.loc[[3, 700], "y"] = [1.234, np.nan]
    rows = batch_of(fares.to_csv(index=False), "price").rows.whole()
    assert rows["y"].equals(fares["y"])


def test_a_table_of_hundreds_of_columns():
    days = pd.date_range("2024-03-13", periods=3, name="date")
    table = pd.DataFrame(np.arange(900).reshape(3, 300), days).add_prefix("s")
    for content in (
        table.to_csv().replace("\n2024-03-14", "\n\n2024-03-14").encode(),
        written(table.to_parquet),
    ):
        rows = batch_of(content).rows.whole()
        assert (
            rows.pivot(index="ds", columns="unique_id", values="y")[table.columns].to_numpy() == table
        ).all(axis=None)


def test_a_file_is_staged_under_a_limit_on_memory_and_leaves_no_table_behind(desk, january):
    setting, seen = "SELECT current_setting('memory_limit')", set()
    with desk.store.transaction() as db:
        usual = db.execute(setting).fetchall()[0]
        with watched_by(lambda *_: seen.add(db.execute(setting).fetchall()[0])):
            desk.ingest(january)
        assert seen and usual not in seen
        assert db.execute(setting).fetchall()[0] not in seen
        assert not db.execute("FROM duckdb_tables() WHERE temporary").fetchall()
