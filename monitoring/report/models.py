"""The page's section on the models: the last night's leaderboard."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from paxcast.data.frequency import DAILY, Frequency
from paxcast.models.issuing.issuer import COMBINATION
from paxcast.monitoring.baselines import in_words
from paxcast.monitoring.report.facts import LEAST_DAYS, Records
from paxcast.monitoring.report.formatting import against_baselines, count, decimals_for, listing

_MEMBERS_NAMED = 3


@dataclass(frozen=True)
class ModelTable:
    """A night's rows of `leaderboard`."""

    overall: pd.DataFrame
    """By model, best first, over all leads."""
    relative: pd.DataFrame
    """`relative_mae` by model and range of leads."""
    frequency: Frequency = DAILY

    @classmethod
    def of(cls, rows: pd.DataFrame, frequency: Frequency = DAILY) -> Self:
        ranges = rows["leads"].unique()
        relative = rows.pivot(index="model", columns="leads", values="relative_mae")
        return cls(
            rows[rows["leads"] == ranges[0]].set_index("model", drop=False), relative[ranges], frequency
        )

    @classmethod
    def read(cls, records: Records) -> Self | None:
        rows = records.ask("FROM leaderboard WHERE dataset = $dataset AND cutoff = $last ORDER BY rowid")
        return cls.of(rows, records.frequency) if rows["days"].max() >= LEAST_DAYS else None

    @property
    def combination(self) -> dict[Any, Any]:
        return self.overall.loc[COMBINATION].to_dict()

    @property
    def decimals(self) -> int:
        return decimals_for(self.overall["mae"])

    def sentences(self) -> list[str]:
        """Say how good the combination is, which members carry it, and where the figures come from."""
        own, mae = self.combination, self.overall["mae"]
        said = against_baselines(
            {name: own["mae"] / mae[name] for name in in_words(self.frequency) if mae[name] > 0}
        )
        largest = self.overall["weight"].dropna().nlargest(_MEMBERS_NAMED)
        carried = listing([f"{name} ({weight:.0%})" for name, weight in largest.items()])
        source = f"The figures cover {count(own['days'], self.frequency.name)}"
        if own["warm_up_days"]:
            some = "all" if own["warm_up_days"] == own["days"] else f"{own['warm_up_days']} of them"
            source += f", {some} with forecasts from the warm-up, which replays the time before the first fit"
        return [
            *([f"The combination’s error was {said}."] if said else []),
            *([f"Most weight is on {carried}."] if carried else []),
            f"{source}.",
        ]
