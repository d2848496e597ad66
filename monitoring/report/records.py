"""The part of the nightly tables that one report reads."""

import re
from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from paxcast.data.days import to_date
from paxcast.data.store.database import Database
from paxcast.monitoring.report.facts import Facts

WEEK = 7
RECENT_DAYS = 28
_DRAWN_DAYS = 91


@dataclass(frozen=True)
class Records:
    """A dataset's rows within fixed spans, so that a report costs the same however old the workspace is."""

    db: Database
    dataset: str
    drawn: int
    """The first day on a time axis."""
    first: int
    """The first day that summaries count."""
    last: int
    """The cutoff."""

    @classmethod
    def of(cls, db: Database, dataset: str, facts: Facts) -> Self:
        last = facts.issued.cutoff
        first = facts.replay[0] if facts.replay else last - RECENT_DAYS + 1
        drawn = min(last - _DRAWN_DAYS + 1, first - RECENT_DAYS)
        return cls(db, dataset, max(drawn, min(facts.panel.start, last)), first, last)

    def ask(self, query: str, **values: Any) -> pd.DataFrame:
        """Run a query that may name $dataset, $drawn, $first and $last. Dates come back as counted days."""
        spans = {name: to_date(getattr(self, name)) for name in ("drawn", "first", "last")}
        known = {"dataset": self.dataset, **spans, **values}
        named = {name: known[name] for name in re.findall(r"\$(\w+)", query)}
        frame = self.db.execute(query, named).df()
        for name in frame.select_dtypes("datetime"):
            frame[name] = (frame[name] - pd.Timestamp(0)).dt.days
        return frame
