"""Deciding which rows of a batch are kept, and why the others are set aside."""

import html
from dataclasses import dataclass, field
from datetime import date

from paxcast.data.arrays import Ints
from paxcast.data.days import to_day
from paxcast.data.errors import PaxcastError
from paxcast.data.ingest.receipt import DataWarning
from paxcast.data.ingest.validation import (
    KNOWN_AHEAD,
    Counts,
    Rule,
    Validation,
    columns_of,
    own_rules,
    row_rules,
)
from paxcast.data.reading.batch import Batch
from paxcast.data.store.temporary import Rows, literal
from paxcast.data.wording import Caution, counted

SAMPLE_ROWS = 50_000
"""Great Expectations sees so many of a file's first rows, and an example of each later one that may fail."""


@dataclass
class Screening:
    """A batch's rows on their way into the store."""

    rows: Rows
    """Those still standing."""
    notices: list[str]
    offered: int
    """How many there were at first."""
    rejected: list[Rows] = field(default_factory=list)
    """For each cause, the `row` of the file and the `reason` of those that were set aside."""
    warnings: list[DataWarning] = field(default_factory=list)
    future: Rows | None = None
    """The rows that give an actual for a day after today."""
    listed: str = ""
    """The words that say where the rows that were set aside can be found, if anywhere."""

    @property
    def count(self) -> int:
        """The number of rows that were set aside."""
        return sum(map(len, self.rejected))

    def reject(self, condition: str, reason: str | None) -> None:
        """Set aside the rows that meet a condition, for `reason` or else for their own fault."""
        if bad := _with_reason(self.rows.where(condition), reason):
            self.rejected.append(bad)
            self.rows = self.rows.without(condition)

    def set_future_aside(self) -> None:
        """List the rows dated after today as set aside. However many they are, they refuse no file."""
        if self.future:
            self.rejected.append(_with_reason(self.future, "ds is in the future"))
            self.notices.append(
                Caution(
                    f"Set aside {counted(len(self.future), 'row')} dated after today, up to "
                    f"{self.future.span('ds')[1]}: a day that has not come has no actual. They were "
                    f"taken for bookings or plans{self.listed}. Send each day once it has passed."
                )
            )

    def conclude(self) -> None:
        """Refuse a file of which most is bad: it is more likely misread than that wrong."""
        if not self.rejected:
            return
        commonest = sorted(self.rejected, key=len, reverse=True)[:3]
        firsts = [bad.fetch("row, reason", "ORDER BY ALL LIMIT 1")[0] for bad in commonest]
        examples = "; ".join(f"row {row}: {reason}" for row, reason in firsts)
        count, offered = self.count, self.offered
        if not self.rows or (count > offered / 2 and count >= 10):
            raise PaxcastError(
                f"{count:,} of its {counted(offered, 'row')} cannot be used ({examples}). "
                "Correct the file, or the options it is read with."
            )
        self.notices.append(Caution(f"Set aside {counted(count, 'row')}{self.listed} ({examples})."))


def _with_reason(rows: Rows, reason: str | None) -> Rows:
    return rows.select(f"row, {literal(reason) if reason else 'fault'} AS reason").stored()


def screen(batch: Batch, validation: Validation, last_actual: int | None, today: date) -> Screening:
    """Run the suite on a batch's rows, and set aside those that fail it or that lie after `today`."""
    screening = Screening(
        batch.rows, batch.notices, len(batch.rows), listed=", listed in `rejected`" * validation.recorded
    )
    for rule, failing in _broken_rules(batch, validation):
        if rule.on_failure == "refuse":
            raise PaxcastError(f"It {rule.reason}. Correct the file, or the setting `expectations`.")
        if rule.on_failure == "reject" and failing:
            screening.reject(failing, rule.reason)
        else:
            since = to_day(batch.rows.span("ds")[1] or today) if "ds" in batch.rows else last_actual or 0
            screening.warnings.append(DataWarning("expectation", f"The file {rule.reason}.", since))
    _hold_back_future(screening, batch, f"DATE '{today}'")
    return screening


