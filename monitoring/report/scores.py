"""How the forecasts have done, summed in the database: the fleet's, and those that plans changed."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from paxcast.data.days import to_date
from paxcast.data.plans import Plan, in_force
from paxcast.models.issuing.adjusting import DISCONTINUED
from paxcast.monitoring.data_watch import rounded
from paxcast.monitoring.report.facts import LEAST_DAYS, LEAST_SCORED, WEEK, Facts, Records
from paxcast.monitoring.report.formatting import count, listing, numbers
from paxcast.monitoring.report.incidents import CHANGED

SCORE_SUMS = """
    count(*) AS scored, count(*) FILTER (lead = 1) AS next_day, sum(crps) AS crps,
    count(*) FILTER (y BETWEEN q05 AND q95) AS inside,
    sum(abs(y - q50)) FILTER (naive_error IS NOT NULL) AS error, sum(naive_error) AS naive
"""
"""SQL that sums the scores. The error is summed only where seasonal naive has one, for a fair ratio."""

_PERCENTS = np.arange(101)
_PLANS_LISTED, _SERIES_NAMED = 50, 5
_CLEAR = 0.02
"""A smaller difference between two errors is called none."""


@dataclass(frozen=True)
class Accuracy:
    """Scores of some set of forecasts; None where there is too little to go on."""

    scored: int
    coverage: float | None
    """The share of actuals inside the 90% range."""
    ratio: float | None
    """The median's absolute error over seasonal naive's."""
    crps: float | None

    @classmethod
    def of(cls, sums: pd.DataFrame) -> Self:
        scored, inside, crps, error, naive = sums[["scored", "inside", "crps", "error", "naive"]].sum()
        if scored < LEAST_SCORED or sums["ds"].nunique() < LEAST_DAYS:
            return cls(int(scored), None, None, None)
        return cls(int(scored), inside / scored, error / naive if naive > 0 else None, crps / scored)


@dataclass(frozen=True)
class FleetScores:
    """The scores of all series together."""

    records: Records
    sums: pd.DataFrame
    """`SCORE_SUMS` by `ds` and `lead`, over the days that are drawn."""

    @classmethod
    def read(cls, records: Records) -> Self:
        query = f"""
            SELECT ds, lead, {SCORE_SUMS} FROM scores
            WHERE dataset = $dataset AND ds BETWEEN $drawn AND $scored GROUP BY ds, lead
        """
        return cls(records, records.ask(query))

    @property
    def overall(self) -> Accuracy:
        return Accuracy.of(self._summarised)

    @property
    def latest(self) -> tuple[int, int]:
        """How many of the night before's ranges held the cutoff's actual, and how many there were."""
        sums = self.sums[(self.sums["ds"] == self.records.last) & (self.sums["lead"] == 1)]
        return int(sums["inside"].sum()), int(sums["scored"].sum())

    @property
    def last_week(self) -> Accuracy:
        """The scores of the forecasts that were made in the last week."""
        return Accuracy.of(self.sums[self.sums["ds"] - self.sums["lead"] >= self.records.last - WEEK])

    def after_repairs(self, opened: int) -> Accuracy:
        """Score the last week's forecasts that came after an alarm and after their series' latest repair.

        A repair takes effect on the next night. A day counts if half of its series have such forecasts.
        """
        query = f"""
            WITH repairs AS (
                SELECT unique_id, max(cutoff) AS repaired FROM actions
                WHERE dataset = $dataset AND cutoff <= $last AND {CHANGED} GROUP BY unique_id
            )
            SELECT ds, {SCORE_SUMS} FROM scores LEFT JOIN repairs USING (unique_id)
            WHERE dataset = $dataset AND ds BETWEEN $after AND $last
              AND cutoff > greatest($after, repaired, (SELECT repaired FROM repairs WHERE unique_id IS NULL))
            GROUP BY ds
        """
        sums = self.records.ask(
            query, after=max(to_date(opened), self.records.night(self.records.last - WEEK - 1))
        )
        series = sums["ds"].map(self.sums.groupby("ds")["next_day"].sum())
        return Accuracy.of(sums[2 * sums["next_day"] >= series])

    def charts(self) -> dict[str, Any] | None:
        """Return what the fleet's charts draw, or None before enough is scored."""
        if self.overall.coverage is None:
            return None
        by_lead = self._summarised.groupby("lead").sum()
        days = np.arange(self.sums["ds"].min(), max(self.sums["ds"].max(), self.records.last) + 1)
        by_day = self.sums.groupby("ds").sum().reindex(days)
        next_day = self.sums[self.sums["lead"] == 1].set_index("ds").reindex(days)
        return {
            "leads": by_lead.index.tolist(),
            "coverageByLead": numbers(by_lead["inside"] / by_lead["scored"], 3),
            "ratioByLead": numbers(by_lead["error"] / by_lead["naive"], 3),
            "days": days.tolist(),
            "coverageByDay": numbers(by_day["inside"] / by_day["scored"], 3),
            "nextDayCoverage": numbers(next_day["inside"] / next_day["scored"], 3),
            **self._calibration(),
        }

    @property
    def _summarised(self) -> pd.DataFrame:
        return self.sums[self.sums["ds"] >= self.records.first]

    def _calibration(self) -> dict[str, Any]:
        """Return the calibration curve and its L2 norm, from a histogram, as there can be millions."""
        bins = self.records.ask("""
            SELECT ceil(pit::DOUBLE * 100)::INTEGER AS percent, count(*) AS scored FROM scores
            WHERE dataset = $dataset AND ds BETWEEN $first AND $scored AND pit BETWEEN 0 AND 1
            GROUP BY percent
        """)
        counts = np.bincount(bins["percent"], bins["scored"], len(_PERCENTS))
        shares = counts.cumsum() / (counts.sum() or np.nan)
        return {
            "calibration": numbers(shares, 3),
            "l2": numbers([np.linalg.norm(shares - _PERCENTS / 100)], 2)[0],
        }


