"""Deciding which rows of a batch are kept, and why the others are set aside."""

import html
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from paxcast.data import limits, long_tables
from paxcast.data.arrays import Ints
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.future import today
from paxcast.data.ingest.long_checks import run_on_examples
from paxcast.data.ingest.receipt import DataWarning, counted
from paxcast.data.ingest.rules import Rule, columns_judged, columns_of, own_rules, row_rules
from paxcast.data.ingest.validation import Broken, Validation
from paxcast.data.partitions import NO_ROWS, Partitions
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.rows import KNOWN


@dataclass
class Screening:
    """A batch's rows on their way into the store."""

    rows: Partitions
    """Those still standing. Each has a label of its own."""
    notices: list[str]
    offered: int
    """How many there were at first."""
    rejected: list[pd.DataFrame] = field(default_factory=list)
    """The `row` of the file and the `reason`, for each that was set aside."""
    warnings: list[DataWarning] = field(default_factory=list)
    future: Partitions = NO_ROWS
    """The rows that give an actual for a day after today."""
    _causes: Counter[str] = field(default_factory=Counter)
    _examples: dict[str, tuple[int, str]] = field(default_factory=dict)
    _is_by_day: bool = False

    @property
    def count(self) -> int:
        """Of the rows that were set aside."""
        return sum(map(len, self.rejected))

    def group_by_day(self) -> None:
        """Bring each day's rows into one partition, where all that concerns that day can be settled."""
        if not self._is_by_day:
            self.rows, self._is_by_day = self.rows.by_day(), True

    def reject(self, labels: "pd.Index[int] | Ints", reason: str | None = None) -> None:
        """Set aside those of these rows that still stand, for `reason` or else for their own fault."""
        if len(labels):
            self.reject_where(lambda rows: long_tables.among(rows, labels), reason)

    def reject_where(self, test: Callable[[pd.DataFrame], Any], reason: str | None) -> None:
        def standing(rows: pd.DataFrame) -> pd.DataFrame:
            if (flagged := np.asarray(test(rows))).any():
                bad, cause = self._list(long_tables.chosen(rows, flagged), reason), reason or "fault"
                self._causes[cause] += len(bad)
                row, why = bad.iloc[bad["row"].argmin()]
                self._examples[cause] = min(self._examples.get(cause, (row, why)), (row, why))
            return long_tables.chosen(rows, ~flagged)

        self.rows = self.rows.map(standing)

    def _list(self, rows: pd.DataFrame, reason: str | None) -> pd.DataFrame:
        same = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), pd.Index([reason or ""]))
        reasons = same if reason else rows["fault"].astype("category").array
        self.rejected.append(pd.DataFrame({"row": rows["row"].array, "reason": reasons}, copy=True))
        return self.rejected[-1]

    def set_future_aside(self) -> None:
        """List the rows dated after today as set aside. However many they are, they refuse no file."""
        if self.future:
            for rows in self.future:
                self._list(rows, "ds is in the future")
            self.notices.append(
                f"Set aside {counted(len(self.future), 'row')} dated after today, up to "
                f"{self.future.span('ds')[1].date()}: a day that has not come has no actual. They were "
                "taken for bookings or plans, and are listed in `rejected`. Send each day once it has passed."
            )

    def conclude(self) -> None:
        """Refuse a file of which most is bad: it is more likely misread than that wrong."""
        if not self.rejected:
            return
        commonest = (self._examples[cause] for cause, _ in self._causes.most_common(3))
        examples = "; ".join(f"row {row}: {reason}" for row, reason in commonest)
        count, offered = self.count, self.offered
        if not self.rows or (count > offered / 2 and count >= 10):
            raise PaxcastError(
                f"{count:,} of its {counted(offered, 'row')} cannot be used ({examples}). "
                "Correct the file, or the options it is read with."
            )
        self.notices.append(f"Set aside {counted(count, 'row')}, listed in `rejected` ({examples}).")


