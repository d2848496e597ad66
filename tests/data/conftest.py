"""A small workspace to ingest into."""

from itertools import count

import pandas as pd
import pytest

from paxcast.data.ingest.ingestion import take_in
from paxcast.data.loading import last_actual_day, load_panel
from paxcast.data.settings import InputSettings
from paxcast.data.store.database import Store


class Desk:
    """One dataset in a real store. It skips the Data Docs, which are most of the time an ingest takes."""

    def __init__(self, home):
        self.store = Store(home).create()
        self.numbers = count(1)

    def ingest(self, content, kind="demand", accept=False, **settings):
        if isinstance(content, str | bytes):
            path = self.store.home / f"file{next(self.numbers)}.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        reading = InputSettings(**settings)
        return take_in(self.store.transaction, "main", kind, content, reading, accept, documented=False)[0]

    def query(self, sql):
        with self.store.read() as db:
            return db.execute(sql).fetchall()

    def actuals(self):
        return {(name, str(day)): y for name, day, y in self.query("SELECT unique_id, ds, y FROM actuals")}

    def rejected(self):
        return dict(self.query("SELECT row, reason FROM rejected"))

    def panel(self, kind="demand", **settings):
        last = last_actual_day(self.store, "main")
        return load_panel(self.store, "main", kind, InputSettings(**settings), None, 0, last)


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


@pytest.fixture
def january():
    """Four routes over four weeks."""
    days = pd.date_range("2024-01-01", "2024-01-28")
    rows = [(name, day, 1000 * size + day.day) for size, name in enumerate("abcd", 1) for day in days]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "y"])


@pytest.fixture(autouse=True)
def no_missing_numbers_become_dates(monkeypatch):
    """pandas 2 overflows at random on `to_datetime(floats with NaN, unit=...)`. Here that always fails."""
    cast = pd.core.tools.datetimes.cast_from_unit_vectorized

    def checked(values, *args, **kwargs):
        assert not pd.isna(values).any(), "drop the NaN before pd.to_datetime(..., unit=...)"
        return cast(values, *args, **kwargs)

    monkeypatch.setattr(pd.core.tools.datetimes, "cast_from_unit_vectorized", checked)
