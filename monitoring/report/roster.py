"""The list of all series, those needing attention first."""

from typing import Any

import numpy as np
import pandas as pd

from paxcast.data.settings import Kind
from paxcast.data.state.axes import realign
from paxcast.models.issuing.issuer import COMBINATION, FALLBACK
from paxcast.models.shards import shard_rows
from paxcast.monitoring.report.compact import numbers
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.fleet import SCORE_SUMS
from paxcast.monitoring.report.incidents import URGENCY, departure
from paxcast.monitoring.report.records import WEEK, Records

STATES = ("Data fault", "Drift", "Large errors expected", "May exceed capacity", "Fallback model", "No alarm")
"""A series is in the first that applies. The first three follow `URGENCY`."""
FULL, FALLEN_BACK, CALM = 3, 4, 5

LIKELY = 0.5
_SERIES_AT_ONCE = 5000


def roster(records: Records, facts: Facts, alarms: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each series by id, with its `row` in the issued forecasts."""
    issued, panel = facts.issued, facts.panel
    spread, ids = issued.distribution, pd.Index(issued.ids)
    table = pd.DataFrame({"row": np.arange(len(ids))}, index=ids)
    past = pd.DataFrame(panel.at(panel.y, np.arange(records.drawn, records.last + 1)), index=panel.ids)
    table["level"] = past.mean(axis=1)
    parts = (realign(spread, "series", rows) for rows in shard_rows(len(ids), _SERIES_AT_ONCE))
    coming = np.concatenate([part.quantiles([0.5])[:, :WEEK, 0].copy() for part in parts])
    week_before = panel.at(panel.y, records.last - WEEK + 1 + np.arange(coming.shape[1]))
    table["coming"] = coming.mean(axis=1)
    table["change"] = table["coming"] / pd.DataFrame(week_before, index=panel.ids).mean(axis=1) - 1

    full = np.fmax.reduce(issued.over_capacity(), axis=1)
    table["full"] = full

    sums = records.ask(f"""
        SELECT unique_id, {SCORE_SUMS} FROM scores
        WHERE dataset = $dataset AND ds BETWEEN $first AND $last GROUP BY unique_id
    """).set_index("unique_id")
    table["coverage"], table["ratio"] = sums["inside"] / sums["scored"], sums["error"] / sums["naive"] - 1
    table["expected"] = records.ask(
        "SELECT unique_id, max(predicted_smape) AS expected FROM predicted_errors "
        "WHERE dataset = $dataset AND cutoff = $last AND model = $model GROUP BY unique_id",
        model=COMBINATION,
    ).set_index("unique_id")["expected"]

    standing = alarms[alarms["closed"].isna() & alarms["unique_id"].notna()]
    standing = standing.assign(state=standing["kind"].map(URGENCY.index), weight=departure(standing["size"]))
    worst = standing.sort_values("state").drop_duplicates("unique_id").set_index("unique_id").reindex(ids)
    fallen_back = np.array([name == FALLBACK for name in issued.models])[issued.chosen].any(axis=1)
    quiet = np.select([full >= LIKELY, fallen_back], [FULL, FALLEN_BACK], CALM)
    table["state"] = np.where(worst["state"].isna(), quiet, worst["state"]).astype(int)
    table["size"] = worst["size"].where(worst["kind"] == "drift")
    # Within a state, the series with the most at stake come first.
    table["stake"] = table["level"].fillna(0) * worst["weight"].fillna(1)
    return table.sort_values(["state", "stake"], ascending=[True, False], kind="stable")


def roster_columns(table: pd.DataFrame, kind: Kind) -> dict[str, Any]:
    """Return the list as the page holds it, with shares as whole percentages."""
    decimals = 2 if kind == "price" else 0 if table["coming"].median() >= 10 else 1
    return {
        "id": table.index.tolist(),
        "state": table["state"].tolist(),
        "coming": numbers(table["coming"], decimals),
        "decimals": decimals,
        "expected": numbers(table["expected"], 2),
        **{name: numbers(100 * table[name], 0) for name in ("size", "change", "ratio", "coverage", "full")},
    }
