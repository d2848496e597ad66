"""What a night or a repair produced, for the workspace to commit or a replay to collect."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Texts
from paxcast.data.days import to_date
from paxcast.data.store.schema import NIGHTLY_TABLES
from paxcast.models.error_predictors.training import Training
from paxcast.models.issuing.issued import Issued
from paxcast.models.issuing.issuer import Issuer
from paxcast.models.issuing.selection import Selected
from paxcast.models.totals.reconciliation import DirectForecasts
from paxcast.monitoring.alarm import Alarm
from paxcast.monitoring.leaderboard import Standings

Result = Literal["applied", "unchanged", "not enough", "promoted", "rejected", "deferred", "failed", "done"]
Change = Literal["undo", "unlearn", "reissue", "rename", "remove", "expire"]
CHANGES = get_args(Change)
"""The actions that put a mistake right. Their `reason` says in full what was done."""

_ARROW_TYPES = {
    "VARCHAR": pa.string(),
    "DATE": pa.date32(),
    "FLOAT": pa.float32(),
    "DOUBLE": pa.float64(),
    "SMALLINT": pa.int16(),
    "INTEGER": pa.int32(),
}


@dataclass(frozen=True)
class Action:
    """A row of `actions`. Losses are mean absolute log errors, or predicted errors for a selection."""

    unique_id: str | None
    action: Literal["recalibrate", "select", "retrain", "rollback"] | Change
    reason: str
    outcome: Result
    loss_before: float | None = None
    loss_after: float | None = None
    trial_days: int | None = None
    fits: int = 0
    """How many models were fitted."""
    model_version: int | None = None


@dataclass(frozen=True)
class Version:
    """A newly fitted model version."""

    issuer: Issuer
    """Its models. They may share arrays with the state, so save them before the next step."""
    promoted: bool
    reason: str
    candidates: dict[str, dict[str, float]] = field(default_factory=dict)
    """The same metrics for each candidate that was compared, by name."""

    @property
    def number(self) -> int:
        return self.issuer.champion.version


@dataclass
class Outcome:
    """The forecasts, incidents, actions, models and table rows of one night or repair."""

    cutoff: int
    issued: Issued | None = None
    opened: list[Alarm] = field(default_factory=list)
    closed: list[Alarm] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)
    version: Version | None = None
    training: Training | None = None
    """A training of the error predictor; the live one is `state.errors.predictor`."""
    selected: Selected | None = None
    rows: list[tuple[str, pa.Table]] = field(default_factory=list)
    direct: DirectForecasts | None = None
    """The forecasts of the whole and the groups that the series' are reconciled with."""
    standings: Standings | None = None

    def tables(self) -> list[tuple[str, pa.Table]]:
        """Return the rows to append to `NIGHTLY_TABLES`, by table name."""
        listed = {
            "alarms": [{**asdict(a), "scope": a.scope, "since": to_date(a.since)} for a in self.opened],
            "closures": [{**asdict(alarm), "opened": to_date(alarm.cutoff)} for alarm in self.closed],
            "actions": [vars(action) for action in self.actions],
            "leaderboard": self.standings.rows() if self.standings else [],
        }
        dated = {
            name: [row | {"cutoff": to_date(self.cutoff)} for row in rows] for name, rows in listed.items()
        }
        return self.rows + [
            (name, pa.Table.from_pylist(rows, schema(name))) for name, rows in dated.items() if rows
        ]

    def add(self, table: str, cutoff: int, ids: Texts | pa.Array, **columns: Any) -> None:
        """Append a row for each id."""
        columns |= {"unique_id": ids, "cutoff": np.full(len(ids), cutoff).astype("datetime64[D]")}
        arrays = [pa.array(columns[c.name], from_pandas=True).cast(c.type) for c in schema(table)]
        self.rows.append((table, pa.table(arrays, schema=schema(table))))

    def add_by_model(
        self, table: str, cutoff: int, ids: Texts, models: Sequence[str], **columns: Floats
    ) -> None:
        """Append a row for each [series, model] at which the last column has a value."""
        rows, at = np.nonzero(~np.isnan(list(columns.values())[-1]))
        values = {name: column[rows, at].astype(np.float32) for name, column in columns.items()}
        series, names = (pa.array(texts, pa.string()) for texts in (ids, models))
        self.add(table, cutoff, series.take(rows), model=names.take(at), **values)


def candidate_metrics(losses: Mapping[str, Floats]) -> dict[str, dict[str, float]]:
    """Turn each candidate's absolute log errors into a version's `candidates`."""
    known = {name: loss for name, loss in losses.items() if not np.isnan(loss).all()}
    return {name: {"log_mae": float(np.nanmean(loss))} for name, loss in known.items()}


def schema(table: str) -> pa.Schema:
    """Return the Arrow schema of one of `NIGHTLY_TABLES`."""
    return pa.schema({name: _ARROW_TYPES[kind] for name, kind in NIGHTLY_TABLES[table].items()})
