import socket
import time
from datetime import date, datetime, timedelta

import pandas as pd
import pytest

import paxcast
from paxcast.data.store.database import Store
from tests.flows.connectors.connecting import DAILY, actuals, connect, pull, sell
from tests.flows.connectors.servers import sql
from tests.flows.operating import closed_port


@pytest.fixture
def empty(tmp_path):
    return paxcast.Workspace.create(tmp_path / "home")


def days(first, count, route="a"):
    return pd.DataFrame({"unique_id": route, "ds": pd.date_range(first, periods=count), "y": 100})


def test_a_source_goes_on_from_its_watermark_and_sees_corrections_within_the_overlap(empty, tmp_path):
    url = f"sqlite:///{tmp_path}/sales.db"
    sell(url, days("2024-01-01", 20))
    connect(empty, sources={"sales": {"url": url, "query": DAILY, "overlap_days": 3}})
    assert pull(empty).receipts[0].rows == 20

    sell(url, days("2024-01-21", 2))
    sql(url, "UPDATE sales SET passengers = 90 WHERE day IN ('2024-01-16', '2024-01-17')")
    [receipt] = pull(empty).receipts
    assert (receipt.file, receipt.rows, receipt.corrected) == ("sales", 6, 1)
    assert [actuals(empty)["a", f"2024-01-{day}"] for day in (16, 17, 22)] == [100, 90, 100]

    connect(empty, sources={"sales": {"url": url, "query": f"{DAILY} AND 1 = 1", "overlap_days": 3660}})
    assert pull(empty).receipts[0].rows == 22
    assert actuals(empty)["a", "2024-01-16"] == 90


def test_a_value_that_is_changed_back_is_changed_back_and_the_same_rows_are_read_once(empty):
    url = f"sqlite:///{empty.folder}/sales.db"
    sell(url, days("2024-01-01", 3))
    connect(empty, sources={"sales": {"url": url, "query": DAILY}})
    for value in (100, 90, 100):
        sql(url, f"UPDATE sales SET passengers = {value}")
        assert [len(pull(empty).receipts) for _ in range(2)] == [1, 0]
        assert set(actuals(empty).values()) == {value}


def test_a_day_that_has_only_begun_is_no_cutoff(empty):
    today = date.today()
    sell(f"sqlite:///{empty.folder}/sales.db", days(today - timedelta(9), 10).assign(y=[900] * 9 + [1]))
    source = {"url": "sqlite:///sales.db", "query": DAILY}
    for wanted, include_today in ((today - timedelta(1), False), (today, True)):
        connect(empty, sources={"sales": source | {"include_today": include_today}})
        pull(empty)
        assert empty.status()["datasets"]["demand"]["last_actual"] == str(wanted)


def test_bookings_are_pulled_by_their_time_of_change_and_need_an_id(tmp_path, postgres):
    sql(
        postgres.admin,
        "CREATE TABLE booked (id numeric(20), sails date, made timestamptz, cancelled date, "
        "party numeric(4, 1), changed timestamp)",
        "INSERT INTO booked SELECT 1e19 + n, DATE '2024-01-10' + n, DATE '2024-01-01' + n, NULL, 2, "
        "DATE '2024-01-01' + n FROM generate_series(0, 29) n",
    )
    rest = "sails AS ds, made AS booked_on, cancelled AS cancelled_on, party AS guests FROM booked"
    rest += " WHERE changed >= :since::date AND ' :x 100%' <> '';"
    workspace = paxcast.Workspace.create(tmp_path / "home", kind="bookings", input={"booking_export": "live"})
    connect(workspace, sources={"book": {"url": postgres.url, "query": f"SELECT {rest}"}})
    assert "`booking_id`" in pull(workspace).warnings[0]
    assert workspace.table("bookings").empty

    connect(workspace, sources={"book": {"url": postgres.url, "query": f"SELECT id AS booking_id, {rest}"}})
    assert pull(workspace).receipts[0].rows == 30
    sql(postgres.admin, "UPDATE booked SET cancelled = '2024-01-05', changed = '2024-02-01' WHERE id = 1e19")
    assert pull(workspace).receipts[0].rows == 9
    assert workspace.table("bookings")["booking_id"].nunique() == len(workspace.table("bookings")) == 30
    assert [actuals(workspace)["guests", day] for day in ("2024-01-10", "2024-01-11")] == [0, 2]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("SELECT * FROM sales WHERE 1 = 0", "gave no rows"),
        ("SELECT * FROM sails", "sails"),
        ("SELECT day, day FROM sales", "two columns called 'day'"),
        ("DELETE FROM sales", "readonly|syntax error"),
    ],
)
def test_a_bad_query_says_why_and_changes_nothing(empty, database, query, words):
    url, own = database
    sell(own, days("2024-01-01", 2))
    with pytest.raises(paxcast.PaxcastError, match=words):
        empty.ingest(url, query=query)
    assert sql(own, "SELECT count(*) FROM sales") == [(2,)]


