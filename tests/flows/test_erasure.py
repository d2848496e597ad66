"""Erasing a booking's id, and the time for which raw files are kept."""

import gzip
import io
import os
import sqlite3
import time
import zipfile
from contextlib import closing

import duckdb
import pandas as pd
import pytest

import paxcast
from paxcast import PaxcastError
from paxcast.data.store.database import Store
from tests.flows.mistakes import SETTINGS, bookings, days
from tests.flows.operating import configure

ID, NAME = "QZ-7741-XK", "Wilhelmina Quux"


def export(through):
    rows = bookings(through).assign(guest_name=lambda rows: rows["booking_id"].map("Guest {}".format))
    rows.loc[1310, ["booking_id", "guest_name"]] = ID, f"{NAME}\nand family"
    return rows


def opened(data):
    """Yield some bytes, and all that is packed in them."""
    yield data
    if data.startswith(b"\x1f\x8b"):
        yield from opened(gzip.decompress(data))
    elif data.startswith(b"PAR1"):
        yield pd.read_parquet(io.BytesIO(data)).to_csv().encode()
    elif data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for name in archive.namelist():
                yield from opened(archive.read(name))


def holding(folder, *texts):
    """Name the files that hold any of these. DuckDB compresses its pages, so its tables are read too."""
    found = set()
    for file in filter(os.path.isfile, folder.rglob("*")):
        parts = list(opened(file.read_bytes()))
        if file.suffix == ".duckdb":
            with duckdb.connect(file, read_only=True) as db:
                for (table,) in db.execute("SHOW TABLES").fetchall():
                    for row in db.execute(f"FROM {table}").fetchall():
                        parts += [part for cell in row if isinstance(cell, bytes) for part in opened(cell)]
                        parts.append(repr(row).encode())
        if any(
            text.encode(code) in part for text in texts for code in ("utf-8", "utf-16-le") for part in parts
        ):
            found.add(file.name)
    return found


def test_an_erased_id_is_nowhere_in_the_workspace_and_does_not_come_back(tmp_path, untracked, monkeypatch):
    workspace = paxcast.Workspace.create(tmp_path / "home", kind="bookings", **SETTINGS)
    home, rows = workspace.folder, export(0)
    other = paxcast.Workspace.create(home, "other", kind="bookings", **SETTINGS)
    other.ingest(rows)
    inbox = home / "inbox" / "bookings"
    # The id in the wrong column is quoted in `rejected`.
    pd.concat([rows, rows[:1].assign(guests=ID)]).to_csv(inbox / "0.csv.gz", index=False)
    rows[1300:1320].to_parquet(inbox / "1.parquet")
    rows[1300:1320].to_excel(inbox / "2.xlsx", index=False, engine="xlsxwriter")
    rows[1300:1320].assign(ds=ID).to_csv(inbox / "3.csv", index=False, encoding="utf-16")
    for file in inbox.iterdir():
        os.utime(file, (0, time.time() - 60))
    workspace.run()
    workspace.backup(tmp_path / "backup.zip")
    (home / "reports" / "data_docs").mkdir()
    (home / "reports" / "data_docs" / "page.html").write_text(f"<td>{ID}</td>")
    (home / "prefect").mkdir(exist_ok=True)
    with closing(sqlite3.connect(home / "prefect" / "prefect.db")) as db, db:
        db.execute("CREATE TABLE log AS SELECT ? AS message", [f"Set aside {ID!r}"])
    before, actuals = holding(home, ID), workspace.table("actuals")
    assert {"paxcast.duckdb", "snapshot.duckdb", "0.csv.gz", "1.parquet", "2.xlsx", "3.csv"} < before

    with pytest.raises(PaxcastError, match=f"Did you mean '{ID}'"):
        workspace.remove(booking="QZ-7741-KX")
    said = repr(workspace.remove(booking=ID, dry_run=True))
    assert "2.xlsx" in said and "backup.zip" in said and (home / "ingested/bookings/2.xlsx").exists()

    with monkeypatch.context() as patch, pytest.raises(PaxcastError, match="next run will try again"):
        patch.setattr(Store, "rewrite", lambda self: 1 / 0)
        paxcast.Workspace(home).remove(booking=ID)
    pd.testing.assert_frame_equal(workspace.table("actuals"), actuals)

    export(1).to_csv(inbox / "later.csv", index=False)
    assert "Erased the id of a booking" in workspace.run().report.read_text(encoding="utf-8")
    assert len(workspace.table("bookings")) == len(export(1))
    assert not holding(home, ID, NAME)
    assert len(pd.read_csv(home / "ingested" / "bookings" / "0.csv.gz")) == len(rows) - 1


def test_a_short_id_is_erased_only_in_the_column_of_ids(tmp_path, bare, monkeypatch):
    workspace = paxcast.Workspace.create(tmp_path / "home", kind="bookings")
    rows, kept = bookings(-50).assign(booking_id=lambda rows: rows.index), workspace.folder / "ingested"
    workspace.ingest(rows)
    (kept / "bookings").mkdir(parents=True)
    rows.to_csv(kept / "bookings" / "book.csv", index=False, sep=";")
    pd.DataFrame({"y": [2]}).to_parquet(kept / "counts.parquet")
    monkeypatch.setattr(Store, "rewrite", lambda self: None)
    workspace.remove(booking=2)
    assert list(pd.read_csv(kept / "bookings" / "book.csv", sep=";")["booking_id"]) == [*rows.index.drop(2)]
    assert (kept / "counts.parquet").exists() and "2" not in set(workspace.table("bookings")["booking_id"])


def test_raw_files_expire_from_the_day_they_were_kept_unless_an_older_version_kept_them(begun):
    def age(file, days):
        os.utime(file, (0, time.time() - days * 86_400))

    days(1).to_csv(begun.folder / "inbox" / "1.csv", index=False)
    age(begun.folder / "inbox" / "1.csv", 500)
    begun.run()
    kept = begun.folder / "ingested" / "demand" / "1.csv"
    assert "deleted" not in repr(begun.run(dry_run=True))
    age(kept, 91)
    assert "1.csv" in repr(begun.run(dry_run=True))
    with Store(begun.folder).transaction() as db:
        db.execute("INSERT INTO watermarks VALUES ('demand', 'retention', 'upgraded', epoch(now()))")
    assert "deleted" not in repr(begun.run(dry_run=True))

    configure(begun, "[retention]\nfile_days = 30")
    begun.run()
    assert not kept.exists() and list(begun.table("actions")["action"]) == ["expire"]
    begun.undo("1.csv")
    assert len(begun.table("nights")) == 1
