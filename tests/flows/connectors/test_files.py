import io
from contextlib import nullcontext
from datetime import timedelta
from importlib.util import find_spec

import pandas as pd
import pytest

import paxcast
from paxcast.flows.connectors.files import download, list_files, upload
from paxcast.flows.connectors.remote import Remote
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
    with sftp_server(tmp_path) as (port, known_hosts):
        url = f"sftp://analyst:${{SALES_PASSWORD}}@127.0.0.1:{port}/out"
        with pytest.raises(paxcast.PaxcastError, match="known_hosts"):
            done.export("actuals", f"{url}/actuals.parquet")
        (tmp_path / ".ssh").mkdir()
        (tmp_path / ".ssh" / "known_hosts").write_text(known_hosts[0])
        for _ in range(2):
            done.export("actuals", f"{url}/actuals.parquet")
        connect(workspace, sources={"drop": {"url": url}})
        assert [len(pull(workspace).receipts) for _ in range(2)] == [1, 0]
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["actuals.parquet"]
    assert actuals(workspace) == actuals(done)


@pytest.mark.parametrize("address", ["s3://sales/in", "s3://sales/in/", "s3://sales/in/*"])
def test_folder_markers_and_sparks_notes_are_no_files(tmp_path, bucket, address):
    options, client = bucket
    for key in ("in/", "in/old/", "in/old_$folder$", "in/_SUCCESS", "in/_committed_81", "in/part-0.csv"):
        client.call_s3("put_object", Bucket="sales", Key=key, Body=b"1" * key.endswith("csv"))
    assert [file.name for file in list_files(Remote.at(address, tmp_path, options))] == ["part-0.csv"]


def test_http_uses_the_proxy_and_the_time_allowed_and_takes_no_redirect_for_delivery(tmp_path, monkeypatch):
    import aiohttp

    (file := tmp_path / "slow.csv").write_bytes(sales(20, 5))
    # Stands for the library's own limit of five minutes.
    monkeypatch.setattr(aiohttp.client, "DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.1))
    with web_server(tmp_path, "t0ken") as server:
        with pytest.raises(paxcast.PaxcastError, match=r"redirect \(303\)"):
            upload(Remote.at(f"{server}/login.csv", tmp_path), file)
        monkeypatch.setenv("HTTP_PROXY", server)
        remote = Remote.at("http://sales.invalid/slow.csv?token=t0ken", tmp_path, seconds=60)
        download(remote, list_files(remote)[0], tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == sales(20, 5)


@pytest.mark.parametrize("scheme", ["file", "sftp"])
def test_a_link_stands_for_what_it_points_to(tmp_path, require, scheme):
    require(scheme == "file" or (find_spec("paramiko") and find_spec("asyncssh")), "needs the sftp extra")
    (folder := tmp_path / "in").mkdir()
    (target := tmp_path / "sales.csv").write_bytes(sales(20, 5))
    for name, place in {"latest.csv": "../sales.csv", "archive": "..", "broken.csv": "../none.csv"}.items():
        (folder / name).symlink_to(place)
    with sftp_server(tmp_path) if scheme == "sftp" else nullcontext((0, [])) as (port, known_hosts):
        trust(tmp_path, *known_hosts)
        url = f"sftp://analyst:${{SALES_PASSWORD}}@127.0.0.1:{port}/in" if port else f"file://{folder}"
        [before] = list_files(Remote.at(url, tmp_path))
        target.write_bytes(sales(20, 50))
        [after] = list_files(Remote.at(url, tmp_path))
    assert (after.name, after.version != before.version) == ("latest.csv", True)


def trust(home, *lines):
    (home / ".ssh").mkdir(exist_ok=True)
    (home / ".ssh" / "known_hosts").write_text("".join(lines))


def test_sftp_with_a_plain_server_an_rsa_key_and_a_user_with_an_at_sign(tmp_path, require):
    require(find_spec("paramiko") and find_spec("asyncssh"), "needs asyncssh and the sftp extra")
    import asyncssh

    asyncssh.generate_private_key("ssh-ed25519").write_private_key(tmp_path / "key")
    with sftp_server(tmp_path, posix_rename=False) as (port, (ed25519, rsa)):
        url, options = f"sftp://analyst%40ferries@127.0.0.1:{port}/out/a.csv", {"key_filename": "key"}
        remote, file = Remote.at(url, tmp_path, options), tmp_path / "new.csv"
        authority = f"@cert-authority *.example.com {ed25519.partition(' ')[2]}"
        trust(tmp_path, authority, rsa)
        for count in (5, 6):
            file.write_bytes(sales(20, count))
            upload(remote, file)
        assert [each.read_bytes() for each in (tmp_path / "out").iterdir()] == [sales(20, 6)]
        for lines, cause in [([authority], "not in known_hosts"), ([rsa, f"@revoked {rsa}"], "revoked")]:
            trust(tmp_path, *lines)
            with pytest.raises(paxcast.PaxcastError, match=cause):
                upload(remote, file)
