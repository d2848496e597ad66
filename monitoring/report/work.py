"""What paxcast did, from the rows of `actions`, in words."""

from dataclasses import dataclass

import pandas as pd

from paxcast.data.days import to_date
from paxcast.monitoring.report.records import Records
from paxcast.monitoring.report.wording import count, listing

CHANGED = "outcome IN ('applied', 'not enough', 'promoted')"
"""The actions that changed the forecasts. A repair that was "not enough" stays, and the next step follows."""

_KEPT = ", but kept the old fit, which did better on trial"
_STEPS = "['recalibrate', 'select', 'retrain', 'rollback']"


@dataclass(frozen=True)
class Work:
    """What was done on one night for one reason."""

    cutoff: int
    reason: str
    steps: list[str]
    failed: bool


def work_done(records: Records) -> list[Work]:
    """List the work of the summarised days, latest first."""
    rows = records.ask(f"""
        SELECT cutoff, action, unique_id IS NULL AS shared,
               if(action = 'select' AND outcome = 'applied', split_part(reason, ': ', 1), reason) AS why,
               count(*) FILTER (outcome <> 'deferred') AS tried, count(*) FILTER ({CHANGED}) AS changed,
               count(*) FILTER (outcome = 'deferred') AS deferred, count(trial_days) AS trials,
               bool_or(outcome = 'failed') AS failed,
               max(model_version) AS version, avg(loss_after) / avg(loss_before) - 1 AS gain
        FROM actions WHERE dataset = $dataset AND cutoff BETWEEN $first AND $last
        GROUP BY cutoff, action, shared, why
        ORDER BY cutoff DESC, why, list_position({_STEPS}, action), shared
    """)
    work = []
    for _, steps in rows.groupby(["cutoff", "why"], sort=False):
        first, said = steps.iloc[0], [_step(row) for _, row in steps.iterrows()]
        work.append(Work(int(first["cutoff"]), first["why"], said, bool(steps["failed"].any())))
    return work


def response(records: Records, first: int, last: int, series: list[str] | None) -> dict[str, str]:
    """Say, by action, what changed from cutoff `first` to `last`, for some series or for the whole fleet."""
    rows = records.ask(
        f"""
        SELECT action, count(DISTINCT unique_id) AS series, bool_or(unique_id IS NULL) AS shared FROM actions
        WHERE dataset = $dataset AND cutoff BETWEEN $opened AND $closed AND {CHANGED}
        {"" if series is None else "AND unique_id IN (SELECT unnest($series))"}
        GROUP BY action ORDER BY list_position({_STEPS}, action)
        """,
        opened=to_date(first),
        closed=to_date(last),
        series=series,
    )
    verbs = {"recalibrate": "recalibrated", "select": "changed the mix of models for", "retrain": "retrained"}
    said = {}
    for action, number, shared in rows.to_numpy().tolist():
        own = "it" if series is not None and len(series) == 1 else count(number, "series")
        what = listing([own] * bool(number) + ["the shared models"] * shared)
        said[action] = f"{verbs[action]} {what}" if action in verbs else "rolled back to an earlier version"
    return said


def _step(row: pd.Series) -> str:
    series = count(row["tried"], "series")
    if row["failed"]:
        return "The models stay as they were."
    if row["action"] == "rollback":
        return f"Rolled back to model version {row['version']}."
    if row["action"] == "recalibrate":
        return f"Recalibrated the ranges of {series}."
    if row["action"] == "select":
        if not row["changed"]:
            return f"Found no better mix of models for {series}."
        return f"Changed the mix of models for {count(row['changed'], 'series')}."
    if row["shared"]:
        return _shared_retraining(row)
    waiting = f"Put off retraining {count(row['deferred'], 'series')}, fitted too recently for a trial."
    if not row["tried"]:
        return waiting
    won = ""
    if row["trials"]:
        won = f"; {row['changed']:,} did better on trial and went live" if row["changed"] else _KEPT
    return f"Retrained {series}{won}." + (f" {waiting}" if row["deferred"] else "")


def _shared_retraining(row: pd.Series) -> str:
    if not row["tried"]:
        return "Put off retraining the shared models, fitted too recently for a trial."
    if not row["changed"]:
        return f"Retrained the shared models{_KEPT}."
    gain = f", with {-row['gain']:.0%} less error on trial" if row["gain"] < -0.005 else ""
    return f"Retrained the shared models; version {row['version']} went live{gain}."
