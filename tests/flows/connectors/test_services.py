"""Keeping to what others really do: notification services, Parquet's writers and Prefect's scheduler."""

import io
import json
from datetime import UTC, date, datetime, timedelta
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace
from urllib.parse import parse_qs

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import paxcast
from paxcast.flows.orchestration.missed_nights import last_due
from paxcast.flows.results.summary import Summary
from paxcast.flows.settings.operating import ScheduleSettings
from paxcast.flows.workspace import notifying
from paxcast.flows.workspace.home import Home
from tests.data.reading.test_batch import batch_of, read
from tests.flows.connectors.servers import serving


def service(heard, longest):
    """Make a server that keeps the messages that it takes, and refuses long or rude ones."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"])).decode()
            fields = json.loads(body) if body.startswith("{") else {"message": parse_qs(body)["message"][0]}
            text = fields.get("content") or fields["message"]
            taken = len(text) <= longest and "rude" not in text
            heard.extend([text] * taken)
            self.send_response(200 if taken else 400)
            self.end_headers()

        def log_message(self, *_):
            pass

    return serving(Handler)


@pytest.mark.parametrize(
    ("url", "longest"), [(f"discord://{'1' * 24}/{'t' * 64}", 2000), (f"pover://{'u' * 30}@{'t' * 30}", 1024)]
)
def test_a_long_notification_is_split(monkeypatch, url, longest):
    import apprise

    heard, lines = [], [f"Route {number} fell by half." for number in range(100)]
    with service(heard, longest) as address:
        plugin = type(apprise.Apprise.instantiate(url))
        monkeypatch.setattr(plugin, "notify_url", address)
        monkeypatch.setattr(plugin, "request_rate_per_sec", 0)
        assert notifying.broadcast([url], "ferries", "\n".join(lines))
    assert len(heard) > 1 and all(f"Route {number} " in "".join(heard) for number in (0, 99))


def test_a_refused_notification_holds_up_no_later_one(tmp_path, monkeypatch):
    dataset, heard = Home.open(paxcast.Workspace.create(tmp_path).folder).dataset(), []
    monkeypatch.setattr(notifying.journal, "amend", lambda *_: None)
    entries = [
        SimpleNamespace(payload={"count": 1, "lines": [["series", text]], "told": []})
        for text in ("rude", "polite")
    ]
    with service(heard, 2000) as address:
        monkeypatch.setenv("PAXCAST_NOTIFY", address.replace("http", "json"))
        notifying.notify(dataset, entries, Summary("demand"))
    assert heard[0].startswith("polite\nAnd 1 more.")


def parquet(table, **options):
    pq.write_table(table, file := io.BytesIO(), **options)
    return file.getvalue()


def test_sparks_timestamps_reach_the_year_9999():
    days = {"ds": [datetime(2024, 3, 20)] * 2, "booked_on": [datetime(2024, 3, 1)] * 2}
    table = pa.table(days | {"cancelled_on": [datetime(9999, 12, 31), datetime(2024, 3, 5)]})
    rows = batch_of(parquet(table, use_deprecated_int96_timestamps=True, store_schema=False), "bookings").rows
    assert rows.fetch("cancelled_on, fault", "ORDER BY row") == [(None, None), (date(2024, 3, 5), None)]


def test_bigquerys_dates():
    table = pa.Table.from_pandas(pd.DataFrame({"ds": [date(2024, 3, 13)], "y": [5]}))
    notes = table.schema.pandas_metadata
    notes["columns"][0]["numpy_type"] = "dbdate"
    assert read(parquet(table.replace_schema_metadata({"pandas": json.dumps(notes)}))) == [
        ("y", "2024-03-13", 5)
    ]


@pytest.mark.parametrize(
    ("day", "due"), [("2025-03-30", "01:30"), ("2025-10-26", "00:30"), ("2025-10-27", "01:30")]
)
def test_a_night_is_due_when_prefect_starts_it_as_the_clocks_change(day, due):
    schedule = ScheduleSettings(cron="30 2 * * *", timezone="Europe/Madrid")
    noon, expected = (datetime.fromisoformat(f"{day}T{time}Z") for time in ("12:00", due))
    assert last_due(schedule, noon).astimezone(UTC) == expected
    assert last_due(schedule, expected - timedelta(minutes=1)).astimezone(UTC) < expected - timedelta(
        hours=22
    )
    assert schedule.next_times(1, expected - timedelta(hours=5))[0].astimezone(UTC) == expected
