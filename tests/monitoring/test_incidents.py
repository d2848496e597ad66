import copy
import io
import json
from dataclasses import asdict, replace
from pathlib import Path

import duckdb

from paxcast.data.state import archive
from paxcast.data.store.database import Store, scratch_database
from paxcast.flows.engine.outcome import Outcome
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.incidents import CALM_DAYS, Incidents, read_incidents


def alarm(cutoff, name="a", kind="drift", detector="tail-cusum", size=-0.3):
    return Alarm(cutoff, name, kind, detector, 9.0, "Something happened.", cutoff - 3, size)


def test_an_incident_opens_once_and_closes_after_a_calm_spell():
    incidents, first = Incidents(), alarm(0)
    assert incidents.admit([first], 0) == ([first], [])
    assert incidents.admit([alarm(10)], 10) == ([], [])
    assert incidents.admit([], 9 + CALM_DAYS) == ([], [])
    assert incidents.open == [first]
    assert incidents.admit([], 10 + CALM_DAYS) == ([], [first])
    assert incidents.open == []


def test_series_kinds_and_the_fleet_have_incidents_of_their_own():
    alarms = [alarm(0), alarm(0, "b"), alarm(0, None), alarm(0, kind="predicted_error")]
    assert Incidents().admit([*alarms, alarm(0, None, detector="fleet-breadth")], 0) == (alarms, [])


def test_a_recovery_or_a_much_deeper_fall_is_news():
    incidents, fall, collapse, recovery = Incidents(), alarm(0), alarm(9, size=-1.0), alarm(18, size=0.2)
    incidents.admit([fall], 0)
    assert incidents.admit([collapse], 9) == ([collapse], [fall])
    assert incidents.admit([recovery], 18) == ([recovery], [collapse])


def test_a_data_incident_closes_when_the_data_is_back_and_no_sooner():
    incidents, one, many = Incidents(), alarm(0, "a", "data", "missing"), alarm(1, None, "data", "missing")
    incidents.admit([one], 0)
    assert incidents.admit([many], 1) == ([many], [])
    assert incidents.admit([], 2) == ([], [one, many])


def test_incidents_resume_from_an_archive():
    incidents, file = Incidents(), io.BytesIO()
    incidents.admit([alarm(0)], 0)
    archive.save(incidents, file)
    file.seek(0)
    assert archive.load(file).admit([alarm(1)], 1) == ([], [])


def test_an_expected_incident_covers_its_end_but_not_a_collapse_another_series_or_a_later_night():
    incidents, fall = Incidents(), alarm(0)
    incidents.admit([fall], 0)
    incidents.expect([fall], until=20)
    assert incidents.open == []
    assert incidents.admit([alarm(5), alarm(5, size=0.4)], 5) == ([], [])
    news = [alarm(6, size=-0.8), alarm(6, "b"), alarm(6, None), alarm(6, kind="data", detector="missing")]
    assert copy.deepcopy(incidents).admit(news, 6) == (news, [])
    assert incidents.admit([alarm(20)], 20) == ([], [])
    assert incidents.admit([alarm(21)], 21) == ([alarm(21)], [])


def test_an_expected_incident_of_the_fleet_covers_its_series():
    incidents = Incidents()
    incidents.expect(incidents.admit([alarm(0, None)], 0)[0], until=20)
    assert incidents.admit([alarm(1, "a", size=-0.9)], 1) == ([], [])


def test_an_alarm_that_comes_again_at_one_cutoff_is_open_again():
    held, db = alarm(9, None, "data", "held"), scratch_database()
    for outcome in (Outcome(9, opened=[held]), Outcome(9, closed=[held]), Outcome(9, opened=[held])):
        [(name, _rows)] = outcome.tables()
        db.execute(f"INSERT INTO {name} BY NAME SELECT 'O''Hare' AS dataset, * FROM _rows")
    assert [(each.alarm, each.closed) for each in read_incidents(db, "O'Hare", 0)] == [
        (held, 9),
        (held, None),
    ]
    assert len(read_incidents(db, "O'Hare")) == 1


def test_format_2_keeps_its_open_incidents_although_its_closures_could_not_tell_them_apart(tmp_path):
    late, partial = alarm(9, None, "data", "stale"), alarm(9, None, "data", "missing")
    refused, drift, forgotten = alarm(9, None, "data", "refused"), alarm(9), alarm(5, "b")
    alarms = [replace(a, message=f"{a.detector}.") for a in (late, partial, refused, drift, forgotten)]
    with duckdb.connect(Store(tmp_path).path) as db:
        db.execute((Path(__file__).parents[1] / "data" / "formats" / "2.sql").read_text())
        for each in alarms:
            [(_, _rows)] = Outcome(each.cutoff, opened=[each]).tables()
            db.execute("INSERT INTO alarms BY NAME SELECT 'd' AS dataset, * FROM _rows")
        db.execute("INSERT INTO closures VALUES ('d', '1970-01-10', NULL, 'data', '1970-01-10')")
        seen = "'d', '1970-01-10', 'a', 'drift', 'tail-cusum', '1970-01-10', NULL, 'Works'"
        db.execute(f"INSERT INTO acknowledgements VALUES ({seen})")
        head = json.dumps({"incidents": [asdict(alarms[1]), asdict(alarms[3])]})
        db.execute("INSERT INTO heads VALUES ('d', ?)", [head])
        db.execute(
            "INSERT INTO doubts VALUES ('d', ?, true), ('d', '{}', false)", [json.dumps(asdict(alarms[2]))]
        )
    with Store(tmp_path).read() as db:
        found = [(each.alarm, each.reason) for each in read_incidents(db, "d")]
        assert found == [(alarms[1], None), (alarms[2], None), (alarms[3], "Works")]
        assert db.execute("FROM pending_alarms").fetchall() == [("d", "{}")]
