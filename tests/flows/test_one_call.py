"""`paxcast.forecast` and `paxcast forecast`."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from typer.testing import CliRunner

import paxcast
from paxcast.arguments import in_python
from paxcast.cli.main import app
from paxcast.data.simulator import simulated_fleet, simulated_operator

LIGHT = {"forecast": {"pool": ["seasonal_naive"]}, "errors": {"predictor": "recent"}}
HISTORY = simulated_fleet(2, 30, seed=1).replace({"sim-00000": "0", "sim-00001": "1"})
LAST = HISTORY["ds"].max()


def days(count):
    return pd.Timedelta(days=count)


def forecast(data, **settings):
    return paxcast.forecast(data, 3, **LIGHT | settings)


@pytest.fixture(autouse=True)
def _only_expected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", paxcast.PaxcastWarning)
        yield


@pytest.fixture(scope="module")
def expected():
    return forecast(HISTORY)


def first_night(folder, sources, **settings):
    workspace = paxcast.Workspace.create(folder, horizon=7, **settings)
    workspace.ingest(*sources)
    workspace.run()
    return workspace.table("forecasts")


def test_it_equals_a_first_night_with_a_known_column_a_plan_and_a_row_ahead_of_the_fleet(tmp_path):
    rows = simulated_fleet(3, 130, seed=2)
    rows["promotion"] = (np.random.default_rng(0).random(len(rows)) < 0.2).astype(int)
    rows["y"] *= 1 + rows["promotion"]
    cutoff = LAST - days(7)
    early = (rows["unique_id"] == "sim-00000") & (rows["ds"] == cutoff + days(1))
    rows["y"] = rows["y"].where((rows["ds"] <= cutoff) | early)
    shut = cutoff + days(3)
    plan = pd.DataFrame({"unique_id": ["sim-00001"], "start": shut, "end": shut, "plan": "closed"})
    settings = {"country": "GB", "input": {"known": ["promotion"]}}

    with pytest.warns(paxcast.PaxcastWarning, match="1 of 3 series have rows after .* `accept=True`"):
        made = paxcast.forecast(rows, 7, with_files=plan, **settings)

    pd.testing.assert_frame_equal(made, first_night(tmp_path, [rows, plan], **settings), check_exact=True)
    assert set(made["cutoff"]) == {cutoff}
    assert made[made["q95"] == 0][["unique_id", "ds"]].to_numpy().tolist() == [["sim-00001", shut]]
    promoted = made[made["q95"] > 0].merge(rows)
    lift = promoted["forecast"] / promoted.groupby("unique_id")["forecast"].transform("median")
    assert lift[promoted["promotion"] == 1].mean() > 1.4


def test_it_equals_a_first_night_from_a_live_book_of_bookings(tmp_path):
    operator = simulated_operator(days=60)
    book = operator.bookings_on(operator.last_day)
    book = book[book["unique_id"] == book["unique_id"].iloc[0]]
    settings = LIGHT | {"kind": "bookings", "forecast": {"pool": ["ses", "pickup"]}}
    made = paxcast.forecast(book, 7, **settings)
    pd.testing.assert_frame_equal(made, first_night(tmp_path, [book], **settings), check_exact=True)
    assert made["cutoff"][0] <= LAST < book["ds"].max()


FRAMES = {
    "date index": lambda rows: rows.set_index("ds").rename_axis(None),
    "period index": lambda rows: rows.set_index("ds").to_period("D").rename_axis(None),
    "time zone": lambda rows: rows.assign(ds=rows["ds"].dt.tz_localize("Europe/Madrid")),
    "categorical ids": lambda rows: rows.astype({"unique_id": pd.CategoricalDtype(["0", "1", "unused"])}),
    "integer ids": lambda rows: rows.astype({"unique_id": int}),
    "wide": lambda rows: rows.pivot(index="ds", columns="unique_id", values="y"),
    "arrow": lambda rows: pa.table(rows.astype({"unique_id": int}).assign(ds=rows["ds"].dt.date)),
    "polars": lambda rows: pytest.importorskip("polars").from_pandas(rows.astype({"unique_id": "category"})),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_kind_of_frame_gives_the_same(kind, expected):
    pd.testing.assert_frame_equal(forecast(FRAMES[kind](HISTORY)), expected)


def test_one_series_needs_no_id():
    one = HISTORY[HISTORY["unique_id"] == "0"][["ds", "y"]]
    pd.testing.assert_frame_equal(forecast(one), forecast(one.set_index("ds")["y"].rename(None)))


def test_a_known_column_may_come_in_another_frame_but_its_absence_is_not_silent():
    forecast(HISTORY, known="sailings", with_files=HISTORY[["unique_id", "ds"]].assign(sailings=2))
    with pytest.warns(paxcast.PaxcastWarning, match="no values of 'sailings'"):
        forecast(HISTORY, known="sailings")


def test_nothing_after_as_of_counts(expected):
    later = pd.concat([HISTORY, HISTORY.assign(ds=HISTORY["ds"] + days(30), y=HISTORY["y"] * 3)])
    pd.testing.assert_frame_equal(forecast(later, as_of=LAST), expected)


def test_an_error_names_the_argument_that_mends_it(expected):
    unclear = HISTORY.rename(columns={"y": "--adults"}).assign(cars=1)
    with pytest.raises(paxcast.PaxcastError, match=r"'--adults', 'cars'.* with `value="):
        forecast(unclear)
    with pytest.warns(paxcast.PaxcastWarning, match="Not used: .*'cars'.* `known=...`"):
        pd.testing.assert_frame_equal(forecast(unclear, value="--adults"), expected)
    with pytest.raises(paxcast.PaxcastError, match="is a dict, not a file's path or a frame"):
        forecast(HISTORY.to_dict())


@pytest.mark.parametrize(
    ("command", "python"),
    [
        (
            "the file's order with --date-order (setting `date_order`).",
            "the file's order with `date_order=...`.",
        ),
        ("--column booked_on='Made' or --kind price", "`columns={'booked_on': 'Made'}` or `kind='price'`"),
        ("--decimal . or --decimal , (setting `decimal`).", "`decimal='.'` or `decimal=','`."),
        ("as in --status 'OK=travelled', with", "as in `travelled_statuses=['OK']`, with"),
    ],
)
def test_options_become_arguments(command, python):
    assert in_python(command) == python


SCRIPT = """
import sys
import paxcast
from paxcast.data.simulator import simulated_fleet

