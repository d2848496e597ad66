"""Replaying a workspace as it was known on each night, and answering its incidents."""

from datetime import timedelta

import pandas as pd
import pytest

import paxcast
from paxcast.data.store.database import Store
from tests.flows.operating import LAST, SETTINGS, fleet, next_days, state_of


@pytest.mark.slow
def test_a_replay_of_a_workspace_equals_its_nights_whatever_was_corrected_since(tmp_path):
    workspace, frame = paxcast.Workspace.create(tmp_path, unlearn_corrections=False, **SETTINGS), fleet()
    first = LAST - timedelta(3)
    day = (frame["ds"] - pd.Timestamp(first)).dt.days
    wrong = frame.assign(y=frame["y"].where(day != -1, frame["y"] * 1.5))
    late = (frame["unique_id"] == "O'Hare") & (day == 1)
    workspace.ingest(wrong[day <= 0])
    workspace.run()
    workspace.ingest(frame[(day == 1) & ~late])
    workspace.run()
    workspace.ingest(frame[(day >= -1)], pd.DataFrame({"ds": [LAST + timedelta(2)], "event": ["Regatta"]}))
    workspace.run()
    workspace.ingest(frame[day >= 2].assign(y=lambda rows: rows["y"] + 40))

    def assert_equals_the_nights(result):
        for name in ("forecasts", "alarms", "actions", "scores", "evidence"):
            replayed, ran = result.table(name), workspace.table(name)
            keys = [key for key in ("cutoff", "unique_id", "ds", "kind", "action") if key in ran]
            replayed, ran = (rows.sort_values(keys, ignore_index=True) for rows in (replayed, ran))
            pd.testing.assert_frame_equal(replayed, ran[replayed.columns], check_exact=True, obj=name)

    assert_equals_the_nights(paxcast.replay(workspace, first, LAST))
    with pytest.raises(AssertionError, match="forecasts"):
        assert_equals_the_nights(paxcast.replay(workspace.table("actuals"), first, LAST, **SETTINGS))
    with Store(tmp_path).transaction() as db:
        db.execute("UPDATE nights SET batch = NULL")
    assert_equals_the_nights(paxcast.replay(workspace, first, LAST))


def test_an_acknowledged_incident_stays_open_and_shows_its_reason(after):
    name = next(each["unique_id"] for each in state_of(after)["incidents"] if each["unique_id"])
    count = len(state_of(after)["incidents"])
    after.acknowledge(name, reason="Dredging in the harbour")
    incidents = state_of(after)["incidents"]
    assert len(incidents) == count
    assert {(each["unique_id"], each["reason"]) for each in incidents if each["acknowledged"]} == {
        (name, "Dredging in the harbour")
    }
    assert "Acknowledged. Dredging in the harbour" in after.report().read_text(encoding="utf-8")
    for wrong, words in [
        ({"series": [name, "Atlantis"]}, "no open incident for 'Atlantis'"),
        ({"kind": "weather"}, "Choose from drift"),
        ({"until": "2030-01-01"}, "Mark it as expected too"),
        ({"expected": True, "until": LAST}, "must be after the last night"),
    ]:
        with pytest.raises(paxcast.PaxcastError, match=words):
            after.acknowledge(**wrong)
    assert set(after.table("acknowledgements")["unique_id"]) == {name}


def test_expected_incidents_close_and_do_not_come_back(after):
    count = len(state_of(after)["incidents"])
    assert f"{count} incidents closed as expected" in repr(after.acknowledge(expected=True, reason="Strike"))
    assert state_of(after)["incidents"] == []
    assert (after.table("closures")["cutoff"] == pd.Timestamp(LAST)).sum() >= count
    after.ingest(next_days(2))
    assert after.run().alarms == []
