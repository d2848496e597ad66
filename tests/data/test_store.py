import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import duckdb
import pytest

import paxcast
from paxcast.data.errors import PaxcastError
from paxcast.data.store import schema
from paxcast.data.store.database import Store
from paxcast.flows.workspace.home import Home

FORMATS = Path(__file__).parent / "formats"
COUNT_UP = """
import sys
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from paxcast.data.store.database import Store

for _ in range(5):
    with Store(Path(sys.argv[1])).transaction() as db:
        db.execute("UPDATE counter SET n = n + 1")
"""


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path).create()
    with store.transaction() as db:
        db.execute("CREATE TABLE counter AS SELECT 0 AS n")
    return store


def counter(store):
    with store.read() as db:
        return db.execute("SELECT n FROM counter").fetchall()[0][0]


def columns(store):
    with store.read() as db:
        query = "SELECT table_name, column_name, data_type FROM duckdb_columns() WHERE NOT internal"
        return set(db.execute(query).fetchall())


def test_a_failed_transaction_leaves_nothing_of_the_blocks_within_it(store):
    with pytest.raises(ZeroDivisionError), store.transaction():
        with store.transaction() as db:
            db.execute("UPDATE counter SET n = 1")
        assert counter(store) == 1
        raise ZeroDivisionError
    assert counter(store.create()) == 0


def test_threads_and_processes_wait_their_turn(store):
    def count_up(_):
        with store.transaction() as db:
            db.execute("UPDATE counter SET n = ?", [counter(store) + 1])
        return counter(store)

    other = subprocess.Popen([sys.executable, "-c", COUNT_UP, store.home])
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(count_up, range(9)))
    assert other.wait() == 0
    assert counter(store) == 14


def test_patience_runs_out_with_a_plain_message(store):
    with store.transaction(), ThreadPoolExecutor(1) as thread, pytest.raises(PaxcastError, match="Another"):
        thread.submit(counter, Store(store.home, patience=0.1)).result()


@contextmanager
def analyst(file, read_only):
    """Hold the file open in a program that knows nothing of paxcast."""
    script = f"import duckdb; db = duckdb.connect({str(file)!r}, {read_only}); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        process.stdout.readline()
        yield process
        process.kill()


def test_a_reader_holds_up_no_write(store, caplog):
    with analyst(store.path, read_only=True) as reader, caplog.at_level("INFO"):
        with replace(store, patience=0).transaction() as db:
            db.execute("UPDATE counter SET n = 1")
        assert counter(store) == 1
    assert counter(store) == 1
    assert f"PID {reader.pid}" in caplog.text


def test_a_writer_is_named_and_the_status_still_answers(tmp_path, monkeypatch):
    monkeypatch.setattr("paxcast.flows.workspace.status._PATIENCE_SECONDS", 0.1)
    workspace, home = paxcast.Workspace.create(tmp_path), Home.open(tmp_path)
    with analyst(home.store.path, read_only=False) as writer:
        named = pytest.raises(PaxcastError, match=f"PID {writer.pid}.*snapshot.duckdb")
        with named, replace(home.store, patience=0.1).transaction():
            pass
        assert workspace.status()["datasets"] == {}
    home.store.copy_to(home.snapshot)
    with analyst(home.store.path, read_only=False) as writer:
        status = workspace.status()
    assert f"PID {writer.pid}" in status["busy"] and not status["ok"]
    assert status["datasets"] == workspace.status()["datasets"]


def test_a_connection_of_the_same_program_is_named_at_once(store):
    with duckdb.connect(store.path, read_only=True), pytest.raises(PaxcastError, match="of this program"):
        store.transaction().__enter__()


def test_the_storage_version_is_pinned(store):
    with store.read() as db:
        [(tags,)] = db.execute("SELECT tags FROM duckdb_databases() WHERE path IS NOT NULL").fetchall()
    assert tags["storage_version"].startswith("v1.4.0")


def test_a_missing_or_damaged_database(tmp_path):
    with pytest.raises(PaxcastError, match="paxcast init"):
        counter(Store(tmp_path))
    Store(tmp_path).path.write_bytes(b"rubbish" * 5000)
    with pytest.raises(PaxcastError, match="backup"):
        counter(Store(tmp_path))


def test_a_newer_format_is_refused(store):
    with store.transaction() as db:
        db.execute("UPDATE format SET version = version + 1")
    with pytest.raises(PaxcastError, match="Upgrade paxcast"):
        counter(store)


def test_migrations_run_once_in_order_and_whole_or_not_at_all(store, monkeypatch):
    now = schema.FORMAT_VERSION
    steps = {now: ("UPDATE counter SET n = n + 2",), now + 1: ("UPDATE nothing SET n = 0",)}
    monkeypatch.setattr(schema, "FORMAT_VERSION", now + 2)
    monkeypatch.setattr(schema, "MIGRATIONS", steps)
    with pytest.raises(duckdb.CatalogException):
        counter(store)
    steps[now + 1] = ("UPDATE counter SET n = n * 10",)
    assert [counter(store), counter(store)] == [20, 20]


@pytest.mark.parametrize("version", range(1, schema.FORMAT_VERSION + 1))
def test_every_released_format_opens_with_its_data(tmp_path, version):
    old = Store(tmp_path)
    with duckdb.connect(old.path) as db:
        db.execute((FORMATS / f"{version}.sql").read_text())
    new = Store(tmp_path / "new").create()
    assert columns(old) == columns(new), "a change to the schema needs a migration and a new format"
    with old.read() as db:
        assert db.execute("SELECT unique_id, y FROM actuals").fetchall() == [("north", 12)]


def test_opening_the_store_does_not_import_pandas(store):
    script = COUNT_UP + "\nassert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", script, store.home], check=True)
