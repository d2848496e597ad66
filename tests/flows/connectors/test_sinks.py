import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from urllib.parse import quote

import pandas as pd
import pytest
import sqlalchemy as sa

import paxcast
from paxcast.flows.results.summary import Incomplete
from paxcast.flows.results.tables import REBUILT
from paxcast.flows.workspace.export import TABLES
from tests.flows.connectors.connecting import DAILY, connect, sell
from tests.flows.connectors.servers import PASSWORD, sql
from tests.flows.operating import LAST, NAMES, eventually, fleet, next_days, state_of

A_NIGHT = len(NAMES) * 7


def assert_published(url, expected, table="forecasts"):
    keys = ["cutoff", "unique_id", "ds"]
    found = pd.read_sql_table(table, sa.create_engine(url, poolclass=sa.NullPool)).drop(columns="dataset")
    found, expected = (
        rows.sort_values(keys, ignore_index=True)[[*keys, "q05", "q95"]] for rows in (found, expected)
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


def test_exporting_again_replaces_those_rows_and_no_others(done, database):
    url, own = database
    name = 'My "forecasts"; DROP TABLE x; 100% :y --'
    done.export("forecasts", url, LAST - timedelta(1), table=name)
    done.export("forecasts", url, "latest", table=name)
    assert done.export("forecasts", url, "latest", "O'Hare", [0.975], table=name) == 7
    both = pd.concat([done.table("forecasts", night) for night in (LAST - timedelta(1), LAST)])
    assert_published(own, both, name)
    assert pd.read_sql_table(name, sa.create_engine(own, poolclass=sa.NullPool))["q97.5"].count() == 7


def test_totals_of_one_period_leave_those_of_another(done):
    rows = [done.export("totals", "sqlite:///bi.db", "latest", period=by) for by in ("day", "week", "day")]
    assert sql("sqlite:///bi.db", "SELECT count(*) FROM totals") == [(rows[0] + rows[1],)]


def test_every_table_can_be_published_and_one_without_cutoffs_is_replaced_whole(done):
    for table in (*(name for name in TABLES if name != "pace"), "actuals"):
        night = "latest" if table in REBUILT else None
        rows = done.export(table, "sqlite:///bi.db", night, paths=2 if table == "paths" else None)
        assert sql("sqlite:///bi.db", f'SELECT count(*) FROM "{table}"') == [(rows,)], table


def test_a_table_that_holds_something_else_is_left_alone(done, database):
    url, own = database
    sell(own, fleet().head(3))
    with pytest.raises(paxcast.PaxcastError, match="holds something else"):
        done.export("actuals", url, table="sales")
    done.export("forecasts", url, "latest")
    with pytest.raises(paxcast.PaxcastError, match="holds something else"):
        done.export("actuals", url, table="forecasts")
    assert sql(own, "SELECT count(*) FROM sales UNION ALL SELECT count(*) FROM forecasts") == [
        (3,),
        (A_NIGHT,),
    ]


def test_an_export_that_fails_midway_leaves_the_old_rows(done):
    url = "sqlite:///bi.db"
    done.export("forecasts", url, "latest")
    refusal = "WHEN new.unique_id = 'newcomer' BEGIN SELECT raise(FAIL, 'no room'); END"
    sql(url, f"CREATE TRIGGER full BEFORE INSERT ON forecasts {refusal}")
    with pytest.raises(paxcast.PaxcastError, match="no room"):
        done.export("forecasts", url, quantiles=[0.99])
    assert_published(url, done.table("forecasts", "latest"))
    assert ("q99",) not in sql(url, "SELECT name FROM pragma_table_info('forecasts')")


def test_exports_at_the_same_time_do_not_double(done, postgres):
    together = threading.Barrier(3)

    def export(_):
        together.wait()
        return done.export("forecasts", postgres.url, table="public.forecasts")

    with ThreadPoolExecutor(3) as threads:
        [rows] = set(threads.map(export, range(3)))
    assert sql(postgres.admin, "SELECT count(*) FROM forecasts") == [(rows,)]


def test_nights_pull_from_postgresql_and_publish_to_it_through_a_crash(after, postgres, caplog):
    admin, later = postgres.admin, next_days(3)
    by_day = [rows for _, rows in later.groupby("ds")]
    sell(admin, pd.concat([fleet(), by_day[0]]))
    files = {"url": "file://out/{dataset}-{cutoff}.csv"}
    sinks = {"bi": {"url": postgres.url}, "scores": {"url": postgres.url, "export": "scores"}, "files": files}
    connect(after, sources={"sales": {"url": postgres.url, "query": DAILY}}, sinks=sinks)
    said = [after.run()]
    assert (said[0].nights, said[0].warnings) == ([LAST + timedelta(1)], [])

    # The server crashes when some of the second night's rows have been sent.
    sell(admin, by_day[1])
    sql(
        admin,
        "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(600); END'",
        "CREATE TRIGGER stall AFTER INSERT ON forecasts FOR EACH ROW WHEN (new.unique_id = 'newcomer') "
        "EXECUTE FUNCTION stall()",
    )

    def crash():
        eventually(lambda: sql(admin, "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
        postgres.control("stop")

    threading.Thread(target=crash, daemon=True).start()
    try:
        for _ in range(2):
            with pytest.raises(Incomplete, match="Sink bi") as failure:
                after.run()
            said.append(failure.value.summary)
    finally:
        eventually(lambda: not (postgres.cluster / "data" / "postmaster.pid").exists())
        postgres.control("restart")
    assert said[1].nights == [LAST + timedelta(2)]
    assert (after.folder / "out" / f"demand-{LAST + timedelta(2)}.csv").exists()
    assert [alarm.detector for alarm in said[2].alarms] == ["source sales"]
    assert "Sink bi" in state_of(after)["undelivered"]["sinks"]["error"]
    assert sql(admin, "SELECT count(*) FROM forecasts") == [(A_NIGHT,)]
    after.backup("backup.zip")

    sql(admin, "DROP FUNCTION stall CASCADE")
    sell(admin, by_day[2])
    said += [after.run(), after.run()]
    assert (said[-1].nights, said[-1].alarms, state_of(after)["undelivered"]) == ([], [], {})
    assert_published(admin, pd.concat([after.table("forecasts", LAST + timedelta(n)) for n in (1, 2, 3)]))
    assert_published(admin, after.table("scores"), "scores")
    assert len(after.table("actuals")) == len(fleet()) + len(later)

    with zipfile.ZipFile("backup.zip") as backup:
        kept = [backup.read(name) for name in backup.namelist()]
    kept += [file.read_bytes() for file in after.folder.rglob("*") if file.is_file()]
    kept.append(f"{said} {caplog.text}".encode())
    assert not any(
        form.encode() in content for form in (PASSWORD, quote(PASSWORD, safe="")) for content in kept
    )


def test_a_table_that_was_renamed_to_archive_it_is_made_again(done, database):
    url, own = database
    done.export("forecasts", url, "latest")
    sql(own, "ALTER TABLE forecasts RENAME TO archive")
    assert done.export("forecasts", url, "latest") == A_NIGHT


def test_a_table_under_logical_replication_can_be_written_and_replaced(done, postgres):
    sql(postgres.admin, "CREATE PUBLICATION everything FOR ALL TABLES")
    try:
        for _ in range(2):
            done.export("forecasts", postgres.url, "latest", table="public.Sold 100%")
        assert sql(postgres.admin, 'SELECT count(*) FROM "Sold 100%"') == [(A_NIGHT,)]
    finally:
        sql(postgres.admin, "DROP PUBLICATION everything")
