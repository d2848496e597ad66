"""Deciding which rows of a batch are kept, and why the others are set aside."""

import html
from collections import Counter
from dataclasses import dataclass, field

import pandas as pd

from paxcast.data import limits, long_tables
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.distinct_checks import run_on_distinct
from paxcast.data.ingest.future import today
from paxcast.data.ingest.receipt import DataWarning, counted
from paxcast.data.ingest.rules import columns_of, own_rules, row_rules
from paxcast.data.ingest.validation import Broken, Validation
from paxcast.data.reading.batch import Batch
from paxcast.data.reading.rows import KNOWN


@dataclass
class Screening:
    """A batch's rows on their way into the store."""

    rows: pd.DataFrame
    """Those still standing."""
    notices: list[str]
    offered: int
    """How many there were at first."""
    rejected: list[tuple[int, str]] = field(default_factory=list)
    warnings: list[DataWarning] = field(default_factory=list)
    future: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The rows that give an actual for a day after today."""
    _causes: Counter[str] = field(default_factory=Counter)
    _examples: dict[str, str] = field(default_factory=dict)

    def reject(self, index: "pd.Index[int] | list[int]", reason: str | None = None) -> None:
        """Set aside those of these rows that still stand, for `reason` or else for their own fault."""
        if len(index) and (named := long_tables.among(self.rows, index)).any():
            bad = long_tables.chosen(self.rows, named)
            reasons = [reason] * len(bad) if reason else bad["fault"].tolist()
            self.rejected += zip(bad["row"].tolist(), reasons, strict=True)
            self._causes[reason or "fault"] += len(bad)
            self._examples.setdefault(reason or "fault", f"row {bad['row'].iloc[0]}: {reasons[0]}")
            self.rows = long_tables.chosen(self.rows, ~named)

    def set_future_aside(self) -> None:
        """List the rows dated after today as set aside. However many they are, they refuse no file."""
        if len(self.future):
            self.rejected += [(row, "ds is in the future") for row in self.future["row"].tolist()]
            self.notices.append(
                f"Set aside {counted(len(self.future), 'row')} dated after today, up to "
                f"{self.future['ds'].max().date()}: a day that has not come has no actual. They were "
                "taken for bookings or plans, and are listed in `rejected`. Send each day once it has passed."
            )

    def conclude(self) -> None:
        """Refuse a file of which most is bad: it is more likely misread than that wrong."""
        if not self.rejected:
            return
        examples = "; ".join(self._examples[cause] for cause, _ in self._causes.most_common(3))
        count, offered = len(self.rejected), self.offered
        if self.rows.empty or (count > offered / 2 and count >= 10):
            raise PaxcastError(
                f"{count:,} of its {counted(offered, 'row')} cannot be used ({examples}). "
                "Correct the file, or the options it is read with."
            )
        self.notices.append(f"Set aside {counted(count, 'row')}, listed in `rejected` ({examples}).")


def screen(batch: Batch, validation: Validation, last_actual: int | None) -> Screening:
    """Run the suite on a batch's rows, which pass from the batch to the screening."""
    screening = Screening(batch.rows, batch.notices, len(batch.rows))
    batch.rows = pd.DataFrame()
    latest = screening.rows["ds"].max() if "ds" in screening.rows else None
    for rule, index in _broken_rules(screening, batch, validation):
        if rule.on_failure == "refuse":
            raise PaxcastError(f"It {rule.reason}. Correct the file, or the setting `expectations`.")
        if rule.on_failure == "reject" and index is not None:
            screening.reject(index, rule.reason)
        else:
            since = to_day(latest.date()) if latest is not None else last_actual or 0
            screening.warnings.append(DataWarning("expectation", f"The file {rule.reason}.", since))
    _hold_back_future(screening, batch)
    return screening


def _broken_rules(screening: Screening, batch: Batch, validation: Validation) -> Broken:
    content, wishes, rows = batch.layout.content, batch.precedent.settings.expectations, screening.rows
    # The Data Docs print column names unescaped, and those known ahead are the file's own.
    checked = {
        html.escape(name): rows[name] for name in rows.columns if name not in ("row", "moment", "zoned")
    }
    if "unique_id" in checked:
        fix = "Check that --id (setting `id`) names the series, or divide them among datasets."
        limits.enforce(len(long_tables.unique(checked["unique_id"])), limits.SERIES, "series", fix)
    for wish in wishes:
        for name in columns_of(wish):
            if KNOWN + name in rows and name not in checked:
                checked[name] = rows[KNOWN + name]
            elif name not in checked and content in ("daily", "bookings"):
                screening.notices.append(f"{wish.name} was skipped: there is no column {name!r}.")
    frame = pd.DataFrame(checked, copy=False)
    built_in, own = row_rules(list(checked)), own_rules(list(checked), wishes)
    if len(frame) <= limits.PART_ROWS / 10:
        return validation.run(content, frame, built_in + own)
    # The user's own rules may be about a whole column, such as its mean.
    broken = run_on_distinct(validation, content, frame, built_in)
    return broken + (validation.run(f"{content}_own", frame, own) if own else [])


def _hold_back_future(screening: Screening, batch: Batch) -> None:
    """Keep out whatever claims to have happened after today, which would move the cutoff there."""
    now = pd.Timestamp(today(batch.precedent.settings.timezone))
    rows, undated = screening.rows, batch.layout.content == "bookings" and not batch.layout.has_booking_day
    if "y" in rows and (ahead := (rows["ds"] > now) & rows["y"].notna()).any():
        # The rest of such a row may be known ahead, so only its value goes.
        screening.future = rows[ahead]
        screening.rows = long_tables.columns(rows, y=rows["y"].mask(ahead))
    if undated:
        screening.future = rows[rows["ds"] > now]
        screening.rows = long_tables.without(rows, screening.future.index)
    if "as_of" in rows and batch.layout.has_leads:
        # A curve has cells for days that are still to come.
        screening.rows = screening.rows[~(rows["as_of"] > now)]
    for name in ("booked_on", "cancelled_on", "as_of"):
        if name in rows and (ahead := rows[name] > now).any():
            screening.reject(rows.index[ahead], f"{name} is in the future")
