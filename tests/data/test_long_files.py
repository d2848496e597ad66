"""A file that is read, checked and stored in parts gives what it would give whole."""

import gzip
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

from paxcast.data import limits
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.ingestion import take_in
from paxcast.data.long_tables import codes_used, unique
from paxcast.data.progress import watched_by
from paxcast.data.reading import contents
from paxcast.data.reading.batch import read_batch
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import scratch_database
from tests.data.reading.test_batch import written

DAY, FIRST = pd.Timedelta(days=1), pd.Timestamp("2022-01-01")


def shorten_the_parts(monkeypatch):
    monkeypatch.setattr(limits, "PART_ROWS", 200)
    monkeypatch.setattr(contents, "BLOCK_BYTES", 64)


@pytest.mark.parametrize("late", [0, 2, -1])
def test_a_code_that_comes_only_after_the_first_part_is_not_missed(monkeypatch, late):
    shorten_the_parts(monkeypatch)
    column = pd.Categorical.from_codes([1, 0] * 300 + [late], [*"abc"][: max(late + 1, 2)])
    assert codes_used(column).tolist() == [*dict.fromkeys([1, 0, late])]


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


def outcome(folder, kind, files):
    with scratch_database() as db:
        receipts = []
        for content in files:
            (folder / "file").write_bytes(content)
            receipts.append(
                take_in(lambda: nullcontext(db), "main", kind, folder / "file", InputSettings())[0]
            )
        tables = ("actuals_versions", "bookings_versions", "rejected")
        return receipts, [db.execute(f"FROM {table} ORDER BY ALL").fetchall() for table in tables]


@pytest.mark.parametrize(
    ("kind", "make", "shifts"), [("demand", daily, (0, 100)), ("bookings", bookings, (0, 40, 200))]
)
def test_parts_change_nothing(tmp_path, monkeypatch, kind, make, shifts):
    files, steps = [make(shift) for shift in shifts], []
    whole = outcome(tmp_path, kind, files)
    assert whole[0][1].corrected and whole[0][1].rejected
    shorten_the_parts(monkeypatch)
    with watched_by(lambda *step: steps.append(step)):
        assert outcome(tmp_path, kind, files) == whole
    assert {"Rows checked", "Rows stored"} <= {title for title, done, total in steps if 0 < done < total}


def test_a_file_that_goes_series_by_series_is_corrected_in_every_part(tmp_path, monkeypatch):
    days = np.tile(FIRST + np.arange(300) * DAY, 6)
    rows = pd.DataFrame({"unique_id": np.repeat([*"abcdef"], 300), "ds": days, "y": np.arange(1800)})
    resent = rows[(rows["unique_id"] == "c") | (rows.index % 10 == 5)].assign(y=7777)
    earlier = rows[rows["ds"].dt.day <= 2]
    shorten_the_parts(monkeypatch)
    files = [each.to_csv(index=False).encode() for each in (earlier, resent, rows)]
    _, (stored, *_) = outcome(tmp_path, "demand", files)
    in_force = [(name, pd.Timestamp(day), y) for _, name, day, y, _, replaced in stored if replaced is None]
    assert in_force == list(rows.itertuples(index=False, name=None))


def test_a_fault_is_placed_by_its_line_in_the_whole_file(monkeypatch):
    shorten_the_parts(monkeypatch)
    good = b"route,ds,y\n" + b"a,2024-03-13,1\n" * 50
    with pytest.raises(PaxcastError, match="quote opened on line 52"):
        read_batch(good + b'a,2024-03-14,"2\n', "demand", InputSettings(), [])
    with pytest.raises(PaxcastError, match="Line 52 is not valid cp1252"):
        read_batch(good + b"\x81,2024-03-14,2\n", "demand", InputSettings(encoding="cp1252"), [])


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
    rows = read_batch(fares.to_csv(index=False).encode(), "price", InputSettings(), []).rows
    assert rows["y"].equals(fares["y"])


def test_a_table_of_hundreds_of_columns():
    days = pd.date_range("2024-03-13", periods=3, name="date")
    table = pd.DataFrame(np.arange(900).reshape(3, 300), days).add_prefix("s")
    for content in (
        table.to_csv().replace("\n2024-03-14", "\n\n2024-03-14").encode(),
        written(table.to_parquet),
    ):
        rows = read_batch(content, "demand", InputSettings(), []).rows
        assert (
            rows.pivot(index="ds", columns="unique_id", values="y")[table.columns].to_numpy() == table
        ).all(axis=None)


def test_the_distinct_values_of_long_runs_keep_their_order_and_leave_out_gaps(monkeypatch):
    shorten_the_parts(monkeypatch)
    column = pd.Series(np.repeat(["c", None, "a", "c", "b"], 200))
    assert unique(column) == unique(column.astype(pd.CategoricalDtype([*"abcd"]))) == [*"cab"]
