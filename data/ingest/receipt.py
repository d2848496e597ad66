"""What ingestion understood, stored and warned of."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from paxcast.data.days import to_date
from paxcast.data.wording import Caution, counted

if TYPE_CHECKING:  # It imports NumPy, which `paxcast status` should not wait for.
    from paxcast.data.reading.layouts import Content

CONTENTS: dict["Content", str] = {
    "daily": "daily values",
    "bookings": "booking records",
    "snapshots": "booking snapshots",
    "forecasts": "forecasts made elsewhere",
    "events": "an event calendar",
    "groups": "groups",
    "known": "columns known ahead",
    "capacities": "capacities",
    "plans": "plans",
}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Check:
    """The result of one expectation of the Great Expectations suite."""

    expectation: str
    column: str
    description: str
    success: bool
    observed: str


@dataclass(frozen=True)
class DataWarning:
    """A fault in a file that was nevertheless stored. Data alarms are made from these."""

    check: Literal["stale", "missing_series", "unit_jump", "half_written", "expectation"]
    message: str
    since: int
    """The first day concerned."""
    series: tuple[str, ...] = ()
    """The series concerned; empty where it is the file as a whole."""
    size: float = 0.0
    """Relative to what was expected: −0.5 is half the series, and 99 is a hundred times the usual values."""


@dataclass(frozen=True)
class Receipt:
    """The account of one file."""

    file: str
    content: "Content"
    duplicate: bool = False
    """The same bytes had been ingested before, and taking them again changed nothing."""
    columns: dict[str, str] = field(default_factory=dict)
    """The file's column or columns for each role."""
    date_order: str | None = None
    rows: int = 0
    """Rows accepted, a row per series and day for daily values."""
    series: int = 0
    first: int | None = None
    last: int | None = None
    rejected: int = 0
    corrected: int = 0
    """Stored rows that this file replaced."""
    notices: tuple[str, ...] = ()
    warnings: tuple[DataWarning, ...] = ()
    checks: tuple[Check, ...] = ()
    data_docs: Path | None = None
    """The index page of the Data Docs."""
    preview: tuple[str, ...] = ()
    """What a dry run shows of the rows that it would store."""
    step: str = "daily"
    """What its values were stored as, such as "monthly"."""

    @property
    def cautions(self) -> list[str]:
        """The notices and warnings that a caller who does not read the receipt must still hear."""
        notices = [notice for notice in self.notices if isinstance(notice, Caution)]
        return [*notices, *(warning.message for warning in self.warnings)]

    def summary(self) -> str:
        """Describe the file in plain text. It quotes the file, so escape it before showing it as markup."""
        if self.duplicate:
            return " ".join([f"{self.file}: already ingested, so nothing changed.", *self.notices])
        head = (
            f"{self.file}: {CONTENTS[self.content].replace('daily', self.step)}, {counted(self.rows, 'row')}"
        )
        if self.series:
            head += f", {self.series:,} series"
        if self.first is not None and self.last is not None:
            head += f", {to_date(self.first)} to {to_date(self.last)}"
        lines = ["Columns: " + "; ".join(f"{role} = {name}" for role, name in self.columns.items())]
        if self.date_order:
            lines.append(f"Dates: {_ORDERS[self.date_order]}")
        if self.corrected:
            lines.append(f"Corrected {counted(self.corrected, 'stored row')}; the old values stay on record.")
        lines += self.notices
        lines += [f"Warning: {warning.message}" for warning in self.warnings]
        return "\n  ".join([head, *lines, *self.preview])


def stale(known: int) -> DataWarning:
    """Warn of a file that leaves the last day with actuals where it was."""
    return DataWarning(
        "stale", f"The file brings nothing new; actuals still end on {to_date(known)}.", known + 1
    )