@pytest.mark.parametrize(
    ("place", "query", "words"),
    [
        ("sqlite:///typo.db", "SELECT 1", "no such file"),
        ("sqlite://sales.db", "SELECT 1", "three slashes"),
        ("sqlite:///sales.db", None, "give a SELECT with --query"),
        ("file://sales.csv", "SELECT 1", "takes no query"),
        ("sales.csv", "SELECT 1", "needs the address of a database"),
        ("postgress://127.0.0.1/sales", "SELECT 1", "knows postgress://"),
        ("sqlite:///${UNSET}", "SELECT 1", "UNSET is not set"),
    ],
)
def test_a_bad_address_says_why(empty, tmp_path, place, query, words):
    with pytest.raises(paxcast.PaxcastError, match=words):
        empty.ingest(place, query=query)
    assert not list(tmp_path.glob("*.db"))


def test_a_slow_query_is_given_up_and_cancelled(empty, postgres):
    source = {"url": postgres.url, "query": "SELECT pg_sleep(600)", "timeout_seconds": 1}
    connect(empty, sources={"sales": source})
    assert "did not finish within 1 seconds" in pull(empty).warnings[0]
    deadline = time.monotonic() + 60
    while sql(postgres.admin, "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_source_that_is_down_silent_or_empty_is_one_incident_each_until_the_data_is_back(before):
    sell("sqlite:///sales.db", days("2025-09-01", 1))
    query = {"url": f"sqlite:///{before.folder.parent}/sales.db", "query": f"{DAILY} AND passengers < 0"}
    with socket.create_server(("127.0.0.1", 0)) as silent:
        broken = {
            "down": {"url": f"http://127.0.0.1:{closed_port()}/sales.csv"},
            "silent": {
                "url": f"http://127.0.0.1:{silent.getsockname()[1]}/sales.csv",
                "timeout_seconds": 0.3,
            },
            "empty": query,
        }
        connect(before, sources=broken | {"excused": query | {"allow_empty": True}})
        night = datetime.fromisoformat(before.status()["datasets"]["demand"]["cutoff"])
        first, second = (before.run(night + timedelta(1)) for _ in range(2))
    assert len(first.nights) == 1
    assert {each.detector for each in first.alarms if each.kind == "data"} == {f"source {n}" for n in broken}
    assert (len(second.warnings), second.alarms) == (3, [])

    connect(before, sources={})
    before.run(night + timedelta(2))
    assert "data" not in {each["kind"] for each in before.status()["datasets"]["demand"]["incidents"]}


def test_since_is_text_in_a_comment_or_in_quotes(empty, database):
    url, own = database
    sell(own, days("2024-01-01", 3))
    query = f"-- it's all from :since on\n{DAILY} /* not :since */ AND route <> ':since' -- or :since"
    connect(empty, sources={"sales": {"url": url, "query": query}})
    assert pull(empty).receipts[0].rows == 3


def test_bookings_with_binary_ids_are_known_again(tmp_path, postgres):
    workspace = paxcast.Workspace.create(tmp_path / "home", kind="bookings")
    query = (
        "SELECT int4send(n) AS booking_id, DATE '2024-03-20' AS ds, DATE '2024-03-01' AS booked_on, "
        "2 AS guests FROM generate_series(1, {}) n"
    )
    for count in (3, 4):
        workspace.ingest(postgres.url, query=query.format(count), booking_export="completed")
    with Store(workspace.folder).read() as db:
        ids = db.execute("SELECT booking_id FROM bookings ORDER BY 1").fetchall()
    assert ids == [(f"\\x0000000{number}",) for number in (1, 2, 3, 4)]
