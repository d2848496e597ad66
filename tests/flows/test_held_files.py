import os
import re
import shlex
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
import tomlkit

import paxcast
from tests.flows.connectors.connecting import DAILY, actuals, connect, pull, sell
from tests.flows.connectors.servers import sql
from tests.flows.operating import LAST, next_days


def month(y, end=date(2024, 1, 31)):
    return pd.DataFrame({"unique_id": "a", "ds": pd.date_range(end=end, periods=31), "y": y})


def test_a_held_file_raises_an_alarm_and_the_night_runs_until_it_is_accepted(after):
    right, inbox = next_days(1), after.folder / "inbox" / "demand"
    right.to_csv(inbox / "right.csv", index=False)
    right.assign(unique_id="their " + right["unique_id"]).to_csv(inbox / "their file.csv", index=False)
    summary = after.run()
    [alarm] = [alarm for alarm in summary.alarms if alarm.detector == "held"]
    assert summary.nights == [LAST + timedelta(1)]
    assert not after.table("actuals")["unique_id"].str.startswith("their").any()

    _, _, file, flag = shlex.split(re.search("`(.*)`", alarm.message)[1])
    assert (flag, "held back" in str(after.status())) == ("--accept", True)
    after.ingest(file, accept=True)
    assert after.table("actuals")["unique_id"].str.startswith("their").any()
    assert "held back" not in str(after.status())


def test_a_database_in_other_units_is_held_back_until_it_is_corrected(tmp_path):
    workspace, url = paxcast.Workspace.create(tmp_path / "home"), f"sqlite:///{tmp_path}/sales.db"
    sell(url, month(100))
    connect(workspace, sources={"sales": {"url": url, "query": DAILY}})
    pull(workspace)
    sql(url, "UPDATE sales SET passengers = 500")
    assert "--accept" in pull(workspace).warnings[0]
    assert set(actuals(workspace).values()) == {100}
    sql(url, "UPDATE sales SET passengers = 110")
    assert pull(workspace).receipts[0].corrected == 8


def test_a_file_that_a_server_offers_again_does_not_undo_its_correction(tmp_path):
    workspace, share = paxcast.Workspace.create(tmp_path / "home"), tmp_path / "share"
    share.mkdir()
    connect(workspace, sources={"share": {"url": share.as_uri()}})
    for name, y in [("old", 100), ("new", 110), ("old", 100)]:
        month(y).to_csv(share / f"{name}.csv", index=False)
        pull(workspace)
    os.utime(share / "old.csv", (0, 0))
    pull(workspace)
    assert set(actuals(workspace).values()) == {110}
    month(100).to_csv(share / "again.csv", index=False)
    pull(workspace)
    assert set(actuals(workspace).values()) == {100}


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_days_end_by_the_schedules_clock(tmp_path, zone):
    workspace, today = paxcast.Workspace.create(tmp_path / "home"), datetime.now(ZoneInfo(zone)).date()
    file = workspace.folder / "paxcast.toml"
    settings = tomlkit.parse(file.read_text(encoding="utf-8")).unwrap() | {"schedule": {"timezone": zone}}
    file.write_text(tomlkit.dumps(settings), encoding="utf-8")
    workspace.ingest(month(100, today))
    assert workspace.status()["datasets"]["demand"]["last_actual"] == str(today - timedelta(1))
