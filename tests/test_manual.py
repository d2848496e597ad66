"""The manual's commands run and print what it shows, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.testing import CliRunner

from paxcast.cli.main import app

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", CHECKOUT / "CHANGELOG.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
# The default pool and a Prefect server would take minutes, and other tests cover both.
LIGHT = 'forecast.pool = ["smooth_medium", "{}"]\n[server]\nrecord_runs = false\n'


def blocks(page, language):
    """Return the code blocks of a page, or of one section if it is named after a #."""
    page, _, title = page.partition("#")
    text = (CHECKOUT / "docs" / page).read_text(encoding="utf-8")
    text = text.split(f"\n## {title}")[1].split("\n## ")[0] if title else text
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def without_figures(text):
    """They move with the simulator's draws and the models' tuning."""
    return re.sub(r"\d[\d,]*", "0", text)


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Type a page's commands, and check that what it quotes is printed."""
    for name in [name for name in os.environ if name.startswith(("PAXCAST_", "PREFECT_", "MLFLOW_TRACKING"))]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(CHECKOUT)

    def run(program, *words):
        if program == "paxcast":
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            if words[0] == "init":
                with Path("paxcast.toml").open("a") as settings:
                    settings.write(LIGHT.format("pickup" if "bookings" in words else "seasonal_naive"))
            return result.output
        if program == "python":
            script, *rest = (words[1].replace(".", "/") + ".py", *words[2:]) if words[0] == "-m" else words
            monkeypatch.setattr(sys, "argv", [script, *rest])
            runpy.run_path(script, run_name="__main__")
        else:
            {"cd": monkeypatch.chdir, "cp": shutil.copy}[program](*words)
        return capsys.readouterr().out

    def read(page):
        lines = "".join(blocks(page, "sh")).splitlines()
        said = "".join(
            run(*(word.replace("~", str(tmp_path)) for word in shlex.split(line))) for line in lines
        )
        for line in "".join(blocks(page, "text")).splitlines():
            assert without_figures(line) in without_figures(said)
        return said

    return read


def test_the_tutorial_the_alarm_page_and_the_scoring_of_a_replay(follow, monkeypatch):
    follow("guide/tutorial.md")
    assert len(pd.read_excel("forecasts.xlsx")) == 3 * 14
    assert "all" in set(pd.read_excel("weeks.xlsx")["level"])
    assert Path("replay/report.html").exists()

    follow("guide/an-alarm-fired.md")
    assert "drift" in set(pd.read_csv("alarms.csv")["kind"])
    assert "recalibrate" in set(pd.read_csv("actions.csv")["action"])

    monkeypatch.chdir(CHECKOUT)
    scores = dict(re.findall(r"^(\w+) +([\d.]+)$", follow("benchmarks.md#Scoring"), re.MULTILINE))
    assert int(scores["rows"]) == 3 * 14 * 14
    assert float(scores["relative_mae"]) < 1


@pytest.mark.slow
def test_the_walk_through_for_bookings(follow):
    follow("guide/bookings.md")
    forecasts = pd.read_excel("forecasts.xlsx")
    assert set(forecasts["cutoff"]) == {pd.Timestamp("2025-09-20")}
    assert forecasts["p_over_capacity"].between(0, 1).all()


@pytest.mark.slow
def test_the_walk_through_for_a_hotel(follow):
    follow("guide/hotel.md")
    house = pd.read_excel("months.xlsx").query("level == 'all'")
    assert house["occupancy"].between(0.7, 1).all() and house["rate"].between(120, 145).all()
    row = pd.read_excel("pace.xlsx").set_index(["unique_id", "ds"]).loc["Corporate", "2025-05-02"]
    assert row.iloc[1:].tolist() == [12, 7, 8, 8]


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(CHECKOUT).as_posix())
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