def screen(batch: Batch, validation: Validation, last_actual: int | None) -> Screening:
    """Run the suite on a batch's rows, which pass from the batch to the screening."""
    screening = Screening(batch.rows, batch.notices, len(batch.rows))
    batch.rows = NO_ROWS
    offered = screening.rows
    for rule, index in _broken_rules(screening, batch, validation):
        if rule.on_failure == "refuse":
            raise PaxcastError(f"It {rule.reason}. Correct the file, or the setting `expectations`.")
        if rule.on_failure == "reject" and index is not None:
            screening.reject(index, rule.reason)
        else:
            since = to_day(offered.span("ds")[1].date()) if "ds" in offered else last_actual or 0
            screening.warnings.append(DataWarning("expectation", f"The file {rule.reason}.", since))
    _hold_back_future(screening, batch)
    return screening


def _broken_rules(screening: Screening, batch: Batch, validation: Validation) -> Broken:
    content, wishes, rows = batch.layout.content, batch.precedent.settings.expectations, screening.rows
    # The Data Docs print column names unescaped, and those known ahead are the file's own.
    checked = {html.escape(name): name for name in rows.columns if name not in ("row", "moment", "zoned")}
    if "unique_id" in checked:
        fix = "Check that --id (setting `id`) names the series, or divide them among datasets."
        limits.enforce(len(rows.unique("unique_id")), limits.SERIES, "series", fix)
    for wish in wishes:
        for name in columns_of(wish):
            if KNOWN + name in rows and name not in checked:
                checked[name] = KNOWN + name
            elif name not in checked and content in ("daily", "bookings"):
                screening.notices.append(f"{wish.name} was skipped: there is no column {name!r}.")
    table = rows.with_columns(
        lambda part: long_tables.columns(part, [], **{shown: part[name] for shown, name in checked.items()})
    )
    rules = row_rules(list(checked)) + own_rules(list(checked), wishes)
    if len(table) <= limits.PART_ROWS / 10:
        return validation.run(content, table.whole(), rules)
    broken = run_on_examples(validation, content, table, [rule for rule in rules if rule.judges_each_row])
    if others := [rule for rule in rules if not rule.judges_each_row]:
        whole = table[_needed(others) or table.columns].whole()
        if rows.npartitions > 1:
            # A rule may be about the order of the file's rows.
            whole = whole.take(np.argsort(rows[["row"]].whole()["row"].to_numpy(), kind="stable"))
        broken += validation.run(f"{content}_own", whole, others)
    return sorted(broken, key=lambda failure: rules.index(failure[0]))


def _needed(rules: list[Rule]) -> list[str]:
    """Name the columns that rules look at, or none if they may look at any."""
    if all(rule.columns and "row_condition" not in rule.kwargs for rule in rules):
        return columns_judged(rules)
    return []


def _hold_back_future(screening: Screening, batch: Batch) -> None:
    """Keep out whatever claims to have happened after today, which would move the cutoff there."""
    now, rows = pd.Timestamp(today(batch.precedent.settings.timezone)), screening.rows
    undated = batch.layout.content == "bookings" and not batch.layout.has_booking_day

    def is_ahead(name: str) -> bool:
        return name in rows and rows.span(name)[1] > now

    if "y" in rows and is_ahead("ds"):
        # The rest of such a row may be known ahead, so only its value goes.
        screening.future = rows.where(lambda part: (part["ds"] > now) & part["y"].notna())
        screening.rows = rows.with_columns(
            lambda part: long_tables.columns(part, y=part["y"].mask(part["ds"] > now))
        )
    if undated and is_ahead("ds"):
        screening.future = rows.where(lambda part: part["ds"] > now)
        screening.rows = rows.where(lambda part: part["ds"] <= now)
    if batch.layout.has_leads and is_ahead("as_of"):
        # A curve has cells for days that are still to come.
        screening.rows = screening.rows.where(lambda part: ~(part["as_of"] > now))
    for name in filter(is_ahead, ("booked_on", "cancelled_on", "as_of")):
        screening.reject_where(partial(_is_after, name=name, day=now), f"{name} is in the future")


def _is_after(rows: pd.DataFrame, name: str, day: pd.Timestamp) -> "pd.Series[bool]":
    return rows[name] > day
