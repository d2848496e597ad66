import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from paxcast.cli.main import main
from paxcast.data.simulator import simulated_fleet
from tests.cli.installing import CHECKOUT, command_of, install
from tests.flows.operating import COMMAND, without_progress


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    theirs = ("PAXCAST_", "PREFECT_", "MLFLOW_TRACKING")
    for name in [name for name in os.environ if name.startswith(theirs)]:
        monkeypatch.delenv(name)


@pytest.fixture
def paxcast(monkeypatch, capsys):
    """Run the command in this process; return its exit code and what it printed."""
    monkeypatch.setattr("paxcast.cli.main._set_up_process", lambda verbose: None)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["paxcast", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, "".join(capsys.readouterr())

    return run


def set_up(dataset_settings=""):
    """Spare the commands the start of a Prefect server, which the demo's test covers."""
    with Path("paxcast.toml").open("a") as settings:
        settings.write(f"{dataset_settings}\n[server]\nrecord_runs = false\n")


@pytest.mark.slow
def test_nightly_runs_on_real_data_equal_a_replay_that_never_saw_the_future(paxcast, shared):
    ferry = shared / "data" / "demand" / "toronto_ferry.csv"
    assert paxcast("init --horizon 14")[0] == paxcast("ingest", ferry)[0] == 0
    set_up()
    assert paxcast("run --as-of 2019-06-01")[0] == 0
    assert "7 nights, 2019-06-02 to 2019-06-08" in paxcast("run --as-of 2019-06-08")[1]
    assert "224 rows" in paxcast("export forecasts --out nightly.parquet")[1]
    status = json.loads(paxcast("status --json")[1])
    assert status["datasets"]["demand"]["cutoff"] == "2019-06-08"
    assert status["datasets"]["demand"]["stale"] and not status["ok"]
    assert re.search(r"2019-06-08, 2 series.*\n.*Out of date.*catches up", paxcast("status")[1])

    pd.read_csv(ferry).query("ds <= '2019-06-08'").to_csv("cut.csv", index=False)
    assert paxcast("replay cut.csv --horizon 14 --start 2019-06-01 --end 2019-06-08 --out replay")[0] == 0
    assert {"alarms.parquet", "actions.parquet", "report.html"} < {
        file.name for file in Path("replay").iterdir()
    }
    replayed, nightly = pd.read_parquet("replay/forecasts.parquet"), pd.read_parquet("nightly.parquet")
    pd.testing.assert_frame_equal(replayed, nightly, check_exact=True)


def test_the_commands_in_the_manual_run(paxcast):
    history = simulated_fleet(series=2, days=150, seed=0).set_axis(["Route", "Date", "Passengers"], axis=1)
    history.replace({"sim-00000": "Dover", "sim-00001": "Hull"}).to_csv("passengers.csv", index=False)
    # The other pages need files of their own, and tests/test_manual.py follows those.
    names = ("every-night", "models", "report", "totals", "when-a-night-fails")
    files = ["README.md", *map("docs/guide/{}.md".format, names)]
    pages = "".join((CHECKOUT / file).read_text() for file in files)
    blocks = "".join(re.findall(r"```sh\n(.*?)```", pages, re.DOTALL))
    # `serve`, `demo` and `replay` have tests of their own.
    lines = re.findall(r"^paxcast (?!serve|demo|replay)([^#\n]*)", blocks, re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        assert paxcast(line)[0] == 0, line
        if line.startswith("init"):
            set_up("forecast.pool = ['ses', 'seasonal_naive', 'smooth_slow']")


def test_replay_takes_reading_options_settings_and_policies_to_compare(paxcast):
    days = pd.date_range("2024-01-01", periods=90)
    pd.DataFrame({"when": days.strftime("%d/%m/%Y"), "a": 50 + days.day, "b": 9}).to_csv("w.csv", index=False)
    Path("more.toml").write_text("horizon = 5\nforecast.pool = ['seasonal_naive']")
    code, said = paxcast(
        "replay w.csv --start 2024-03-20 --end 2024-03-22 --out out --config more.toml --horizon 3 "
        "--policy never --compare weekly --date when --date-order dmy --value a --value b"
    )
    assert code == 0
    assert "never: CRPS" in said
    assert "weekly: CRPS" in said
    assert len(pd.read_parquet("out/forecasts.parquet")) == 2 * 3 * 3


def test_one_bad_file_fails_the_command_and_the_others_go_in(paxcast):
    paxcast("init --home here")
    Path("good.csv").write_text("unique_id,ds,y\n[red]a,2024-01-01,1\n[red]a,2024-01-02,2\n")
    code, said = paxcast("ingest absent.csv good.csv --home here")
    assert code == 1
    assert "absent.csv was refused" in said
    assert "2 rows" in paxcast("export actuals --out a.csv --home here --series [red]a")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("status --home nowhere", "Run `paxcast init`"),
        ("init", "already has a dataset"),
        ("init --kind fares --dataset x", "'demand', 'price' or 'bookings'"),
        ("init --country XX --dataset x", "country"),
        ("run", "has no actuals yet"),
        ("run --as-of yesterday", "year-month-day"),
        ("run --dataset fares", "Choose from demand"),
        ("retrain", "Run `paxcast run` first"),
        ("rollback", "Run `paxcast run` first"),
        ("report", "Run `paxcast run` first"),
        ("export forecasts --out a.csv", "Run `paxcast run` first"),
        ("ingest a.csv --date-order ydm", "'dmy', 'mdy' or 'ymd'"),
        ("replay a.csv --start 2024-01-01 --end 2024-01-02 --out o --policy daily", "'on-alarm', 'never'"),
        ("restore a.zip --home new", "no file a.zip"),
        ("demo --home .", "is in use"),
    ],
)
def test_a_mistake_gets_its_cause_and_no_traceback(paxcast, line, message):
    paxcast("init")
    set_up()
    code, said = paxcast(line)
    assert code == 1
    assert message in said
    assert "Unexpected" not in said


