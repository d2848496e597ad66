"""Drift alarms on real data, night by night: `python -m benchmarks.alarms`."""

import pandas as pd

from paxcast.data.axes import positions, realign
from paxcast.data.days import to_date, to_day
from paxcast.data.panel import Panel
from paxcast.monitoring.data_watch import data_alarms
from paxcast.monitoring.drift import DriftWatch
from paxcast.monitoring.incidents import Incidents
from paxcast.monitoring.settings import AlarmSettings

HISTORY = 1461


def incidents(panel: Panel, start: str, end: str, settings: AlarmSettings, seed: int = 0) -> pd.DataFrame:
    """Warm up on the history until `start`, then list the incidents opened on each night until `end`."""
    watch, book, ids, opened = DriftWatch.create(0, settings), Incidents(), [], []
    for cutoff in range(to_day(start), to_day(end) + 1):
        tonight = panel.until(cutoff, HISTORY)
        if list(tonight.ids) != ids:
            watch, ids = realign(watch, "series", positions(ids, tonight.ids)), list(tonight.ids)
        opened += book.admit(data_alarms(tonight) + watch.observe(tonight, [], settings, seed), cutoff)[0]
    rows = [(str(to_date(a.cutoff)), a.scope, a.unique_id, a.kind, a.detector, a.message) for a in opened]
    return pd.DataFrame(rows, columns=["cutoff", "scope", "unique_id", "kind", "detector", "message"])
