"""What the report says of plans, of whether they helped, and of series that no longer run."""

from dataclasses import dataclass

import numpy as np

from paxcast.data.plans import Plan, in_force
from paxcast.models.issuing.adjusting import DISCONTINUED
from paxcast.monitoring.data_watch import rounded
from paxcast.monitoring.report.facts import Facts
from paxcast.monitoring.report.records import Records
from paxcast.monitoring.report.wording import count, listing

_LISTED = 50
_NAMED = 5
_CLEAR = 0.02
"""A smaller difference between two errors is called none."""


@dataclass(frozen=True)
class PlanRow:
    plan: Plan
    error: str | None
    """The mean absolute error of the published median on the plan's days so far; None before any."""
    model_error: str | None
    """The same without plans."""


@dataclass(frozen=True)
class PlanReport:
    rows: list[PlanRow]
    """The plans that touch the days drawn or forecast, those that start last first."""
    unlisted: int
    sentences: list[str]


def plan_report(records: Records, facts: Facts) -> PlanReport:
    """Judge the overrides on the days that the report draws, against the models' own forecasts."""
    end = records.last + len(facts.issued.distribution.leads)
    plans = [
        p for p in in_force(facts.panel.plans, records.last) if p.start <= end and p.end >= records.drawn
    ]
    scored = records.ask("""
        SELECT unique_id, ds, avg(abs(y - forecast)) AS error, avg(abs(y - model_forecast)) AS model_error
        FROM overrides WHERE dataset = $dataset AND ds BETWEEN $drawn AND $last GROUP BY ALL
    """)
    rows = []
    for plan in sorted(plans, key=lambda plan: -plan.start)[:_LISTED]:
        own = scored[scored["ds"].between(plan.start, plan.end)]
        own = own if plan.unique_id is None else own[own["unique_id"] == plan.unique_id]
        judged = len(own) and plan.kind != "ignore"
        rows.append(
            PlanRow(plan, *(rounded(own[c].mean()) if judged else None for c in ("error", "model_error")))
        )
    sentences = [_helped(len(scored), *scored[["error", "model_error"]].mean())] if len(scored) else []
    return PlanReport(rows, len(plans) - len(rows), sentences + _discontinued(facts))


def _helped(days: int, error: float, model_error: float) -> str:
    if abs(error - model_error) <= _CLEAR * max(error, model_error):
        verdict = "made no difference"
    else:
        verdict = "helped" if error < model_error else "made the forecasts worse"
    return (
        f"Overrides {verdict}: on the {count(days, 'day')} that they changed, counted by series, the typical "
        f"miss was {rounded(error)} with them and would have been {rounded(model_error)} without."
    )


def _discontinued(facts: Facts) -> list[str]:
    issued = facts.issued
    names = issued.ids[
        np.flatnonzero([bool(note and DISCONTINUED in note) for note in issued.notes])
    ].tolist()
    if not names:
        return []
    named = listing(names[:_NAMED] + [f"{len(names) - _NAMED:,} more"] * (len(names) > _NAMED))
    return [
        f"Taken as discontinued, after more than four weeks without passengers or data: {named}. "
        "The forecast is 0 until actuals come again, or a plan says “open”."
    ]
