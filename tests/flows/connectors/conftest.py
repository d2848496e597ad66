import os
from importlib.util import find_spec

import pytest

from tests.flows.connectors.servers import PASSWORD, PG_CTL, Postgres, sql


@pytest.fixture(autouse=True)
def _only_the_tests_own_credentials(tmp_path, monkeypatch):
    """No client may find a key, a proxy or a server of the machine's."""
    for name in list(os.environ):
        if name.startswith(("AWS_", "FSSPEC_", "PG", "SSH_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("SALES_PASSWORD", PASSWORD)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def _cluster(require, tmp_path_factory):
    require(PG_CTL and find_spec("psycopg2"), "needs PostgreSQL and the postgres extra")
    server = Postgres(tmp_path_factory.mktemp("postgres"))
    yield server
    server.delete()


@pytest.fixture
def postgres(_cluster):
    sql(_cluster.admin, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
    return _cluster


@pytest.fixture(params=["sqlite", "postgres"])
def database(request, tmp_path):
    """An empty database's address as paxcast is given it, and as the test reaches it."""
    if request.param == "sqlite":
        return (f"sqlite:///{tmp_path}/sales.db",) * 2
    server = request.getfixturevalue("postgres")
    return server.url, server.admin


@pytest.fixture
def bucket(require, monkeypatch):
    """The options that reach an S3 server with the empty bucket `sales`, and a client of it."""
    require(find_spec("s3fs") and find_spec("moto"), "needs moto and the s3 extra")
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name, value in {
        "ENDPOINT_URL": endpoint,
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    client = s3fs.S3FileSystem(endpoint_url=endpoint, key="dummy", secret="dummy", use_listings_cache=False)
    client.mkdir("sales")
    yield (
        {"endpoint_url": endpoint, "key": "${AWS_ACCESS_KEY_ID}", "secret": "${AWS_SECRET_ACCESS_KEY}"},
        client,
    )
    client.rm("sales", recursive=True)
    server.stop()
