"""A small fleet whose files come day by day, and a way to tell that two workspaces have learned the same."""

from datetime import timedelta

import pandas as pd

import paxcast
from paxcast.data.days import to_date
from paxcast.data.simulator import LAST_DAY, simulated_fleet

SETTINGS = {
    "horizon": 3,
    "forecast": {"pool": ["seasonal_naive", "smooth_slow"]},
    "errors": {"predictor": "recent"},
}
START = to_date(LAST_DAY) - timedelta(14)
"""The last day of the history. The days after it are numbered from 1."""


def day(number):
    return START + timedelta(number)


def days(first, last=None, series=4, times=1):
    frame = simulated_fleet(series, 60, seed=3)
    frame["unique_id"] = [f"route {number}" for number in pd.factorize(frame["unique_id"])[0]]
    chosen = frame["ds"].between(str(day(first)), str(day(first if last is None else last)))
    return frame[chosen].assign(y=lambda rows: (rows["y"] * times).round())


CLOSED = pd.DataFrame({"unique_id": ["route 1"], "start": [day(2)], "end": [day(5)], "plan": ["closed"]})


def bookings(through):
    """A live book as exported on a day. Every seventh booking is cancelled a day after it is made."""
    rows = pd.DataFrame({"number": range(1500)})
    rows["booked_on"] = pd.Timestamp(day(-60)) + pd.to_timedelta(rows["number"] // 22, "D")
    rows["ds"] = rows["booked_on"] + pd.to_timedelta(1 + rows["number"] % 5, "D")
    rows["cancelled_on"] = (rows["booked_on"] + pd.Timedelta(days=1)).where(rows["number"] % 7 == 0)
    rows["cancelled_on"] = rows["cancelled_on"].where(rows["cancelled_on"] <= str(day(through)))
    rows = rows.assign(
        unique_id="hotel", guests=1 + rows["number"] % 3, booking_id=rows["number"].map("B{}".format)
    )
    return rows[rows["booked_on"] <= str(day(through))].drop(columns="number")


def started(folder, series=4, **settings):
    workspace = paxcast.Workspace.create(folder, **SETTINGS | settings)
    send(workspace, "history.csv", days(-60, 0, series), run=True)
    return workspace


def send(workspace, name, frame, run=False, **options):
    file = workspace.folder.with_name(f"{workspace.folder.name}-sent") / name
    file.parent.mkdir(exist_ok=True)
    frame.to_csv(file, index=False)
    summary = workspace.ingest(file, **options)
    return workspace.run() if run else summary


def second_night(workspace):
    send(workspace, "plan.csv", CLOSED)
    send(workspace, "2.csv", days(2), run=True)


def learned(workspace):
    """Return its tables without the versions' numbers, since withdrawn ones are not given out again."""
    tables = {}
    for name in ("actuals", "forecasts", "scores", "evidence", "predicted_errors", "realised_errors"):
        rows = workspace.table(name).drop(columns="model_version", errors="ignore")
        order = [key for key in ("cutoff", "unique_id", "ds", "model") if key in rows]
        tables[name] = rows.sort_values(order, ignore_index=True)
    return tables


def assert_same(tables, others):
    for name in tables:
        pd.testing.assert_frame_equal(tables[name], others[name], check_exact=True, obj=name)