@dataclass(frozen=True)
class PlanRow:
    """A plan, and the errors with and without it."""

    plan: Plan
    error: str | None
    """The mean absolute error of the published median on the plan's days so far; None before any."""
    model_error: str | None
    """The same without plans."""


@dataclass(frozen=True)
class PlanReport:
    """The page's section on plans."""

    rows: list[PlanRow]
    """The plans that touch the days drawn or forecast, those that start last first."""
    unlisted: int
    sentences: list[str]


def plan_report(records: Records) -> PlanReport:
    """Judge the overrides on the days that the report draws, against the models' own forecasts."""
    facts = records.facts
    end = records.last + len(facts.issued.distribution.leads)
    plans = [
        p for p in in_force(facts.panel.plans, records.last) if p.start <= end and p.end >= records.drawn
    ]
    scored = records.ask("""
        SELECT unique_id, ds, avg(abs(y - forecast)) AS error, avg(abs(y - model_forecast)) AS model_error
        FROM overrides WHERE dataset = $dataset AND ds BETWEEN $drawn AND $last GROUP BY ALL
    """)
    rows = []
    for plan in sorted(plans, key=lambda plan: -plan.start)[:_PLANS_LISTED]:
        own = scored[scored["ds"].between(plan.start, plan.end)]
        own = own if plan.unique_id is None else own[own["unique_id"].isin(plan.series or [plan.unique_id])]
        judged = len(own) and plan.kind != "ignore"
        dated = replace(
            plan, start=records.frequency.first_day(plan.start), end=records.frequency.last_day(plan.end)
        )
        rows.append(
            PlanRow(dated, *(rounded(own[c].mean()) if judged else None for c in ("error", "model_error")))
        )
    enough = scored["ds"].nunique() >= LEAST_DAYS
    sentences = (
        [_helped(count(len(scored), records.frequency.name), *scored[["error", "model_error"]].mean())]
        if enough
        else []
    )
    return PlanReport(rows, len(plans) - len(rows), sentences + _discontinued(facts))


def _helped(days: str, error: float, model_error: float) -> str:
    if abs(error - model_error) <= _CLEAR * max(error, model_error):
        verdict = "made no difference"
    else:
        verdict = "helped" if error < model_error else "made the forecasts worse"
    return (
        f"Overrides {verdict}: on the {days} that they changed, counted by series, the typical "
        f"miss was {rounded(error)} with them and would have been {rounded(model_error)} without."
    )


def _discontinued(facts: Facts) -> list[str]:
    issued = facts.issued
    names = issued.ids[
        np.flatnonzero([bool(note and DISCONTINUED in note) for note in issued.notes])
    ].tolist()
    if not names:
        return []
    named = listing(
        names[:_SERIES_NAMED] + [f"{len(names) - _SERIES_NAMED:,} more"] * (len(names) > _SERIES_NAMED)
    )
    return [
        f"Taken as discontinued, after a long run of nothing but zeros or gaps: {named}. "
        "The forecast is 0 until actuals come again, or a plan says “open”."
    ]
