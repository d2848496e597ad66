"""A replay as users ask for it: of a file or a dataset, under one policy or several, written to a folder."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from paxcast.data.errors import PaxcastError
from paxcast.data.panel import Panel
from paxcast.flows.backtest.nights import Replay, replay
from paxcast.flows.compute.runners import runner
from paxcast.flows.export.rebuilt import REBUILT, Choice, rebuild
from paxcast.flows.export.writers import frame_of, write_table
from paxcast.flows.logs import collecting_warnings
from paxcast.flows.night.outcome import Outcome
from paxcast.flows.progress import Progress
from paxcast.flows.settings.configuration import overridden
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.flows.settings.operating import ComputeSettings
from paxcast.flows.storage.files import replacing
from paxcast.flows.summary import Summary
from paxcast.models.totals.periods import checked_periods
from paxcast.monitoring.report.facts import Facts, PolicySummary, database_of, summarise_policy
from paxcast.monitoring.report.page import write_report


@dataclass(frozen=True, repr=False)
class Backtest:
    """The result of a replay."""

    replayed: Replay
    policies: list[PolicySummary]
    """The policy of the settings, and then those that it was compared with."""
    summary: Summary
    totals: Sequence[str] = ()
    """The periods of the totals to write."""

    def table(self, name: str, series: str | Sequence[str] = (), **options: Any) -> pd.DataFrame:
        """Return `forecasts`, `totals`, `alarms` or another table, with the options of `Workspace.table`."""
        if name in ("totals", "total_scores"):
            options.setdefault("period", self.totals)
        choice = Choice.of(name, series, **options)
        if name in REBUILT:
            return frame_of(list(self._rebuilt(choice)))
        if name not in self.replayed.tables:
            choices = ", ".join([*REBUILT, *self.replayed.tables])
            raise PaxcastError(f"There is no table {name!r}. Choose from {choices}.")
        frame = frame_of([self.replayed.tables[name]])
        return frame[frame["unique_id"].isin(choice.series)] if choice.series else frame

    def write(self, folder: Path | str, series: Sequence[str] = ()) -> None:
        """Write each table as Parquet, and report.html with these series drawn whatever their state."""
        folder, replayed, name = Path(folder), self.replayed, self.summary.dataset
        self.summary.forecasts, self.summary.report = folder / "forecasts.parquet", folder / "report.html"
        write_table(replayed.forecasts(), self.summary.forecasts)
        for table, rows in replayed.tables.items():
            write_table([rows], folder / f"{table}.parquet")
        for table in ("totals", "total_scores") if self.totals else ():
            write_table(self._rebuilt(Choice(table, periods=self.totals)), folder / f"{table}.parquet")
        scored = _coverage_of_totals(folder / "total_scores.parquet") if self.totals else []
        self.summary.notes += [note for note in scored if note not in self.summary.notes]
        facts = Facts(
            replayed.panel,
            replayed.last,
            date.today(),
            replay=(replayed.issued[0].cutoff, replayed.last.cutoff),
            label=replayed.settings.label,
            notes=scored,
            series=series,
            policies=self.policies,
            error_target=replayed.settings.errors.target,
            command="paxcast replay …",
            before=replayed.night(replayed.last.cutoff - 1),
            aggregation=replayed.settings.aggregation,
        )
        with database_of(replayed.tables, name) as db, replacing(self.summary.report) as draft:
            write_report(draft, db, name, facts)

    def __repr__(self) -> str:
        return str(self.summary)

    def _rebuilt(self, choice: Choice) -> Iterator[pa.Table]:
        cutoffs = [issued.cutoff for issued in self.replayed.issued]
        return rebuild(choice, self.replayed, cutoffs[-1:] if choice.table == "paths" else cutoffs)


def _coverage_of_totals(scores: Path) -> list[str]:
    rows = pd.read_parquet(scores, columns=["level", "period", "y", "q05", "q95"])
    rows["inside"] = rows["y"].between(rows["q05"], rows["q95"])
    whose = {"all": "the whole network", "group": "groups", "series": "single series"}
    return [
        f"Totals by {period} inside their 90% range: "
        + ", ".join(
            f"{share:.0%} for {whose[str(level)]}"
            for level, share in some.groupby("level")["inside"].mean().items()
        )
        + "."
        for period, some in rows.groupby("period")
    ]


def backtest(
    name: str,
    panel: Panel,
    nights: tuple[int, int],
    settings: DatasetSettings,
    compare: Sequence[str],
    compute: ComputeSettings,
    progress: Progress,
    every: int = 1,
    totals: Sequence[str] = (),
    known: Callable[[int], Panel] | None = None,
) -> Backtest:
    """Replay from the first night to the last, and again under each policy to compare with."""
    (start, end), summary, totals = nights, Summary(name), checked_periods(totals)
    others = [policy for policy in dict.fromkeys(compare) if policy != settings.policy.name]
    rivals = [overridden(settings, {"policy": {"name": policy}}) for policy in others]

    def play(chosen: DatasetSettings) -> Replay:
        def follow(outcome: Outcome) -> None:
            if outcome.issued is not None:
                progress(f"Replaying ({chosen.policy.name})", outcome.cutoff - start + 1, end - start + 1)
            if chosen is settings:
                summary.add(outcome)

        with runner(compute, None, progress) as run, collecting_warnings(summary.warnings):
            return replay(panel, start, end, chosen, run, follow, every, known)

    replayed = play(settings)
    policies = [summarise_policy(settings.policy.name, replayed.tables)]
    policies += [summarise_policy(rival.policy.name, play(rival).tables) for rival in rivals]
    summary.version = replayed.last.version
    summary.notes = [
        f"{policy.name}: CRPS {policy.crps:,.4g}, {policy.coverage:.1%} of actuals inside the 90% range, "
        f"{policy.fits:,} fits after the first."
        for policy in policies
        if not pd.isna(policy.crps)
    ]
    return Backtest(replayed, policies, summary, totals)
