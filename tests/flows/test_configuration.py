import random
import runpy
import tomllib
from pathlib import Path

import pytest

import paxcast
from paxcast import PaxcastError
from paxcast.flows.settings.configuration import parse, read


def test_a_dataset_is_laid_over_the_shared_sections():
    text = """
        country = "GB"
        policy = { name = "weekly", trial_days = 7 }
        datasets.demand = {}
        datasets.fares = { kind = "price", policy = { name = "never" } }
    """
    demand, fares = parse(tomllib.loads(text)).datasets.values()
    assert (demand.policy.name, fares.policy.name, fares.policy.trial_days) == ("weekly", "never", 7)
    assert fares.country == "GB"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[polcy]", "polcy: .*Did you mean policy"),
        ("policy.name = 'daily'", "^policy.name: .*'on-alarm', 'never', 'weekly'.*not 'daily'"),
        ("datasets.a.horizn = 3", "datasets.a.horizn: .*Did you mean horizon.*kind, .*horizon"),
        ("datasets.a.horizon = 0", "datasets.a.horizon: .*equal to 1"),
        ("datasets.a.alarms.detecter = 1", "datasets.a.alarms.detecter: .*Did you mean detector"),
        (
            "input.expectations = [{name = 'x', kwarg = {}}]",
            "input.expectations.0.kwarg: .*Did you mean kwargs",
        ),
        ("datasets.'../a' = {}", "cannot name a dataset"),
        ("datasets.kind = 'price'", r"such as \[datasets.demand\]"),
        ("schedule.cron = 'daily'", "schedule.cron: .*0 3 "),
        ("schedule.cron = '0 3 * * * *'", "five fields"),
        ("schedule.cron = '0 3 LW * *'", "no W"),
        ("schedule.cron = '0 3 * * 5L'", "L only as the day"),
        ("schedule.cron = '0 3 30 2 *'", "day"),
        ("notify.heartbeat = 's3cret'", r"^notify.heartbeat: should begin with https:// or http://.$"),
        ("schedule.timezone = 'Mars'", "schedule.timezone: .*Europe/Madrid"),
        ("retention.night = 1", "retention.night: .*published_nights"),
        ("notify.urls = 'slack://s3cret'", r"^notify.urls: should be a list in \[ \].$"),
    ],
)
def test_a_mistake_names_the_key_and_the_choices(text, message):
    with pytest.raises(PaxcastError, match=message):
        parse(tomllib.loads(text))


def test_prefect_reads_every_accepted_schedule_as_paxcast_prints_it():
    from prefect.server.schemas.schedules import CronSchedule

    fields = [
        ["0", "*/20", "5-55/25", "7,8", "10/20", "9-9"],
        ["3", "*/7", "22-23"],
        ["*", "*", "1", "L", "1,L", "LW", "*/10", "2-30/9", "1-31", "31"],
        ["*", "*", "feb", "*/5", "3-11/4"],
        [
            "*",
            "*",
            "0",
            "7",
            "mon-fri",
            "5-7",
            "0-6",
            "1-7/2",
            "*/2",
            "5L",
            "mon#2",
            "1#1,5#5",
            "1,2#1",
            "sat-sun",
        ],
    ]
    rng, accepted = random.Random(0), 0
    for _ in range(300):
        cron = " ".join(map(rng.choice, fields))
        try:
            schedule = parse({"schedule": {"cron": cron, "timezone": "Asia/Taipei"}}).schedule
        except PaxcastError:
            continue
        accepted += 1
        ours = schedule.next_times(20)
        theirs = CronSchedule(cron=cron, timezone="Asia/Taipei")._get_dates_generator(20, ours[0])
        assert list(theirs) == ours, cron
    assert accepted > 100


def test_adding_a_dataset_keeps_the_users_file_and_overwrites_nothing(tmp_path):
    paxcast.Workspace.create(tmp_path, horizon=14)
    file = tmp_path / "paxcast.toml"
    mine = file.read_text() + "# mine\n"
    file.write_text(mine)
    paxcast.Workspace.create(tmp_path, "fares", kind="price")
    assert file.read_text().startswith(mine)
    assert paxcast.Workspace(tmp_path).datasets == ["demand", "fares"]
    with pytest.raises(PaxcastError, match="already has a dataset"):
        paxcast.Workspace.create(tmp_path, horizon=7)
    file.write_text(mine + "horizon = \n")
    with pytest.raises(PaxcastError, match=r"not valid TOML.*line \d+"):
        paxcast.Workspace(tmp_path)


def test_init_honours_a_file_of_settings_that_is_already_there(tmp_path):
    file = tmp_path / "paxcast.toml"
    file.write_text("horizon = 90\n")
    assert paxcast.Workspace.create(tmp_path).datasets == ["default"]
    assert file.read_text() == "horizon = 90\n"
    paxcast.Workspace.create(tmp_path, kind="price")
    assert {name: each.horizon for name, each in read(file).datasets.items()} == {"default": 90, "price": 90}

    (tmp_path / "paxcast.duckdb").unlink()
    (tmp_path / "issued" / "price").mkdir(parents=True)
    (tmp_path / "issued" / "price" / "2024-01-01.npz").touch()
    with pytest.raises(PaxcastError, match="Restore it from a backup"):
        paxcast.Workspace.create(tmp_path)


def test_what_a_missing_day_means_is_not_an_option_of_one_file(tmp_path):
    with pytest.raises(PaxcastError, match=r"Set it in paxcast\.toml"):
        paxcast.Workspace.create(tmp_path).ingest("a.csv", missing="zero")


def test_the_settings_page_is_current():
    page = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "settings_page.py"))
    assert page["PAGE"].read_text() == page["render"](), "run `python docs/settings_page.py`"
