"""Checking new daily values against those already stored: freshness, missing series and units."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from paxcast.data import limits
from paxcast.data.arrays import Flags, Ints
from paxcast.data.days import to_date
from paxcast.data.faults import HABIT_DAYS, UnitJumps, overdue, unit_jumps
from paxcast.data.ingest.receipt import DataWarning, stale
from paxcast.data.ingest.rules import holds
from paxcast.data.ingest.validation import Validation
from paxcast.data.ingest.versions import Ledger
from paxcast.data.panel import Panel
from paxcast.data.plans import Planned, in_force, read_plans
from paxcast.data.reading.cells import key_of, listed
from paxcast.data.settings import Kind

_LONGEST_FILE = 366
"""Of a file with more new days than this, only the last are checked."""


@dataclass(frozen=True)
class Comparison:
    """The stored values of the last months, followed by a file's."""

    panel: Panel
    """Up to the file's last day."""
    planned: Flags
    """[series, day] where a plan says that the day is no ordinary one."""
    batches: Ints
    """[series] the batch that brought its last stored value; 0 for a new series."""
    sent: Flags
    """[series] whether the file has a value of it."""
    known: int
    """The dataset's last day with actuals before the file."""


def first_compared(last_actual: int, end: int) -> int:
    """Return the first day that `compare` looks at."""
    return max(min(last_actual, end), end - _LONGEST_FILE) - HABIT_DAYS


def compare(ledger: Ledger, last_actual: int, end: int) -> Comparison:
    """Lay the staged values up to day `end` after the stored ones, before they are merged.

    Days that are sent again keep their stored values, or a whole history in new units would show no jump.
    A file that brings no new day is judged by its last week.
    """
    start = first_compared(last_actual, end)
    span = f"ds BETWEEN '{to_date(start)}' AND '{to_date(end)}'"
    past = f"(FROM actuals_versions WHERE dataset = $dataset AND replaced_by IS NULL AND {span})"
    ledger.ask(
        f"""
        CREATE OR REPLACE TEMP TABLE news AS
        SELECT unique_id, ds, y, 0 AS batch FROM incoming
        LEFT JOIN (SELECT unique_id, max(ds) AS until FROM {past} GROUP BY ALL) USING (unique_id)
        WHERE {span} AND (until IS NULL OR ds > until OR (until = $end AND ds > $end - 7))
        """,
        end=to_date(end),
    )
    kept = f"SELECT unique_id, ds, y, batch FROM {past} ANTI JOIN news USING (unique_id, ds)"
    both = f"({kept} UNION ALL FROM news)"
    ledger.ask(f"""
        CREATE OR REPLACE TEMP TABLE compared AS
        SELECT unique_id, (row_number() OVER (ORDER BY unique_id) - 1)::INTEGER AS row,
               bool_or(batch = 0) AS sent, coalesce(arg_max(batch, ds) FILTER (batch > 0), 0) AS batch
        FROM {both} GROUP BY unique_id
    """)
    found = ledger.db.sql("FROM compared ORDER BY row").to_arrow_table()
    ids = np.array(found["unique_id"].to_pylist(), dtype=object)
    y = np.full((len(ids), end - start + 1), np.nan)
    cells = f"SELECT row, ds - DATE '{to_date(start)}', y FROM {both} JOIN compared USING (unique_id)"
    for part in ledger.db.sql(cells, params={"dataset": ledger.dataset}).to_arrow_reader(limits.PART_ROWS):
        rows, days, values = (column.to_numpy(zero_copy_only=False) for column in part.columns)
        y[rows, days] = values
    plans = Planned(in_force(read_plans(ledger.db, ledger.dataset), end), ids, start, end)
    planned = plans.flags("closed") | plans.flags("ignore") | plans.flags("scale") | plans.flags("set")
    batches, sent = found["batch"].to_numpy(), found["sent"].to_numpy()
    return Comparison(Panel(ids, start, y), planned, batches, sent, last_actual)


def doubts(
    compared: Comparison, validation: Validation, kind: Kind, changed: bool, gaps_are_usual: bool
) -> list[DataWarning]:
    """Run the night's checks on the result of `compare`; `changed` says whether the merge did anything."""
    panel = replace(compared.panel, kind=kind)
    if not len(panel.ids):
        return []
    missing, due = _missing(compared) if panel.cutoff > compared.known and not gaps_are_usual else ([], 0)
    jumps = _jumps(replace(panel, y=np.where(compared.planned, np.nan, panel.y)), compared.known)
    frame = pd.DataFrame({"fresh": changed, "present": True, "same_units": True}, index=range(len(panel.ids)))
    frame.loc[missing, "present"] = False
    frame.loc[jumps.rows[compared.sent[jumps.rows]].tolist(), "same_units"] = False
    rules = [
        holds("fresh", "The file brings something new"),
        holds("present", "Every series that would normally report is there"),
        holds("same_units", "Values are of the usual order of size"),
    ]
    warnings = []
    for rule, index in validation.run("history", frame, rules):
        ids, end = panel.ids[index].tolist(), panel.cutoff
        if rule.reason == "fresh":
            warnings.append(stale(compared.known))
        elif rule.reason == "present":
            message = f"{len(ids):,} of {due:,} series have no value for {to_date(end)}: {listed(ids, 5)}."
            warnings.append(DataWarning("missing_series", message, end, tuple(ids), -len(ids) / due))
        else:
            factor, since = float(np.median(jumps.factors)), int(jumps.since.min())
            message = (
                f"From {to_date(since)}, {len(ids):,} series are about {factor:.3g} times their usual size, "
                f"which suggests a change of units: {listed(ids, 5)}."
            )
            warnings.append(DataWarning("unit_jump", message, since, tuple(ids), factor - 1))
    return warnings


def _missing(compared: Comparison) -> tuple[list[int], int]:
    """Return the rows that have just fallen silent, and how many were due."""
    # Where each route sends its own file, only the series that came together last time are due together.
    together = np.isin(compared.batches, compared.batches[compared.sent])
    rows = np.flatnonzero(together if compared.batches[compared.sent].any() else np.ones_like(together))
    silent, since, due = overdue(compared.panel.take(rows), compared.planned[rows])
    return rows[silent[since > compared.known - 7]].tolist(), due


def _jumps(panel: Panel, known: int) -> UnitJumps:
    """The check sees a week at a time, so go back through a longer file until it finds something."""
    for cutoff in range(panel.cutoff, max(min(known, panel.cutoff - 1), panel.start), -7):
        if len((jumps := unit_jumps(panel.before(cutoff))).rows):
            break
    return jumps


def respelled(ids: list[str], compared: Comparison) -> dict[str, str]:
    """Pair a file's new ids with recent ones that it lacks, where only case, spacing or zeros differ."""
    recent = set(compared.panel.ids[compared.batches > 0])
    absent = {key_of(name).lstrip("0"): name for name in sorted(recent - set(ids))}
    return {
        name: twin for name in ids if name not in recent and (twin := absent.get(key_of(name).lstrip("0")))
    }
