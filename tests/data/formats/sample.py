"""Writes this version's sample workspace: `python tests/data/formats/sample.py`.

Run it last thing before a release, and never change the samples of earlier releases. A sample is a backup of
simulated data with two things added under expected/: its tables as they were exported, and the fields of
every stored class.
"""

import dataclasses
import json
import os
import socket
import tempfile
import zipfile
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path

import pandas as pd

import paxcast
import paxcast.flows.engine.state  # It defines every stored class.
from paxcast.data.days import to_date
from paxcast.data.simulator import LAST_DAY, simulated_operator
from paxcast.data.state import storable
from paxcast.flows.workspace.export import TABLES

LAST = to_date(LAST_DAY)
# MLflow's own store and the reports hold this machine's paths.
LEFT_OUT = ("mlflow/", "reports/")


def build(folder):
    """Run the nights up to the eve of the last day, so that one is left to run."""
    operator = simulated_operator(days=150)
    routes = operator.capacities[-1:]
    bookings = operator.bookings[operator.bookings["unique_id"].isin(routes["unique_id"])][::25]
    fares = operator.fares[operator.fares["unique_id"] == routes["unique_id"].iloc[0]]
    common = {"horizon": 3, "label": operator.label, "calibration": {"window": 28}}

    guests = paxcast.Workspace.create(folder, "guests", kind="bookings", country=operator.country, **common)
    guests.ingest(bookings, booking_export="live")
    guests.ingest(routes, pd.DataFrame({"ds": [LAST + timedelta(1)], "event": ["Regatta"]}))
    [route], tomorrow = routes["unique_id"], LAST + timedelta(1)
    plan = {"start": [tomorrow], "end": [tomorrow], "plan": ["scale"], "amount": [1.5]}
    guests.ingest(pd.DataFrame(plan), pd.DataFrame({"unique_id": [route], "group": ["Islands"]}))
    guests.run(LAST - timedelta(1), since=LAST - timedelta(3))

    prices = paxcast.Workspace.create(
        folder, "fares", kind="price", forecast={"pool": ["ses", "theta"]}, **common
    )
    file = folder / "fares.csv"
    fares.rename(columns={"y": "Preis"}).to_csv(
        file, sep=";", decimal=",", date_format="%d.%m.%Y", index=False
    )
    prices.ingest(file, fares[:2].assign(y=[20, -1]))
    (folder / "inbox" / "fares" / "empty.csv").touch()
    prices.run(LAST - timedelta(2), since=LAST - timedelta(3))
    # A change of calibration always makes a new champion, which leaves a former one to roll back to.
    # The file ends in this dataset's table of calibration.
    settings = folder / "paxcast.toml"
    settings.write_text(settings.read_text() + 'protection = "simple-jumper"\n')
    prices.run(LAST - timedelta(1))
    return guests, prices


def write(target, scratch):
    workspaces = build(scratch / "home")
    workspaces[0].backup(scratch / "backup.zip")
    with zipfile.ZipFile(scratch / "backup.zip") as backup:
        members = {name: backup.read(name) for name in backup.namelist() if not name.startswith(LEFT_OUT)}
    for workspace in workspaces:
        for table in TABLES:
            exists = table != "pace" or workspace is workspaces[0]
            if exists and workspace.export(table, scratch / "table.parquet"):
                name = f"expected/{workspace.datasets[0]}/{table}.parquet"
                members[name] = (scratch / "table.parquet").read_bytes()
    fields = {
        name: [f.name for f in dataclasses.fields(cls)] for name, cls in sorted(storable.CLASSES.items())
    }
    members["expected/fields.json"] = json.dumps(fields, indent=1).encode()
    with zipfile.ZipFile(target, "w", zipfile.ZIP_LZMA) as sample:
        for name, content in members.items():
            if any(os.fsencode(place) in content for place in (scratch, Path(__file__).resolve().parents[3])):
                raise SystemExit(f"{name} holds a path of this machine.")
            sample.writestr(name, content)


if __name__ == "__main__":
    target = Path(__file__).with_name(f"workspace-{version('paxcast')}.zip")
    if target.exists():
        raise SystemExit(f"{target.name} exists. Raise the version, or delete it if it was never released.")
    with tempfile.TemporaryDirectory() as scratch, socket.socket() as deaf:
        # With MLflow out of reach, its records wait in the journal, which is part of the format too.
        deaf.bind(("127.0.0.1", 0))
        os.environ["MLFLOW_TRACKING_URI"] = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        os.environ.pop("PAXCAST_NOTIFY", None)
        write(target, Path(scratch).resolve())
    print(f"{target.name}: {target.stat().st_size / 1000:,.0f} kB")
