"""The result of a replay, as tables and as a folder with a report."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa

from paxcast.data.errors import PaxcastError
from paxcast.data.files import replacing
from paxcast.flows.engine.replay import Replay
from paxcast.flows.results.summary import Summary
from paxcast.flows.results.tables import REBUILT, Choice, rebuild
from paxcast.flows.results.writers import frame_of, with_origin, write_table
from paxcast.monitoring.comparison import verdicts
from paxcast.monitoring.report.facts import Facts, PolicySummary, database_of
from paxcast.monitoring.report.page import write_report

if TYPE_CHECKING:
    from paxcast.flows.results.figure import ForecastFigure


@dataclass(frozen=True, repr=False)
class ReplayResult:
    """The result of a replay."""

    replayed: Replay
    policies: list[PolicySummary]
    """The policy of the settings, and then those that it was compared with."""
    summary: Summary
    totals: Sequence[str] = ()
    """The periods of the totals to write."""
    comparison: pd.DataFrame | None = None
    """How the other policies or settings did against the first, if any were scored."""

    def table(self, name: str, series: str | Sequence[str] = (), **options: Any) -> pd.DataFrame:
        """Return `forecasts`, `totals`, `alarms` or another table, with the options of `Workspace.table`."""
        if name in ("totals", "total_scores"):
            options.setdefault("period", self.totals)
        choice = Choice.of(name, series, **options)
        if name == "forecasts":
            frame = frame_of(list(self._rebuilt(choice)))
            return with_origin(frame, self.replayed.settings, self.replayed.whole.calendar.events)
        if name in REBUILT:
            return frame_of(list(self._rebuilt(choice)))
        if name == "comparison" and self.comparison is not None:
            return self.comparison
        if name not in self.replayed.tables:
            choices = ", ".join([*REBUILT, *self.replayed.tables])
            raise PaxcastError(f"There is no table {name!r}. Choose from {choices}.")
        frame = frame_of([self.replayed.tables[name]])
        if choice.series and "unique_id" not in frame:
            raise PaxcastError(f"The table {name} has no column unique_id to choose by.")
        return frame[frame["unique_id"].isin(choice.series)] if choice.series else frame

    def write(self, folder: Path | str, series: Sequence[str] = ()) -> None:
        """Write each table as Parquet, and report.html with these series drawn whatever their state."""
        folder, replayed, name = Path(folder), self.replayed, self.summary.dataset
        self.summary.forecasts, self.summary.report = folder / "forecasts.parquet", folder / "report.html"
        write_table(self._rebuilt(Choice("forecasts")), self.summary.forecasts)
        if replayed.last.pace is not None:
            write_table(self._rebuilt(Choice("pace")), folder / "pace.parquet")
        for table, rows in replayed.tables.items():
            write_table([rows], folder / f"{table}.parquet")
        if self.comparison is not None:
            write_table([pa.Table.from_pandas(self.comparison)], folder / "comparison.parquet")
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
            notes=scored + ([] if self.comparison is None else verdicts(self.comparison)),
            set_aside={each.file: each.rejected for each in self.summary.receipts if each.rejected},
            series=series,
            policies=self.policies,
            error_target=replayed.settings.errors.target,
            command="paxcast replay …",
            before=replayed.night(replayed.last.frequency.last_day(replayed.last.cutoff - 1)),
            aggregation=replayed.settings.aggregation,
        )
        with database_of(replayed.tables, name) as db, replacing(self.summary.report) as draft:
            self.summary.verdict = write_report(draft, db, name, facts)

    def plot(self, series: str | Sequence[str] = ()) -> "ForecastFigure":
        """Draw these series, or the largest, with the forecasts of cutoffs that lie a horizon apart."""
        from paxcast.flows.results.figure import chosen_cutoffs, chosen_series, draw

        replayed, last = self.replayed, self.replayed.issued[-1]
        sizes = pd.Series(last.distribution.point.mean(axis=1), last.ids)
        names = chosen_series(sizes, [series] if isinstance(series, str) else series)
        cutoffs = chosen_cutoffs([issued.cutoff for issued in replayed.issued], replayed.settings.horizon)
        nights = [last.frequency.last_day(cutoff) for cutoff in cutoffs]
        forecasts = frame_of(list(rebuild(Choice("forecasts", names), replayed, nights)))
        return draw(replayed.whole, forecasts, names, len(sizes))

    def __repr__(self) -> str:
        return str(self.summary)

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        image = b64encode(self.plot()._repr_png_()).decode()
        figure = (
            f'<img src="data:image/png;base64,{image}" alt="Actuals and forecasts" style="max-width: 100%">'
        )
        return self.summary._repr_html_() + figure

    def _rebuilt(self, choice: Choice) -> Iterator[pa.Table]:
        cutoffs = [issued.last_day for issued in self.replayed.issued]
        return rebuild(choice, self.replayed, cutoffs[-1:] if choice.table == "paths" else cutoffs)


def _coverage_of_totals(scores: Path) -> list[str]:
    rows = pd.read_parquet(scores, columns=["level", "period", "y", "q05", "q95"])
    rows["inside"] = rows["y"].between(rows["q05"], rows["q95"])
    whose = {"all": "the whole network", "group": "groups", "series": "single series"}
    return [
        f"Totals by {period} inside their 90% range: "
        + ", ".join(
            f"{inside.mean():.0%} for {whose[str(level)]} (of {len(inside):,})"
            for level, inside in some.groupby("level")["inside"]
        )
        + "."
        for period, some in rows.groupby("period")
    ]
