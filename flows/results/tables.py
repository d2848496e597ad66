"""The tables that are not stored, but rebuilt from what each night issued."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
import pyarrow as pa

from paxcast.data.arrays import Floats, Ints, Texts
from paxcast.data.days import to_date
from paxcast.data.errors import PaxcastError
from paxcast.data.store.schema import QUANTILE_COLUMNS
from paxcast.flows.settings.dataset import DatasetSettings
from paxcast.models.issuing.explanations import explanation_tables
from paxcast.models.issuing.issued import Issued
from paxcast.models.totals.groups import days_searched
from paxcast.models.totals.periods import checked_periods
from paxcast.models.totals.sample_paths import SamplePaths
from paxcast.models.totals.settings import PERIODS
from paxcast.models.totals.totals import REVENUE_COLUMNS, Totals
from paxcast.monitoring.scores import days_scored, total_scores

REBUILT = ("forecasts", "totals", "total_scores", "paths", "explanations", "pace")
_MOST_PATHS = 10_000


class Nights(Protocol):
    """The nights of a workspace or of a replay."""

    @property
    def settings(self) -> DatasetSettings: ...

    @property
    def groups(self) -> Mapping[str, Collection[str]]: ...

    @property
    def known_through(self) -> int:
        """The last day with actuals."""

    def night(self, cutoff: int) -> Issued | None: ...

    def actuals(self, ids: Texts, days: Ints, known_on: int | None = None) -> Floats:
        """Return [series, day], as known on the night `known_on` or else now."""


@dataclass(frozen=True)
class Choice:
    """A table, and what was asked of it."""

    table: str
    series: Sequence[str] = ()
    """For totals, groups and "all" too."""
    quantiles: Sequence[float] = ()
    """Further columns: 0.975 adds q97.5."""
    periods: Sequence[str] = ()
    over: Sequence[float] = ()
    """Numbers that a total may pass: 5000 adds p_over_5000."""
    paths: int | None = None

    @classmethod
    def of(
        cls,
        table: str,
        series: str | Sequence[str] = (),
        quantiles: Sequence[float] = (),
        period: str | Sequence[str] = (),
        over: float | Sequence[float] = (),
        paths: int | None = None,
    ) -> Self:
        """Take the options as users give them, where one value may stand for a list."""
        names, periods = ([each] if isinstance(each, str) else list(each) for each in (series, period))
        return cls(table, names, quantiles, periods, np.atleast_1d(over).astype(float).tolist(), paths)

    def __post_init__(self) -> None:
        for given, option, tables in (
            (len(self.quantiles), "--quantile", ("forecasts", "totals")),
            (len(self.periods), "--period", ("totals", "total_scores")),
            (len(self.over), "--over", ("totals",)),
            (self.paths is not None, "--paths", ("paths",)),
        ):
            if given and self.table not in tables:
                raise PaxcastError(f"{option} is for {' and '.join(tables)}, not for {self.table}.")
        if not all(0 < level < 1 for level in self.quantiles):
            raise PaxcastError("A quantile lies between 0 and 1, such as 0.975.")
        if not all(map(math.isfinite, self.over)):
            raise PaxcastError("--over takes a number, such as a budget of 120000.")
        if self.paths is not None and not 2 <= self.paths <= _MOST_PATHS:
            raise PaxcastError(f"--paths takes a number from 2 to {_MOST_PATHS:,}.")
        checked_periods(self.periods)


def rebuild(choice: Choice, nights: Nights, cutoffs: Sequence[int]) -> Iterator[pa.Table]:
    """Yield one of `REBUILT` for these nights, in at least one part."""
    named = {f"q{'0' * (level < 0.1)}{100 * level:.10g}": level for level in choice.quantiles}
    levels = {name: level for name, level in named.items() if name not in QUANTILE_COLUMNS}
    wanted, unseen = set(choice.series), set(choice.series)
    latest = nights.night(cutoffs[-1])
    assert latest is not None
    if choice.table == "pace" and latest.pace is None:
        raise PaxcastError(
            f"The night of {to_date(latest.last_day)} has no pace, which needs booking records or snapshots "
            "in a dataset of the kind bookings."
        )
    for cutoff in cutoffs:
        issued = latest if cutoff == latest.last_day else nights.night(cutoff)
        assert issued is not None
        rows = np.flatnonzero([not wanted or name in wanted for name in issued.ids])
        unseen -= set(issued.ids[rows])
        if choice.table == "forecasts":
            parts = (issued.only(wanted) if wanted else issued).tables(levels)
            yield from _with_revenue(parts, REVENUE_COLUMNS[:2] if latest.rates else (), pa.float32())
        elif choice.table == "pace":
            yield (issued.only(wanted) if wanted else issued).pace_table()
        elif choice.table == "paths":
            yield from SamplePaths(issued, choice.paths).tables(rows)
        elif choice.table == "explanations":
            yield from explanation_tables(issued, nights.night(issued.frequency.night(cutoff, -1)), rows)
        else:
            settings, history = (
                nights.settings,
                nights.actuals(issued.ids, days_searched(issued.cutoff), cutoff),
            )
            possible = PERIODS[max(PERIODS.index(settings.frequency), 1) :]
            by = (
                checked_periods(choice.periods, issued.frequency)
                or possible[: 2 if settings.step.daily else None]
            )
            totals = Totals(issued, history, settings.kind, settings.aggregation, by, nights.groups, wanted)
            unseen -= {name for _, name, _ in totals.rows}
            if choice.table == "totals":
                parts = totals.tables(levels, choice.over)
                yield from _with_revenue(parts, REVENUE_COLUMNS if latest.rates else (), pa.float64())
            else:
                actuals = nights.actuals(issued.ids, days_scored(totals))
                yield from total_scores(totals, actuals, issued.frequency.cutoff(nights.known_through))
    if unseen:
        raise PaxcastError(f"There is no forecast of {min(unseen)!r}. Check its name.")


def _with_revenue(parts: Iterator[pa.Table], names: Sequence[str], kind: pa.DataType) -> Iterator[pa.Table]:
    """Give a night the same columns of revenue as the latest, since prices may have come only later."""
    for part in parts:
        for name in names if names and names[0] not in part.column_names else ():
            part = part.append_column(name, pa.nulls(len(part), kind))
        yield part if names else part.drop_columns([*{*REVENUE_COLUMNS} & {*part.column_names}])
