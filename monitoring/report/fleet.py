"""How the fleet's forecasts have done, summed in the database."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from paxcast.monitoring.report.compact import numbers
from paxcast.monitoring.report.records import Records

SCORE_SUMS = """
    count(*) AS scored, count(*) FILTER (y BETWEEN q05 AND q95) AS inside, sum(crps) AS crps,
    sum(abs(y - q50)) FILTER (naive_error IS NOT NULL) AS error, sum(naive_error) AS naive
"""
"""Our error is summed only where seasonal naive has one, so that both are judged on the same days."""

_PERCENTS = np.arange(101)


@dataclass(frozen=True)
class Accuracy:
    """Scores of some set of forecasts; None where there is nothing to go on."""

    scored: int
    coverage: float | None
    """The share of actuals inside the 90% range."""
    ratio: float | None
    """The median's absolute error over seasonal naive's."""
    crps: float | None

    @classmethod
    def of(cls, sums: pd.DataFrame) -> Self:
        scored, inside, crps, error, naive = sums[["scored", "inside", "crps", "error", "naive"]].sum()
        if not scored:
            return cls(0, None, None, None)
        return cls(int(scored), inside / scored, error / naive if naive > 0 else None, crps / scored)


@dataclass(frozen=True)
class FleetScores:
    records: Records
    sums: pd.DataFrame
    """`SCORE_SUMS` by `ds` and `lead`, over the days that are drawn."""

    @classmethod
    def read(cls, records: Records) -> Self:
        query = f"""
            SELECT ds, lead, {SCORE_SUMS} FROM scores
            WHERE dataset = $dataset AND ds BETWEEN $drawn AND $last GROUP BY ds, lead
        """
        return cls(records, records.ask(query))

    @property
    def overall(self) -> Accuracy:
        return Accuracy.of(self._summarised)

    @property
    def latest(self) -> Accuracy:
        """Of the forecasts for the cutoff that were made the night before."""
        return Accuracy.of(self.sums[(self.sums["ds"] == self.records.last) & (self.sums["lead"] == 1)])

    def issued_since(self, cutoff: int) -> Accuracy:
        return Accuracy.of(self.sums[self.sums["ds"] - self.sums["lead"] >= cutoff])

    def charts(self) -> dict[str, Any] | None:
        """Return what the fleet's charts draw, or None before anything is scored."""
        if self._summarised.empty:
            return None
        by_lead = self._summarised.groupby("lead").sum()
        days = np.arange(self.sums["ds"].min(), self.records.last + 1)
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
        """`calibration_curve` and `l2_norm`, from a histogram because the values can be millions."""
        bins = self.records.ask("""
            SELECT ceil(pit::DOUBLE * 100)::INTEGER AS percent, count(*) AS scored FROM scores
            WHERE dataset = $dataset AND ds BETWEEN $first AND $last AND pit BETWEEN 0 AND 1 GROUP BY percent
        """)
        counts = np.bincount(bins["percent"], bins["scored"], len(_PERCENTS))
        shares = counts.cumsum() / (counts.sum() or np.nan)
        return {
            "calibration": numbers(shares, 3),
            "l2": numbers([np.linalg.norm(shares - _PERCENTS / 100)], 2)[0],
        }