def _broken_rules(batch: Batch, validation: Validation) -> list[tuple[Rule, str | None]]:
    """Return the rules that fail, each with the condition that selects its failing rows, if it has any."""
    content, wishes, rows = batch.layout.content, batch.settings.expectations, batch.rows
    hidden = ("row", "moment", "zoned", *batch.known.values())
    columns = {name: f'"{name}"' for name in rows.columns if name not in hidden}
    # The Data Docs print column names unescaped, and those known ahead are the file's own.
    columns |= {html.escape(KNOWN_AHEAD + name): column for name, column in batch.known.items()}
    for wish in wishes:
        for name in columns_of(wish):
            if name in batch.known:
                columns.setdefault(name, batch.known[name])
            elif name not in columns and content in ("daily", "bookings"):
                batch.notices.append(Caution(f"{wish.name} was skipped: there is no column {name!r}."))
    rules = row_rules([*columns]) + own_rules([*columns], wishes)
    if not validation.documented:
        # A rule that no row can fail is run only for the sake of the Data Docs.
        rules = [
            rule for rule in rules if rows.count(rule.suspects.format(*map(columns.get, columns_of(rule))))
        ]
    broken = []
    for suite, by_row in ((content, True), (f"{content}_own", False)):
        if some := [rule for rule in rules if rule.judges_each_row == by_row]:
            broken += _run(validation, suite, rows, columns, some)
    return sorted(broken, key=lambda failure: rules.index(failure[0]))


def _run(
    validation: Validation, suite: str, rows: Rows, columns: dict[str, str], rules: list[Rule]
) -> list[tuple[Rule, str | None]]:
    """Run rules that all judge row by row, or none of which does. `columns` has the SQL for each name.

    The verdict on a row's cells holds for every row that has the same, so an example of each is enough.
    """
    by_row, order = (
        rules[0].judges_each_row,
        ", ".join(name for name in ("row", "ds", "unique_id") if name in rows),
    )

    def judged(rule: Rule) -> list[str]:
        return [columns[name] for name in columns_of(rule)]

    def key(rule: Rule) -> str:
        """Rows with the same key share a verdict."""
        return f"hash({', '.join(judged(rule)) if by_row else order})"

    examples = rows
    if by_row and len(rows) > SAMPLE_ROWS:
        examples = rows.select("*", f"LIMIT {SAMPLE_ROWS}")
        for rule in rules:
            suspects = rows.where(rule.suspects.format(*judged(rule)))
            examples = examples.union(suspects.select(f"DISTINCT ON ({key(rule)}) *"))
    if all(columns_of(rule) and "row_condition" not in rule.kwargs for rule in rules):
        columns = {name: columns[name] for rule in rules for name in columns_of(rule)}
    keys = [*dict.fromkeys(map(key, rules))]
    listed = ", ".join(f"{sql} AS c{at}" for at, sql in enumerate([*columns.values(), *keys]))
    frame = examples.select(listed, f"ORDER BY {order}").whole().set_axis([*columns, *keys], axis=1)

    def failing(rule: Rule, index: Ints) -> str:
        failed = Rows.of(rows.db, frame[key(rule)].take(index).to_frame("key"))
        return f"{rule.suspects.format(*judged(rule))} AND {key(rule)} IN (FROM {failed})"

    def count(rule: Rule, index: Ints | None) -> Counts:
        missing = rows.count(" OR ".join(f"{column} IS NULL" for column in judged(rule)))
        return Counts(len(rows), missing, 0 if index is None else rows.count(failing(rule, index)))

    broken = validation.run(suite, frame[[*columns]], rules, None if examples is rows else count)
    return [(rule, None if index is None else failing(rule, index)) for rule, index in broken]


def _hold_back_future(screening: Screening, batch: Batch, today: str) -> None:
    """Keep out whatever claims to have happened after today, which would move the cutoff there."""
    rows, ahead = screening.rows, f"ds > {today}"
    if "ds" in rows and rows.count(ahead):
        if "y" in rows:
            # The rest of such a row may be known ahead, so only its value goes.
            screening.future = rows.where(f"{ahead} AND y IS NOT NULL")
            screening.rows = rows.assign("y", f"if({ahead}, NULL, y)")
        elif batch.layout.content == "bookings" and not batch.layout.has_booking_day:
            screening.future, screening.rows = rows.where(ahead), rows.without(ahead)
    if batch.layout.is_curve:
        # A curve has cells for days that are still to come.
        screening.rows = screening.rows.without(f"as_of > {today}")
    for name in ("booked_on", "cancelled_on", "as_of"):
        if name in rows:
            screening.reject(f"{name} > {today}", f"{name} is in the future")
