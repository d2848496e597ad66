"""What a report is made from: one night's forecasts and actuals, and the recent rows of the tables."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from paxcast.data.arrays import Texts
from paxcast.data.days import to_date, to_day
from paxcast.data.panel import Panel, days_of
from paxcast.data.state.axes import positions
from paxcast.data.store.database import Database, scratch_database
from paxcast.models.error_predictors.settings import Target
from paxcast.models.issuing.issued import Issued
from paxcast.models.totals.settings import AggregationSettings
from paxcast.monitoring.incidents import read_incidents
from paxcast.monitoring.scores import l2_norm

WEEK, RECENT_DAYS, _DRAWN_DAYS = 7, 28, 91
_DRAWN_YEARS = 3
LEAST_DAYS, LEAST_SCORED = 5, 20
"""The fewest days and forecasts on which accuracy is judged. The forecasts of one day share its luck."""
DAYS_READ = 456
"""The days of actuals that a night's report needs: back to its 13 weeks of a year ago."""


@dataclass(frozen=True)
class PolicySummary:
    """How one policy did in a replay. The scores are NaN where nothing was scored."""

    name: str
    crps: float
    l2_norm: float
    coverage: float
    """The share of actuals inside the 90% range."""
    fits: int
    """Models fitted after the first fit."""


@dataclass(frozen=True)
class Facts:
    """One night, or the last night of a replay."""

    panel: Panel
    """The actuals as they stood that night. The report draws the last 13 weeks, or the replay's span."""
    issued: Issued
    today: date
    """The data's age is counted from it. A replay does not use it."""
    replay: tuple[int, int] | None = None
    """A replay's first and last cutoff."""
    known_through: int | None = None
    """The last day with actuals, if that is after the cutoff, which makes this a past night."""
    label: str | None = None
    """Shown beside the dataset's name, such as "simulated data"."""
    notes: Sequence[str] = ()
    """Further sentences for the reader."""
    set_aside: Mapping[str, int] = field(default_factory=dict)
    """How many rows of each recent file were set aside, the latest file first."""
    files: int = 0
    """How many files the dataset has ingested."""
    series: Sequence[str] = ()
    """Ids to draw whatever their state. The page opens on the first."""
    policies: Sequence[PolicySummary] = ()
    """Shown side by side. The first is the one that the rest of the page describes."""
    error_target: Target = "smape"
    """What the predicted errors measure."""
    command: str = "paxcast report"
    """The command that draws another series when `--series ID` is added to it."""
    before: Issued | None = None
    """The forecasts of the night before, to tell what changed."""
    aggregation: AggregationSettings = AggregationSettings()
    read: Callable[[Texts], Panel] | None = None
    """Gives a panel with the bookings of some sorted ids, where `panel` is too large to hold them."""

    @property
    def last_actuals(self) -> int:
        """The last day on which any series had an actual."""
        seen = np.flatnonzero(~np.isnan(self.panel.y).all(axis=0))
        return self.panel.frequency.last_day(self.panel.start + int(seen.max(initial=0)))

    @property
    def data_age(self) -> int:
        """The age of the latest actuals. For a past night, that is their age on that night."""
        return (self.issued.last_day if self.known_through else to_day(self.today)) - self.last_actuals

    def of_series(self, ids: Texts) -> Panel:
        """Return the panel of the series to draw, in that order."""
        panel = self.read(np.sort(ids)).before(self.issued.cutoff) if self.read and len(ids) else self.panel
        return panel.take(positions(panel.ids, ids))


class Records:
    """A dataset's rows within fixed spans, so that a report costs the same however old the workspace is.

    Time axes begin on the day `drawn`, and summaries on the day `first`. Both end on `last`, the cutoff.
    All three count steps, and incidents keep their days.
    """

    def __init__(self, db: Database, dataset: str, facts: Facts) -> None:
        self.db, self.dataset, self.facts, self.last = db, dataset, facts, facts.issued.cutoff
        self.frequency = frequency = facts.issued.frequency
        self.last_day, self.recent = facts.issued.last_day, frequency.steps(RECENT_DAYS, least=12)
        self.first = facts.replay[0] if facts.replay else self.last - self.recent + 1
        # A replay also scores its forecasts of the days after its last night.
        self.scored = self.last + (len(facts.issued.distribution.leads) if facts.replay else 0)
        drawn = min(
            self.last - (_DRAWN_DAYS if frequency.daily else _DRAWN_YEARS * frequency.year) + 1,
            self.first - self.recent,
        )
        self.drawn = max(drawn, min(facts.panel.start, self.last))
        self.incidents = read_incidents(db, dataset, frequency.first_day(self.drawn))
        self.open = [incident for incident in self.incidents if incident.closed is None]

    def ask(self, query: str, **values: Any) -> pd.DataFrame:
        """Run a query that may name $dataset, $drawn, $first, $last and $scored. Dates come back as steps."""
        spans = {name: to_date(self.frequency.first_day(getattr(self, name))) for name in ("drawn", "first")}
        spans |= {name: self.night(getattr(self, name)) for name in ("last", "scored")}
        known = {"dataset": self.dataset, **spans, **values}
        named = {name: known[name] for name in re.findall(r"\$(\w+)", query)}
        frame = self.db.execute(query, named).df()
        for name in frame.select_dtypes("datetime"):
            frame[name] = self.frequency.step(days_of(frame[name]))
        return frame

    def night(self, cutoff: int) -> date:
        return to_date(self.frequency.last_day(cutoff))

    @property
    def words(self) -> dict[str, str]:
        """What the page calls a step, the span that it sums up, and what seasonal naive repeats."""
        step, daily = self.frequency.name, self.frequency.daily
        recent = "four weeks" if daily else f"{self.recent} {step}s"
        return {
            "step": step,
            "recent": recent,
            "season": "week" if daily else "year",
            "lately": "week" if daily else f"{WEEK} {step}s",
        }


def summarise_policy(name: str, tables: Mapping[str, pa.Table]) -> PolicySummary:
    """Summarise the `tables` of one replay."""
    fits = int(np.nansum(tables["actions"]["fits"].to_numpy()))
    crps, pit, y, low, high = (tables["scores"][c].to_numpy() for c in ("crps", "pit", "y", "q05", "q95"))
    if not len(y):
        return PolicySummary(name, np.nan, np.nan, np.nan, fits)
    coverage = float(np.mean((low <= y) & (y <= high)))
    return PolicySummary(name, float(np.nanmean(crps, dtype=float)), l2_norm(pit), coverage, fits)


def database_of(tables: Mapping[str, pa.Table], dataset: str) -> Database:
    """Put the `tables` of a replay into a database in memory, for `write_report`."""
    db = scratch_database()
    for name, table in tables.items():
        db.register("replayed", table)
        db.execute(f"INSERT INTO {name} BY NAME SELECT ? AS dataset, * FROM replayed", [dataset])
        db.unregister("replayed")
    return db
