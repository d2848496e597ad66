import io
from datetime import timedelta
from importlib.util import find_spec

import pandas as pd
import pytest

import paxcast
from tests.flows.connectors.connecting import actuals, connect, pull
from tests.flows.connectors.servers import sftp_server, web_server
from tests.flows.operating import LAST, next_days


def sales(day, count):
    return f"route,date,passengers\na,2024-01-{day},{count}\n".encode()


def test_only_new_and_changed_files_are_pulled_from_s3_and_a_bad_one_is_set_aside_once(tmp_path, bucket):
    options, client = bucket
    workspace = paxcast.Workspace.create(tmp_path / "home")
    connect(workspace, sources={"drop": {"url": "s3://sales/in/*.csv", "options": options}})
    assert "there are no files" in pull(workspace).warnings[0]

    client.pipe(
        {"sales/in/1.csv": sales(20, 5), "sales/in/2.csv": b"<html>", "sales/in/.3.csv": sales(22, 1)}
    )
    first = pull(workspace)
    assert ([receipt.file for receipt in first.receipts], len(first.warnings)) == (["1.csv"], 1)
    assert (workspace.folder / "refused" / "demand" / "2.csv").read_bytes() == b"<html>"
    assert repr(pull(workspace)) == ""

    client.pipe({"sales/in/1.csv": sales(20, 6), "sales/in/2.csv": sales(21, 7)})
    pull(workspace)
    assert actuals(workspace) == {("a", "2024-01-20"): 6, ("a", "2024-01-21"): 7}


def test_nights_are_published_to_s3_and_a_folder_there_is_ingested_by_command(after, bucket):
    options, client = bucket
    client.pipe("sales/in/new.csv", next_days(2).to_csv(index=False).encode())
    after.ingest("s3://sales/in")
    urls = {"each": "s3://sales/out/{cutoff}.parquet", "last": "s3://sales/out/latest.parquet"}
    connect(after, sinks={name: {"url": url, "options": options} for name, url in urls.items()})
    after.run()
    nights = [f"sales/out/{LAST + timedelta(days)}.parquet" for days in (1, 2)]
    assert client.ls("sales/out") == [*nights, "sales/out/latest.parquet"]
    latest = pd.read_parquet(io.BytesIO(client.cat("sales/out/latest.parquet")))
    assert latest["q95"].tolist() == after.table("forecasts", "latest")["q95"].tolist()
    with pytest.raises(paxcast.PaxcastError, match="no such file, folder or bucket"):
        after.export("alarms", "s3://typo/alarms.csv")


def test_http_with_a_token(tmp_path, monkeypatch, done):
    (tmp_path / "sales.csv").write_bytes(sales(20, 5))
    workspace = paxcast.Workspace.create(tmp_path / "home")
    with web_server(tmp_path, "t0ken") as server:
        connect(workspace, sources={"web": {"url": f"{server}/sales.csv?token=${{TOKEN}}"}})
        monkeypatch.setenv("TOKEN", "wr0ng")
        [warning] = pull(workspace).warnings
        assert "403" in warning and "wr0ng" not in warning
        monkeypatch.setenv("TOKEN", "t0ken")
        assert [len(pull(workspace).receipts) for _ in range(2)] == [1, 0]
        assert done.export("actuals", f"{server}/actuals.csv") == len(pd.read_csv("actuals.csv"))
    assert b"t0ken" not in (workspace.folder / "paxcast.duckdb").read_bytes()


def test_sftp_trusts_only_known_hosts(tmp_path, require, done):
    require(find_spec("paramiko") and find_spec("asyncssh"), "needs asyncssh and the sftp extra")
    workspace = paxcast.Workspace.create(tmp_path / "home")
    with sftp_server(tmp_path) as (port, known_host):
        url = f"sftp://analyst:${{SALES_PASSWORD}}@127.0.0.1:{port}/out"
        with pytest.raises(paxcast.PaxcastError, match="known_hosts"):
            done.export("actuals", f"{url}/actuals.parquet")
        (tmp_path / ".ssh").mkdir()
        (tmp_path / ".ssh" / "known_hosts").write_text(known_host)
        for _ in range(2):
            done.export("actuals", f"{url}/actuals.parquet")
        connect(workspace, sources={"drop": {"url": url}})
        assert [len(pull(workspace).receipts) for _ in range(2)] == [1, 0]
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["actuals.parquet"]
    assert actuals(workspace) == actuals(done)