@pytest.mark.parametrize("command", ["", "ingest", "status"])
def test_help_shows_no_flag_as_taking_a_value(paxcast, command):
    code, said = paxcast(f"{command} --help")
    assert code == 0 and "--verbose" in said and "bool" not in said


@pytest.mark.parametrize("command", ["--help", "status"])
def test_help_and_status_import_nothing_slow(paxcast, command):
    paxcast("init --country GB")
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", COMMAND, command], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in ran.stderr.splitlines()}
    assert ran.returncode == 0
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pyarrow", "numba", "prefect", "mlflow", "great_expectations"}


@pytest.mark.parametrize(
    ("kind", "file", "actuals"),
    [
        ("price", "demand/city_hotel_rates.csv", "demand/city_hotel_rates.csv"),
        ("bookings", "bookings/city_hotel.csv.gz", "bookings/city_hotel_arrivals.csv"),
    ],
)
@pytest.mark.slow
def test_the_independent_scorer_accepts_a_replay(paxcast, shared, kind, file, actuals):
    line = f"replay --kind {kind} --horizon 7 --country PT --start 2017-03-01 --end 2017-03-07 --out out"
    assert paxcast(line, shared / "data" / file)[0] == 0
    scorer = [
        sys.executable,
        shared / "tools" / "score.py",
        shared / "data" / actuals,
        "out/forecasts.parquet",
    ]
    assert json.loads(subprocess.run(scorer, capture_output=True, check=True).stdout)


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    return install("wheel", tmp_path_factory.mktemp("wheel"))


def test_a_wheel_and_a_git_url_install_the_same_files_and_miss_none(from_wheel, tmp_path, require):
    """So the demo is run from the one, and `serve`, in the service's tests, from the other."""

    def contents(folder):
        files = (file for file in folder.rglob("*") if file.is_file() and "__pycache__" not in file.parts)
        return {file.relative_to(folder): file.read_bytes() for file in files}

    require(shutil.which("git"), "needs git")
    assert contents(install("git", tmp_path)) == contents(from_wheel)
    for layer in ("cli", "flows", "monitoring", "models", "data"):
        assert contents(from_wheel / layer).keys() == contents(CHECKOUT / layer).keys()


@pytest.mark.slow
def test_an_installed_copy_runs_the_demo(from_wheel, tmp_path):
    """It comes last, to find the kernels compiled."""
    env = os.environ | {"HOME": str(tmp_path / "user")}
    demo = subprocess.run([command_of(from_wheel), "demo"], capture_output=True, text=True, env=env)
    assert (demo.returncode, without_progress(demo.stderr)) == (0, "")
    for words in ("simulated", "(drift)", "went live", "Open the report", "serve --home paxcast-demo"):
        assert words in demo.stdout
    report = Path("paxcast-demo/reports/passengers-latest.html").read_text()
    assert "simulated data" in report
    assert "<h1>Demand fell" in report
    with closing(sqlite3.connect("paxcast-demo/prefect/prefect.db")) as recorded:
        query = "SELECT state_name FROM task_run WHERE name LIKE 'commit %'"
        assert recorded.execute(query).fetchall() == [("Completed",)] * (26 + 3)
    assert not (tmp_path / "user" / ".prefect").exists()


@pytest.mark.slow
def test_a_name_that_the_terminal_cannot_show_is_escaped(paxcast):
    assert paxcast("init")[0] == 0
    plain = os.environ | {"PYTHONIOENCODING": "ascii"}
    Path("rows.csv").write_text("route,date,y\nZoë,2024-03-01,1\nZoë,2024-03-02,2\n", encoding="utf-8")
    done = subprocess.run([COMMAND, "ingest", "rows.csv", "--dry-run"], env=plain, capture_output=True)
    assert done.returncode == 0 and rb"Zo\xeb" in done.stdout
