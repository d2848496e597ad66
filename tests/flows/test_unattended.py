"""A night that nobody watches is made if it can be, and whatever went wrong reaches a person."""

import os
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest

import paxcast
from paxcast import PaxcastError
from paxcast.cli.main import main
from paxcast.flows import nightly
from paxcast.flows.orchestration import missed_nights
from paxcast.flows.runtime import failures, servers
from paxcast.flows.runtime.failures import notify_once
from paxcast.flows.workspace.home import Home
from paxcast.flows.workspace.notifying import broadcast
from tests.flows.operating import (
    COLLAPSE,
    COMMAND,
    LAST,
    closed_port,
    configure,
    eventually,
    exit_code,
    forked,
    receiver,
    state_of,
    web_server,
)

EVE = COLLAPSE - timedelta(1)
"""A run up to it has no night to make, and so costs little."""


@pytest.fixture
def heard(monkeypatch):
    with receiver() as (url, messages):
        monkeypatch.setenv("PAXCAST_NOTIFY", url)
        yield messages


def about(messages, title):
    return [message["message"] for message in messages if title in message["title"]]


@pytest.mark.parametrize(
    ("status", "password", "said"),
    [(502, "a:b", "answered 502"), (401, "a:sésame", "only ASCII"), (None, "a:b", "does not answer")],
)
def test_a_night_goes_ahead_without_prefect_and_says_why(before, heard, monkeypatch, status, password, said):
    monkeypatch.setenv("PAXCAST_AUTH", password)
    with web_server(status) as (url, _):
        monkeypatch.setenv("PREFECT_API_URL", url if status else f"http://127.0.0.1:{closed_port()}")
        workspace = paxcast.Workspace(before.folder, prefect=True)
        summary = workspace.run(COLLAPSE, scheduled=True)
        workspace.run(COLLAPSE, scheduled=True)
    assert summary.nights == [COLLAPSE] and summary.forecasts.exists()
    assert said in summary.warnings[0]
    assert about(heard, "with warnings") == summary.warnings, "it is sent once"


def test_a_server_that_greets_and_then_records_nothing_loses_no_work(before, monkeypatch):
    with web_server(200) as (url, _):
        monkeypatch.setenv("PREFECT_API_URL", url)
        summary = paxcast.Workspace(before.folder, prefect=True).select(reason="once")
    assert "done without it" in summary.warnings[0]
    assert not before.table("actions").query("reason.str.startswith('once')")["unique_id"].duplicated().any()
    assert summary.actions


@pytest.mark.slow
def test_loopback_bypasses_a_proxy_and_a_server_that_dies_midway_loses_no_night(before, heard, monkeypatch):
    started, start, commit = [], servers.start_prefect, nightly.commit

    def start_and_remember(*args, **kwargs):
        started.append(start(*args, **kwargs))
        return started[0]

    def kill_and_commit(*args):
        started[0].process.kill()
        commit(*args)

    monkeypatch.setattr(servers, "start_prefect", start_and_remember)
    monkeypatch.setattr(nightly, "commit", kill_and_commit)
    monkeypatch.setenv("PREFECT_CLIENT_MAX_RETRIES", "0")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with web_server(502) as (proxy, proxied):
        monkeypatch.setenv("http_proxy", proxy)
        summary = paxcast.Workspace(before.folder, prefect=True).run(COLLAPSE, scheduled=True)
    assert summary.nights == [COLLAPSE] and summary.forecasts.exists()
    assert ["does not answer" in warning for warning in summary.warnings] == [True]
    assert not proxied and "no_proxy" not in os.environ


def test_a_night_that_is_killed_is_notified(before, heard):
    def doomed():
        nightly.commit = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
        before.run(scheduled=True)

    assert exit_code(forked(doomed)) == -signal.SIGKILL
    [message] = eventually(lambda: about(heard, "paxcast-demand: the night failed"))
    assert "killed" in message
    assert failures.read_last_run(before.folder, "demand").ended is None


