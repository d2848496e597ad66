import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import pytest

from paxcast.data.errors import PaxcastError
from paxcast.data.store import schema
from paxcast.data.store.database import Store

FORMATS = Path(__file__).parent / "formats"
COUNT_UP = """
import sys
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


@pytest.mark.parametrize("version", sorted(int(file.stem) for file in FORMATS.glob("*.sql")))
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