history = simulated_fleet(2, 30, seed=1)
history.loc[5, "y"] = -1
made = paxcast.forecast(history, 3, forecast={"pool": ["ses"]})
print(len(made), {"prefect", "mlflow"} & set(sys.modules))
"""


def test_a_script_hears_of_rows_set_aside_and_of_nothing_else_and_no_file_is_left(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONWARNINGS": ""}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "6 set()\n"
    warning, _source_line = done.stderr.splitlines()
    assert "script.py:8: PaxcastWarning: " in warning and "(row 6: the value is negative)" in warning
    assert [file.name for file in tmp_path.iterdir()] == ["script.py"]


def test_the_command_writes_the_same_and_never_over_its_input(tmp_path, monkeypatch, expected):
    monkeypatch.chdir(tmp_path)
    HISTORY.to_csv("in.csv", index=False)
    (tmp_path / "light.toml").write_text('forecast.pool = ["seasonal_naive"]\nerrors.predictor = "recent"')
    command = ["forecast", "in.csv", "--horizon", "3", "--config", "light.toml", "--out"]
    assert "Forecasts: out.parquet" in CliRunner().invoke(app, [*command, "out.parquet"]).output
    assert pd.read_parquet("out.parquet")["q95"].tolist() == expected["q95"].tolist()
    assert "would replace in.csv" in str(CliRunner().invoke(app, [*command, "in.csv"]).exception)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in.csv", "light.toml", "out.parquet"]