@pytest.mark.parametrize(("typo", "said"), [("horizn = 3", "Did you mean horizon"), ("[[", "not valid TOML")])
@pytest.mark.parametrize("command", ["run --scheduled", "serve"])
def test_a_typo_in_the_settings_is_notified(tmp_path, monkeypatch, typo, said, command):
    monkeypatch.setattr("paxcast.cli.main._set_up_process", lambda verbose: None)
    monkeypatch.setattr(sys, "argv", ["paxcast", *command.split(), "--home", str(tmp_path)])
    with receiver() as (url, heard), receiver() as (unwanted, unheard), pytest.raises(SystemExit, match="1"):
        text = f'{typo}\n[notify]\n# urls = ["{unwanted}"]\nurls = [\n  "{url}",  # the team\n]\n'
        (tmp_path / "paxcast.toml").write_text(text)
        main()
    assert [said in message["message"] for message in heard] == [True]
    assert not unheard


def test_a_service_that_fails_at_every_restart_is_notified_once(tmp_path, heard):
    for title in ("stopped", "stopped", None, "stopped"):
        notify_once(tmp_path, title, "The port is taken." if title else "")
    assert len(heard) == 2


def test_the_heartbeat_is_called_only_while_every_scheduled_night_is_good(before, heard):
    with web_server(200) as (url, calls):
        configure(before, f'notify.heartbeat = "{url}/s3cret"')
        before.run(EVE)
        assert not calls, "a run by hand says nothing of the schedule"
        before.run(EVE, scheduled=True)
        assert (calls, heard) == (["/s3cret"], [])
        with pytest.raises(PaxcastError, match="no actuals"):
            paxcast.Workspace.create(before.folder, "fares").run(scheduled=True)
        paxcast.Workspace(before.folder, "demand").run(EVE, scheduled=True)
        assert len(calls) == 1
    failures.update_last_run(before.folder, "fares", ok=True)
    [warning] = paxcast.Workspace(before.folder, "demand").run(EVE, scheduled=True).warnings
    assert "heartbeat" in warning and "s3cret" not in warning
    assert about(heard, "with warnings") == [warning]


@pytest.mark.parametrize(("hours", "paused", "runs"), [(0, False, 0), (24, False, 1), (24, True, 0)])
def test_a_night_that_prefect_did_not_start_is_run_once_unless_paused(
    before, monkeypatch, hours, paused, runs
):
    monkeypatch.setattr(missed_nights, "python_module", lambda *_: [sys.executable, "-S", "-c", ""])
    configure(before, f'schedule.cron = "0 {(time.gmtime().tm_hour + 12) % 24} * * *"')
    said = []
    missed = missed_nights.MissedNights(Home.open(before.folder), lambda dataset: paused, said.append)
    with missed.watching():
        for _ in range(2):
            missed.check(datetime.now(UTC) + timedelta(hours=hours))
    assert len(said) == runs


@pytest.mark.slow
def test_serve_makes_up_a_missed_night_at_its_start_even_without_prefect(before, heard):
    with Home.open(before.folder).store.transaction() as db:
        db.execute("UPDATE nights SET ran_at = ran_at - INTERVAL 2 DAY")
    with web_server(502) as (down, _), web_server(200) as (heartbeat, calls):
        theirs = {"PREFECT_API_URL": down, "MLFLOW_TRACKING_URI": down, "PAXCAST_HEARTBEAT": heartbeat}
        command = [COMMAND, "serve", "--home", before.folder]
        serve = subprocess.Popen(command, env=os.environ | theirs, stdout=subprocess.PIPE, text=True)
        try:
            [warnings] = eventually(lambda: about(heard, "with warnings"), [serve])
        finally:
            serve.terminate()
            said, _ = serve.communicate(timeout=120)
    assert serve.returncode == 0
    assert "demand missed the night of" in said and "answered 502" in said
    assert "answered 502" in warnings and "MLflow failed" in warnings
    assert (state_of(before)["cutoff"], len(calls)) == (str(LAST), 1)


def test_a_series_name_pings_nobody():
    from apprise.plugins.discord import USER_ROLE_DETECTION_RE
    from apprise.plugins.slack import NotifySlack

    names = "@everyone, a@here, <@123>, <@&45> and <!channel> fell"
    with receiver() as (url, heard):
        assert broadcast([url], "title", names)
    sent = heard[0]["message"]
    assert sent.replace("\u200b", "") == names
    assert USER_ROLE_DETECTION_RE.search(names) and not USER_ROLE_DETECTION_RE.search(sent)
    assert NotifySlack._re_channel_support.search(sent)["channel"] != "channel"
